"""What arrives late, or from a box with a wrong clock."""

import os
import signal
import time

import pytest

from benchmarks.rig import vitals, wait_for
from edge.station.storage.spells import Spells
from edge.ward.messages import format_time
from tests.station.conftest import BED_7


def spell_in_1970(station, run):
    event = {"ward": "a", "bed": "7", "run": run, "name": "apnoea", "priority": "high", "id": "e1"}
    for state, at_s in (("start", 300), ("end", 312)):
        times = {"started": format_time(300), "time": format_time(at_s), "stream_time_s": float(at_s)}
        more = {"state": state, "seq": at_s - 1, "duration_s": at_s - 300.0, "pause_s": at_s - 282.0}
        station.send("alarm", event | times | more)


def test_a_spell_of_a_box_that_booted_in_1970_gets_its_true_time(offline):
    spell_in_1970(offline, "r1")
    offline.seq = 898
    offline.second(time=format_time(900))
    (entry,) = offline.history.alarms(BED_7)
    assert (time.time() - entry["started"], entry["duration_s"], entry["pause_s"]) == (600, 12, 30)


def test_an_apnoea_runs_from_its_last_breath_to_its_next_and_its_strip_has_every_second(offline):
    for _ in range(30):
        offline.second()
    event = {"ward": "a", "bed": "7", "run": "r1", "name": "apnoea", "priority": "high", "id": "e1"}
    event["started"] = format_time(alarmed_s := time.time())
    for state, duration_s, pause_s in (("start", 0, 20.5), ("end", 14, 31.5)):
        for _ in range(duration_s):
            offline.second()
        now = {"time": format_time(time.time()), "seq": offline.seq, "stream_time_s": offline.seq + 1.0}
        offline.send("alarm", event | now | {"state": state, "duration_s": duration_s, "pause_s": pause_s})
    spells, stay = Spells(offline.history), offline.history.stays.at(BED_7)
    (spell,) = spells.newest_first(stay)
    assert (alarmed_s - spell.started, spell.summary()["duration_s"]) == (20.5, 31.5)
    assert [each[0] for each in spells.strip(stay, spell)] == list(range(-8, 36))


def test_one_of_a_run_that_was_never_seen_is_dated_before_the_present_run(offline):
    offline.seq = 58
    offline.second(run="r2", time=format_time(60))
    spell_in_1970(offline, "r1")
    (entry,) = offline.history.alarms(BED_7)
    assert time.time() - entry["started"] == pytest.approx(60)
    assert offline.alarms == [("apnoea", False)]


def test_one_bad_reading_does_not_cost_its_batch(offline):
    offline.send("backfill", [vitals("7", 0), vitals("7", 1) | {"heart_rate": "?"}, vitals("7", 2)])
    assert len(list(offline.history.readings(BED_7, 0))) == 2


@pytest.mark.station_process
def test_a_station_that_was_stopped_shows_nothing_that_waited_as_live(station, ward):
    ward.publish("nicu/a/7/vitals", vitals("7", 0))
    wait_for(lambda: station.get("/api/beds"))
    os.kill(station.process.pid, signal.SIGSTOP)
    ward.publish("nicu/a/7/vitals", vitals("7", 1, 111))
    time.sleep(5)
    os.kill(station.process.pid, signal.SIGCONT)
    wait_for(
        lambda: "111" in station.request("/api/history.csv?ward=a&bed=7")[1].split("\n")[-2].split(",")[3]
    )
    wait_for(lambda: "stood still" in station.log)
    assert station.get("/api/beds")[0]["vitals"] is None
    wait_for(lambda: ward.publish("nicu/a/7/vitals", vitals("7", 2)) or station.get("/api/beds")[0]["vitals"])


def test_an_alarm_that_stands_through_a_reboot_into_1970_keeps_its_date(offline):
    standing = [{"name": "apnoea", "priority": "high", "id": "e1"}]
    offline.second(alarms=standing)
    (before,) = offline.history.alarms(BED_7)
    offline.send("backfill", [vitals("7", 0, run="r2", time=format_time(1), alarms=standing)])
    offline.seq = 200
    offline.second(run="r2", time=format_time(202), alarms=standing)
    assert offline.history.alarms(BED_7)[0]["started"] == before["started"]
