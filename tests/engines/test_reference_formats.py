"""References as real monitors and their tools export them, and those that cannot be believed."""

import json
import os
import sys
import zipfile
from datetime import datetime, time, timedelta

import edfio
import numpy as np
import openpyxl
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from edge import InputError, Rate, Reading
from edge.commands.record import _copy_reference
from engines.evaluation.report import page
from engines.evaluation.study import Study
from engines.evaluation.tables import as_text
from engines.evaluation.trial import score
from engines.recordings.layouts import find_recordings
from engines.recordings.packets import spread_evenly
from engines.recordings.reference import ReferenceOptions

START = datetime(2026, 1, 23, 15, 55)
SCORED_S = np.arange(10.0, 60)


def true_bpm(time_s):
    return 150 + 12 * np.sin(np.asarray(time_s) / 9)


def pleth(time_s):
    """Its mean rate over the 6.4 s before a time is the true rate at that time."""
    beats = (150 * time_s - 108 * np.cos((time_s + 3.2) / 9)) / 60
    return 2000 + 600 * np.sin(2 * np.pi * beats) + 150 * np.sin(4 * np.pi * beats)


def clock(time_s, form="%Y-%m-%d %H:%M:%S"):
    return f"{START + timedelta(seconds=float(time_s)):{form}}"


def rows(heading, row, seconds=range(61)):
    return heading + "\n" + "".join(f"{row(at)}\n" for at in seconds)


@pytest.fixture
def found(tmp_path):
    def found(text=None, video_start=str(START), **options):
        (tmp_path / "video.mkv").touch()
        if text is not None:
            (tmp_path / "reference.csv").write_text(text)
        return find_recordings(tmp_path, ReferenceOptions(video_start=video_start, **options))[0]

    return found


def scored(recording):
    readings = [Reading(at, Rate(true_bpm(at), 0, 300)) for at in np.arange(1.0, 61)]
    return score(recording, readings, recording.reference(), 0, recording.respiration())


def assert_true(recording, breaths=None, within=0.6):
    assert recording.reference().rate_bpm(SCORED_S) == pytest.approx(true_bpm(SCORED_S), abs=within)
    if breaths:
        assert recording.respiration().rate_per_min(SCORED_S[5:-5]) == pytest.approx(breaths, abs=1)
    assert scored(recording).warnings == ()


