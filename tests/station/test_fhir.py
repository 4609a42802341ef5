"""R4's search rules, with `fhir.resources` as the validator. `test_exports.py` has an independent client."""

from urllib.parse import parse_qsl, urlsplit

import pytest
from fhir.resources.R4B.bundle import Bundle

from benchmarks.histories.box import Cot
from edge.station.web.fhir import PROFILE
from tests.station.simulated_ward import SimulatedWard


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    """Five seconds at 140 bpm of a stay that has ended in bed 7, five at 150 of the next, and ten at 160 in bed 8."""
    with SimulatedWard(tmp_path_factory.mktemp("ward"), "78") as ward:
        ward.run(5, {"7": Cot(bpm=140), "8": Cot(bpm=160)})
        ended = ward.stay("7")
        ward.post("new-infant", "7")
        ward.run(5, {"7": Cot()})
        ward.names = {"ENDED": ended, "SEVEN": ward.stay("7"), "EIGHT": ward.stay("8")}
        yield ward


def get(ward, path, **headers):
    for name, stay in ward.names.items():
        path = path.replace(name, stay)
    return ward.client.get(path if path.startswith("http") else f"/fhir/{path}", headers=headers)


def rates(bundle):
    found = (each.resource.valueQuantity for each in Bundle.model_validate(bundle).entry or ())
    return [each.value for each in found if each]


def link(bundle, relation):
    return next((each["url"] for each in bundle["link"] if each["relation"] == relation), None)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("subject=Patient/SEVEN", [150]),
        ("subject=http://127.0.0.1/fhir/Patient/EIGHT", [160]),
        ("subject:Patient=SEVEN&date=ge2020", [150] * 5),
        ("patient.identifier=urn:nicu-edge:stay|EIGHT", [160]),
        ("patient=SEVEN,EIGHT", [150, 160]),
        ("patient=ENDED", [140] * 5),
        ("patient=SEVEN&subject=EIGHT", []),
        ("subject=Patient/X", []),
        ("subject=Device/SEVEN", []),
        ("patient.identifier=urn:other|EIGHT", []),
        ("category=vital-signs&status=preliminary", [150, 160]),
        ("category=laboratory", []),
        ("code=http://snomed.info/sct|8867-4", []),
        ("code=8867-4&code=9279-1", []),
        ("_profile=urn:other", []),
        ("_id=X", []),
        ("identifier=X", []),
        ("bed=7&date=ge2020", [150] * 5),
        ("patient=ENDED,SEVEN&date=ge2020&_sort=-date", [150] * 5 + [140] * 5),
    ],
)
def test_each_parameter_is_honoured_and_is_in_self(ward, query, expected):
    bundle = (answer := get(ward, f"Observation?{query}")).json()
    assert (bundle["type"], rates(bundle), bundle["total"]) == ("searchset", expected, 2 * len(expected))
    assert parse_qsl(urlsplit(link(bundle, "self")).query) == answer.request.url.params.multi_items()


@pytest.mark.parametrize("query", ["colour=red", "_sort=value-quantity", "_include=Observation:patient"])
def test_what_is_not_honoured_is_left_out_of_self_or_refused_on_request(ward, query):
    bundle = get(ward, f"Observation?bed=7&{query}").json()
    assert (rates(bundle), link(bundle, "self")) == ([150], "http://127.0.0.1/fhir/Observation?bed=7")
    assert get(ward, f"Observation?{query}", Prefer="handling=strict").status_code == 400


@pytest.mark.parametrize(
    "query",
    ["patient.name=Smith", "patient:missing=true", "subject=", "encounter=1", "Patient=SEVEN", "code:text=x"],
)
def test_a_parameter_that_names_a_patient_or_has_a_modifier_is_never_ignored(ward, query):
    answer = get(ward, f"Observation?{query}")
    assert (answer.status_code, answer.json()["resourceType"]) == (400, "OperationOutcome")


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("", ["SEVEN", "EIGHT"]),
        ("_id=ENDED", ["ENDED"]),
        ("identifier=urn:nicu-edge:stay|EIGHT", ["EIGHT"]),
        ("active=false", ["ENDED"]),
        ("family=Smith", []),
    ],
)
def test_patients_are_found_by_id_and_never_by_name(ward, query, expected):
    found = Bundle.model_validate(get(ward, f"Patient?{query}").json()).entry or ()
    assert {each.resource.id for each in found} == {ward.names[each] for each in expected}


@pytest.mark.parametrize("order", ["date", "-date"])
@pytest.mark.parametrize("count", [1, 7])
def test_pages_hold_each_observation_once_and_in_order(ward, order, count):
    whole = get(ward, path := f"Observation?date=ge2020&_sort={order}").json()["entry"]
    path, paged = f"{path}&_count={count}", []
    while path:
        bundle = get(ward, path).json()
        path, paged = link(bundle, "next"), paged + bundle["entry"]
    times = [each["resource"]["effectiveDateTime"] for each in paged]
    assert (paged, times) == (whole, sorted(times, reverse=order == "-date"))
    assert (
        len({each["fullUrl"] for each in paged})
        == get(ward, "Observation?date=ge2020&_count=0").json()["total"]
        == 30
    )


def test_each_observation_is_read_and_found_by_its_id_and_its_time(ward):
    for query in ("bed=8", f"_profile={PROFILE}&bed=8", "patient=ENDED&_count=1"):
        entry = get(ward, f"Observation?{query}").json()["entry"][0]
        name, moment = entry["resource"]["id"], entry["resource"]["effectiveDateTime"]
        assert get(ward, entry["fullUrl"]).json() == entry["resource"] and len(name) <= 64
        for search in (f"_id={name}", f"identifier={name}", f"{query}&date={moment}&code=8867-4"):
            assert [each["resource"] for each in get(ward, f"Observation?{search}").json()["entry"]] == [
                entry["resource"]
            ]
    assert get(ward, "Observation/X").status_code == 404
    assert rates(
        ward.client.post("/fhir/Observation/_search", data={"patient": ward.names["EIGHT"]}).json()
    ) == [160]
    assert rates(get(ward, "Patient/EIGHT/Observation").json()) == [160]


def test_a_plain_request_still_gets_a_collection_and_a_fhir_client_a_searchset(ward):
    kinds = [
        get(ward, "Observation", Accept=each).json()["type"] for each in ("*/*", "application/fhir+json")
    ]
    assert kinds == ["collection", "searchset"]
