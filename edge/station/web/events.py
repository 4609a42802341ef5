"""The ward's changes as server-sent events. Each is encoded once, for all viewers."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from starlette.types import Scope

from edge.station.live.beds import Beds
from edge.station.mqtt.feed import Feed
from edge.station.paging.pager import Pager
from edge.station.state.bed import STALE_S, TREND_S
from edge.station.state.wording import ALARM_WORDS
from edge.station.storage.history import History
from edge.station.web.logins import Person
from edge.vitals import alarms
from edge.vitals.flags import MEANINGS, RESPIRATION_MEANINGS
from edge.ward.control import BOUNDS

MAX_VIEWERS = 100
_GATHER_S = 0.04
_MAX_QUEUED_EVENTS = 50
_CHECK_LOGIN_EVERY_S = 0.5
_WORDS = {
    "flags": {flag.value: {"words": each.words, "action": each.action} for flag, each in MEANINGS.items()},
    "respiration_flags": {
        flag.value: {"words": each.words, "action": each.action}
        for flag, each in RESPIRATION_MEANINGS.items()
    },
    "alarms": {
        name: {"words": words, "technical": name in alarms.TECHNICAL} for name, words in ALARM_WORDS.items()
    },
    "bounds": BOUNDS,
    "stale_s": STALE_S,
    "trend_s": TREND_S,
}


def session_of(scope: Scope, history: History) -> dict[str, Any]:
    """What a page needs to know once."""
    rights = {"may_read_ended": scope["may_read_ended"], "by_proxy": scope["by_proxy"]}
    person, is_silent = scope["person"]._asdict() | rights, scope["app"].state.beds.is_silent
    return {"words": _WORDS, "person": person, "retention_s": history.retention_s, "silent": is_silent}


class Events:
    def __init__(self, beds: Beds, feed: Feed, history: History, pager: Pager) -> None:
        self._beds, self._feed, self._history, self._pager = beds, feed, history, pager
        self.viewers: set[asyncio.Queue[str | None]] = set()
        self._woken = False

    @property
    def pager_works(self) -> bool:
        return self._pager.state.problem is None

    async def broadcast(self) -> None:
        """As soon as there is an update, and every second without, so that a page can tell that we are alive."""
        loop, wake = asyncio.get_running_loop(), asyncio.Event()

        def changed() -> None:
            if not self._woken and not loop.is_closed():
                self._woken = True
                loop.call_soon_threadsafe(wake.set)

        self._beds.changed = changed
        while True:
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(wake.wait(), 1)
            wake.clear()
            self._woken = False
            event = self._encoded(self._beds.updates())
            for viewer in list(self.viewers):
                # One that has fallen behind is cut off, and connects again to the present.
                viewer.put_nowait(event if viewer.qsize() < _MAX_QUEUED_EVENTS else None)
                if viewer.qsize() > _MAX_QUEUED_EVENTS:
                    self.viewers.discard(viewer)
            await asyncio.sleep(_GATHER_S)

    async def stream(self, person: Person, scope: Scope | None = None) -> AsyncIterator[str]:
        """It ends, and says why, once the login of its request's `scope` is no longer what it was."""
        viewer: asyncio.Queue[str | None] = asyncio.Queue()
        self.viewers.add(viewer)
        session = session_of(scope, self._history) if scope else {"words": _WORDS, "person": person._asdict()}
        checked_s, last_why = time.monotonic(), None
        try:
            yield "retry: 1000\n" + self._encoded(
                session
                | {
                    "has_pager": self._pager.is_configured,
                    "beds": self._beds.snapshot(),
                    "waves": [],
                    "respiration_waves": [],
                    "gone": [],
                }
            )
            while (event := await viewer.get()) is not None:
                if scope and time.monotonic() - checked_s >= _CHECK_LOGIN_EVERY_S:
                    # Twice in a row, as a file that is being saved is empty for a moment.
                    if (why := scope["login_ended"]()) and why == last_why:
                        yield f"data: {json.dumps({'login_ended': why})}\n\n"
                        return
                    checked_s, last_why = time.monotonic(), why
                yield event
        finally:
            self.viewers.discard(viewer)

    def close(self) -> None:
        for viewer in self.viewers:
            viewer.put_nowait(None)

    def _encoded(self, updates: dict[str, Any]) -> str:
        state: dict[str, Any] = {
            "clock_s": round(time.monotonic(), 3),
            "broker": self._feed.live.connected.is_set(),
        }
        state |= {
            "storing": self._history.storing.problem is None,
            "damaged": self._history.was_damaged_lately,
        }
        state |= {"pager_failures": self._pager.failures, "now": round(time.time(), 1)}
        return f"data: {json.dumps(updates | state, separators=(',', ':'))}\n\n"
