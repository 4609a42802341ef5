"""A station's readings against a monitor's export. Every event here is made up, so its verdict is known."""

import csv
import json
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import Alarm, InputError, Rate, Reading
from edge.station.storage.seconds import Second
from edge.station.web.exports import as_csv
from engines.cli import main
from engines.evaluation import metrics
from engines.evaluation.scoring.rules import ScoringRules
from engines.evaluation.scoring.tally import tallies
from engines.evaluation.study import run_study, summarise
from engines.evaluation.trial import score
from engines.recordings.exports import blocks
from engines.recordings.exports.readings import Rates
from engines.recordings.exports.subjects import read_subjects
from engines.recordings.layouts import Recording, find_study
from engines.recordings.reference import Reference, ReferenceOptions, Series

BERLIN = ZoneInfo("Europe/Berlin")
START = datetime(2026, 3, 17, 18, 50, tzinfo=BERLIN)


class Stay:
    """Both monitors agree on 150 bpm and 44 breaths, until a test says otherwise. Entry 0 is at `start`."""

    def __init__(self, folder, seconds=1200, start=START):
        self.folder, self.start_s, self.count = folder, start.timestamp(), seconds
        self.heart, self.true_heart = np.tile(150 + np.round(3 * np.sin(np.arange(seconds) / 7)), (2, 1))
        self.breaths, self.true_breaths = np.full((2, seconds), 44.0)
        self.alarms, self.flags = ([[] for _ in range(seconds)] for _ in range(2))
        self.suspended, self.present = np.zeros(seconds, int), np.ones(seconds, bool)
        folder.mkdir(parents=True)

    def alarm(self, name, start, end):
        for each in self.alarms[start:end]:
            each.append([name, "high"])

    def blind(self, flag, start, end):
        self.heart[start:end] = self.breaths[start:end] = np.nan
        self.flags[start:end] = [[flag]] * (end - start)

    def clock(self, at, form="%Y-%m-%d %H:%M:%S"):
        return datetime.fromtimestamp(self.start_s + at, BERLIN).strftime(form)

    def write(self, heading="Time,HR,RR", row=None, order=1, encoding="utf-8"):
        (self.folder / "readings.csv").write_text(
            "".join(as_csv(("a", "7"), map(self._second, np.flatnonzero(self.present).tolist()), BERLIN)),
            newline="",
        )
        (self.folder / "stay.json").write_text('{"zone": "Europe/Berlin"}')
        row = row or (lambda at, heart, breaths: f"{self.clock(at)},{heart},{breaths}")
        cells = (
            ["--" if np.isnan(v) else f"{v:g}" for v in each] for each in (self.true_heart, self.true_breaths)
        )
        rows = list(map(row, range(self.count), *cells))[::order]
        (self.folder / "reference.csv").write_text("\n".join([heading, *rows, ""]), encoding)
        return self

    def _second(self, at):
        heart, breaths = (
            (None,) * 3 if np.isnan(each) else (float(each), float(each) - 2, float(each) + 2)
            for each in (self.heart[at], self.breaths[at])
        )
        status, flags = "unreadable" if self.flags[at] else "breathing", self.flags[at]
        rest = flags, self.alarms[at], status, flags, int(self.suspended[at]), ("a", "7"), "run", at
        return Second(self.start_s + at + 0.25, *heart, *breaths, *rest)


@pytest.fixture
def study(tmp_path):
    return tmp_path / "study"


@pytest.fixture
def stay(study):
    return Stay(study / "N-1/stay")


def scored(study, delay="0", rules=None, **options):
    return run_study(find_study(study, ReferenceOptions(**options)), delay=delay, rules=rules).summary


def counts(summary, alarm):
    return tuple(summary["alarms"][alarm][key] for key in ("events", "caught", "false"))


def eventful(stay):
    """Of three bradycardias the second is missed, and there is a false one."""
    for start in (100, 300, 700):
        stay.true_heart[start : start + 30] = stay.heart[start : start + 30] = 70
    stay.alarm("bradycardia", 106, 135)
    stay.blind("motion", 295, 340)
    stay.alarm("bradycardia", 710, 735)
    stay.heart[900:910] = 90
    stay.alarm("bradycardia", 902, 913)
    return stay


