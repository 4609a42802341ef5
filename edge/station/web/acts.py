"""The routes that change something."""

import json
import math
import time
from typing import Annotated, Literal

from fastapi import Depends, FastAPI, HTTPException, Query, Request
from starlette.concurrency import run_in_threadpool

from edge.reporting.errors import InputError
from edge.station.live.actions import Actions
from edge.station.live.beds import Beds
from edge.station.paging.pager import Pager
from edge.station.state.episodes import Episode
from edge.station.state.tracker import OWN
from edge.station.storage.history import History
from edge.station.storage.spells import Spells
from edge.station.web.routes import Named
from edge.vitals.alarms import Vital
from edge.ward.control import LONGEST_STANDBY_S

_LARGEST_BODY = 4096


def _author(request: Request) -> str:
    return request.scope["person"].name


Who = Annotated[str, Depends(_author)]


def add_act_routes(app: FastAPI, beds: Beds, actions: Actions, history: History) -> None:
    @app.post("/api/acknowledge", status_code=204)
    def acknowledge(
        chosen: Named, who: Who, id: str | None = None, name: str | None = None, turn: int | None = None
    ) -> None:
        """`turn` is the one that the page showed: an alarm that has got worse since is not silenced."""
        if id is None:
            wanted = OWN if name == "" else name
            return actions.acknowledge(chosen.key, lambda each: wanted in (None, each.name), who)

        def is_chosen(episode: Episode) -> bool:
            if episode.id == id and turn is not None and episode.active and turn < episode.turn:
                raise HTTPException(409, "The alarm has just got worse. Look again.")
            return id in (episode.id, episode.alias)

        with beds.changing(chosen.key) as bed:
            is_known = bed.tracker.find(id) is not None
        if not (is_known or history.recall(chosen.key, [id])):
            raise HTTPException(404, "This bed has no such alarm.")
        actions.acknowledge(chosen.key, is_chosen, who)

    @app.post("/api/limits", status_code=204)
    async def limits(request: Request, chosen: Named, who: Who) -> None:
        try:
            await run_in_threadpool(actions.set_limits, chosen.key, await _numbers(request), who)
        except InputError as error:
            raise HTTPException(422, str(error)) from None

    @app.post("/api/standby", status_code=204)
    def standby(
        chosen: Named,
        who: Who,
        minutes: Annotated[float, Query(gt=0, le=LONGEST_STANDBY_S / 60)],
        reason: Annotated[str, Query(max_length=80)] = "",
    ) -> None:
        actions.stand_by(chosen.key, minutes, reason, who)

    @app.post("/api/resume", status_code=204)
    def resume(chosen: Named, who: Who) -> None:
        actions.resume(chosen.key, who)

    @app.post("/api/alarms-off", status_code=204)
    def alarms_off(
        chosen: Named, who: Who, vital: Vital, reason: Annotated[str, Query(max_length=80)] = ""
    ) -> None:
        try:
            actions.switch_alarms_off(chosen.key, vital, reason, who)
        except InputError as error:
            raise HTTPException(409, str(error)) from None

    @app.post("/api/alarms-on", status_code=204)
    def alarms_on(chosen: Named, who: Who, vital: Vital) -> None:
        actions.switch_alarms_on(chosen.key, vital, who)

    @app.post("/api/new-infant", status_code=204)
    def new_infant(chosen: Named, who: Who) -> None:
        actions.admit(chosen.key, who)

    @app.post("/api/discharge", status_code=204)
    def discharge(chosen: Named, who: Who) -> None:
        actions.discharge(chosen.key, who)

    @app.post("/api/move", status_code=204)
    def move(chosen: Named, who: Who, to_bed: str, to_ward: str | None = None, swap: bool = False) -> None:
        if beds.get(to := (to_ward or chosen.key[0], to_bed)) is None or to == chosen.key:
            raise HTTPException(422, "to_bed must be another of the beds that /api/beds lists.")
        actions.move(chosen.key, to, swap, who)

    @app.post("/api/spell", status_code=204)
    def mark(
        chosen: Named,
        who: Who,
        id: str,
        false: bool = False,
        ending: Literal["by_itself", "with_stimulation"] | None = None,
    ) -> None:
        spells, stay = Spells(history), history.stays.at(chosen.key)
        if (spell := spells.find(stay, id)) is None:
            raise HTTPException(404, "This bed has no such spell.")
        spells.mark(stay, spell, false, ending)
        when = time.strftime("%d %b %H:%M:%S", time.localtime(spell.started))
        actions.record(
            chosen.key, who, "marked", f"{when}: {'false' if false else (ending or 'real').replace('_', ' ')}"
        )
        history.writer.wait()

    @app.post("/api/forget", status_code=204)
    def forget(chosen: Named, who: Who) -> None:
        if chosen.current(time.monotonic()):
            raise HTTPException(409, "This bed's box is still publishing.")
        actions.forget(chosen.key, who)


def add_pager_routes(app: FastAPI, pager: Pager) -> None:
    @app.post("/api/test-page", status_code=204)
    def send_test_page(who: Who) -> None:
        if not pager.is_configured:
            raise HTTPException(409, "No pager is set up. Set station.webhook_url.")
        if cause := pager.send_test(who):
            raise HTTPException(502, f"The pager did not take the test page: {cause}.")


async def _numbers(request: Request) -> dict[str, float]:
    body = b""
    async for part in request.stream():
        if len(body := body + part) > _LARGEST_BODY:
            raise HTTPException(413, f"The body may have {_LARGEST_BODY} bytes.")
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
