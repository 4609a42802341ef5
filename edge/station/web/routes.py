"""What the station shows."""

import math
import time
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, HTTPException, Query, Request
from fastapi.responses import JSONResponse, Response, StreamingResponse
from fastapi.staticfiles import StaticFiles

from edge.station.live.beds import Beds
from edge.station.mqtt.feed import Feed
from edge.station.state.bed import Bed
from edge.station.state.episodes import Episode
from edge.station.storage.history import History
from edge.station.storage.logbook import log_entry
from edge.station.storage.spells import Spells, midnight_before
from edge.station.web import exports
from edge.station.web.events import MAX_VIEWERS, Events, session_of
from edge.station.web.parameters import (
    BedParameter,
    LimitParameter,
    Moment,
    Span,
    Subject,
    SubjectParameter,
    Zone,
    subject_of,
)
from edge.station.web.report import shift_of_stay
from edge.ward.messages import format_time

__all__ = [
    "BedParameter",
    "LimitParameter",
    "Moment",
    "Span",
    "Zone",
    "add_bed_routes",
    "add_page",
    "add_ward_routes",
]
_OF_SPELLS = ("spell_free_s", "any_spell", "in_spell", "days")


def add_ward_routes(app: FastAPI, beds: Beds, feed: Feed, events: Events, history: History) -> None:
    app.state.beds, app.state.history = beds, history

    @app.get("/api/beds")
    def every_bed() -> Response:
        return JSONResponse(beds.summaries())

    @app.get("/api/boxes")
    def every_box() -> list[dict[str, Any]]:
        return [{"ward": each.key[0], "bed": each.key[1]} | _box(each) for each in beds.in_order()]

    @app.get("/api/switch", status_code=204)
    def switch_person() -> None:
        """`Authentication` does the work."""

    @app.get("/api/events")
    async def live(request: Request) -> Response:
        if len(events.viewers) >= MAX_VIEWERS:
            raise HTTPException(503, f"The station serves {MAX_VIEWERS} pages at once.")
        stream = events.stream(request.scope["person"], request.scope)
        return StreamingResponse(stream, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})

    @app.get("/api/session")
    def session(request: Request) -> dict[str, Any]:
        """For the pages that take no stream."""
        return session_of(request.scope, history) | {"now": time.time()}

    @app.get("/api/report")
    def report(
        request: Request,
        zone: Zone,
        ward: str | None = None,
        bed: str | None = None,
        stay: str = "",
        hours: Annotated[float, Query(gt=0, le=7 * 24)] = 12,
        end: Moment = None,
    ) -> Response:
        history.writer.wait()
        end_s = min(end or math.inf, time.time())
        chosen: list[tuple[str, Bed | None]] = [
            (each.stay, each)
            for each in beds.in_order()
            if ward in (None, each.key[0]) and bed in (None, each.key[1])
        ]
        if stay:
            subject = subject_of(request, stay)
            chosen, end_s = (
                [(subject.stay, None if subject.ended else beds.get(subject.key))],
                min(end_s, subject.end_s),
            )
        start_s, spells = end_s - 3600 * hours, Spells(history, beds.as_known)
        shifts = [shift_of_stay(*each, history, spells, start_s, end_s, zone) for each in chosen]
        if beds.is_silent:  # It is for the hand-over, where alarms must play no part.
            shifts = [each | {"spells": [], "alarms": {}} | dict.fromkeys(_OF_SPELLS) for each in shifts]
        return JSONResponse({"start": start_s, "end": end_s, "beds": shifts, "silent": beds.is_silent})

    @app.get("/metrics")
    def metrics() -> Response:
        text = exports.as_metrics(
            beds, feed.counts, feed.live.connected.is_set(), len(events.viewers), events.pager_works
        )
        return Response(text, media_type="text/plain; version=0.0.4")


