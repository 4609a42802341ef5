"""The station's pages and its API. A bed is named in the query, where any text is safe."""

import time
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Query
from fastapi.responses import JSONResponse, Response, StreamingResponse
from fastapi.staticfiles import StaticFiles

from edge.station import exports
from edge.station.beds import Bed, Beds
from edge.station.events import MOST_VIEWERS, Events
from edge.station.feed import Feed
from edge.station.history import History

Span = Annotated[float, Query(ge=1, le=366 * 86400)]


def add_ward_routes(app: FastAPI, beds: Beds, feed: Feed, events: Events) -> None:
    @app.get("/api/beds")
    def every_bed() -> Response:
        now = [(bed, bed.current(time.monotonic())) for bed in beds.in_order()]
        return JSONResponse(
            [
                {
                    "ward": bed.key[0],
                    "bed": bed.key[1],
                    "stale": vitals is None,
                    "vitals": vitals and vitals.model_dump(),
                }
                for bed, vitals in now
            ]
        )

    @app.get("/api/events")
    async def live() -> Response:
        if len(events.viewers) >= MOST_VIEWERS:
            raise HTTPException(503, f"The station serves {MOST_VIEWERS} pages at once.")
        return StreamingResponse(
            events.stream(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"}
        )

    @app.get("/fhir/Observation")
    def observations(ward: str | None = None, bed: str | None = None) -> Response:
        chosen = [
            each for each in beds.in_order() if ward in (None, each.key[0]) and bed in (None, each.key[1])
        ]
        return JSONResponse(exports.as_fhir(chosen), media_type="application/fhir+json")

    @app.get("/metrics")
    def metrics() -> Response:
        text = exports.as_metrics(
            beds.in_order(), feed.counts, feed.live.connected.is_set(), len(events.viewers)
        )
        return Response(text, media_type="text/plain; version=0.0.4")


def add_bed_routes(app: FastAPI, beds: Beds, history: History) -> None:
    def named(ward: str, bed: str) -> Bed:
        if (found := beds.get((ward, bed))) is None:
            raise HTTPException(404, "There is no such bed. /api/beds lists them.")
        return found

    Named = Annotated[Bed, Depends(named)]

    @app.get("/api/history")
    def trend(
        chosen: Named, seconds: Span = 600, points: Annotated[int, Query(ge=1, le=5000)] = 600
    ) -> Response:
        end_s, step_s = time.time(), max(2, seconds / points)  # Under 2 s, jitter would leave false gaps.
        start_s = (end_s - seconds) // step_s * step_s
        return JSONResponse(
            {
                "start": start_s,
                "end": end_s,
                "step_s": step_s,
                "points": history.trend(chosen.key, start_s, step_s),
            }
        )

    @app.get("/api/history.csv")
    def download(chosen: Named, seconds: Span = 72 * 3600) -> Response:
        rows = exports.as_csv(chosen.key, history.readings(chosen.key, time.time() - seconds))
        return StreamingResponse(
            rows, media_type="text/csv", headers={"Content-Disposition": "attachment; filename=vitals.csv"}
        )

    @app.get("/api/alarms")
    def alarm_log(chosen: Named) -> list[dict[str, Any]]:
        vitals = chosen.current(time.monotonic())
        return [
            each | {"standing": each["ended"] is None and bool(vitals and vitals.run == each["run"])}
            for each in history.alarms(chosen.key)
        ]

    @app.get("/api/box")
    def box(chosen: Named) -> dict[str, Any]:
        return {
            "status": chosen.status,
            "health": chosen.health if chosen.current(time.monotonic()) else None,
        }

    @app.post("/api/acknowledge", status_code=204)
    def acknowledge(chosen: Named, name: str | None = None) -> None:
        beds.acknowledge(chosen.key, name)
        history.acknowledge(chosen.key, name)

    @app.post("/api/new-infant", status_code=204)
    def new_infant(chosen: Named) -> None:
        history.begin_afresh(chosen.key)
        beds.begin_afresh(chosen.key)

    @app.post("/api/forget", status_code=204)
    def forget(chosen: Named) -> None:
        if chosen.current(time.monotonic()):
            raise HTTPException(409, "This bed's box is still publishing.")
        history.forget(chosen.key)
        beds.forget(chosen.key)


def add_page(app: FastAPI) -> None:
    app.mount("/", StaticFiles(directory=Path(__file__).parent / "page", html=True))
