import json
import os
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import InputError, Options, Rate, Reading
from edge.simulator.cot import Cot, Spell
from edge.simulator.film import film
from edge.vitals.reading import Respiration
from engines.evaluation.study import run_study, score_respiration, summarise
from engines.evaluation.trial import score
from engines.recordings.breaths_csv import read_breaths
from engines.recordings.layouts import Recording, find_recordings
from engines.recordings.reference import Reference, ReferenceOptions, Series
from engines.recordings.respiration import RespirationReference
from engines.recordings.respiration_csv import read_respiration
from engines.recordings.simulated import simulated_recording
from tests.making import engines, seconds, skin, write_video

NAN = np.nan
BREATHS_S = 0.75 + 1.5 * np.arange(20)


def near(expected, **tolerance):
    return pytest.approx(expected, nan_ok=True, **tolerance)


def lines(heading, *columns):
    return heading + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def recording(tmp_path):
    def recording(text, name="reference.csv", encoding="utf-8", **options):
        (tmp_path / "video.mkv").touch()
        (tmp_path / name).write_bytes(text.encode(encoding))
        return find_recordings(tmp_path, ReferenceOptions(**options))[0]

    return recording


@pytest.mark.parametrize(
    "heading",
    ["RR", "RESP", "Resp rate", "respiratory_rate", "awRR", "AWRR (bpm)", "Atemfrequenz", "AF [1/min]",
     "FR (bpm)", "Fréquence respiratoire", "Breaths/min", "Solar8000/RR", "NOM_RESP_RATE"],
)  # fmt: skip
def test_a_respiratory_rate_is_found_among_its_look_alikes(recording, heading):
    found = recording(
        f"Respiration study, Zeit in s\n\ntime_s,HR,RR interval (ms),RR high limit,RR sys,{heading}\n"
        "1,140,428,100,60,41\n2,141,425,100,61,--\n3,142,422,100,60,0\n4,142,422,100,60,255\n",
        encoding="cp1252",
    )
    assert found.respiration().rate_per_min(np.arange(1.0, 5)) == near([41, NAN, 0, NAN])
    assert not found.respiration().has_breath_times
    assert found.reference().rate.values[0] == 140


@pytest.mark.parametrize("values", [(428, 431), (0.428, 0.431), (0, 0), ("", "--")])
def test_rr_intervals_and_an_unused_column_are_no_respiration(recording, values):
    found = recording(lines("time_s,HR,RR", (1, 2), (140, 139), values))
    assert found.respiration() is None
    assert found.reference().rate_bpm(np.array([1.0])) == [140]


def test_zero_is_an_apnoea_unless_the_monitor_has_lost_everything(recording):
    text = "time_s,Bed,HR,SpO2,RR\n1,7,140,97,40\n2,7,90,--,0\n3,7,0,0,0\n4,7,,,0\n"
    assert recording(text).respiration().rate.values == near([40, 0, NAN, NAN])
    assert recording("time_s,RR,Note\n1,40,fed\n2,0,\n").respiration().rate.values == near([40, 0])


def test_a_rate_gives_a_count_that_is_level_through_the_window_of_a_zero():
    time_s = np.arange(90.0)
    rates = np.select([(time_s >= 40) & (time_s <= 45), (time_s > 70) & (time_s < 80)], [0, NAN], 30)
    reference = RespirationReference.from_rate(Series(time_s, rates))
    assert reference.is_breathing(np.array([-1, 27, 29, 44, 46, 75, 99.0])) == near(
        [NAN, 1, 0, 0, 1, NAN, NAN]
    )
    assert reference.cycles(np.array([10, 29, 44, 55, 75.0])) == near([5, 14, 14, 19, NAN])


