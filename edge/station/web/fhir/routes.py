"""Reading and searching."""

import math
import time
from collections.abc import Callable
from typing import Annotated, NamedTuple
from urllib.parse import parse_qsl

from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.responses import JSONResponse, Response

from edge.reporting.errors import InputError
from edge.station.live.beds import Beds
from edge.station.live.records import Records
from edge.station.state.bed import STALE_S
from edge.station.storage.history import History
from edge.station.web.fhir import resources
from edge.station.web.fhir.resources import LOINC, PROFILE, STAY_SYSTEM, ObservationId, Resource, Row
from edge.station.web.fhir.search import Search, alternatives
from edge.station.web.parameters import subject_of

_USUAL_COUNT, _MAX_COUNT, _MAX_BODY = 200, 2000, 8192
_BY_BED = {"ward": "string", "bed": "string"}
_SEARCHES = {
    "Observation": {
        **dict.fromkeys(("_id", "identifier", "code", "category", "status"), "token"),
        **{"date": "date", "patient": "reference", "subject": "reference", "_profile": "uri", **_BY_BED},
    },
    "Patient": {**dict.fromkeys(("_id", "identifier", "active"), "token"), **_BY_BED},
}
_REFERENCES = ("patient", "subject", "patient:Patient", "subject:Patient", "patient._id", "subject._id")
_IDENTIFIERS = tuple(
    f"{name}{joint}identifier" for name in ("patient", "subject", "subject:Patient") for joint in ".:"
)
_DEMOGRAPHICS = (
    "name",
    "family",
    "given",
    "phonetic",
    "birthdate",
    "gender",
    "address",
    "telecom",
    "phone",
    "email",
)
"""No Patient has any of these, so a search by one finds nobody."""
_PAGING = ("_count", "_offset", "_summary")

Parameters = list[tuple[str, str]]


class Match(NamedTuple):
    row: Row
    stay: str
    code: str
    as_patient: bool


async def _parameters(request: Request) -> Parameters:
    body = b""
    async for part in request.stream():
        if len(body := body + part) > _MAX_BODY:
            raise HTTPException(413, f"The body may have {_MAX_BODY} bytes.")
    return [
        *request.query_params.multi_items(),
        *parse_qsl(body.decode(errors="replace"), keep_blank_values=True),
    ]


GivenParameters = Annotated[Parameters, Depends(_parameters)]


def add_fhir_routes(app: FastAPI, beds: Beds, history: History) -> None:
    server = _Server(beds, history)

    @app.get("/fhir/metadata")
    def capabilities() -> Response:
        return _answer(lambda: resources.capabilities(_SEARCHES))

    @app.get("/fhir/Patient")
    @app.post("/fhir/Patient/_search")
    def patients(request: Request, given: GivenParameters) -> Response:
        return _answer(lambda: server.search_patients(request, given))

    @app.get("/fhir/Patient/{stay}")
    def patient(request: Request, stay: str) -> Response:
        return _answer(lambda: resources.patient(stay, subject_of(request, stay).ended is None))

    @app.get("/fhir/Patient/{stay}/Observation")
    def compartment(request: Request, stay: str, given: GivenParameters) -> Response:
        return _answer(lambda: server.search_observations(request, [("patient", stay), *given]))

    @app.get("/fhir/Observation")
    @app.post("/fhir/Observation/_search")
    def observations(request: Request, given: GivenParameters) -> Response:
        return _answer(lambda: server.search_observations(request, given))

    @app.get("/fhir/Observation/{name}")
    def observation(request: Request, name: str) -> Response:
        return _answer(lambda: server.read_observation(request, name))


