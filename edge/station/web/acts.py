"""The routes that change something."""

import json
import math
import time
from typing import Annotated, Literal

from fastapi import FastAPI, HTTPException, Query, Request
from fastapi.responses import JSONResponse, Response
from starlette.concurrency import run_in_threadpool

from edge.reporting.errors import InputError
from edge.station.live.actions import Actions
from edge.station.live.beds import Beds
from edge.station.live.transfers import Conflict, bed_name
from edge.station.paging.pager import Pager
from edge.station.state.episodes import Episode
from edge.station.state.tracker import OWN
from edge.station.storage.history import History
from edge.station.storage.spells import Spells
from edge.station.web.parameters import AuthorParameter, BedParameter
from edge.vitals.alarms import Vital
from edge.ward.control import MAX_STANDBY_S, RecordingMode
from edge.ward.messages import format_time

_MAX_BODY = 4096


ExpectedStay = Annotated[str | None, Query(max_length=200)]
"""The stay that the act's author saw in the bed, or the empty text for a vacant one."""


def add_act_routes(app: FastAPI, beds: Beds, actions: Actions, history: History) -> None:
    @app.exception_handler(Conflict)
    def refuse(_request: Request, error: Exception) -> Response:
        return JSONResponse({"detail": str(error)}, 409)

    @app.post("/api/acknowledge", status_code=204)
    def acknowledge(
        chosen: BedParameter,
        who: AuthorParameter,
        id: str | None = None,
        name: str | None = None,
        turn: int | None = None,
        stay: ExpectedStay = None,
    ) -> None:
        """`turn` is the one that the page showed: an alarm that has got worse since is not silenced."""
        if id is None:
            wanted = OWN if name == "" else name
            return actions.acknowledge(chosen.key, lambda each: wanted in (None, each.name), who, stay)

        def is_chosen(episode: Episode) -> bool:
            if episode.id == id and turn is not None and episode.active and turn < episode.turn:
                raise HTTPException(409, "The alarm has just got worse. Look again.")
            return id in (episode.id, episode.alias)

        with beds.changing(chosen.key) as bed:
            actions.check(bed, stay)
            own = bed.tracker.find(id)
            is_here = any(each.id == id for _, each in bed.alarms)
            if own and not is_here and own.id in bed.moved_out:
                raise Conflict(
                    f"That alarm has gone with its infant to {bed_name(bed.moved_out[own.id], bed.key)}."
                )
        origins = {chosen.key, *(each.key for each in history.stays.places(chosen.stay))}
        if not (own or is_here or any(history.recall(each, [id]) for each in origins)):
            raise HTTPException(404, "This bed has no such alarm.")
        actions.acknowledge(chosen.key, is_chosen, who, stay)

    @app.post("/api/limits", status_code=204)
    async def limits(
        request: Request, chosen: BedParameter, who: AuthorParameter, stay: ExpectedStay = None
    ) -> None:
        try:
            await run_in_threadpool(actions.set_limits, chosen.key, await _numbers(request), who, stay)
        except InputError as error:
            raise HTTPException(409 if isinstance(error, Conflict) else 422, str(error)) from None

    @app.post("/api/standby", status_code=204)
    def standby(
        chosen: BedParameter,
        who: AuthorParameter,
        minutes: Annotated[float, Query(gt=0, le=MAX_STANDBY_S / 60)],
        reason: Annotated[str, Query(max_length=80)] = "",
        stay: ExpectedStay = None,
    ) -> None:
        actions.stand_by(chosen.key, minutes, reason, who, stay)

    @app.post("/api/resume", status_code=204)
    def resume(chosen: BedParameter, who: AuthorParameter, stay: ExpectedStay = None) -> None:
        actions.resume(chosen.key, who, stay=stay)

    @app.post("/api/alarms-off", status_code=204)
    def alarms_off(
        chosen: BedParameter,
        who: AuthorParameter,
        vital: Vital,
        reason: Annotated[str, Query(max_length=80)] = "",
        stay: ExpectedStay = None,
    ) -> None:
        try:
            actions.switch_alarms_off(chosen.key, vital, reason, who, stay)
        except InputError as error:
            raise HTTPException(409, str(error)) from None

    @app.post("/api/alarms-on", status_code=204)
    def alarms_on(
        chosen: BedParameter, who: AuthorParameter, vital: Vital, stay: ExpectedStay = None
    ) -> None:
        actions.switch_alarms_on(chosen.key, vital, who, stay)

    @app.post("/api/start-recording", status_code=204)
    def start_recording(
        chosen: BedParameter,
        who: AuthorParameter,
        stay: Annotated[str, Query(max_length=200)],
        mode: RecordingMode = "continuous",
    ) -> None:
        actions.start_recording(chosen.key, mode, who, stay)

    @app.post("/api/stop-recording", status_code=204)
    def stop_recording(chosen: BedParameter, who: AuthorParameter, stay: ExpectedStay = None) -> None:
        actions.stop_recording(chosen.key, who, stay)

    @app.post("/api/new-infant", status_code=204)
    def new_infant(chosen: BedParameter, who: AuthorParameter, stay: ExpectedStay = None) -> None:
        actions.admit(chosen.key, who, stay)

    @app.post("/api/discharge", status_code=204)
    def discharge(chosen: BedParameter, who: AuthorParameter, stay: ExpectedStay = None) -> None:
        actions.discharge(chosen.key, who, stay)

    @app.post("/api/move", status_code=204)
    def move(
        chosen: BedParameter,
        who: AuthorParameter,
        to_bed: str,
        to_ward: str | None = None,
        swap: bool = False,
        stay: ExpectedStay = None,
        to_stay: ExpectedStay = None,
        replace: bool = False,
    ) -> None:
        if beds.get(to := (to_ward or chosen.key[0], to_bed)) is None or to == chosen.key:
            raise HTTPException(422, "to_bed must be another of the beds that /api/beds lists.")
        if replace and (swap or to_stay is None):
            raise HTTPException(422, "replace needs to_stay, the stay that it ends, and cannot go with swap.")
        actions.move(chosen.key, to, swap, who, stay, to_stay, replace)

    @app.post("/api/undo", status_code=204)
    def undo(chosen: BedParameter, who: AuthorParameter, act: str, stay: ExpectedStay = None) -> None:
        actions.undo(chosen.key, who, stay, act)

    @app.post("/api/spell", status_code=204)
    def mark(
        chosen: BedParameter,
        who: AuthorParameter,
        id: str,
        false: bool = False,
        ending: Literal["by_itself", "with_stimulation"] | None = None,
        stay: ExpectedStay = None,
    ) -> None:
        with beds.reading():
            actions.check(chosen, stay)
            spells, stay = Spells(history, beds.as_known), chosen.stay
        if (spell := spells.find(stay, id)) is None:
            raise HTTPException(404, "This bed has no such spell.")
        spells.mark(stay, spell, false, ending)
        verdict = "false" if false else (ending or "real").replace("_", " ")
        actions.record(chosen.key, who, "marked", f"{format_time(spell.started)}: {verdict}", stay)
        history.writer.wait()

    @app.post("/api/forget", status_code=204)
    def forget(chosen: BedParameter, who: AuthorParameter, stay: ExpectedStay = None) -> None:
        if chosen.current(time.monotonic()):
            raise HTTPException(409, "This bed's box is still publishing.")
        actions.forget(chosen.key, who, stay)


def add_pager_routes(app: FastAPI, pager: Pager) -> None:
    @app.post("/api/test-page", status_code=204)
    def send_test_page(who: AuthorParameter) -> None:
        if not pager.is_configured:
            is_silent = app.state.beds.is_silent
            why = (
                "A silent study pages nobody."
                if is_silent
                else "No pager is set up. Set station.webhook_url."
            )
            raise HTTPException(409, why)
        if cause := pager.send_test(who):
            raise HTTPException(502, f"The pager did not take the test page: {cause}.")


async def _numbers(request: Request) -> dict[str, float]:
    body = b""
    async for part in request.stream():
        if len(body := body + part) > _MAX_BODY:
            raise HTTPException(413, f"The body may have {_MAX_BODY} bytes.")
    try:
        given = json.loads(body, parse_int=float)
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict) or not given:
        raise InputError('The body must be a JSON object of limits, as {"bradycardia_bpm": 90}.')
    for name, value in given.items():
        if not isinstance(value, float) or not math.isfinite(value):
            raise InputError(f"{name} must be a number.")
    return given
