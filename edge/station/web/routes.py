"""What the station shows. A bed is named in the query, where any text is safe."""

import math
import time
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import JSONResponse, Response, StreamingResponse
from fastapi.staticfiles import StaticFiles

from edge.station.live.beds import Beds
from edge.station.mqtt.feed import Feed
from edge.station.state.bed import Bed
from edge.station.storage.history import History
from edge.station.storage.logbook import log_entry
from edge.station.storage.spells import Spells
from edge.station.web import exports
from edge.station.web.events import MOST_VIEWERS, Events
from edge.station.web.report import shift_of

Span = Annotated[float, Query(ge=1, le=366 * 86400)]
Moment = Annotated[float | None, Query(ge=1e9, le=1e10)]
Most = Annotated[int, Query(ge=1, le=100_000)]


def _named(request: Request, ward: str, bed: str) -> Bed:
    if (found := request.app.state.beds.get((ward, bed))) is None:
        raise HTTPException(404, "There is no such bed. /api/beds lists them.")
    return found


def _zone(zone: str | None = None) -> tzinfo | None:
    """Without one, the station's own."""
    try:
        return ZoneInfo(zone) if zone else None
    except (ValueError, LookupError, OSError):
        raise HTTPException(422, "zone must be a time zone's name, as Europe/London.") from None


Named = Annotated[Bed, Depends(_named)]
Zone = Annotated[tzinfo | None, Depends(_zone)]


def add_ward_routes(app: FastAPI, beds: Beds, feed: Feed, events: Events, history: History) -> None:
    app.state.beds = beds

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
        if len(events.viewers) >= MOST_VIEWERS:
            raise HTTPException(503, f"The station serves {MOST_VIEWERS} pages at once.")
        stream = events.stream(request.scope["person"])
        return StreamingResponse(stream, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})

    @app.get("/api/report")
    def report(
        zone: Zone,
        ward: str | None = None,
        bed: str | None = None,
        hours: Annotated[float, Query(gt=0, le=7 * 24)] = 12,
        end: Moment = None,
    ) -> Response:
        end_s = min(end or math.inf, time.time())
        chosen = [
            each for each in beds.in_order() if ward in (None, each.key[0]) and bed in (None, each.key[1])
        ]
        shifts = [shift_of(each, history, end_s - 3600 * hours, end_s, zone) for each in chosen]
        return JSONResponse({"start": end_s - 3600 * hours, "end": end_s, "beds": shifts})

    @app.get("/metrics")
    def metrics() -> Response:
        text = exports.as_metrics(
            beds, feed.counts, feed.live.connected.is_set(), len(events.viewers), events.pager_works
        )
        return Response(text, media_type="text/plain; version=0.0.4")


def add_bed_routes(app: FastAPI, history: History) -> None:
    stay_of, spells = history.stays.at, Spells(history)

    @app.get("/api/history")
    def trend(
        chosen: Named,
        seconds: Span = 600,
        points: Annotated[int, Query(ge=1, le=5000)] = 600,
        end: Moment = None,
    ) -> Response:
        end_s, step_s = (
            end or time.time(),
            max(2, seconds / points),
        )  # Under 2 s, jitter would leave false gaps.
        first_s = history.hours.first_s(stay_of(chosen.key)) or end_s
        hourly = max(end_s - seconds, first_s) < history.oldest_second_s - 3600
        step_s = 3600 * math.ceil(step_s / 3600) if hourly else step_s
        start_s = (end_s - seconds) // step_s * step_s
        if hourly:
            found = history.hours.trend(stay_of(chosen.key), start_s, end_s, step_s)
        else:
            found = history.trend(chosen.key, start_s, step_s, end_s)
        return JSONResponse(
            {"start": start_s, "end": end_s, "step_s": step_s, "hourly": hourly, "points": found}
        )

    @app.get("/api/history.csv")
    def download(chosen: Named, zone: Zone, seconds: Span = 72 * 3600, end: Moment = None) -> Response:
        start_s = (end or time.time()) - seconds
        readings = history.readings_with_respiration(stay_of(chosen.key), start_s, end or math.inf)
        rows = exports.as_csv(chosen.key, readings, zone)
        name = exports.csv_disposition(chosen.key, start_s, start_s + seconds, zone)
        return StreamingResponse(rows, media_type="text/csv", headers={"Content-Disposition": name})

    @app.get("/api/alarms")
    def alarm_log(request: Request, chosen: Named, limit: Most = 100_000, before: Moment = None) -> Response:
        history.writer.wait()
        found = history.logbook.episodes(stay_of(chosen.key), end_s=before or math.inf, most=limit + 1)
        is_live = chosen.current(time.monotonic()) is not None
        standing = {each.id: each for each in chosen.tracker.shown if each.active}
        entries = [
            log_entry(standing.get(each.id, each))
            | {"standing": each.id in standing and (is_live or not each.run)}
            for each in found
        ]
        return _page(request, entries, limit, "started")

    @app.get("/api/log")
    def acts(request: Request, chosen: Named, limit: Most = 100_000, before: Moment = None) -> Response:
        history.writer.wait()
        found = history.logbook.acts(stay_of(chosen.key), end_s=before or math.inf, most=limit + 1)
        return _page(request, found, limit, "time")

    @app.get("/api/spells")
    def every_spell(chosen: Named, zone: Zone, days: Annotated[float, Query(gt=0, le=3660)] = 7) -> Response:
        return JSONResponse(
            spells.summary(stay_of(chosen.key), time.time() - 86400 * days, time.time(), zone)
        )

    @app.get("/api/strip")
    def strip(chosen: Named, id: str) -> Response:
        if (spell := spells.find(stay := stay_of(chosen.key), id)) is None:
            raise HTTPException(404, "This bed has no such spell.")
        return JSONResponse(spell.summary() | {"strip": spells.strip(stay, spell)})

    @app.get("/api/box")
    def box(chosen: Named) -> dict[str, Any]:
        return _box(chosen)


def add_page(app: FastAPI) -> None:
    app.mount("/", StaticFiles(directory=Path(__file__).parents[1] / "page", html=True))


def _box(bed: Bed) -> dict[str, Any]:
    now_s = time.monotonic()
    return {
        "status": bed.status,
        "health": bed.health if bed.current(now_s) else None,
        "notices": bed.notices(now_s),
    }


def _page(request: Request, entries: list[dict[str, Any]], limit: int, by: str) -> Response:
    """A Link header says when there are older ones."""
    if len(entries) <= limit:
        return JSONResponse(entries)
    older = request.url.include_query_params(before=entries[limit - 1][by])
    return JSONResponse(entries[:limit], headers={"Link": f'<{older.path}?{older.query}>; rel="next"'})
