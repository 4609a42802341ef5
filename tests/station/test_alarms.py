"""Alarms through a real broker and a real station."""

import pytest

from benchmarks.rig import vitals, wait_for
from edge.ward.messages import format_time

BED = "ward=a&bed=7"


def alarm(episode, name="bradycardia", priority="high"):
    return {"name": name, "priority": priority, "id": episode}


def shown(station, technical=False):
    alarms = [each for bed in station.get("/api/beds") for each in bed["alarms"]]
    return {
        e["id"]: (e["active"], e["acknowledged"])
        for e in alarms
        if (e["name"] == "not_monitored") == technical
    }


@pytest.mark.station_process
def test_alarms_and_acknowledgements_outlast_a_kill_of_the_station(station, ward):
    ward.publish("nicu/a/7/vitals", vitals("7", 0, 70, alarms=[alarm("e1")]))
    ward.publish("nicu/a/7/vitals", vitals("7", 1, 70, alarms=[alarm("e2"), alarm("e3", "apnoea")]))
    wait_for(lambda: len(shown(station)) == 3 and not shown(station)["e1"][0])
    assert station.request(f"/api/acknowledge?{BED}&id=e2", "POST")[0] == 204
    assert station.request(f"/api/acknowledge?{BED}&id=e9", "POST")[0] == 404
    station.kill()
    station.start()
    assert shown(station) == {"e1": (False, False), "e2": (True, True), "e3": (True, False)}
    log = {each["id"]: each["acknowledged_by"] for each in station.get(f"/api/alarms?{BED}")}
    assert log == {"e1": None, "e2": "desk", "e3": None}
    station.request(f"/api/acknowledge?{BED}&name=bradycardia", "POST")
    assert shown(station) == {"e2": (True, True), "e3": (True, False)}


def test_a_box_that_is_killed_keeps_its_alarm_until_a_measurement_clears_it(broker, ward, start_box):
    box = start_box(broker.url, env={"NICU_EDGE_ALARMS_TACHYCARDIA_BPM": "120"})
    wait_for(lambda: sum(bool(each["alarms"]) for each in ward.of("vitals")) > 1)
    box.kill()
    last = ward.of("vitals")[-1]
    start_box(broker.url)  # With the usual limits, so that its first rates clear the alarm.
    (end,) = wait_for(lambda: [each for each in ward.of("alarm") if each["state"] == "end"])
    again = [each for each in ward.of("vitals") if each["run"] != last["run"]]
    unmeasured = [each["alarms"] for each in again if each["heart_rate"] is None]
    assert len(unmeasured) >= 5
    assert all(each == last["alarms"] for each in unmeasured)
    assert (end["id"], end["run"]) == (last["alarms"][0]["id"], again[0]["run"])


@pytest.mark.station_process
def test_a_stopped_box_and_two_boxes_as_one_are_not_monitored(station, ward):
    ward.publish("nicu/a/7/status", {"ward": "a", "bed": "7", "run": "r1", "state": "stopped"}, retain=True)
    ward.publish("nicu/a/8/vitals", vitals("8", 0, flags=["duplicate_bed"]))
    wait_for(lambda: [each["bed"] for each in station.get("/api/beds") if each["alarms"]] == ["8"])
    wait_for(lambda: any(each["alarms"] for each in station.get("/api/beds") if each["bed"] == "7"))
    assert station.request(f"/api/forget?{BED}", "POST")[0] == 204
    station.kill()
    station.start()
    ward.publish("nicu/a/9/vitals", vitals("9", 0))
    assert wait_for(lambda: len(beds := station.get("/api/beds")) > 1 and [each["bed"] for each in beds]) == [
        "8",
        "9",
    ]
    ward.publish("nicu/a/7/vitals", vitals("7", 0))
    wait_for(lambda: len(station.get("/api/beds")) == 3)
    assert station.get(f"/api/alarms?{BED}") == []


def test_the_log_goes_past_500_rows_and_says_when_it_is_cut(station, ward):
    ward.publish("nicu/a/7/vitals", vitals("7", 2000))
    wait_for(lambda: station.get("/api/beds"))
    for seq in range(510):
        event = {"ward": "a", "bed": "7", "run": "r1", "seq": seq, "state": "end", "duration_s": 0.5}
        times = dict.fromkeys(("time", "started", "ended"), format_time(1e9))
        ward.publish("nicu/a/7/alarm", event | times | alarm(f"e{seq}", "no_reading", "low"))
    newest = wait_for(lambda: len(log := station.get(f"/api/alarms?{BED}&limit=600")) >= 510 and log)
    older = station.get(f"/api/alarms?{BED}&limit=2&before={newest[9]['started']}")
    assert older == newest[10:12]
