"""Limits, standby and logins, between a real station and real boxes."""

import base64
import subprocess

import pytest

from benchmarks.rig import nicu_edge, vitals, wait_for
from edge import InputError
from edge.config.settings import StationSettings
from edge.station.web.authentication import Policy
from tests.station.conftest import released_status

BED = "ward=a&bed=7"


def bed_of(station):
    return next(iter(station.get("/api/beds")), {})


@pytest.mark.station_process
def test_limits_reach_the_box_and_outlast_restarts_of_all_three(station, broker, ward, start_box):
    box = start_box(broker.url)
    wait_for(lambda: bed_of(station).get("limits"))
    box.kill()
    assert station.request(f"/api/limits?{BED}", "POST", {"tachycardia_bpm": 125})[0] == 204
    wait_for(lambda: bed_of(station)["control"] == "unconfirmed")
    assert bed_of(station)["limits"]["tachycardia_bpm"] == 200
    for each in (station, broker):
        each.kill()
    for each in (broker, station, box):
        each.start()
    wait_for(lambda: bed_of(station)["limits"]["tachycardia_bpm"] == 125 and ward.connected.is_set())

    station.kill()
    wanted = {"ward": "a", "bed": "7", "revision": 9, "time": "2026-01-01T00:00:00Z"}
    for junk, cause in (
        (b"{", "malformed"),
        (wanted | {"limits": {"apnoea_s": 300}}, "apnoea_s must be from 10 to 30"),
    ):
        ward.publish("nicu/a/7/control", junk, retain=True)
        wait_for(
            lambda cause=cause: any(cause in str(each["control"]["refused"]) for each in ward.of("status"))
        )
    box.kill()
    ward.messages.clear()
    box.start()
    wait_for(lambda: [each["name"] for each in ward.of("alarm")] == ["tachycardia"])


@pytest.mark.station_process
def test_a_standby_ends_at_its_time_with_no_station(station, broker, ward, start_box):
    start_box(broker.url, env={"NICU_EDGE_ALARMS_TACHYCARDIA_BPM": "120"})
    wait_for(lambda: ward.of("alarm"))
    assert station.request(f"/api/standby?{BED}&minutes=0.1&reason=Bath", "POST")[0] == 204
    wait_for(lambda: bed_of(station)["standby"])
    station.kill()
    first, ended, again = wait_for(lambda: len(found := ward.of("alarm")) == 3 and found)
    assert (first["id"], ended["state"], again["state"]) == (ended["id"], "end", "start")
    assert again["id"] != first["id"]
    station.start()
    wait_for(lambda: [each["act"] for each in station.get(f"/api/log?{BED}")] == ["resumed", "standby"])


@pytest.mark.station_process
def test_heart_alarms_go_off_for_one_stay_through_restarts_and_lose_no_episode(
    station, broker, ward, start_box
):
    def alarms():
        return [(each["name"], each["active"]) for each in bed_of(station).get("alarms", ())]

    box = start_box(broker.url, env={"NICU_EDGE_ALARMS_TACHYCARDIA_BPM": "120"})
    wait_for(lambda: alarms() == [("tachycardia", True)])
    assert station.request(f"/api/alarms-off?{BED}&vital=heart&reason=Night", "POST")[0] == 204
    wait_for(lambda: bed_of(station)["alarms_off"] == ["heart"] and alarms() == [("tachycardia", False)])
    assert 'nicu_alarms_off{bed="7",vital="heart",ward="a"} 1.0' in station.request("/metrics")[1]
    for each in (box, station, broker):  # The broker forgets the control, and the station comes back last.
        each.kill()
    ward.messages.clear()
    for each in (broker, box):
        each.start()
    wait_for(lambda: sum(bool(each["heart_rate"]) for each in ward.of("vitals")) >= 7)
    assert not any(each["alarms"] for each in ward.of("vitals"))
    station.start()
    assert (bed_of(station)["alarms_off"], ("tachycardia", False) in alarms()) == (["heart"], True)
    (act,) = station.get(f"/api/log?{BED}")
    assert (act["who"], act["act"], act["detail"]) == ("desk", "alarms_off", "heart (Night)")
    station.request(f"/api/new-infant?{BED}", "POST")
    wait_for(lambda: bed_of(station)["alarms_off"] == [] and alarms() == [("tachycardia", True)])


def control_of(ward, bed):
    return next((each for each in reversed(ward.of("control")) if each["bed"] == bed), {})


