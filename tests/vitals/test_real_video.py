from dataclasses import replace

import cv2
import numpy as np
import pytest

from edge import Flag, Frame, Options, read_video
from edge.simulator.cot import Cot
from engines.data.pictures import read_pictures
from engines.evaluation.study import run_study
from engines.recordings.layouts import find_recordings
from engines.recordings.reference import ReferenceOptions
from tests.making import engines, lines_of, measure, rates, watch


def test_real_faces_meet_the_headline_floors(data):
    (scores,) = lines_of(engines("evaluate", data / "pulse", "--roi", "full", "--json"))
    assert scores["reported_share"] >= 0.85
    assert scores["mae_bpm"] <= 1.5
    assert scores["gross_share"] <= 0.005
    assert scores["coverage"] >= 0.9
    assert scores["median_width_bpm"] <= 14


@pytest.mark.parametrize(
    ("extractor", "speed", "share", "error", "gross"),
    [("cellnet", 1.4, 0.65, 2.5, 0.02), ("rtrppg", 1, 0.5, 3, 0.04)],
)
def test_newborn_rates_and_rtrppg_meet_theirs(data, extractor, speed, share, error, gross):
    recordings = find_recordings(data / "pulse", ReferenceOptions())
    scores = run_study(recordings, [Options("full", extractor)], speed=speed).summary
    assert scores["reported_share"] >= share
    assert scores["mae_bpm"] <= error
    assert scores["gross_share"] <= gross


def test_real_walls_have_no_pulse(data):
    walls = [measure(read_video(each)) for each in (data / "no-pulse").glob("*.mkv")]
    assert [rates(each) for each in walls] == [[], [], []]


@pytest.mark.parametrize(("turns", "mirror"), [(0, 1), (1, 1), (2, -1), (3, -1)])
def test_a_real_sleeping_infant_is_read_whichever_way_up(data, turns, mirror):
    frames = read_video(data / "infant-video" / "sleeping.mp4")
    readings = measure(
        (replace(each, pixels=np.rot90(each.pixels[:, ::mirror], turns).copy()) for each in frames), roi=None
    )
    assert rates(readings)
    assert all(117 <= each <= 133 for each in rates(readings))
    assert readings[-1].respiratory_rate.value == pytest.approx(32, abs=3.5)


def test_a_real_rooms_unsteady_light_is_no_flicker_and_costs_no_readings(data):
    small = [
        cv2.resize(each.pixels, (480, 272), interpolation=cv2.INTER_AREA)
        for each in read_video(data / "infant-video" / "sleeping.mp4")
    ]
    readings = measure((Frame(each, at / 30) for at, each in enumerate(small + small[::-1])), roi=None)
    assert len(rates(readings)) >= 12
    assert not any(Flag.FLICKER in each.flags for each in readings)


def test_a_real_pulse_that_wanes_is_not_lost(data):
    small = [
        cv2.resize(each.pixels, (480, 272), interpolation=cv2.INTER_AREA)
        for each in read_video(data / "infant-video" / "sleeping.mp4")
    ]
    looped = (small + small[::-1]) * 2
    readings = measure((Frame(each, at / 30) for at, each in enumerate(looped)), roi=None)
    assert len(rates(readings)) >= 20 and not any(each.alarms for each in readings)


def test_a_rocked_photograph_has_no_pulse_at_twice_its_rocking(data):
    photo = read_pictures(data / "detector" / "infant-photos")[74].pixels
    assert not rates(watch(Cot(2222, heart_bpm=0, breaths_per_minute=0, photo=photo, rocking_hz=1.46), 26))