def test_a_missed_bradycardia_is_counted_and_listed_with_its_time_and_flags(study, stay, tmp_path, capsys):
    eventful(stay).write()
    report, pairs = tmp_path / "report.html", tmp_path / "pairs.csv"
    assert main(["evaluate", str(study), "--json", "--report", str(report), "--pairs", str(pairs)]) == 0
    summary = json.loads(capsys.readouterr().out)
    found = summary["alarms"]["bradycardia"]
    assert (*counts(summary, "bradycardia"), found["median_delay_s"]) == (3, 2, 1, 8)
    assert (found["sensitivity"], found["ppv"], found["false_per_day"]) == pytest.approx(
        (2 / 3, 2 / 3, 86400 / 1191)
    )
    (miss,), (false,) = found["misses"], found["false_alarms"]
    assert (miss["time"], miss["flags"], miss["reference_rate"]) == (
        "2026-03-17T18:55:00+01:00",
        {"motion": 30},
        70,
    )
    assert (false["time"], false["camera_rate"], false["reference_rate"]) == (
        "2026-03-17T19:05:02+01:00",
        90,
        147,
    )
    assert (
        summary["reported_share"] == summary["respiration"]["readable_share"] == pytest.approx(1 - 45 / 1191)
    )
    assert summary["mae_bpm"] == pytest.approx((stay.true_heart[900:910] - 90).sum() / 1146)
    assert (summary["respiration"]["mae_per_min"], summary["warnings"]) == (0, {})
    page = report.read_text()
    assert all(
        each in page
        for each in ("18:55:00+01:00", "motion 30 s", "Legend", "Made on 20", "What was compared")
    )
    rows = list(csv.DictReader(pairs.read_text("utf-8-sig").splitlines()))
    assert len(rows) == 1191 and rows[291] | {
        "time": "2026-03-17T17:55:00Z", "heart_rate_bpm": "", "reference_heart_rate_bpm": "70", "flags": "motion",
        "time_of_day": "day",
    } == rows[291]  # fmt: skip


def test_what_cannot_be_judged_is_neither_missed_nor_false(study, stay):
    stay.true_heart[100:130], stay.suspended[90:140] = 70, 1
    stay.true_heart[300:360] = np.nan
    stay.alarm("bradycardia", 320, 330)
    stay.true_heart[500:503] = 95
    stay.alarm("bradycardia", 504, 508)
    found = scored(stay.write() and study)["alarms"]["bradycardia"]
    assert [found[key] for key in ("events", "false", "suspended", "unverified")] == [0, 0, 1, 2]
    assert [each["why"].split()[-1] for each in found["unverified_alarms"]] == ["reading", "briefly"]


def test_an_event_while_the_box_is_silent_is_missed_and_a_stuck_alarm_catches_nothing(study, stay):
    stay.true_heart[100:130] = stay.true_heart[800:830] = 70
    stay.present[80:150] = stay.present[500:510] = False
    stay.alarm("bradycardia", 400, 1000)
    summary = scored(stay.write() and study)
    assert counts(summary, "bradycardia") == (2, 0, 1)
    assert summary["alarms"]["bradycardia"]["misses"][0]["flags"] == {"no_data": 30}
    assert summary["by_flag"]["no_data"]["seconds"] == 80


def test_a_box_that_was_dead_at_the_end_of_a_stay_is_warned_of(study, stay):
    about = {"zone": "Europe/Berlin", "started": START.isoformat(), "ended": "2026-03-17T21:00:00+01:00"}
    (stay.write().folder / "stay.json").write_text(json.dumps(about))
    (warning,) = scored(study)["warnings"]["N-1/stay"]
    assert "no readings from 2026-03-17 19:10:00+01:00 to 2026-03-17 21:00:00+01:00" in warning


