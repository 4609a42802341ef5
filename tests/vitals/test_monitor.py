from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.cots import backend
from edge import Flag, Frame, InputError, Monitor, Options
from edge.scene.detection.detector import InlineDetectorRunner
from edge.simulator.cot import Cot
from edge.simulator.film import film
from tests.making import assert_right, measure, rates, seconds, skin, watch


@pytest.mark.parametrize("bpm", [45, 60, 120, 190, 245])
def test_every_rate_in_the_band_is_right(bpm):
    # A heart that keeps time with the breath is withheld, so this infant breathes at a pace of its own.
    readings = watch(cot := Cot(seed=bpm, heart_bpm=bpm, breaths_per_minute=17), 20)
    assert len(rates(readings[9:])) >= 9
    assert_right(cot, readings, within=3)


@pytest.mark.parametrize("fps", [10, 15, 29.7, 60, 120])
def test_the_rate_follows_the_timestamps_even_or_not(fps):
    times_s = seconds(11, fps) + np.random.default_rng(0).uniform(0, 0.5 / fps, len(seconds(11, fps)))
    found = rates(measure(skin(1000 + times_s, 133)))
    assert len(found) >= 4
    assert found == pytest.approx([133] * len(found), abs=1)


def test_too_few_frames_never_alias_a_fast_heart_into_a_slow_one():
    readings = measure(skin(seconds(15, 5), 220))
    assert not rates(readings)
    assert Flag.FRAME_GAP in readings[-1].flags


@pytest.mark.parametrize("count", [0, 1, 10, 127])
def test_a_short_clip_gives_no_number(count):
    readings = measure(skin(np.arange(count) / 20))
    assert len(readings) == count // 20
    assert all(each.heart_rate is None and Flag.WARMING_UP in each.flags for each in readings)


@pytest.mark.parametrize("roi", ["0,0,0,0", "3,3,4,4", "100,100,20,20", "28,0,20,20", "1,2,3", "face!"])
def test_a_useless_region_is_refused(roi):
    with pytest.raises(InputError, match="region"):
        measure(skin([0]), roi=roi)


def test_a_region_half_outside_is_its_visible_part():
    last = measure(skin(seconds(9)), roi=(16, -10, 32, 30))[-1]
    assert last.infant_box == (16, 0, 16, 20)
    assert last.heart_rate.value == pytest.approx(150, abs=1)


def test_three_lost_frames_are_bridged_and_sixty_are_a_gap():
    times_s = seconds(24)
    readings = measure(skin(np.delete(times_s, [*range(160, 163), *range(240, 300)])))
    assert [each.stream_time_s for each in readings] == list(range(1, 25))
    assert len(rates(readings[7:12])) == 5
    assert all(each.heart_rate is None and Flag.FRAME_GAP in each.flags for each in readings[12:20])
    assert rates(readings[-2:]) == pytest.approx([150, 150], abs=1)


@pytest.mark.parametrize("jump_s", [-500, 1e6])
def test_a_camera_clock_that_jumps_costs_one_window(jump_s):
    readings = measure(
        replace(each, time_s=each.time_s + jump_s * (each.time_s > 9)) for each in skin(seconds(19))
    )
    assert len(readings) == 19
    assert Flag.FRAME_GAP in readings[10].flags
    assert readings[-1].heart_rate.value == pytest.approx(150, abs=1)


def test_a_network_that_gives_nan_once_costs_one_reading():
    class Faulty:
        name, spoil = "faulty", False

        def load(self, model):
            network = backend().load(model)

            def call(batch):
                return network(batch) * (np.nan if self.spoil else 1)

            call.__dict__.update(vars(network))
            return call

    monitor, readings = Monitor(Options("full"), faulty := Faulty()), []
    for frame in skin(seconds(12)):
        faulty.spoil = len(readings) == 9
        readings += monitor.push(frame)
    assert readings[9].heart_rate is None
    assert Flag.INFERENCE_FAULT in readings[9].flags
    assert rates(readings[10:]) == pytest.approx([150, 150], abs=1)


def test_the_detector_runs_on_the_first_frame_and_every_128th():
    looked = []

    class Counting(InlineDetectorRunner):
        def submit(self, frame, time_s):
            looked.append(round(20 * time_s))
            super().submit(frame, time_s)

    readings = list(Monitor(None, backend(), detector_runner=Counting).watch(film(Cot(side=144), 14)))
    assert looked == [0, 128, 256]
    assert len({each.infant_box for each in readings[:6]}) == 1


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.sampled_from([-3, 0, 0.05, 0.3, 4]), st.sampled_from([0, 90, 255]), st.integers(8, 9)),
        max_size=30,
    )
)
def test_any_frames_give_each_second_once_and_a_reason(steps):
    times_s = np.cumsum([step for step, _, _ in steps])
    frames = [
        Frame(np.full((side, 12, 3), level, np.uint8), at)
        for at, (_, level, side) in zip(times_s, steps, strict=True)
    ]
    readings = measure(frames)
    assert [each.stream_time_s for each in readings] == list(range(1, len(readings) + 1))
    assert all(each.heart_rate is None and each.flags for each in readings)


def test_a_codecs_cycle_of_four_frames_is_no_heart_and_a_heart_at_its_pace_is_one():
    def rounded_in_turn(frames):
        edges = np.random.default_rng(1).uniform(0, 2, (32, 32, 1))
        for at, frame in enumerate(frames):
            yield Frame(
                (frame.pixels * 256.0 + 40 * edges * (1, 0, -1, 0)[at % 4]).astype(np.uint16), frame.time_s
            )

    assert not rates(measure(rounded_in_turn(skin(seconds(24, 15), depth=0))))
    assert rates(measure(skin(seconds(12, 15), 225)))[-4:] == pytest.approx([225] * 4, abs=2)