@pytest.mark.parametrize("between", ["", None])
def test_a_rate_in_an_export_at_a_waveforms_pace_is_still_a_rate(recording, between):
    rates = [40 + at // 50 if between is None or at % 50 == 0 else between for at in range(500)]
    found = recording(lines("time_s,Resp", seconds(10, 50), rates)).respiration()
    assert found.rate_per_min(np.array([2.5, 6.5])) == near([42, 46], abs=0.5)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lines("breath_time_s", BREATHS_S), {}),
        (
            lines("breath_time_s", BREATHS_S),
            {"video_start": "first-row", "time_unit": "ms", "time_column": "t"},
        ),
        (
            lines("Breath times of cot 7\n\nBREATH TIME (S)", BREATHS_S).replace(".", ","),
            {"encoding": "utf-16"},
        ),
        (lines("breath,time_ms,note", range(20), 1000 * BREATHS_S, "x" * 20), {}),
        (lines("", np.repeat(BREATHS_S, 2)[::-1]), {}),
        (lines("breath_time_s", [f"{at} s" for at in BREATHS_S]), {}),
        (lines("peak", BREATHS_S + 20), {"video_start": "20"}),
        (
            lines("Breath time", [f"2026-03-04 14:05:{at:05.2f}" for at in BREATHS_S]),
            {"video_start": "14:05:00"},
        ),
    ],
    ids=range(8),
)
def test_marked_breaths_read_like_a_clean_file_and_make_a_recording(recording, text, options):
    found = recording(text, "Breaths.CSV", **options)
    assert found.respiration().has_breath_times
    assert found.respiration().cycles(BREATHS_S) == near(np.arange(20))
    assert found.respiration().rate_per_min(np.array([12, 20, 31.0])) == near([NAN, 40, NAN])
    assert found.reference().is_empty


@pytest.mark.parametrize(
    ("name", "text", "options", "remedy"),
    [
        ("reference.csv", "time_s,RR,awRR\n1,40,44\n", {}, "--respiration-column"),
        ("reference.csv", "time_s,RR\n1,40\n", {"respiration_column": "belt"}, "no column is named belt"),
        ("reference.csv", "time_s,RR\n1,400\n", {"respiration_column": "rr"}, "no respiratory rate"),
        ("reference.csv", "time_s,RR\n1,4O\n", {}, "line 2"),
        ("breaths.csv", "", {}, "empty"),
        ("breaths.csv", "breath_time_s\n1.5\n", {}, "fewer than two"),
        ("breaths.csv", "breath_time_s\n800\n2300\n3800\n", {}, "breath_time_ms"),
        ("breaths.csv", "breath_time\n800\n2300\n3800\n", {}, "--time-unit"),
        ("breaths.csv", "time_s,RR\n1,40\n2,41\n", {}, "reference.csv"),
        ("breaths.csv", "breath\n1\n2\n3\n", {}, "count up by one"),
        ("breaths.csv", 'n,time_ms\n1,"1,500"\n2,"3,100"\n', {}, "thousands separator"),
        ("breaths.csv", "1,8\n2,9\n", {}, "heading breath_time_s"),
        ("breaths.csv", "time\n14:05:01\n14:05:02\n", {"video_start": "first-row"}, r"first frame\."),
    ],
    ids=range(13),
)
def test_what_is_ambiguous_is_refused_with_its_remedy(recording, name, text, options, remedy):
    with pytest.raises(InputError, match=remedy):
        recording(text, name, **options).respiration()


@pytest.mark.parametrize("text", ["RR\n45\n46\n", "Export\ntime_s,RR\n1,45\n2,46\n3,--\n4,--\nEnd\n"])
def test_a_lone_respiratory_rate_is_not_taken_for_a_heart_rate(recording, text):
    found = recording(text, sample_hz=1)
    assert found.reference().is_empty
    assert found.respiration().rate.values[:2] == near([45, 46])


def test_a_title_about_respiration_does_not_turn_a_heart_rate_into_one(recording):
    found = recording("Respiration study\n1,140\n2,141\n3,142\n")
    assert found.reference().rate.values == near([140, 141, 142])
    assert found.respiration() is None


def test_wfdbs_text_export_gives_both_rates(recording):
    found = recording(
        "'Time and date','HR','RESP'\n'hh:mm:ss.mmm dd/mm/yyyy','bpm','pm'\n"
        "'[10:00:01.000 23/01/2026]',150.000,45.000\n'[10:00:02.000 23/01/2026]',151.000,-\n",
        video_start="2026-01-23 10:00:00",
    )
    assert found.reference().rate_bpm(np.array([1.0, 2])) == near([150, 151])
    assert found.respiration().rate_per_min(np.array([1.0, 2])) == near([45, NAN])


def test_a_mark_that_cannot_be_read_is_warned_of(recording, caplog):
    found = recording("breath_time_s\n1.5\n3.0\n#VALUE!\n6.0\nEnd\n", "breaths.csv").respiration()
    assert found.knots_s == near([1.5, 3, 6])
    assert "passed over: 1, from line 4" in caplog.text


