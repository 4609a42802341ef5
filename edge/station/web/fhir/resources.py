"""The resources that the station gives."""

import hashlib
import re
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from edge.station.state.bed import Bed
from edge.station.state.key import Key
from edge.station.storage.seconds import Second
from edge.version import __version__
from edge.vitals.flags import Flag
from edge.ward.messages import format_time

PROFILE = "http://hl7.org/fhir/StructureDefinition/vitalsigns"
LOINC_SYSTEM, STATUS_SYSTEM = "http://loinc.org", "http://hl7.org/fhir/observation-status"
STAY_SYSTEM, READING_SYSTEM = "urn:nicu-edge:stay", "urn:nicu-edge:observation"
_TERMS = "http://terminology.hl7.org/CodeSystem/"
CATEGORY_SYSTEM = _TERMS + "observation-category"
LOINC = {"8867-4": "Heart rate", "9279-1": "Respiratory rate"}
SILENCE = "silent"
_ID = re.compile(r"(.+)\.([0-9a-f]{8}|silent)\.([0-9]{1,16})\.(8867-4|9279-1)\.([pb])")

Resource = dict[str, Any]


class Row(NamedTuple):
    """One second, with both rates and their intervals, and why either is missing."""

    key: Key
    time: float
    numbers: tuple[float | None, ...]
    heart_flags: list[str]
    respiration_flags: list[str]
    source: str  # A digest of its run, or SILENCE.
    number: int  # Its `seq`, or the second of the silence.


class ObservationId(NamedTuple):
    stay: str
    source: str
    number: int
    code: str
    as_patient: bool  # Otherwise its subject is the bed.

    def __str__(self) -> str:
        return f"{self.stay}.{self.source}.{self.number}.{self.code}.{'p' if self.as_patient else 'b'}"

    @classmethod
    def parse(cls, text: str) -> "ObservationId | None":
        found = _ID.fullmatch(text)
        return cls(found[1], found[2], int(found[3]), found[4], found[5] == "p") if found else None


def past_row(second: Second) -> Row:
    numbers, flags = tuple(second[1:7]), second.flags
    why = _why_no_respiratory_rate(second.respiration, second.respiration_flags, flags)
    if Flag.DUPLICATE_BED in flags:
        numbers, why = (None,) * 6, flags
    return Row(second.key, second.time, numbers, flags, why, _digest(second.run), second.seq)  # type: ignore[arg-type]


def silent_row(key: Key, second: int) -> Row:
    return Row(key, second, (None,) * 6, ["the bed is silent"], ["the bed is silent"], SILENCE, second)


def present_row(bed: Bed) -> Row:
    if (vitals := bed.current(time.monotonic())) is None:
        return silent_row(bed.key, int(time.time()))
    rates = (vitals.heart_rate, vitals.respiratory_rate)
    numbers = tuple(
        each for rate in rates for each in ((rate.value, rate.low, rate.high) if rate else (None,) * 3)
    )
    why = _why_no_respiratory_rate(vitals.respiration, vitals.respiration_flags, vitals.flags)
    arrived = time.time() - (time.monotonic() - bed.arrived_s)
    return Row(bed.key, arrived, numbers, vitals.flags, why, _digest(vitals.run), vitals.seq)


def observation(row: Row, stay: str, code: str, as_patient: bool) -> Resource:
    """R4's vital-signs profile allows only a Patient as the subject, so only then is it claimed."""
    flags = row.heart_flags if code == "8867-4" else row.respiration_flags
    value, low, high = row.numbers[:3] if code == "8867-4" else row.numbers[3:]
    notes = ["From a camera. A research tool, not a medical device."]
    name = str(ObservationId(stay, row.source, row.number, code, as_patient))
    resource: Resource = {
        "resourceType": "Observation",
        "id": name,
        "identifier": [{"system": READING_SYSTEM, "value": name}],
        "status": "preliminary",
        "category": [{"coding": [{"system": CATEGORY_SYSTEM, "code": "vital-signs"}]}],
        "code": {"coding": [{"system": LOINC_SYSTEM, "code": code, "display": LOINC[code]}]},
        "subject": {"type": "Location", "identifier": {"value": "/".join(row.key)}},
        "effectiveDateTime": format_time(row.time),
    }
    if as_patient:
        resource |= {"meta": {"profile": [PROFILE]}, "subject": {"reference": f"Patient/{stay}"}}
        notes.append(f"Measured in {'/'.join(row.key)}.")
    if value is None:
        absent = {"system": _TERMS + "data-absent-reason", "code": "temp-unknown"}
        resource["dataAbsentReason"] = {"coding": [absent], "text": " ".join(flags).strip() or "not measured"}
    else:
        unit = {"unit": "/min", "system": "http://unitsofmeasure.org", "code": "/min"}
        resource["valueQuantity"] = {"value": value, **unit}
        notes.insert(1, f"95% interval: {low:g} to {high:g}.")
    return resource | {"note": [{"text": each} for each in notes]}


def patient(stay: str, is_present: bool) -> Resource:
    identifier = {"use": "temp", "system": STAY_SYSTEM, "value": stay}
    return {"resourceType": "Patient", "id": stay, "identifier": [identifier], "active": is_present}


def bundle(
    kind: str, base: str, resources: list[Resource], links: Mapping[str, str], total: int | None
) -> Resource:
    is_search = kind == "searchset"
    entries = [
        {"fullUrl": f"{base}/{each['resourceType']}/{each['id']}", "resource": each}
        | ({"search": {"mode": "match"}} if is_search else {})
        for each in resources
    ]
    found: Resource = {"resourceType": "Bundle", "type": kind}
    found["link"] = [{"relation": relation, "url": url} for relation, url in links.items()]
    return (
        found
        | ({"total": total} if is_search and total is not None else {})
        | ({"entry": entries} if entries else {})
    )


def outcome(status: int, why: str) -> Resource:
    code = {403: "forbidden", 404: "not-found", 410: "deleted", 413: "too-long"}.get(status, "invalid")
    return {
        "resourceType": "OperationOutcome",
        "issue": [{"severity": "error", "code": code, "diagnostics": why}],
    }


def capabilities(searches: Mapping[str, Mapping[str, str]]) -> Resource:
    resources = [
        {
            "type": kind,
            "interaction": [{"code": "read"}, {"code": "search-type"}],
            "searchParam": [{"name": name, "type": each} for name, each in parameters.items()],
        }
        | ({"supportedProfile": [PROFILE]} if kind == "Observation" else {})
        for kind, parameters in searches.items()
    ]
    return {
        "resourceType": "CapabilityStatement", "status": "active", "date": format_time(time.time()),
        "kind": "instance", "software": {"name": "nicu-edge", "version": __version__}, "fhirVersion": "4.0.1",
        "implementation": {"description": "A research tool, not a medical device."}, "format": ["json"],
        "rest": [{"mode": "server", "resource": resources}],
    }  # fmt: skip


def _why_no_respiratory_rate(status: str | None, respiration_flags: list[str], flags: list[str]) -> list[str]:
    """A box that sends no status has only its general flags."""
    return flags if status is None else [status, *respiration_flags]


def _digest(run: str) -> str:
    """A run may be any text, and an id may not."""
    return hashlib.sha256(run.encode()).hexdigest()[:8]