class _Server:
    def __init__(self, beds: Beds, history: History) -> None:
        self._beds, self._history, self._stays = beds, history, history.stays
        self._records = Records(beds, history)

    def search_patients(self, request: Request, given: Parameters) -> Resource:
        """Those on the ward. One whose stay has ended is found by its id, or with `active`."""
        search = _search(request, given, [*_SEARCHES["Patient"], *_DEMOGRAPHICS])
        with_ended = bool(search.values("_id", "identifier", "active")) and request.scope["may_read_ended"]
        found = [
            resources.patient(each["id"], each["ended"] is None)
            for each in sorted(self._records.listed(with_ended), key=lambda each: each["id"])
            if not (each["deleted"] or each["vacant"] or search.values(*_DEMOGRAPHICS))
            and self._is_in_bed(search, each["id"])
            and search.allows("_id", each["id"].__eq__)
            and search.allows_token("identifier", STAY_SYSTEM, each["id"])
            and search.allows("active", str(each["ended"] is None).lower().__eq__)
        ]
        base, count, offset = _base(request), _count(search, _MAX_COUNT), search.number("_offset", 0)
        links = {"self": search.url(f"{base}/Patient")}
        if count and offset + count < len(found):
            links["next"] = search.url(f"{base}/Patient", _offset=offset + count)
        return resources.bundle("searchset", base, found[offset : offset + count], links, len(found))

    def read_observation(self, request: Request, name: str) -> Resource:
        if (match := self._find(request, name)) is None:
            raise HTTPException(404, "There is no such Observation, or its second has expired.")
        return resources.observation(*match)

    def search_observations(self, request: Request, given: Parameters) -> Resource:
        """Without `date`, the present ones of a stay that goes on, and all of one that has ended."""
        names = [*_SEARCHES["Observation"], *_REFERENCES, *_IDENTIFIERS, "_sort", "_from", "_until"]
        search, base = _search(request, given, names), _base(request)
        if (order := search.values("_sort")) not in ([], ["date"], ["-date"]):
            if _is_strict(request):
                raise InputError("_sort must be date or -date.")
            search.replace("_sort", None)
        newest_first, (start_s, end_s) = order == ["-date"], search.span()
        # Later pages end where the first did, and begin at a time, so that new readings do not shift them.
        end_s = min(end_s, until := search.number("_until", int(time.time()) + 1))
        if from_us := search.number("_from", 0):
            start_s, end_s = (
                (start_s, min(end_s, (from_us + 1) / 1e6))
                if newest_first
                else (max(start_s, from_us / 1e6), end_s)
            )
        stays, codes = self._stays_of(request, search, base), _codes(search)
        as_patient = bool(search.values("_profile", *_REFERENCES, *_IDENTIFIERS))
        is_past = bool(search.values("date")) or any(map(self._stays.ended, stays))
        count, offset = (
            _count(search, _USUAL_COUNT if is_past else _MAX_COUNT),
            search.number("_offset", 0),
        )
        stored = [each for each in stays if codes and (search.values("date") or self._stays.ended(each))]
        if search.values("_id", "identifier"):
            found, stored = self._by_id(request, search, stays, codes, (start_s, end_s)), []
        else:
            present = ((each, self._present(each)) for each in stays if each not in stored)
            found = [Match(row, stay, code, as_patient) for stay, row in present if row for code in codes]
        total, most = len(found), offset + count + 1
        for stay in stored:
            if not count:
                total += len(codes) * self._history.seconds.count(stay, start_s, end_s)
                continue
            rows = map(resources.past_row, self._history.seconds.of(stay, start_s, end_s, most, newest_first))
            found += [Match(row, stay, code, as_patient) for row in rows for code in codes]
            found = sorted(found, key=lambda each: each.row.time, reverse=newest_first)[:most]
            if len(found) == most:  # No other stay need be read beyond the page.
                last_s = found[-1].row.time
                start_s, end_s = (last_s, end_s) if newest_first else (start_s, last_s + 1e-6)
        if order in (["date"], ["-date"]):
            found.sort(key=lambda each: each.row.time, reverse=newest_first)
        path, has_more = f"{base}/Observation", bool(count) and len(found) >= most
        links = {"self": search.url(path)}
        if has_more and len(stored) == len(stays):
            from_us = math.floor(found[most - 1].row.time * 1e6) + (1 if newest_first else -1)
            is_repeated = [
                each.row.time < (from_us + 1) / 1e6 if newest_first else each.row.time >= from_us / 1e6
                for each in found[: most - 1]
            ]
            links["next"] = search.url(path, _from=from_us, _offset=sum(is_repeated), _until=until)
        elif has_more:
            links["next"] = search.url(path, _offset=offset + count, _until=until)
        if stored and count:
            total = len(found)
        is_total_known = not (stored and (search.values("_from") or has_more))
        page = [resources.observation(*each) for each in found[offset : offset + count]]
        kind = "collection" if _is_snapshot(request, given) and not has_more else "searchset"
        return resources.bundle(kind, base, page, links, total if is_total_known else None)

    def _stays_of(self, request: Request, search: Search, base: str) -> list[str]:
        """Those that are named, or else those on the ward."""

        def referred(reference: str) -> str:
            return reference.removeprefix(f"{base}/").removeprefix("Patient/")

        named = [referred(one) for each in search.values(*_REFERENCES) for one in alternatives(each)]
        named += [
            one.rpartition("|")[2] for each in search.values(*_IDENTIFIERS) for one in alternatives(each)
        ]
        named += [name.stay for name in _observation_ids(search)]
        stays = [each for each in dict.fromkeys(named) if self._is_readable(request, each)]
        if not search.values("_id", "identifier", *_REFERENCES, *_IDENTIFIERS):
            has_subject = bool(search.values("_profile"))
            stays = [each.stay for each in self._beds.in_order() if not (has_subject and each.control.vacant)]
        return [
            stay
            for stay in stays
            if self._is_in_bed(search, stay)
            and search.allows(_REFERENCES, lambda each, stay=stay: referred(each) == stay)  # type: ignore[misc]
            and search.allows_token(_IDENTIFIERS, STAY_SYSTEM, stay)
        ]

    def _is_readable(self, request: Request, stay: str) -> bool:
        """A stay that is not there matches nothing. One that this login may not see is refused."""
        try:
            subject_of(request, stay)
        except HTTPException as refusal:
            if refusal.status_code == 403:
                raise
            return False
        return True

    def _is_in_bed(self, search: Search, stay: str) -> bool:
        """`ward` and `bed` are where it is, or last was. A bed's name may hold a comma."""
        place = self._stays.last_place(stay)
        return place is not None and all(
            value == name or name in alternatives(value)
            for parameter, name in zip(_BY_BED, place.key, strict=True)
            for value in search.values(parameter)
        )

    def _present(self, stay: str) -> Row | None:
        place = self._stays.last_place(stay)
        bed = self._beds.get(place.key) if place else None
        return resources.present_row(bed) if bed and bed.stay == stay else None

    def _by_id(
        self, request: Request, search: Search, stays: list[str], codes: list[str], span: tuple[float, float]
    ) -> list[Match]:
        names = [
            str(each)
            for each in dict.fromkeys(_observation_ids(search))
            if each.stay in stays
            and each.code in codes
            and (each.as_patient or not search.values("_profile", *_REFERENCES, *_IDENTIFIERS))
            and search.allows("_id", str(each).__eq__)
            and search.allows_token("identifier", resources.READING_SYSTEM, str(each))
        ]
        found = (self._find(request, each) for each in names)
        return [each for each in found if each and span[0] <= each.row.time < span[1]]

    def _find(self, request: Request, text: str) -> Match | None:
        if (name := ObservationId.parse(text)) is None:
            return None
        stay = subject_of(request, name.stay).stay
        if name.source == resources.SILENCE:
            places = [each for each in self._stays.places(stay) if each.since - 1 <= name.number < each.until]
            is_kept = self._history.oldest_second_s <= name.number <= time.time()
            is_silent = is_kept and not self._history.seconds.count(
                stay, name.number - STALE_S + 2, name.number
            )
            rows = [resources.silent_row(each.key, name.number) for each in places if is_silent]
        else:
            self._history.writer.wait()
            rows = [*map(resources.past_row, self._history.seconds.numbered(stay, name.number))]
            rows += filter(None, [self._present(stay)])
        row = next((each for each in rows if (each.source, each.number) == (name.source, name.number)), None)
        return Match(row, stay, name.code, name.as_patient) if row else None


