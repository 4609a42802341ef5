import time
from datetime import timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.rig import vitals
from edge.station.state.episodes import Episode
from edge.station.storage.history import History
from edge.station.storage.spells import Spells
from edge.ward.messages import Vitals

BED = ("a", "7")


def readings(start_s, rates, **more):
    return [(start_s + seq, Vitals(**vitals("7", seq, rate, **more))) for seq, rate in enumerate(rates)]


@given(st.lists(st.integers(0, 19), min_size=1, max_size=40))
def test_readings_in_any_order_and_any_number_of_times_are_kept_once_in_order(tmp_path_factory, arrivals):
    history, each = History(tmp_path_factory.mktemp("history"), 999), readings(1000, range(100, 120))
    for seq in arrivals:
        history.add_readings(BED, [each[seq]])
    assert [row[1] for row in history.readings(BED, 0)] == [100 + seq for seq in sorted(set(arrivals))]
    history.close()


def test_a_short_bradycardia_shows_when_zoomed_out_and_gaps_stay_gaps(tmp_path):
    history = History(tmp_path, 999)
    history.add_readings(BED, readings(0, [150] * 300 + [70] * 4 + [150] * 296 + [None] * 600))
    history.add_readings(BED, readings(1800, [150], run="r2"))
    dip, unread, later = history.trend(BED, 0, 600)
    assert (dip["heart"]["min"], dip["heart"]["value"]) == (70, 149.5)
    assert (unread["heart"], unread["flags"], later["time"]) == (None, {"weak_signal": 600}, 2100)


def test_what_is_past_the_retention_limit_goes(tmp_path):
    history = History(tmp_path, 100)
    history.add_readings(BED, readings(time.time() - 5000, [140] * 10, run="old"))
    history.add_readings(BED, readings(time.time() - 150, [150] * 150))
    history.prune()
    assert 60 < len(kept := list(history.readings(BED, 0))) <= 100
    assert {row[1] for row in kept} == {150}


def spell(history, name, started, duration_s, lowest_bpm=None):
    episode = Episode(
        f"{name}{started}", name, "high", started, duration_s=duration_s, lowest_bpm=lowest_bpm, quiet=True
    )
    episode.end(sure=True)
    history.logbook.save(BED, [episode])


def test_overlapping_alarms_are_one_spell_and_a_false_one_is_not_counted(tmp_path):
    history, now = History(tmp_path, 9999), time.time()
    history.add_readings(BED, readings(now - 1000, [150] * 500 + [None] * 500))
    for each in (
        ("apnoea", now - 900, 60),
        ("bradycardia", now - 890, 10, 70),
        ("pulse_lost", now - 850, 30, 55),
        ("tachycardia", now - 700, 30),
        ("bradycardia", now - 200, 10, 90),
    ):
        spell(history, *each)
    spells, stay = Spells(history), history.stays.at(BED)
    found = spells.summary(stay, 0, now, None)
    assert [(each["alarms"], each["duration_s"], each["lowest_bpm"]) for each in found["spells"]] == [
        (["bradycardia"], 10, 90),
        (["apnoea", "bradycardia", "pulse_lost"], 80, 55),
    ]
    assert (found["spell_free_s"], found["spell_free_monitored_share"], found["monitored_share"]) == (
        190,
        0,
        0.5,
    )
    spells.mark(stay, spells.find(stay, found["spells"][0]["id"]), True, None)
    found = spells.summary(stay, 0, now, None)
    assert (found["spell_free_s"], sum(day["spells"] for day in found["days"])) == (820, 1)
    assert found["spell_free_monitored_share"] == pytest.approx(320 / 820, abs=0.01)


def test_spells_strips_and_hours_outlast_the_seconds_and_go_with_the_stays_limit(tmp_path):
    history, start = History(tmp_path, 3600, 10 * 86400), time.time() // 3600 * 3600 - 5 * 86400
    history.add_readings(BED, readings(start, [150] * 100 + [60] * 20 + [150] * 1680 + [None] * 1800))
    history.add_readings(BED, readings(start, [150] * 100))  # Again, as backfill.
    spell(history, "bradycardia", start + 100, 20, 60)
    spell(history, "apnoea", start - 6 * 86400, 20)
    spells, stay = Spells(history), history.stays.at(BED)
    spells.save_strips(history.oldest_second_s)
    history.prune()
    history.close()

    history = History(tmp_path, 3600)
    spells = Spells(history)
    assert list(history.readings(BED, 0)) == []
    (kept,) = spells.newest_first(stay)
    assert [rate for _, rate, _ in spells.strip(stay, kept)] == [150] * 60 + [60] * 20 + [150] * 40
    (hour,) = history.hours.trend(stay, start, time.time(), 3600)
    assert (hour["heart"]["min"], hour["heart"]["value"], hour["seconds"]) == (60, 149, 3600)
    assert history.hours.monitored_s(stay, start, start + 86400) == 1800


def test_backfill_of_the_last_infant_stays_with_it_and_a_move_takes_the_past_along(tmp_path):
    history, now, other = History(tmp_path, 999), time.time(), ("a", "8")
    first = history.stays.at(BED)
    history.stays.begin(other, first)
    history.stays.begin(BED)
    history.add_readings(BED, readings(now - 50, [140] * 3) + readings(now + 5, [170], run="r2"))
    history.add_readings(other, readings(now - 50, [120] * 3) + readings(now + 5, [141], run="r2"))
    assert [row[1] for row in history.readings(other, 0)] == [140, 140, 140, 141]
    assert [row[1] for row in history.readings(BED, 0)] == [170]


def test_seconds_and_hours_count_readable_and_unreadable_breathing_and_guess_at_no_other(tmp_path):
    history = History(tmp_path, 999)
    for run, seconds, more in (
        ("r1", 10, {"respiration": "breathing"}),
        ("r2", 5, {"respiration": "paused"}),
        ("r3", 7, {"respiration": "unreadable", "respiration_flags": ["motion"]}),
        ("r4", 2, {"flags": ["duplicate_bed"]}),
        ("r5", 30, {"respiration": None}),
    ):
        history.add_readings(BED, readings(0, [150] * seconds, run=run, **more))
    (step,), (hour,) = history.trend(BED, 0, 600), history.hours.trend(history.stays.at(BED), 0, 3600, 3600)
    assert step["respiration"] == hour["respiration"] == {"readable_s": 15, "unreadable_s": 9}


@pytest.mark.parametrize("ago_s", [3600, 5 * 3600])  # Counted from the seconds, and from the hours.
def test_a_count_of_spells_stands_beside_the_share_in_which_breathing_was_read(tmp_path, ago_s):
    history, start = History(tmp_path, 3 * 3600), time.time() // 3600 * 3600 - ago_s

    def shares():
        found = Spells(history).summary(history.stays.at(BED), start, start + 3600, timezone.utc)
        days = [day["respiration_share"] for day in found["days"]]
        return {found["respiration_share"], found["spell_free_respiration_share"], *days}

    history.add_readings(BED, readings(start, [150] * 900, respiration=None))
    assert shares() == {None}
    history.add_readings(BED, readings(start + 900, [150] * 1800, run="r2", respiration="unreadable"))
    assert shares() == {0}
    history.add_readings(BED, readings(start + 2700, [None] * 900, run="r3"))
    assert shares() == {0.25}
