"""Cameras' clocks, in simulated time. Each property is checked on seeded examples."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from edge import Frame
from edge.cameras.camera import Camera, CameraError, Delivery
from edge.cameras.stamps import MAX_HOLD_S, Dejitter
from edge.cameras.timing import FrameTimer
from tests.making import bunched, seconds

FPS = st.sampled_from([10, 12.5, 15, 20, 25, 29.97, 60])
SEEDS = st.integers(0, 2**32 - 1)
GAP_S, WINDOW_S = 0.32, 6.4  # As the core has them.
FEW = settings(max_examples=12)
PIXELS = np.zeros((8, 8), np.uint8)


def dejittered(stamps_s, primed=True):
    dejitter = Dejitter(sorted(stamps_s[:128]) if primed else ())
    released = [each for at, stamp_s in enumerate(stamps_s) for each in dejitter.push(stamp_s, at)]
    times_s, order = zip(*released, *dejitter.flush(), strict=True)
    assert order == tuple(range(len(stamps_s)))
    return np.array(times_s)


@given(FPS)
def test_even_stamps_pass_at_once_and_unchanged(fps):
    dejitter = Dejitter()
    for stamp_s in np.round(7 + seconds(5, fps), 3):
        assert dejitter.push(stamp_s, None) == [(stamp_s, None)]


@given(FPS, st.floats(0.05, 0.6), st.floats(0.7, 3), st.floats(0, 1))
@example(20, 0.3, 1, 0)
@example(20, 0.25, 0.25, 0)
def test_stamps_that_come_in_bursts_return_to_the_cadence(fps, stall_s, every_s, phase):
    true_s = seconds(12, fps)
    errors_s = dejittered(bunched(true_s, stall_s, every_s, phase * every_s)) - true_s
    assert np.ptp(errors_s[round(fps) : -round(fps)]) < max(1 / fps, stall_s / 8)


@given(FPS, SEEDS, st.floats(0.1, 0.8))
def test_jitter_is_smoothed(fps, seed, share):
    true_s = seconds(12, fps)
    jitter_s = np.random.default_rng(seed).uniform(0, share / fps, len(true_s))
    assert np.diff(dejittered(true_s + jitter_s)[2:-2]).std() < max(0.002, 0.4 * np.diff(jitter_s).std())


@given(FPS, st.integers(0, 79), st.sampled_from([-4e4, -5, -0.5, 0.5, 5, 4e4]))
def test_one_wild_stamp_costs_nothing(fps, at, by_s):
    stamps_s = (true_s := np.arange(80) / fps).copy()
    stamps_s[at] += by_s if 0 < at < 79 else 100 * by_s
    assert dejittered(stamps_s) == pytest.approx(true_s, abs=0.002)


@given(FPS, SEEDS, st.floats(0, 0.3), st.floats(0, 5))
def test_lost_frames_stay_lost_and_move_no_other(fps, seed, share, gap_s):
    true_s = seconds(16, fps)
    kept = (np.random.default_rng(seed).random(len(true_s)) > share) & ((true_s < 8) | (true_s > 8 + gap_s))
    assert dejittered(true_s[kept], primed=seed % 2) == pytest.approx(true_s[kept], abs=0.002)


def test_a_loss_just_before_a_burst_stays_a_gap():
    true_s = seconds(8)[(seconds(8) < 4) | (seconds(8) > 4.5)]
    assert dejittered(bunched(true_s, 0.8, 100, 4)) == pytest.approx(true_s, abs=0.015)


@given(FPS, FPS)
def test_a_new_frame_rate_is_followed(before, after):
    true_s = np.concatenate([seconds(5, before), 5 + seconds(15, after)])
    errors_s = np.abs(dejittered(true_s) - true_s)
    assert errors_s.max() < 0.06 and errors_s[-10:].max() < 0.002


@given(
    st.lists(st.floats(-1e5, 1e5) | st.sampled_from([0, 0.002, 0.05, 0.05, 0.3]), min_size=1, max_size=150)
)
def test_any_stamps_give_every_frame_back_and_few_are_held(steps_s):
    dejitter, released = Dejitter(), []
    for at, stamp_s in enumerate(np.cumsum(steps_s)):
        released += dejitter.push(stamp_s, at)
        assert at + 1 - len(released) <= 64
    times_s, order = zip(*released, *dejitter.flush(), strict=True)
    assert order == tuple(range(len(steps_s))) and np.isfinite(times_s).all()


def test_a_frame_is_held_for_a_second_at_most():
    dejitter = Dejitter(seconds(2))
    released = [len(dejitter.push(stamp_s, None)) for stamp_s in (*seconds(2), *[2.0] * 40)]
    assert np.max(np.arange(1, 81) - np.cumsum(released)) == 20 * MAX_HOLD_S


class Scripted(Camera):
    """Each frame carries its number in `bits`."""

    def __init__(self, stamps_s, arrivals_s, sizes=None):
        super().__init__()
        sizes = np.zeros(len(stamps_s), int) if sizes is None else sizes
        self.script = list(zip(stamps_s, np.maximum.accumulate(arrivals_s), sizes, strict=True))

    def frames(self):
        raise NotImplementedError

    def deliveries(self):
        for at, (stamp_s, arrival_s, size) in enumerate(self.script):
            yield Delivery(Frame(PIXELS, stamp_s, "mono", at), arrival_s, size)


def kept(*script):
    """The numbers and times of the frames that pass, the timekeeper, and its error if it asks to open again."""
    keeper, passed, error = FrameTimer(Scripted(*script)), [], None
    try:
        for each in filter(None, keeper.deliveries()):
            passed.append((each.frame.bits, each.frame.time_s))
    except CameraError as raised:
        error = str(raised)
    numbers, times_s = np.array(passed).T
    return numbers.astype(int), times_s, keeper, error


def rate_errors(true_s, numbers, times_s):
    """For each window without a gap, the share by which a rate measured over it would be wrong."""
    starts = [0, *(np.flatnonzero(np.diff(times_s) > GAP_S) + 1), len(times_s)]
    errors = []
    for first, last in pairwise(starts):
        own_s, real_s = times_s[first:last], true_s[numbers[first:last]]
        for end in np.flatnonzero(own_s > own_s[0] + WINDOW_S)[::5]:
            window = slice(np.searchsorted(own_s, own_s[end] - WINDOW_S), end + 1)
            errors.append(np.polyfit(own_s[window], real_s[window], 1)[0] - 1)
    return np.abs(errors)


def delays_s(seed, count, scale_s=0.01):
    return 1000 + np.random.default_rng(seed).exponential(scale_s, count)


@FEW
@given(FPS, st.floats(0.5, 2.5), SEEDS, st.floats(0, 1.5))
@example(21, 25 / 21, 0, 0)
@example(25, 1.012, 0, 0.5)
def test_a_steady_error_is_corrected_before_any_rate_is_given(fps, skew, seed, opening_s):
    true_s = seconds(25, fps)
    arrivals_s = np.maximum(true_s, opening_s) + delays_s(seed, len(true_s))
    numbers, times_s, keeper, error = kept(true_s / skew, arrivals_s)
    errors = rate_errors(true_s, numbers, times_s)
    assert error is None and len(errors) > 2 * fps  # Over ten seconds of windows.
    assert errors.max() < 0.012 and errors[-1] < 0.002
    assert keeper.skew == pytest.approx(skew, rel=0.002)


@FEW
@given(FPS, SEEDS, st.floats(0, 0.6), st.sampled_from([0, -1e4, 1e4]), st.booleans())
def test_a_true_clock_loses_nothing_to_a_bursty_network_or_to_being_set(
    fps, seed, stall_s, set_by_s, restamped
):
    true_s = seconds(30, fps)
    arrivals_s = bunched(true_s, stall_s, 1.7, 1.5) + delays_s(seed, len(true_s), 0.003)
    stamps_s = (bunched(true_s, stall_s, 1.7, 1.5) if restamped else true_s) + set_by_s * (true_s > 14.6)
    numbers, times_s, keeper, error = kept(stamps_s, arrivals_s)
    assert (error, keeper.withheld, keeper.problem(arrivals_s[-1])) == (None, 0, None)
    assert np.diff(times_s).max() < GAP_S and rate_errors(true_s, numbers, times_s).max() < 0.01


@FEW
@given(st.floats(0.4, 2), st.floats(10, 11), SEEDS)
@example(25 / 21, 10, 0)
def test_a_camera_that_changes_its_pace_and_not_its_stamps_is_caught_and_corrected(skew, at_s, seed):
    stamps_s = seconds(45, 25)
    true_s = stamps_s + (skew - 1) * np.maximum(0, stamps_s - at_s)
    numbers, times_s, _, error = kept(stamps_s, true_s + delays_s(seed, len(true_s), 0.003))
    errors = rate_errors(true_s, numbers, times_s)
    assert errors.max() < 0.03
    assert error or errors[-1] < 0.003


def test_frames_that_are_lost_without_a_gap_in_the_stamps_are_a_gap():
    true_s = (stamps_s := seconds(25)) + 0.6 * (stamps_s > 12)
    numbers, times_s, keeper, error = kept(stamps_s, true_s)
    assert (np.diff(times_s) > GAP_S).sum() == 1 and error is None
    assert rate_errors(true_s, numbers, times_s).max() < 0.01 and keeper.skew == pytest.approx(1)


@FEW
@given(st.floats(1.2, 8), st.floats(1.3, 20))
def test_frames_that_waited_on_the_way_are_never_given(stall_s, catching_up):
    true_s = seconds(40)
    arrivals_s = np.where(true_s < 10, true_s, np.maximum(true_s, 10 + stall_s + (true_s - 10) / catching_up))
    numbers, *_ = kept(true_s, arrivals_s)
    assert (arrivals_s - true_s)[numbers].max() <= 1


def test_a_delay_that_stays_has_the_camera_opened_again():
    true_s = seconds(30)
    numbers, _, _, error = kept(true_s, true_s + 2 * (true_s > 10))
    assert "fallen behind" in error and true_s[numbers].max() <= 10


@FEW
@given(SEEDS, st.floats(1.05, 2), st.sampled_from([25, 50, 100]))
def test_a_link_that_is_too_slow_is_not_taken_for_a_slow_clock(seed, overload, key_every):
    true_s = seconds(24, 25)
    sizes = np.random.default_rng(seed).integers(5000, 15000, len(true_s))
    sizes[::key_every] *= 8
    arrivals_s = np.maximum(1.5, sizes.cumsum() * overload * 24 / sizes.sum())  # Opening holds up the first.
    numbers, times_s, _, error = kept(true_s, arrivals_s, sizes)
    assert "smaller stream" in error and not (rate_errors(true_s, numbers, times_s) > 0.01).any()
    _, _, keeper, error = kept(true_s, overload * true_s + sizes * 1e-6 + delays_s(seed, len(sizes)), sizes)
    assert error is None and keeper.skew == pytest.approx(overload, rel=0.002)


@pytest.mark.parametrize("swing", [0.2, 0.4])
def test_a_clock_that_wanders_gives_no_wrong_rate_and_is_named(swing):
    true_s = seconds(50)
    numbers, times_s, keeper, error = kept(
        true_s + swing * 8 / np.pi / 2 * np.sin(np.pi * true_s / 4), true_s
    )
    assert not (rate_errors(true_s, numbers, times_s) > 0.03).any()
    assert "fallen behind" in (error or "") or "keep departing" in keeper.problem(50)


def test_stamps_that_stand_still_are_named():
    _, times_s, keeper, _ = kept(np.zeros(400), seconds(20))
    assert "keep departing" in keeper.problem(20) and not len(
        rate_errors(seconds(20), np.arange(400), times_s)
    )