@pytest.mark.parametrize(
    "heading", ["", "Export of bed 7,,,", "Time,RelativeTime,NOM_PLETH", "Time,Relative time,Pulse"]
)
def test_a_wave_that_is_stamped_by_the_arrival_of_its_packets(found, heading):
    packets = np.arange(62 * 125) // 32
    arrivals_s = (
        1.024 * (packets // 4)
        + 0.002 * (packets % 4)
        + np.random.default_rng(0).uniform(0, 0.03, 99)[packets // 4]
    )
    stamps = [clock(each, "%d-%m-%Y %H:%M:%S.%f")[:-2] for each in arrivals_s]
    text = rows(
        heading,
        lambda at: f"{stamps[at]},{10**6 + 2048 * packets[at]},{pleth(at / 125):.0f},",
        range(len(packets)),
    )
    assert_true(found(text), within=0.8)


@given(
    st.sampled_from([62.5, 125, 256]), st.sampled_from([16, 32, 128]), st.integers(0, 99), st.integers(0, 8)
)
def test_packets_are_spread_evenly_and_lost_ones_stay_a_gap(sample_hz, size, seed, lost_s):
    true_s = np.arange(round(60 * sample_hz)) / sample_hz
    packets = np.arange(len(true_s)) // size
    stamps_s = true_s[packets * size] + np.random.default_rng(seed).uniform(0, 0.05, len(true_s))[packets]
    kept = (true_s[packets * size] < 30) | (true_s[packets * size] >= 30 + lost_s)
    assert np.abs(spread_evenly(stamps_s[kept]) - true_s[kept] - 0.025).max() < 0.04


def test_packets_that_are_stamped_to_the_second_do_not_speed_the_heart():
    true_s = np.arange(128 * 200) / 125
    errors_s = spread_evenly(np.floor(true_s[np.arange(len(true_s)) // 128 * 128])) - true_s
    assert np.ptp(errors_s) < 0.2


@pytest.mark.parametrize("code", [255, 300, 511])
def test_a_code_for_no_reading_is_a_gap_with_a_note(found, code):
    trial = scored(
        found(rows("time,hr", lambda at: f"{clock(at)},{code if 15 <= at < 25 else true_bpm(at):.0f}"))
    )
    assert trial.time_s[np.isnan(trial.seconds.truth)].tolist() == list(range(15, 25))
    assert trial.warnings == (f"10 of its rows hold {code}, which is taken as no reading: a gap.",)


def test_a_tachycardia_that_passes_255_is_kept(found):
    rates = [150, 150, 251, 255, 255, 258, 255, 150]
    assert (
        found(rows("time_s,hr", lambda at: f"{at},{rates[at]}", range(8)), None)
        .reference()
        .rate.values.tolist()
        == rates
    )


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        (
            "'Time and date','HR','PULSE','SpO2'\n'hh:mm:ss.mmm dd/mm/yyyy','bpm','bpm','%'",
            lambda at: f"'[{clock(at, '%H:%M:%S.000 %d/%m/%Y')}]',{true_bpm(at):.3f},99,-",
        ),
        (
            "Date,Time,SpO2,Beats / min,Perfusion Index,Pleth Variability",
            lambda at: f"{clock(at, '%Y-%m-%d,%H:%M:%S')},96,{true_bpm(at):.0f},1.4,18",
        ),
        (
            "Time,Pulse rate variability,Pleth amplitude,PR",
            lambda at: f"{clock(at)},40,99,{true_bpm(at):.0f}",
        ),
    ],
    ids=["rdsamp", "an oximeter", "other indices"],
)
def test_the_rate_is_found_among_its_look_alikes(found, heading, row):
    assert_true(found(rows(heading, row)))


def test_wfdbs_elapsed_time_goes_on_past_the_hour(found):
    text = "'Elapsed time','HR'\n'hh:mm:ss.mmm','bpm'\n'59:59.000',150\n'1:00:00.000',151\n"
    assert found(text, None).reference().rate.time_s.tolist() == [3599, 3600]


def channels(from_s=-20):
    time_s = from_s + np.arange(90 * 50) / 50
    return {"Pleth": pleth(time_s), "Resp": np.sin(2 * np.pi * 0.75 * time_s), "HR": true_bpm(time_s[::50])}


@pytest.mark.parametrize(
    ("name", "label"), [("reference.edf", "HR"), ("bed 7.EDF", "Pleth"), ("reference.csv", "HR")]
)
def test_edf(found, tmp_path, name, label):
    signals = [
        edfio.EdfSignal(channels()[each], 1 if each == "HR" else 50, label=each) for each in ("Resp", label)
    ]
    about = edfio.Recording(startdate=START.date()) if label == "HR" else None
    edfio.Edf(signals, recording=about, starttime=time(15, 54, 40)).write(tmp_path / name)
    assert_true(found(), breaths=45)
    with pytest.raises(InputError, match="--video-start"):
        found(video_start=None).reference()
    with pytest.raises(InputError, match="Did you mean Resp"):
        found(column="resp2").reference()


def write_wfdb(folder, name, part=slice(None), **more):
    values = np.column_stack([channels()["Resp"], channels()["Pleth"]])[part]
    scales = {"adc_gain": [1000, 1], "baseline": [0, 0], "fmt": ["16", "16"]}
    wfdb.wrsamp(name, 50, ["pm", "NU"], ["RESP", "PLETH"], values, write_dir=str(folder), **scales, **more)


def test_wfdb_whole_in_segments_and_as_record_copies_it(found, tmp_path):
    (export := tmp_path / ".export").mkdir()
    write_wfdb(export, "bed7", base_datetime=START - timedelta(seconds=20))
    _copy_reference(export / "bed7.hea", tmp_path)
    assert_true(found(), breaths=45)
    write_wfdb(tmp_path, "first", slice(2000))
    write_wfdb(tmp_path, "second", slice(2000, None))
    (tmp_path / "reference.hea").write_text("reference/2 2 50 4500\nfirst 2000\nsecond 2500\n")
    assert_true(found(video_start="20"), breaths=45)
    os.truncate(tmp_path / "second.dat", 257 << 20)
    with pytest.raises(InputError, match="limit of 256 MB"):
        found().reference()
    (tmp_path / "second.dat").unlink()
    with pytest.raises(InputError, match=r"second\.dat, which is missing"):
        found().reference()


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        (["Timestamp"], lambda at: [START + timedelta(seconds=at)]),
        (["Date", "Time"], lambda at: [START.date(), (START + timedelta(seconds=at)).time()]),
        (["Elapsed"], lambda at: [timedelta(seconds=at)]),
    ],
)
def test_a_workbook(found, tmp_path, headings, cells):
    book = openpyxl.Workbook()
    book.active.append(["Heart rate study"])
    sheet = book.create_sheet("Trends")
    for row in (
        ["Bed 7"],
        [],
        [*headings, "HR\n(bpm)", "RR"],
        *([*cells(at), float(true_bpm(at)), 45] for at in range(61)),
    ):
        sheet.append(row)
    book.save(tmp_path / "reference.xlsx")
    assert_true(found(), breaths=45)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "reference.xlsx")
    with pytest.raises(InputError, match="Trends and Trends Copy could each be meant"):
        found().reference()