def _search(request: Request, given: Parameters, names: list[str]) -> Search:
    is_json = [(name, value) for name, value in given if not (name == "_format" and "json" in value)]
    search = Search(is_json, [*names, *_PAGING], _is_strict(request))
    if search.values("_summary") not in (["count"], ["false"]):
        search.replace("_summary", None)
    return search


def _count(search: Search, usual: int) -> int:
    search.replace("_count", count := min(_MAX_COUNT, search.number("_count", usual)))
    return 0 if search.values("_summary") == ["count"] else count


def _codes(search: Search) -> list[str]:
    """Those that the search leaves. All Observations have one category, status and profile."""
    is_possible = (
        search.allows_token("category", resources.CATEGORY_SYSTEM, "vital-signs")
        and search.allows_token("status", resources.STATUS_SYSTEM, "preliminary")
        and search.allows("_profile", lambda each: each in (PROFILE, f"{PROFILE}|4.0.1"))
    )
    return [
        each for each in LOINC if is_possible and search.allows_token("code", resources.LOINC_SYSTEM, each)
    ]


def _observation_ids(search: Search) -> list[ObservationId]:
    texts = (
        one.rpartition("|")[2] for each in search.values("_id", "identifier") for one in alternatives(each)
    )
    return [each for each in map(ObservationId.parse, texts) if each]


def _is_strict(request: Request) -> bool:
    return "handling=strict" in "".join(request.headers.getlist("prefer")).replace(" ", "").replace('"', "")


def _is_snapshot(request: Request, given: Parameters) -> bool:
    """Programs of the earlier releases expect a `collection` for this. A FHIR client says that it is one."""
    is_plain = request.method == "GET" and "fhir" not in request.headers.get("accept", "")
    return is_plain and all(name in _BY_BED for name, _ in given)


def _base(request: Request) -> str:
    return f"{request.base_url}fhir"


def _answer(make: Callable[[], Resource]) -> Response:
    try:
        status, resource = 200, make()
    except InputError as error:
        status, resource = 400, resources.outcome(400, str(error))
    except HTTPException as refusal:
        status, resource = refusal.status_code, resources.outcome(refusal.status_code, refusal.detail)
    return JSONResponse(resource, status, media_type="application/fhir+json")
