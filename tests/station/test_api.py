import base64
import csv
import http.client
import ssl
import time
from urllib.parse import quote

import pytest
from fhir.resources.R4B.bundle import Bundle
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.rig import vitals, wait_for
from edge import InputError
from edge.config.settings import StationSettings
from edge.station.web.authentication import Policy
from edge.ward.messages import format_time
from tests.ward.test_security import enrol


def send(ward, message, kind="vitals"):
    ward.publish(f"nicu/a/{message['bed']}/{kind}", message)


def rows(station, bed="7"):
    return list(
        csv.DictReader(
            station.request(f"/api/history.csv?ward=a&bed={quote(bed)}")[1].lstrip("\ufeff").splitlines()
        )
    )


def metric(station, name):
    families = text_string_to_metric_families(station.request("/metrics")[1])
    return {
        tuple(each.labels.values()): each.value
        for family in families
        for each in family.samples
        if each.name == name
    }


def test_beds_are_in_natural_order_and_go_stale_by_arrival(start_station, ward):
    station = start_station(beds="a/3")
    for bed in ("10", "2"):
        send(ward, sent := vitals(bed, 0, time="1999-01-01T00:00:00.000Z"))
    beds = wait_for(lambda: len(found := station.get("/api/beds")) == 3 and found)
    assert [(each["bed"], each["stale"]) for each in beds] == [("2", False), ("3", True), ("10", False)]
    assert (
        beds[0].items() >= {"ward": "a", "bed": "2", "stale": False, "vitals": sent, "limits": None}.items()
    )
    wait_for(lambda: all(each["stale"] and each["vitals"] is None for each in station.get("/api/beds")))
    assert metric(station, "nicu_heart_rate") == {}
    assert rows(station, "2")[0]["time"] > format_time(time.time() - 600)


@pytest.mark.station_process
def test_junk_is_counted_and_dropped_and_novelty_is_tolerated(start_station, ward):
    station = start_station(most_beds=1)
    send(ward, vitals("7", 0, flags=["brand_new_flag"], novelty={"a": 1}, version=2))
    junk = [
        b"",
        b"\xff",
        b"[]",
        b"[" * 20000,
        b" " * 40000,
        vitals("8", 1),
        vitals("7", 1, float("nan")),
        vitals("7", -1),
        vitals("7", 1, time="soon"),
    ]
    for each in junk:
        ward.publish("nicu/a/7/vitals", each)
    send(ward, vitals("8", 0))
    wait_for(lambda: metric(station, "nicu_messages_total")[("junk",)] == len(junk) + 1)
    assert [each["vitals"]["flags"] for each in station.get("/api/beds")] == [["brand_new_flag"]]
    assert "Traceback" not in station.log


@pytest.mark.station_process
def test_a_restart_loses_nothing_and_shows_nothing_old_as_live(station, ward):
    send(ward, vitals("7", 0, 140, stream_time_s=0.0))
    wait_for(lambda: station.get("/api/beds") and rows(station))
    station.kill()
    for seq in (3, 4):
        send(ward, vitals("7", seq, 140 + seq, stream_time_s=seq / 100))
    missed = [vitals("7", seq, 140 + seq, stream_time_s=seq / 100) for seq in (1, 2, 3)]
    for _ in range(2):
        ward.publish("nicu/a/7/backfill", missed)
    station.start()
    wait_for(lambda: len(rows(station)) >= 5)
    assert [float(each["heart_rate_bpm"]) for each in rows(station)] == [140, 141, 142, 143, 144]
    assert [(each["bed"], each["stale"], each["vitals"]) for each in station.get("/api/beds")] == [
        ("7", True, None)
    ]


@pytest.mark.station_process
def test_subscriptions_return_after_the_broker_restarts(station, broker, ward):
    broker.kill()
    wait_for(lambda: metric(station, "nicu_broker_connected") == {(): 0})
    broker.start()
    wait_for(lambda: metric(station, "nicu_broker_connected") == {(): 1} and ward.connected.is_set())
    send(ward, vitals("7", 0))
    assert wait_for(lambda: metric(station, "nicu_heart_rate")) == {("7", "a"): 150}


def test_two_boxes_as_one_bed_are_not_blended(station, ward):
    for seq in range(3):
        send(ward, vitals("7", seq, 150))
        send(ward, vitals("7", seq, 110, run="r2"))
    shown = wait_for(
        lambda: [each["vitals"] for each in station.get("/api/beds") if each["vitals"]["seq"] == 2]
    )[0]
    assert (shown["heart_rate"], shown["flags"]) == (None, ["duplicate_bed"])


def test_fhir_has_a_value_or_a_reason(station, ward):
    send(ward, vitals("7", 0, None))
    wait_for(lambda: station.get("/api/beds"))
    heart, breathing = (
        each.resource for each in Bundle.model_validate(station.get("/fhir/Observation")).entry
    )
    assert (heart.code.coding[0].code, heart.valueQuantity, heart.dataAbsentReason.text) == (
        "8867-4",
        None,
        "weak_signal",
    )
    assert (breathing.code.coding[0].code, breathing.valueQuantity.value, breathing.valueQuantity.code) == (
        "9279-1",
        44,
        "/min",
    )


def test_text_stays_text_in_the_csv_and_a_new_infant_begins_afresh(station, ward):
    send(ward, vitals("=cmd()", 0, flags=["@SUM(A1)"]))
    (row,) = wait_for(lambda: station.get("/api/beds") and rows(station, "=cmd()"))
    assert (row["bed"], row["flags"]) == ("'=cmd()", "'@SUM(A1)")
    assert station.request(f"/api/new-infant?ward=a&bed={quote('=cmd()')}", "POST")[0] == 204
    assert rows(station, "=cmd()") == []


@pytest.mark.station_process
def test_other_sites_and_strangers_are_turned_away(start_station):
    station = start_station(password="sésame")
    right, wrong = (
        f"Basic {base64.b64encode(each.encode()).decode()}" for each in ("nurse:sésame", "nurse:guess")
    )
    for path in ("/", "/api/beds", "/metrics", "/api/events"):
        assert station.request(path)[0] == 401
    assert station.request("/", Authorization=wrong)[0] == 401
    assert station.request("/", Authorization=right, Origin=station.url)[0] == 200
    assert station.request("/", Authorization=right, Host="evil.invalid")[0] == 400
    assert station.request("/api/forget", "POST", Authorization=right, Origin="http://evil.invalid")[0] == 403


@pytest.mark.station_process
def test_it_serves_over_tls(start_station, tmp_path):
    enrol(tmp_path / "keys", "init", "127.0.0.1")
    station = start_station(cert_file=tmp_path / "keys/broker.crt", key_file=tmp_path / "keys/broker.key")
    link = http.client.HTTPSConnection(
        "127.0.0.1", station.port, context=ssl.create_default_context(cafile=tmp_path / "keys/ca.crt")
    )
    link.request("GET", "/api/beds")
    assert link.getresponse().read() == b"[]"
    assert station.stop() == 0


def test_beyond_loopback_it_needs_a_login_and_tls(monkeypatch):
    with pytest.raises(InputError, match="login"):
        Policy(StationSettings(listen="0.0.0.0:8080"))
    monkeypatch.setenv("NICU_EDGE_STATION_PASSWORD", "secret")
    with pytest.raises(InputError, match="TLS"):
        Policy(StationSettings(listen="0.0.0.0:8080"))
    assert not Policy(StationSettings(listen="0.0.0.0:8080", behind_proxy=True)).address.is_loopback