@pytest.mark.parametrize("name", ["breaths.csv", "reference.csv"])
def test_a_file_over_the_limit_is_refused(recording, tmp_path, name):
    found = recording("time_s\n", name)
    os.truncate(tmp_path / name, 257 << 20)
    with pytest.raises(InputError, match="limit of 256 MB"):
        found.respiration()


def test_recordings_can_be_sent_to_other_processes(recording):
    sent = [
        recording("time_s,HR,RR\n1,140,40\n"),
        Recording("a", "a", list, Reference),
    ]
    received = pickle.loads(pickle.dumps(sent))
    assert [each.respiration() is not None for each in received] == [True, False]


@given(
    gaps_cs=st.lists(st.integers(40, 290), min_size=3, max_size=30),
    name=st.sampled_from(["breaths.csv", "reference.csv"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "|."]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Atmung für Bett 7\n", "Respiration time series\n\n"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
)
def test_a_file_reads_the_same_however_it_was_saved(
    tmp_path_factory, gaps_cs, name, encoding, marks, line_end, title, case
):
    time_s, rates = np.cumsum(gaps_cs) / 100, np.array(gaps_cs) / 4
    is_marks = name == "breaths.csv"
    text = lines("breath_time_s", time_s) if is_marks else lines("time_s,resp rate", time_s, rates)
    text = case(title + text.translate(str.maketrans(",.", marks))).replace("\n", line_end)
    (path := tmp_path_factory.mktemp("saved") / name).write_bytes(text.encode(encoding))
    if is_marks:
        assert read_breaths(path, ReferenceOptions()).cycles(time_s) == near(np.arange(len(time_s)))
    else:
        assert read_respiration(path, ReferenceOptions()).rate_per_min(time_s) == near(rates)


@pytest.mark.parametrize("per_min", [18, 45, 100])
def test_an_impedance_trace_shows_its_breaths_an_apnoea_and_a_lead_that_is_off(recording, per_min):
    time_s, pause_from_s = seconds(120, 62.5), 30
    count = per_min / 60 * (time_s - np.clip(time_s - pause_from_s, 0, 20))
    wave = 500 + time_s / 20 - np.cos(2 * np.pi * count) + 0.1 * np.sin(2 * np.pi * 2.2 * time_s)
    wave += np.random.default_rng(0).normal(0, 0.05, len(wave))
    wave[(time_s > 80) & (time_s < 90)] = 0
    found = recording(lines("time_s,RR,Resp", time_s, [77] * len(wave), wave.round(3))).respiration()
    assert found.has_breath_times
    assert found.is_breathing(np.array([20, 33, 47, 60, 85.0])) == near([1, 0, 0, 1, NAN])
    assert found.rate_per_min(np.array([25, 46, 70, 95, 110.0])) == near(
        [per_min, 0, per_min, NAN, per_min], abs=1
    )


def test_noise_is_not_breathing(recording):
    noise = np.random.default_rng(0).normal(size=3000)
    assert recording(lines("time_s,Impedance", seconds(60, 50), noise)).respiration() is None


def test_a_preterm_infants_trace_gives_the_rate_of_its_spectrum(data):
    path = data / "preterm" / "breathing-0.csv"
    time_s, wave = np.loadtxt(path, delimiter=",", skiprows=1).T
    steady = wave[(time_s >= 120) & (time_s < 132)]
    peak_per_min = (
        60 * np.fft.rfftfreq(4096, 0.05)[np.abs(np.fft.rfft(steady - steady.mean(), 4096)).argmax()]
    )
    found = read_respiration(path, ReferenceOptions())
    assert found.rate_per_min(np.array([132.0])) == near([peak_per_min], abs=2)
    assert found.is_breathing(np.arange(2.0, 198)).all()


@given(st.lists(st.floats(0.4, 2.9) | st.floats(9, 50), min_size=1, max_size=40), st.floats(-30, 30))
def test_the_count_rises_by_one_a_breath_and_only_while_breathing(intervals_s, first_s):
    breaths_s = first_s + np.cumsum([0, *intervals_s])
    reference = RespirationReference.from_breath_times(breaths_s)
    assert reference.cycles(breaths_s) == near(np.arange(len(breaths_s)))
    middles_s = (breaths_s[:-1] + breaths_s[1:]) / 2
    assert reference.is_breathing(middles_s).tolist() == [each < 3 for each in intervals_s]
    time_s = np.arange(breaths_s[0], breaths_s[-1], 0.05)
    steps, breathing = np.diff(reference.cycles(time_s)), reference.is_breathing(time_s)
    assert ((steps >= 0) & (steps < 0.13)).all()
    assert not steps[(breathing[:-1] == 0) & (breathing[1:] == 0)].any()
    assert np.isnan(reference.cycles(breaths_s[[0, -1]] + [-0.1, 0.1])).all()


def test_breaths_played_faster_have_a_higher_rate_and_a_minute_unmarked_is_no_apnoea():
    reference = RespirationReference.from_breath_times(np.concatenate([BREATHS_S, BREATHS_S + 100]))
    assert reference.sped_up(2).rate_per_min(np.array([14.0])) == near([80])
    assert reference.is_breathing(np.array([60.0])) == near([NAN])


def test_a_simulated_cot_knows_its_respiration():
    cot = Cot(spells=(Spell("apnoea", 20, 26),))
    found = simulated_recording(cot, 40).respiration()
    assert found.rate_per_min(np.array([15, 30.0])) == near(
        [cot.true_breaths_per_minute(at) for at in (15, 30)]
    )
    assert found.is_breathing(np.array([19, 21, 25, 27.0])) == near([1, 0, 0, 1])
    assert 5 * np.diff(found.cycles(np.array([3, 15.0]))) == near([cot.true_breaths_per_minute(15)], abs=0.5)
    assert simulated_recording(Cot(infant=False), 40).respiration() is None


def test_respiration_scores_against_values_worked_out_on_paper():
    states = [Respiration.BREATHING] * 3 + [Respiration.PAUSED, Respiration.UNREADABLE]
    rates = [Rate(99, 98, 100), Rate(41, 39, 43), Rate(47, 45, 49), None, None]
    readings = [
        Reading(9.0 + at, respiratory_rate=rate, respiration=state)
        for at, (rate, state) in enumerate(zip(rates, states, strict=True))
    ]
    late = RespirationReference.from_rate(Series(np.arange(30.0), np.where(np.arange(30) < 14, 20.0, 40)))
    summary = summarise([score(Recording("cot", "cot", None, None), readings, Reference(), 4, late)])
    expected = {
        "mae_per_min": 4,
        "reported_share": 0.5,
        "readable_share": 0.75,
        "gross_share": 0.5,
        "coverage": 0.5,
    }
    assert {key: summary["respiration"][key] for key in expected} == near(expected)
    assert (summary["mae_bpm"], summary["reported_share"]) == (None, None)


def test_a_study_scores_each_vital_sign_where_it_has_a_reference(tmp_path):
    cot = Cot(1, side=144, ventilated=True)
    references = {
        "marked": ("breaths.csv", lines("breath_time_s", np.arange(0, 22, 60 / 45))),
        "unclear": (
            "reference.csv",
            lines("time_s,HR,RR,awRR", range(15), *([each] * 15 for each in (150, 40, 50))),
        ),
        "elsewhen": ("breaths.csv", lines("breath_time_s", BREATHS_S + 500)),
    }
    for name, (file, text) in references.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / file).write_text(text)
        write_video(tmp_path / name / "video.mkv", film(cot, 20) if name == "marked" else skin(seconds(12)))
    result = engines("evaluate", tmp_path, "--roi", "full", "--json", "--report", tmp_path / "report.html")
    summary = json.loads(result.stdout)
    assert (list(summary["recordings"]), list(summary["respiration"]["recordings"])) == (
        ["unclear"],
        ["marked"],
    )
    assert summary["respiration"]["mae_per_min"] < 2 and summary["respiration"]["reported_share"] > 0.5
    assert "--respiration-column" in result.stderr and "--video-start" in summary["failures"]["elsewhen"]
    assert "marked, respiration" in (tmp_path / "report.html").read_text()
    alone = engines("evaluate", tmp_path / "marked", "--roi", "full", "--report", tmp_path / "report.html")
    assert alone.returncode == 0 and "Over 5 off" in alone.stdout and "Heart rate" not in alone.stdout


def test_one_call_scores_respiration_for_a_model_card():
    recording = simulated_recording(Cot(1, side=144), 16)
    without = replace(recording, name="other", frames=None, respiration=lambda: None)
    found = score_respiration([recording, without], Options())
    assert found == run_study([recording], [Options()]).summary["respiration"]
    assert found["mae_per_min"] < 3
    assert score_respiration([without], Options()) is None