def test_a_move_carries_alarms_off_and_a_discharge_ends_them(start_station, ward):
    station = start_station(beds="a/7,a/8")
    assert station.request(f"/api/alarms-off?{BED}&vital=lungs", "POST")[0] == 422
    station.request(f"/api/alarms-off?{BED}&vital=respiration", "POST")
    wait_for(lambda: control_of(ward, "7").get("alarms_off") == ["respiration"])
    assert bed_of(station)["alarms_off"] == []  # No box has confirmed it.
    station.request(f"/api/move?{BED}&to_bed=8", "POST")
    wait_for(lambda: [control_of(ward, bed).get("alarms_off") for bed in "78"] == [[], ["respiration"]])
    assert station.get("/api/log?ward=a&bed=8")[0]["detail"] == "from a/7 to a/8, with respiration alarms off"
    station.request("/api/discharge?ward=a&bed=8", "POST")
    wait_for(lambda: control_of(ward, "8")["alarms_off"] == [])


def test_a_box_of_release_0_2_is_sent_no_limit_that_it_would_refuse_and_cannot_switch_off(station, ward):
    ward.publish("nicu/a/7/status", released_status())
    wait_for(lambda: bed_of(station).get("limits"))
    refusal, why = station.request(f"/api/alarms-off?{BED}&vital=heart", "POST")
    assert (refusal, "cannot switch alarms off" in why, station.get(f"/api/log?{BED}")) == (409, True, [])
    station.request(f"/api/limits?{BED}", "POST", {"no_respiration_s": 90, "apnoea_s": 15})
    control = wait_for(lambda: control_of(ward, "7"))
    assert (control["limits"], control["added_limits"]) == ({"apnoea_s": 15}, {"no_respiration_s": 90})
    assert bed_of(station)["ignored"] == ["no_respiration_s"]


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"bradycardia_bpm": 49}, "from 50 to 140"),
        ({"bradycardia_bpm": 70}, "order"),
        ({"bradycardia_bmp": 90}, "Did you mean bradycardia_bpm"),
        ({"no_respiration_s": 601}, "from 10 to 600"),
        ({"apnoea_s": True}, "must be a number"),
        ({"apnoea_s": float("nan")}, "must be a number"),
        ([], "JSON object"),
    ],
)
def test_bad_limits_are_refused_with_their_cause(start_station, limits, cause):
    status, why = start_station(beds="a/7").request(f"/api/limits?{BED}", "POST", limits)
    assert status == 422
    assert cause in why


def login(name, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


@pytest.mark.station_process
def test_each_person_has_a_login_and_the_log_says_who_it_was(start_station, tmp_path, ward, monkeypatch):
    monkeypatch.setenv("NICU_EDGE_STATION_LOGINS_FILE", str(tmp_path / "logins"))

    def enrol(*words):
        subprocess.run(nicu_edge("login", *words), input="pässword\n", text=True, check=True)

    enrol("wall", "--read-only")
    station = start_station(password="shared", behind_proxy=True, name_header="X-User", proxies="127.0.0.1")
    enrol("Zoë")
    ward.publish("nicu/a/7/vitals", vitals("7", 0))
    wall, act = login("wall", "pässword"), f"/api/standby?{BED}&minutes=5"
    wait_for(lambda: "stale" in station.request("/api/beds", **wall)[1])
    tried = (
        wall,
        login("zoë", "guess"),
        {},
        login("zoë", "pässword"),
        login("nurse", "shared"),
        {"X-User": "lee"},
    )
    assert [station.request(act, "POST", **each)[0] for each in tried] == [403, 401, 401, 204, 204, 204]
    log = station.request(f"/api/log?{BED}", **wall)[1]
    assert log.index('"lee"') < log.index('"nurse"') < log.index('"Zoë"')
    enrol("zoë", "--remove")
    assert station.request("/api/beds", **login("zoë", "pässword"))[0] == 401
    assert "pässword" not in (tmp_path / "logins").read_text()


def test_a_name_is_believed_only_from_the_proxy(start_station):
    with pytest.raises(InputError, match="proxies"):
        Policy(StationSettings(name_header="X-User", behind_proxy=True))
    station = start_station(behind_proxy=True, name_header="X-User", proxies="127.0.0.2")
    assert station.request("/api/beds", **{"X-User": "lee", "X-Forwarded-For": "127.0.0.2"})[0] == 401
