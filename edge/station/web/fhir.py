"""The ward as FHIR R4: Observations now and in the past, and an anonymous Patient for each stay."""

import re
import time
import uuid
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request
from fastapi.responses import JSONResponse, Response

from edge.reporting.errors import InputError
from edge.reporting.version import __version__
from edge.station.live.beds import Beds
from edge.station.state.bed import Bed
from edge.station.state.key import Key
from edge.station.storage.history import History
from edge.ward.messages import format_time

PROFILE = "http://hl7.org/fhir/StructureDefinition/vitalsigns"
_LOINC = {"8867-4": "Heart rate", "9279-1": "Respiratory rate"}
_TERMS = "http://terminology.hl7.org/CodeSystem/"
_USUAL_COUNT, _LARGEST_COUNT = 200, 2000
_DATE = re.compile(
    r"(eq|ge|gt|le|lt)?(\d{4})(?:-(\d\d)(?:-(\d\d)(?:T(\d\d:\d\d)(:\d\d(?:\.\d+)?)?(Z|[-+ ]\d\d:\d\d)?)?)?)?"
)
_SEARCHES = {
    "code": "token",
    "date": "date",
    "patient": "reference",
    "_profile": "uri",
    "ward": "string",
    "bed": "string",
}

Row = tuple[Key, float, Sequence[float | None], Sequence[str], Sequence[str]]
"""A bed, a time, both rates with their intervals, and why either is missing."""


def add_fhir_routes(app: FastAPI, beds: Beds, history: History) -> None:
    @app.get("/fhir/metadata")
    def capabilities() -> Response:
        searches = [{"name": name, "type": kind} for name, kind in _SEARCHES.items()]
        resources = [
            {"type": "Observation", "supportedProfile": [PROFILE], "interaction": [{"code": "search-type"}],
             "searchParam": searches},
            {"type": "Patient", "interaction": [{"code": "read"}, {"code": "search-type"}]},
        ]  # fmt: skip
        return _answer({
            "resourceType": "CapabilityStatement", "status": "active", "date": format_time(time.time()),
            "kind": "instance", "software": {"name": "nicu-edge", "version": __version__}, "fhirVersion": "4.0.1",
            "implementation": {"description": "A research tool, not a medical device."}, "format": ["json"],
            "rest": [{"mode": "server", "resource": resources}],
        })  # fmt: skip

    def chosen(ward: str | None, bed: str | None) -> list[Bed]:
        return [
            each for each in beds.in_order() if ward in (None, each.key[0]) and bed in (None, each.key[1])
        ]

    @app.get("/fhir/Patient")
    def patients(request: Request, ward: str | None = None, bed: str | None = None) -> Response:
        found = [_patient(history.stays.at(each.key)) for each in chosen(ward, bed)]
        return _answer(_bundle("searchset", found, [{"relation": "self", "url": str(request.url)}]))

    @app.get("/fhir/Patient/{stay}")
    def patient(stay: str) -> Response:
        return (
            _answer(_patient(stay))
            if history.stays.places(stay)
            else _refusal("There is no such Patient.", 404)
        )

    @app.get("/fhir/Observation")
    def observations(
        request: Request,
        date: Annotated[list[str] | None, Query()] = None,
        ward: str | None = None,
        bed: str | None = None,
        code: str | None = None,
        patient: str | None = None,
    ) -> Response:
        """Without `date`, the present ones."""
        asked = request.query_params
        stays = {each.key: history.stays.at(each.key) for each in chosen(ward, bed)}
        stays = {key: stay for key, stay in stays.items() if patient in (None, stay, f"Patient/{stay}")}
        codes = [
            each
            for each in _LOINC
            if code is None or {each, f"http://loinc.org|{each}"} & set(code.split(","))
        ]
        try:
            count = min(_LARGEST_COUNT, _whole(asked, "_count", _USUAL_COUNT if date else _LARGEST_COUNT))
            offset, (start_s, end_s) = _whole(asked, "_offset", 0), _span(date or [])
            # Later pages end where the first did, so that new readings do not shift them.
            end_s = min(end_s, until := _whole(asked, "_until", int(time.time()) + 1))
        except InputError as error:
            return _refusal(str(error), 400)
        as_patient = patient is not None or asked.get("_profile") == PROFILE

        def rows() -> Iterator[tuple[str, Row]]:
            for key, stay in stays.items():
                if date:
                    stored = history.readings_with_respiration(stay, start_s, end_s)
                    yield from ((stay, _past(key, each)) for each in stored)
                elif found := beds.get(key):
                    yield stay, _present(found)

        page = list(
            islice(((stay, row, each) for stay, row in rows() for each in codes), offset, offset + count + 1)
        )
        found = [_observation(row, each, stay if as_patient else None) for stay, row, each in page[:count]]
        if set(asked) <= {"ward", "bed"} and len(page) <= count:
            return _answer(_bundle("collection", found, []))
        links = [{"relation": "self", "url": str(request.url)}]
        if len(page) > count > 0:
            following = request.url.include_query_params(_offset=offset + count, _until=until)
            links.append({"relation": "next", "url": str(following)})
        return _answer(_bundle("searchset", found, links))


