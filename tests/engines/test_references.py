import json
from datetime import datetime, timedelta

import cv2
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import InputError, Options, Rate, Reading
from engines.evaluation.study import run_study
from engines.evaluation.trial import score
from engines.recordings.layouts import Recording, find_recordings
from engines.recordings.reference import Reference, ReferenceOptions, Series
from engines.recordings.reference_csv import read_reference
from engines.recordings.table import number
from tests.making import seconds, skin, write_video

START = {"video_start": "2026-03-04 23:59:58"}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "reference.csv").write_bytes(text.encode(encoding))
        return read_reference(tmp_path / "reference.csv", ReferenceOptions(**options))

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time_s,heart_rate_bpm\n1,140.5\n2,\n3,142\n", {}),
        (
            "Export für Bett 7\r\n\r\nZeit (s);SpO2;HF [1/min]\r\n1;97;140,5\r\n;;\r\n2;97;---\r\n3;97;142\r\n",
            {"encoding": "cp1252"},
        ),
        (
            "Elapsed\tResp Rate\tPulseRate\n00:00:01\t40\t140.5\n00:00:02\t40\t0\n00:00:03\t40\t142 bpm\n",
            {"encoding": "utf-16"},
        ),
        (
            'sep=,\n"TIME (ms)","HR"\n"1000","140,5"\n"2000","LEADS OFF"\n"3000","142"\nMean,141\n',
            {"encoding": "utf-8-sig"},
        ),
        ("3 142\n2 -1\n1 140.5\n", {}),
        ("Time,HR\n23:59:59,140.5\n00:00:00,?\n00:00:01,142\n", START),
        ("Date|Time|HR\n04.03.2026|23:59:59|140.5\n05.03.2026|00:00:00|\n05.03.2026|00:00:01|142\n", START),
        ("Timestamp,HR\n3/4/26 11:59:59 PM,140.5\n3/5/26 12:00:00 AM,\n3/5/26 12:00:01 AM,142\n", START),
        ("Timestamp,HR\n4 Mar 2026 23:59:59,140.5\n5 Mar 2026 00:00:00,\n5 Mar 2026 00:00:01,142\n", START),
        (
            "time,HR\n2026-03-04T22:59:59Z,140.5\n2026-03-04T23:00:00Z,\n2026-03-04T23:00:01Z,142\n",
            {"video_start": "2026-03-04T23:59:58+01:00"},
        ),
        ("when,ECG,Masimo\n1,99,140.5\n2,99,\n3,99,142\n", {"column": "masimo", "time_column": "When"}),
        ("Time,Solar8000/HR\n20,1\n21,140.5\n22,\n23,142\n", {"video_start": "first-row"}),
        ("Time,HR\n21,140.5\n22,\n23,142\n", {"video_start": "20"}),
        ("Time (s),HR\n80101,140.5\n80102,\n80103,142\n", {"video_start": "22:15:00"}),
        ("Time,HR\n00:00:21,140.5\n00:00:22,\n00:00:23,142\n", {"video_start": "00:00:20"}),
        ("Elapsed,HR\n00:00:01,140.5\n00:00:02,\n00:00:03,142\n", START),
        (
            'Time,Pulse Rate(bpm),PR Reminder,\n"11:59:59PM Mar 4, 2026",140.5,0,\n'
            '"12:00:00AM Mar 5, 2026",--,0,\n"12:00:01AM Mar 5, 2026",142,0,\n',
            START,
        ),
        ("Time,HR\n23:59:59 04.03.2026,140.5\n00:00:00 05.03.2026,\n00:00:01 05.03.2026,142\n", START),
        ("time,NOM_PLETH_PULS_RATE\n1,140.5\n2,-\n3,142\n", {}),
        ("time,PR,HR\n1,99,140.5\n2,99,\n3,99,142\n", {}),
        ("time_s,time_ms,Pleth HR,ECG HR\n1,1000,99,140.5\n2,2000,99,\n3,3000,99,142\nMean,,99,141\n", {}),
        (
            "Time,RelativeTime,LocalTime,HR\n23:59:59,8000,23:59:59,140.5\n00:00:00,16000,00:00:00,\n"
            "00:00:01,24000,00:00:01,142\n",
            START,
        ),
    ],
    ids=range(22),
)
def test_a_monitors_export_reads_like_a_clean_file(read, text, options):
    assert read(text, **options).rate_bpm(np.arange(1.0, 4)) == pytest.approx(
        [140.5, np.nan, 142], nan_ok=True
    )


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("time,PR left,PR right\n1,140,141\n", "--column"),
        ("time,HR\n14:05:01,140\n", "--video-start"),
        ("time,HR\n0,140\n1000,141\n2000,141\n", "--time-unit"),
        ("HR\n140\n141\n", "--sample-hz"),
        ("time,HR\n1,140,5\n", "semicolons"),
        ("time,HR\n1,14O\n", "line 2"),
        ("time,SpO2\n1,97\n", "--column"),
        ("time,HR\n1,0\n", "no heart rate"),
        ("".join(f"{at / 50},{at % 9}\n" for at in range(99)), "--kind"),
        ("", "empty"),
        ("Time,HR\n00:00:27,140\n00:00:28,141\n", "--video-start"),
        ("Time,Other time,HR\n1,7,140\n2,8,141\n", "--time-column"),
        ("time,Pleth\n1,140\n2,141\n", "--kind rate"),
    ],
    ids=range(13),
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(read, text, remedy):
    with pytest.raises(InputError, match=remedy):
        read(text)