def test_apnoeas_are_pauses_of_the_limit_or_of_ten_seconds_with_a_bradycardia(study, stay):
    stay.true_breaths[112:130] = stay.true_breaths[312:315] = stay.true_breaths[512:515] = 0
    stay.true_heart[505:520] = 80
    stay.alarm("apnoea", 123, 132)
    stay.alarm("pulse_lost", 510, 522)
    stay.true_breaths[700:760], stay.true_heart[700:760] = 0, 0  # The leads are off.
    summary = scored(stay.write() and study)
    assert (counts(summary, "apnoea"), summary["alarms"]["apnoea"]["median_delay_s"]) == ((2, 1, 0), 3)
    assert (counts(summary, "bradycardia"), counts(summary, "pulse_lost")) == ((1, 1, 0), (0, 0, 0))


def test_events_follow_the_limits_that_the_bed_had_at_the_time(study, stay):
    stay.true_heart[100:130] = stay.true_heart[800:830] = 90
    boxes = [
        {
            "since": (START + timedelta(seconds=at)).isoformat(),
            "ward": "a",
            "bed": "7",
            "limits": {"bradycardia_bpm": bpm},
        }
        for at, bpm in ((50, 100), (600, 85))
    ]
    (stay.write().folder / "stay.json").write_text(json.dumps({"zone": "Europe/Berlin", "boxes": boxes}))
    assert counts(scored(study), "bradycardia") == (1, 0, 0)
    assert counts(scored(study, rules=ScoringRules({"bradycardia_bpm": 70})), "bradycardia") == (0, 0, 0)


@pytest.mark.parametrize(
    "log",
    [
        "time,alarm,duration_s\n2026-03-17 18:51:42,*** Extreme Brady,25\n2026-03-17 18:58:00,SpO2 low,9\n"
        "2026-03-17 19:00:00,APNEA,20\n",
        "Bett 7\nDatum;Beginn;Ende;Meldung\n17.03.2026;18:51:42;18:52:07;HF 70<100\n\n"
        "17.03.2026;19:00:00;19:00:20;Apnoe\n",
        "Time\tEvent\tState\n3/17/2026 6:51:42 PM\tHR Low\tstarted\n3/17/2026 6:52:07 PM\tHR Low\tended\n"
        "3/17/2026 6:55:00 PM\tHR low limit changed\t\n3/17/2026 7:00:00 PM\tApnoea\tstarted\n",
        "Time (UTC),Bed,Alarm,Priority,Duration (ms)\n2026-03-17 17:51:42,7,HR low,High,25000\n"
        "2026-03-17 18:00:00,7,Apnea,High,20000\n",
    ],
)
def test_a_monitors_alarm_log_gives_the_events_in_place_of_its_rates(study, stay, log):
    (eventful(stay).write().folder / "Alarms.CSV").write_text(log)
    summary = scored(study)
    assert (counts(summary, "bradycardia"), counts(summary, "apnoea")) == ((1, 1, 2), (1, 0, 0))
    assert summary["alarms"]["bradycardia"]["median_delay_s"] == 4
    assert counts(scored(study, rules=ScoringRules(uses_alarm_log=False)), "bradycardia") == (3, 2, 1)


