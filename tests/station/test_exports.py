import csv
import json
import time
import urllib.request
from datetime import datetime

import pytest
from fhir.resources.R4B.bundle import Bundle
from fhir.resources.R4B.capabilitystatement import CapabilityStatement
from fhir.resources.R4B.patient import Patient
from fhirclient.models import observation, patient
from fhirclient.server import FHIRServer

from benchmarks.rig import vitals, wait_for
from edge.station.web.fhir import PROFILE
from edge.ward.messages import format_time


@pytest.fixture
def filled(station, ward):
    """Five readings, ten seconds apart, of which the last is live."""
    alarms = [{"name": "bradycardia", "priority": "medium"}]
    sent = [vitals("7", seq, 90 + seq, stream_time_s=10.0 * seq, alarms=alarms) for seq in range(5)]
    ward.publish("nicu/a/7/vitals", sent[-1])
    wait_for(lambda: station.get("/api/beds"))
    ward.publish("nicu/a/7/backfill", sent[:-1])
    wait_for(lambda: station.request("/api/history.csv?ward=a&bed=7")[1].count("\n") == 6)
    return station


def test_the_csv_is_named_for_its_bed_and_span_and_has_local_time_and_priorities(filled):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{filled.url}/api/history.csv?ward=a&bed=7&seconds=15&zone=Asia/Kolkata") as answer:
        name, (headings, *rows) = answer.headers.get_filename(), answer.read().decode().splitlines()
    assert name.startswith("vitals_a_7_20")
    assert "_to_20" in name
    last = dict(zip(headings.split(","), rows[-1].replace('"', "").split(","), strict=True))
    assert (last["alarm_priorities"], last["local_time"][-6:]) == ("medium", "+05:30")
    assert abs(datetime.fromisoformat(last["local_time"]).timestamp() - time.time()) < 600
    assert filled.request("/api/history.csv?ward=a&bed=7&zone=../../etc")[0] == 422


def test_fhir_searches_by_code_and_date_and_pages(filled):
    (first,) = filled.get("/fhir/Observation?date=ge2020&_count=1")["entry"]
    after = format_time(
        datetime.fromisoformat(first["resource"]["effectiveDateTime"][:-1] + "+00:00").timestamp() + 5
    )
    path, pages = f"/fhir/Observation?code=http://loinc.org|8867-4&date=ge{after}&_count=3", []
    while path:
        bundle = Bundle.model_validate(filled.get(path))
        pages.append([each.resource.valueQuantity.value for each in bundle.entry])
        path = next(
            (each.url.removeprefix(filled.url) for each in bundle.link if each.relation == "next"), None
        )
    assert pages == [[91, 92, 93], [94]]
    assert "entry" not in filled.get("/fhir/Observation?date=lt2020-01")
    assert filled.get("/fhir/Observation?date=yesterday")["resourceType"] == "OperationOutcome"
    assert CapabilityStatement.model_validate(filled.get("/fhir/metadata")).fhirVersion == "4.0.1"


def test_fhirs_vital_signs_have_an_anonymous_patient_for_each_stay(filled):
    def subject():
        return filled.get(f"/fhir/Observation?_profile={PROFILE}")["entry"][0]["resource"]["subject"][
            "reference"
        ]

    found = Patient.model_validate(filled.get(f"/fhir/{(first := subject())}"))
    assert (found.name, len(filled.get(f"/fhir/Observation?patient={found.id}")["entry"])) == (None, 2)
    filled.request("/api/new-infant?ward=a&bed=7", "POST")
    assert subject() != first


def test_the_respiration_status_is_exported_and_an_older_boxes_is_left_unknown(station, ward):
    older = {name: value for name, value in vitals("7", 0).items() if not name.startswith("respiration")}
    ward.publish("nicu/a/7/vitals", older)
    assert wait_for(lambda: next(iter(station.get("/api/beds")), {}).get("vitals")) == older
    assert "nicu_respiration_readable{" not in station.request("/metrics")[1]
    unreadable = {
        "respiratory_rate": None,
        "respiration": "unreadable",
        "respiration_flags": ["care", "motion"],
    }
    ward.publish("nicu/a/7/vitals", vitals("7", 1, **unreadable, stream_time_s=1.1))
    wait_for(lambda: station.request("/api/history.csv?ward=a&bed=7")[1].count("\n") == 3)
    rows = csv.DictReader(station.request("/api/history.csv?ward=a&bed=7")[1].splitlines())
    assert [(row["respiration"], row["respiration_flags"]) for row in rows] == [
        ("", ""),
        ("unreadable", "care motion"),
    ]
    wait_for(lambda: 'nicu_respiration_readable{bed="7",ward="a"} 0.0' in station.request("/metrics")[1])
    for when in ("", "&date=ge2020"):
        last = station.get(f"/fhir/Observation?code=9279-1{when}")["entry"][-1]["resource"]
        assert last["dataAbsentReason"]["text"] == "unreadable care motion"


def test_smarts_client_searches_pages_and_reads_and_finds_all_valid(filled):
    server = FHIRServer(None, f"{filled.url}/fhir/")
    server.session.trust_env = False
    assert server.capabilityStatement.fhirVersion == "4.0.1"
    (infant,) = patient.Patient.where({}).perform_resources_iter(server)
    filled.request("/api/discharge?ward=a&bed=7", "POST")
    asked = {"subject": f"Patient/{infant.id}", "code": "8867-4", "category": "vital-signs", "_sort": "-date"}
    found = list(observation.Observation.where(asked | {"_count": "2"}).perform_resources_iter(server))
    assert [each.valueQuantity.value for each in found] == [94, 93, 92, 91, 90]
    assert observation.Observation.read(found[1].id, server).as_json() == found[1].as_json()
    assert found[0].subject.resolved(patient.Patient).active is False


def test_behind_a_proxy_fhirs_links_are_those_that_its_client_can_follow(start_station):
    station = start_station(behind_proxy=True, name_header="X-User", proxies="127.0.0.1", beds="a/7")
    bundle = json.loads(station.request("/fhir/Observation?_count=1", **{"X-User": "lee"})[1])
    urls = [*(each["url"] for each in bundle["link"]), bundle["entry"][0]["fullUrl"]]
    assert [each.partition("/fhir/")[0] for each in urls] == [f"https://127.0.0.1:{station.port}"] * 3