@pytest.mark.parametrize("clock", [False, True])
def test_only_the_videos_part_of_a_long_file_is_held(tmp_path, clock):
    first = datetime(2026, 3, 1)
    with (path := tmp_path / "reference.csv").open("w") as file:
        file.write("Time,HR\n")
        file.writelines(
            f"{first + timedelta(seconds=at) if clock else at},{100 + at % 97}\n" for at in range(300_000)
        )
    start = str(first + timedelta(seconds=200_000)) if clock else "200000"
    reference = read_reference(path, ReferenceOptions(video_start=start), video_s=60)
    assert reference.rate_bpm(np.arange(60.0)).tolist() == [100 + at % 97 for at in range(200_000, 200_060)]
    assert len(reference.rate.values) < 20_000


def test_a_reference_that_fits_elsewhere_is_warned_of_and_not_shifted(caplog):
    truth = 140 + np.random.default_rng(0).normal(0, 3, 120).cumsum()
    readings = [Reading(float(at), Rate(truth[at], 0, 300)) for at in range(60)]
    trial = score(
        Recording("cot", "cot", None, None), readings, Reference(Series(np.arange(120.0) + 20, truth))
    )
    assert "+20 s" in caplog.text and "--video-start" in caplog.text
    assert trial.applied_delay_s == 0


def test_an_ambiguous_date_asks_for_its_order(read):
    text = "time,HR\n01/02/2026 23:59:59,140\n02/02/2026 00:00:01,142\n"
    with pytest.raises(InputError, match="--date-order"):
        read(text, video_start="first-row")
    assert read(text, video_start="first-row", date_order="dmy").rate.time_s.tolist() == [0, 2]


@given(
    st.floats(0, 9e6), st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")])
)
def test_a_number_reads_the_same_in_any_locale(value, marks):
    assert number(f"{value:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})) == pytest.approx(
        value, abs=0.006
    )


def test_missing_rows_are_a_gap():
    rate = Reference(Series(np.array([1.0, 2, 3, 20, 21]), np.full(5, 140.0)))
    assert rate.rate_bpm(np.array([2.5, 10, 20, 30])) == pytest.approx(
        [140, np.nan, 140, np.nan], nan_ok=True
    )


def test_beats_in_a_real_oximeters_wave_give_the_data_sets_own_rate(data):
    files = [
        read_reference(data / "pulse" / "adult-08" / name, ReferenceOptions())
        for name in ("ppg.csv", "reference.csv")
    ]
    ours, theirs = (each.rate_bpm(np.arange(10.0, 60)) for each in files)
    assert np.mean(np.abs(ours - theirs)) < 1


def test_the_public_layouts_and_hdf5_are_read(tmp_path):
    frames, time_s = list(skin(seconds(12), 96)), seconds(13, 60)
    wave = np.sin(2 * np.pi * 96 / 60 * time_s)
    for name in ("subject1", "subject2", "01-01/01-01"):
        (tmp_path / name).mkdir(parents=True)
    np.savetxt(tmp_path / "subject1" / "ground_truth.txt", [wave, 0 * wave, time_s])
    np.savetxt(
        tmp_path / "subject2" / "gtdump.xmp",
        np.array([1000 * time_s, 0 * wave, 0 * wave, wave]).T,
        delimiter=",",
    )
    for name in ("subject1", "subject2"):
        write_video(tmp_path / name / "vid.mkv", frames)
    for frame in frames:
        cv2.imwrite(
            str(tmp_path / f"01-01/01-01/Image{10**18 + round(1e9 * frame.time_s)}.png"),
            frame.pixels[..., ::-1],
        )
    packets = [
        {"Timestamp": 10**18 + round(1e9 * at), "Value": {"waveform": each}}
        for at, each in zip(time_s, wave, strict=True)
    ]
    (tmp_path / "01-01" / "01-01.json").write_text(json.dumps({"/FullPackage": packets}))
    with h5py.File(tmp_path / "night.h5", "w") as file:
        file["frames"], file["references/PulseNumerical"] = (
            [each.pixels for each in frames],
            np.full(len(frames), 96),
        )
    summary = run_study(find_recordings(tmp_path, ReferenceOptions()), [Options("full")]).summary
    assert {each["subject"] for each in summary["recordings"].values()} == {
        "subject1",
        "subject2",
        "01",
        "night",
    }
    assert all(
        each["compared_seconds"] == 3 and each["mae_bpm"] < 1 for each in summary["recordings"].values()
    )