def test_subgroups_and_bounds_over_infants(study, capsys):
    first, second = eventful(Stay(study / "N-1/stay")), Stay(study / "N-2/stay")
    second.heart += 3
    second.true_heart[800:830] = second.heart[800:830] = 70
    second.alarm("bradycardia", 805, 830)
    (first.write().folder / "tags.csv").write_text(
        "start,end,tag\n2026-03-17 18:54,2026-03-17 18:56,<b>Prone\n"
    )
    second.write()
    (study / "subjects.csv").write_text("Study code;Skin tone;Gestation (weeks)\nn-1;V;27+6\nN-2;II;28,0\n")
    assert main(["evaluate", str(study), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    groups = summary["subgroups"]
    assert {value: counts(each, "bradycardia") for kind in groups.values() for value, each in kind.items()} == {
        "V": (3, 2, 1), "II": (1, 1, 0), "under 28 weeks": (3, 2, 1), "28 to 31 weeks": (1, 1, 0),
        "day": (2, 1, 0), "night": (2, 2, 1), "<b>prone": (1, 0, 0),
    }  # fmt: skip
    assert groups["skin_tone"]["II"]["mae_bpm"] == pytest.approx(3 * 1161 / 1191)
    assert (groups["tag"]["<b>prone"]["seconds"], groups["time_of_day"]["night"]["seconds"]) == (120, 1200)
    # Clopper and Pearson's for 3 of 4 begin at 0.194, and one infant alone has 100%.
    assert summary["alarms"]["bradycardia"]["bounds"]["sensitivity"] == pytest.approx([0.194, 1], abs=0.001)
    assert summary["alarms"]["bradycardia"]["bounds"]["median_delay_s"] == [5, 8]


@pytest.mark.parametrize("characters", [blocks.BLOCK_CHARACTERS, 3000])
@pytest.mark.parametrize(
    "form",
    [
        {"order": -1},
        {
            "heading": "Bett 7\n\nDatum;Uhrzeit;HF;AF",
            "encoding": "utf-16",
            "row": "%d.%m.%Y;%H:%M:%S;{},0;{}",
        },
        {"heading": '"Time","Pulse","HR","Resp",', "row": '"%-m/%-d/%Y %-I:%M:%S %p",1,"{}","{}",'},
        {"heading": "timestamp\tHR\tRR", "row": "%Y-%m-%dT%H:%M:%S.040%z\t{}\t{}"},
        {"heading": "time_ms,HR,RR", "row": "unix"},
        {"heading": "Time,Bed,HR,HR Hi,HR Lo,RR", "row": "%Y-%m-%d %H:%M:%S,7,{},200,100,{}"},
        {"heading": "Time,HR,RR", "row": "%H:%M:%S,{},{}"},
    ],
)
def test_an_export_reads_the_same_however_it_is_saved(study, stay, form, characters, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CHARACTERS", characters)

    def row(at, *rates):
        unix = f"{1000 * (stay.start_s + at):.0f},{{}},{{}}"
        return (unix if form["row"] == "unix" else stay.clock(at, form["row"])).format(*rates)

    stay.true_heart[600:605] = 255
    eventful(stay).write(**form | ({"row": row} if "row" in form else {}))
    summary = scored(study)
    assert (counts(summary, "bradycardia"), summary["respiration"]["mae_per_min"]) == ((3, 2, 1), 0)
    assert summary["compared_seconds"] == pytest.approx(1141, abs=1)
    assert summary["mae_bpm"] == pytest.approx(0.52, abs=0.06)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("start", [datetime(2026, 10, 24, 23, 40), datetime(2026, 3, 29, 0, 20)])
def test_a_monitor_on_local_time_is_followed_through_a_change_of_the_clocks(study, start, order):
    stay = Stay(study / "N-1", 9000, start.replace(tzinfo=timezone.utc))
    stay.heart = stay.true_heart = 120 + np.arange(9000) // 200
    summary = scored(stay.write(order=order) and study)
    assert (summary["compared_seconds"], summary["mae_bpm"]) == (8991, 0)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%H:%M:%S"])
def test_a_heading_that_says_utc_is_believed(study, stay, form):
    def row(at, *rates):
        return ",".join([datetime.fromtimestamp(stay.start_s + at, timezone.utc).strftime(form), *rates])

    summary = scored(stay.write("Time (UTC),HR,RR", row) and study)
    assert (summary["compared_seconds"], summary["mae_bpm"]) == (1191, 0)


@pytest.mark.parametrize(("heading", "other"), [("Time,Bed,HR", "8"), ("Time,Parameter,HR", "SpO2")])
def test_rows_that_take_turns_between_beds_or_vitals_are_refused(study, stay, heading, other):
    stay.write(heading, lambda at, heart, _: f"{stay.clock(at)},{other},97\n{stay.clock(at)},7,{heart}")
    Stay(study / "N-2").write()
    assert "take turns" in scored(study)["failures"]["N-1/stay"]


def test_a_monitors_own_marks_are_an_apnoea_and_a_gap(study, stay):
    def row(at, heart, breaths):
        return (
            f"{stay.clock(at)},{'74?' if 100 <= at < 130 else heart},{'APN' if 500 <= at < 530 else breaths}"
        )

    summary = scored(stay.write(row=row) and study)
    assert (counts(summary, "apnoea"), counts(summary, "bradycardia")) == ((1, 0, 0), (0, 0, 0))


def test_an_alarm_of_two_kinds_is_an_event_of_each(study, stay):
    (stay.write().folder / "alarms.csv").write_text("time,alarm\n2026-03-17 18:51:42,Apnea/Brady\n")
    assert [counts(scored(study), each) for each in ("apnoea", "bradycardia")] == [(1, 0, 0)] * 2


def test_exports_of_several_days_are_joined_and_an_ambiguous_date_is_settled_by_the_stay(study):
    stay = Stay(study / "N-1", start=datetime(2026, 3, 4, 23, 50, tzinfo=BERLIN))
    stay.write(row=lambda at, *rates: stay.clock(at, "%m/%d/%Y %H:%M:%S,{},{}").format(*rates))
    heading, *rows = (reference := stay.folder / "reference.csv").read_text().splitlines(keepends=True)
    reference.write_text("".join([heading, *rows[:600]]))
    reference.with_name("Reference (2).csv").write_text("".join([heading, *rows[600:]]))
    assert scored(study)["compared_seconds"] == 1191


@pytest.mark.parametrize(("late_s", "warning"), [(8, None), (70, "by +70 s"), (3600, "by +1 h")])
def test_a_monitors_lag_is_found_and_a_wrong_clock_is_named(study, late_s, warning):
    stay = Stay(study / "N-1", 9000)
    stay.heart = stay.true_heart = (
        150 + np.convolve(np.random.default_rng(0).normal(0, 2, 9000), np.ones(12), "same").round()
    )
    stay.write(row=lambda at, *rates: f"{stay.clock(at + late_s)},{','.join(rates)}")
    warnings = scored(study)["warnings"].get("N-1", [])
    assert [warning in each for each in warnings] == [True] * bool(warning)
    if late_s < 120:
        summary = scored(study, "auto")
        assert (summary["recordings"]["N-1"]["applied_delay_s"], summary["mae_bpm"]) == (late_s, 0)


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        (
            "reference.csv",
            lambda text: text.replace("2026-03", "2025-03"),
            "No overlap: its reference runs from 2025",
        ),
        (
            "reference.csv",
            lambda text: text.replace("18:50:20,151", "18:50:20,1x1"),
            "line 22: 1x1 is not a number",
        ),
        (
            "reference.csv",
            lambda text: text.replace(",44", ",5,44"),
            "line 2 has more cells than there are headings",
        ),
        ("reference.csv", lambda text: None, "Save the monitor's export"),
        ("readings.csv", lambda text: "time,hr\n1,2\n", "lacks the columns time and heart_rate_bpm"),
        (
            "readings.csv",
            lambda text: text.replace("2026-03-17T17:55:00", "1971-03-17T17:55:00"),
            "limit is 400 days",
        ),
        ("readings.csv", lambda text: text + text.replace('Z",1', 'Z",2'), "two different readings"),
        ("stay.json", lambda text: '{"version": 2}', "newer nicu-edge"),
    ],
)
def test_a_bad_file_gets_its_cause_and_the_other_stays_are_scored(study, stay, name, spoil, cause):
    path = Stay(study / "N-2").write().folder / name
    _ = path.write_text(text) if (text := spoil(path.read_text())) else path.unlink()
    summary = scored(stay.write() and study)
    assert list(summary["recordings"]) == ["N-1/stay"] and cause in summary["failures"]["N-2"]


def test_a_bad_log_or_tag_is_warned_of_and_the_rest_is_scored(study, stay):
    (eventful(stay).write().folder / "alarms.csv").write_text("time,alarm\n2026-03-17 18:51:42,Code 17\n")
    (stay.folder / "tags.csv").write_text("start,end,tag\n2026-03-17 18:56,2026-03-17 18:54,prone\n")
    summary = scored(study)
    log, tags = summary["warnings"]["N-1/stay"]
    assert counts(summary, "bradycardia") == (3, 2, 1) and "Rename" in log and "line 2 ends before" in tags
    with pytest.raises(InputError, match="Did you mean bradycardia_bpm"):
        ScoringRules({"bradycardia": 90})


@pytest.mark.parametrize(
    ("name", "text", "warning"),
    [
        ("alarms.csv", "time,alarm\n46098.785324,Brady\n", "serial date"),
        ("alarms.csv", "time,alarm\n2025-03-17 18:51:42,Brady\n", "every alarm counts as false"),
        ("alarm.csv", "time,alarm\n17/03/2026 18:51,Brady\n", "has no seconds"),
        (
            "alarms.csv",
            "time,bed,alarm\n2026-03-17 18:51:42,7,Brady\n2026-03-17 18:52:00,8,Apnea\n",
            "of 7, 8",
        ),
        ("tags.csv", "start,end,tag\n18.51,18.55,prone\n", "may be a time of day"),
        ("alarms.csv", "time,alarm\n", "every alarm counts as false"),
        ("tags.csv", "start,end,tag\n2025-03-17 18:51,2025-03-17 18:55,prone\n", "none of its tags"),
        ("readings.csv", None, "every event counts as missed"),
    ],
)
def test_a_file_that_would_silently_bias_the_figures_is_warned_of(study, stay, name, text, warning):
    path = stay.write().folder / name
    path.write_text(text or path.read_text().replace(",alarms,", ",other,"))
    assert [warning in each for each in scored(study)["warnings"]["N-1/stay"]] == [True]


def test_a_subjects_numbers_are_read_as_a_spreadsheet_writes_them(study, stay):
    rows = "subject,gestation,weight,remarks\nA,2.75E+01,1.25,seen\nB,#DIV/0!,NaN,\n"
    (study / "subjects.csv").write_text(rows)
    assert read_subjects(study, "AB") == {
        "A": {"gestation": "under 28 weeks", "weight": "1000 to 1499 g"},
        "B": {"gestation": "not known", "weight": "not known"},
    }


@pytest.mark.parametrize(
    ("heading", "cell", "group"),
    [
        ("weight", "1 850", "1500 to 2499 g"),
        ("weight", "2 lb 2 oz", "under 1000 g"),
        ("weight (lb)", "4.1", "1500 to 2499 g"),
        ("gestation_days", "200", "28 to 31 weeks"),
        ("GA (weeks+days)", "27+6", "under 28 weeks"),
        ("weight_gain_g", "15", "15"),
    ],
)
def test_a_subjects_units_are_read(study, stay, heading, cell, group):
    (study / "subjects.csv").write_text(f"subject,{heading}\nA,{cell}\n")
    assert list(read_subjects(study, "A")["A"].values()) == [group]


def test_alarms_are_scored_beside_video_too():
    time_s = np.arange(200.0)
    truth = np.where((time_s % 100 >= 40) & (time_s % 100 < 60), 70.0, 150)
    readings = [
        Reading(at, Rate(150, 148, 152), alarms=(Alarm("bradycardia", "high", 47),) * (47 <= at < 60))
        for at in range(1, 200)
    ]
    summary = summarise(
        [score(Recording("cot", "cot", None, None), readings, Reference(Series(time_s, truth)))]
    )
    found = summary["alarms"]["bradycardia"]
    assert (counts(summary, "bradycardia"), found["median_delay_s"], found["misses"][0]["time_s"]) == (
        (2, 1, 0),
        7,
        140,
    )


rates = st.none() | st.integers(400, 2500).map(lambda tenths: tenths / 10)


@given(st.lists(st.tuples(rates, rates, st.integers(0, 99), st.integers(0, 2)), min_size=1, max_size=30))
def test_sums_of_any_parts_give_the_agreement_of_the_whole(seconds):
    value, truth, half, parts = np.array(seconds, float).T
    camera, none = Rates(value, value - half / 10, value + half / 10), value * np.nan
    first, *others = tallies(camera, truth, metrics.GROSS_BPM, {}, parts.astype(int))
    expected = metrics.agreement(metrics.Seconds(*camera, truth, none, none))
    assert sum(others, first).agreement() == pytest.approx(expected, abs=1e-5)