@pytest.mark.parametrize(("suffix", "needs"), [(".xlsx", "openpyxl"), (".edf", "edfio"), (".hea", "wfdb")])
def test_a_damaged_or_huge_file_and_a_missing_library_are_named(found, tmp_path, monkeypatch, suffix, needs):
    (path := tmp_path / f"reference{suffix}").write_bytes(b"PK\3\4" * (suffix == ".xlsx") + b"? junk" * 99)
    with pytest.raises(InputError, match="cannot be read as"):
        found().reference()
    monkeypatch.setitem(sys.modules, needs, None)
    path.write_bytes(path.read_bytes() + b"?")
    with pytest.raises(InputError, match=r"pip install .*\[references\]"):
        found().reference()
    os.truncate(path, 257 << 20)
    with pytest.raises(InputError, match="limit of 256 MB"):
        found().reference()


def test_a_small_workbook_that_unpacks_to_a_huge_one_is_refused_unread(found, tmp_path):
    with zipfile.ZipFile(tmp_path / "reference.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/worksheets/sheet1.xml", bytes(65 << 20))
    with pytest.raises(InputError, match="limit of 64 MB"):
        found().reference()


@pytest.mark.parametrize(
    ("first_s", "span"), [(-3600, "14:55:00 to 14:56:00"), (7200, "17:55:00 to 17:56:00")]
)
def test_no_overlap_is_refused_with_both_spans(found, first_s, span):
    with pytest.raises(InputError, match=f"No overlap.*{span}.*2026-01-23 15:55:00 to 15:56:00"):
        scored(found(rows("time,hr", lambda at: f"{clock(first_s + at)},150")))


@pytest.mark.parametrize(
    ("value", "seconds", "doubt"),
    [
        (true_bpm, range(-50, 14), "barely overlaps the video: it has a reading in 4 of 51 s"),
        (lambda at: true_bpm(at) * (at < 20), range(61), "mostly gaps"),
        (lambda at: 30 + at % 3, range(61), "implausible: it is mostly near 31 bpm"),
        (lambda at: 100 + 37 * at % 100, range(61), "implausible: it jumps"),
        (lambda at: 97, range(61), "bpm apart most of the time"),
        (lambda at: true_bpm(at + 3600) if at < -3000 else 141, range(-3700, 99), "fits best -1 h"),
    ],
)
def test_a_doubtful_reference_is_named_wherever_its_figures_go(found, caplog, value, seconds, doubt):
    trial = scored(found(rows("time,hr", lambda at: f"{clock(at)},{value(at):.0f}", seconds)))
    study = Study({"cellnet": [trial]}, {})
    assert all(doubt in each for each in (caplog.text, json.dumps(study.summary), as_text(study)))
    if "barely" in doubt:
        assert doubt in page(study) and "2026-01-23 15:55:10 to 15:55:13" in as_text(study)


@pytest.mark.parametrize(
    ("stamp", "video_start", "hours", "is_doubted"),
    [
        (lambda at: clock(at), f"{START}+01:00", 2, True),
        (lambda at: clock(at), f"{START}+01:00", 0, False),
        (lambda at: clock(at) + "Z", str(START), 0, True),
        (lambda at: START.timestamp() + at, str(START), 0, True),
        (lambda at: clock(at - 3600) + "Z", f"{START}+01:00", 2, False),
    ],
)
def test_a_time_zone_that_had_to_be_assumed_is_warned_of(found, stamp, video_start, hours, is_doubted):
    text = rows("time,hr", lambda at: f"{stamp(at)},{true_bpm(at):.0f}", [*range(61), 61 + 3600 * hours])
    trial = scored(found(text, video_start))
    assert ["states no time zone" in each for each in trial.warnings] == [True] * is_doubted
    assert trial.spans["compared"].startswith("2026-01-23 15:55:10 to 15:56:00")