def add_bed_routes(app: FastAPI, history: History) -> None:
    beds: Beds = app.state.beds
    spells = Spells(history, beds.as_known)

    @app.get("/api/history")
    def trend(
        chosen: SubjectParameter,
        seconds: Span = 600,
        points: Annotated[int, Query(ge=1, le=5000)] = 600,
        end: Moment = None,
    ) -> Response:
        end_s, step_s = (
            end or chosen.end_s,
            max(2, seconds / points),
        )  # Under 2 s, jitter would leave false gaps.
        first_s = history.hours.first_s(chosen.stay) or end_s
        hourly = max(end_s - seconds, first_s) < history.oldest_second_s - 3600
        step_s = 3600 * math.ceil(step_s / 3600) if hourly else step_s
        start_s = (end_s - seconds) // step_s * step_s
        if hourly:
            found = history.hours.trend(chosen.stay, start_s, end_s, step_s)
        else:
            found = history.trend_of(chosen.stay, start_s, step_s, end or end_s + 1)
        return JSONResponse(
            {"start": start_s, "end": end_s, "step_s": step_s, "hourly": hourly, "points": found}
        )

    @app.get("/api/history.csv")
    def download(
        chosen: SubjectParameter, zone: Zone, seconds: Span = 72 * 3600, end: Moment = None
    ) -> Response:
        """If some of the span's seconds have expired, the file's name and a header say so."""
        end_s, stay = end or chosen.end_s, chosen.stay
        start_s, note, headers = end_s - seconds, "", {}
        if max(start_s, history.hours.first_s(stay) or end_s) < history.oldest_second_s:
            first = next(history.seconds.of(stay, start_s, end_s, most=1), None)
            if (kept_s := first.time if first else end_s) > max(
                start_s, history.hours.first_s(stay) or 0
            ) + 60:
                start_s, note, headers = (
                    kept_s,
                    "_earlier-seconds-expired",
                    {"X-Expired-Before": format_time(kept_s)},
                )
        readings = history.seconds.of(stay, start_s, end or math.inf)
        rows = exports.as_csv(chosen.key, readings, zone, stay, history.stays.facts(stay).study_code)
        return _download(rows, exports.csv_disposition(chosen.key, start_s, end_s, zone, note=note), headers)

    @app.get("/api/hours.csv")
    def download_hours(chosen: SubjectParameter, zone: Zone) -> Response:
        hours = history.hours.steps(chosen.stay, 0, math.inf, 3600)
        rows = exports.hours_as_csv(hours, zone, chosen.stay, history.stays.facts(chosen.stay).study_code)
        return _download(rows, whole_stay_name(chosen, zone, "hours"))

    @app.get("/api/spells.csv")
    def download_spells(chosen: SubjectParameter, zone: Zone) -> Response:
        history.writer.wait()
        found = [each.summary() for each in spells.newest_first(chosen.stay)][::-1]
        rows = exports.spells_as_csv(found, zone, chosen.stay, history.stays.facts(chosen.stay).study_code)
        return _download(rows, whole_stay_name(chosen, zone, "spells"))

    def whole_stay_name(chosen: Subject, zone: tzinfo | None, kind: str) -> str:
        return exports.csv_disposition(
            chosen.key, history.first_s(chosen.stay) or chosen.end_s, chosen.end_s, zone, kind
        )

    def alarm_entry(stored: Episode) -> dict[str, Any]:
        """One whose box has gone silent has no end, and is not known to stand."""
        known = beds.as_known(stored) if stored.active else stored
        entry = log_entry(known) | {"standing": known.active and known.is_shown and not known.left}
        return entry | {"ended": None} if stored.active and not known.end_is_sure else entry

    @app.get("/api/alarms")
    def alarm_log(
        request: Request, chosen: SubjectParameter, limit: LimitParameter = 100_000, before: Moment = None
    ) -> Response:
        history.writer.wait()
        stored = history.logbook.episodes(chosen.stay, end_s=before or math.inf, most=limit + 1)
        entries = [alarm_entry(each) for each in stored]
        return _page(request, entries, limit, "started")

    @app.get("/api/log")
    def acts(
        request: Request, chosen: SubjectParameter, limit: LimitParameter = 100_000, before: Moment = None
    ) -> Response:
        history.writer.wait()
        found = history.logbook.acts(chosen.stay, end_s=before or math.inf, most=limit + 1)
        return _page(request, found, limit, "time")

    @app.get("/api/spells")
    def every_spell(
        chosen: SubjectParameter,
        zone: Zone,
        days: Annotated[float, Query(gt=0, le=3660)] = 7,
        from_midnight: bool = False,
    ) -> Response:
        history.writer.wait()
        start_s = chosen.end_s - 86400 * days
        start_s = midnight_before(start_s, zone) if from_midnight else start_s
        return JSONResponse(spells.summary(chosen.stay, start_s, chosen.end_s, zone, whole_days=True))

    @app.get("/api/strip")
    def strip(chosen: SubjectParameter, id: str) -> Response:
        """Of the spell that has that episode, or of any other alarm by itself."""
        history.writer.wait()
        if (spell := spells.find(chosen.stay, id) or spells.alone(chosen.stay, id)) is None:
            raise HTTPException(404, "This stay has no such spell or alarm.")
        return JSONResponse(spell.summary() | spells.review(chosen.stay, spell))

    @app.get("/api/box")
    def box(chosen: BedParameter) -> dict[str, Any]:
        return _box(chosen)


def add_page(app: FastAPI) -> None:
    app.mount("/", StaticFiles(directory=Path(__file__).parents[1] / "page", html=True))


def _box(bed: Bed) -> dict[str, Any]:
    now_s = time.monotonic()
    return {
        "status": bed.status,
        "health": bed.health if bed.current(now_s) else None,
        "notices": bed.notices(now_s),
        "recorder": bed.control.recorder,
    }


def _download(rows: Iterator[str], disposition: str, headers: dict[str, str] | None = None) -> Response:
    return StreamingResponse(
        rows, media_type="text/csv", headers={"Content-Disposition": disposition, **(headers or {})}
    )


def _page(request: Request, entries: list[dict[str, Any]], limit: int, by: str) -> Response:
    """A Link header says when there are older ones."""
    if len(entries) <= limit:
        return JSONResponse(entries)
    older = request.url.include_query_params(before=entries[limit - 1][by])
    return JSONResponse(entries[:limit], headers={"Link": f'<{older.path}?{older.query}>; rel="next"'})