def _whole(asked: Any, name: str, usual: int) -> int:
    if not (text := asked.get(name, str(usual))).isdecimal() or len(text) > 12:
        raise InputError(f"{name} must be a whole number.")
    return int(text)


def _span(dates: list[str]) -> tuple[float, float]:
    """A date stands for all of its year, month, day, minute or second. Without a zone, it is the station's."""
    start_s, end_s = 0.0, float("inf")
    for written in dates:
        try:
            prefix, year, month, day, minute, second, zone = _DATE.fullmatch(written).groups()  # type: ignore[union-attr]
            offset = (zone or "").replace("Z", "+00:00").replace(" ", "+")  # A + that was not escaped.
            low = datetime.fromisoformat(f"{year}-{month or '01'}-{day or '01'}T{minute or '00:00'}{offset}")
            low += timedelta(seconds=float((second or ":0")[1:]))
            if day:
                high = low + timedelta(seconds=1 if second else 60 if minute else 86400)
            else:
                high = (low + timedelta(days=31 if month else 366)).replace(day=1)
            low_s, high_s = low.timestamp(), high.timestamp()
        except (AttributeError, ValueError, OverflowError):
            raise InputError("Write date as ge2026-12-21T08:00:00Z, with eq, ge, gt, le or lt.") from None
        start_s = max(start_s, {"gt": high_s, "le": 0, "lt": 0}.get(prefix, low_s))
        end_s = min(end_s, {"lt": low_s, "ge": end_s, "gt": end_s}.get(prefix, high_s))
    return start_s, end_s


def _past(key: Key, reading: tuple[Any, ...]) -> Row:
    time_s, *numbers, flags, _, respiration, respiration_flags = reading
    if "duplicate_bed" in flags:
        return key, time_s, [None] * 6, flags, flags
    return key, time_s, numbers, flags, _why_no_respiratory_rate(respiration, respiration_flags, flags)


def _why_no_respiratory_rate(status: str | None, respiration_flags: list[str], flags: list[str]) -> list[str]:
    """A box that sends no status has only its general flags."""
    return flags if status is None else [status, *respiration_flags]


def _present(bed: Bed) -> Row:
    if (vitals := bed.current(time.monotonic())) is None:
        return bed.key, time.time(), [None] * 6, ["the bed is silent"], ["the bed is silent"]
    rates = (vitals.heart_rate, vitals.respiratory_rate)
    numbers = [
        each for rate in rates for each in ((rate.value, rate.low, rate.high) if rate else (None,) * 3)
    ]
    why = _why_no_respiratory_rate(vitals.respiration, vitals.respiration_flags, vitals.flags)
    return bed.key, time.time() - (time.monotonic() - bed.arrived_s), numbers, vitals.flags, why


def _observation(row: Row, code: str, stay: str | None) -> dict[str, Any]:
    """R4's vital-signs profile allows only a Patient as the subject, so only with a `stay` is it claimed."""
    key, time_s, numbers, heart_flags, respiration_flags = row
    flags = heart_flags if code == "8867-4" else respiration_flags
    value, low, high = numbers[:3] if code == "8867-4" else numbers[3:]
    notes = ["From a camera. A research tool, not a medical device."]
    observation: dict[str, Any] = {
        "resourceType": "Observation",
        "status": "preliminary",
        "category": [{"coding": [{"system": _TERMS + "observation-category", "code": "vital-signs"}]}],
        "code": {"coding": [{"system": "http://loinc.org", "code": code, "display": _LOINC[code]}]},
        "subject": {"type": "Location", "identifier": {"value": "/".join(key)}},
        "effectiveDateTime": format_time(time_s),
    }
    if stay:
        observation |= {"meta": {"profile": [PROFILE]}, "subject": {"reference": f"Patient/{stay}"}}
    if value is None:
        absent = {"system": _TERMS + "data-absent-reason", "code": "temp-unknown"}
        observation["dataAbsentReason"] = {
            "coding": [absent],
            "text": " ".join(flags).strip() or "not measured",
        }
    else:
        unit = {"unit": "/min", "system": "http://unitsofmeasure.org", "code": "/min"}
        observation["valueQuantity"] = {"value": value, **unit}
        notes.append(f"95% interval: {low:g} to {high:g}.")
    return observation | {"note": [{"text": each} for each in notes]}


def _patient(stay: str) -> dict[str, Any]:
    return {"resourceType": "Patient", "id": stay, "identifier": [{"use": "temp", "value": stay}]}


def _bundle(kind: str, resources: list[dict[str, Any]], links: list[dict[str, str]]) -> dict[str, Any]:
    entries = [{"fullUrl": uuid.uuid4().urn, "resource": each} for each in resources]
    return {"resourceType": "Bundle", "type": kind} | {
        name: part for name, part in (("link", links), ("entry", entries)) if part
    }


def _answer(resource: dict[str, Any], status: int = 200) -> Response:
    return JSONResponse(resource, status, media_type="application/fhir+json")


def _refusal(why: str, status: int) -> Response:
    issue = {"severity": "error", "code": "not-found" if status == 404 else "invalid", "diagnostics": why}
    return _answer({"resourceType": "OperationOutcome", "issue": [issue]}, status)
