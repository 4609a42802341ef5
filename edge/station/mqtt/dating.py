"""When a box's message happened, on the station's clock. The box's own may be wrong, and may jump."""

import threading
import time
from collections.abc import Iterable
from typing import NamedTuple

from edge.station.state.key import Key
from edge.station.storage.history import History
from edge.ward.messages import AlarmEvent, Vitals, parse_time

LIVE_COPY_WITHIN_S = 0.05
_MAX_DRIFT_S = 2
_MAX_PLAUSIBLE_AGE_S = 366 * 86400
"""An older date is taken to be from a clock that was never set."""
_MAX_OUTAGE_S = 3600
_MAX_GUESSES = 200


class LiveRun(NamedTuple):
    run: str
    began: float  # When its stream time was zero.
    clock_error_s: float
    last_seen: float
    earlier_last_seen: float | None  # Of the run before it.


class TimestampResolver:
    """A run that was seen live is dated by its stream time. Any other date is a guess, until the run is seen."""

    def __init__(self, history: History) -> None:
        self._history, self._lock = history, threading.RLock()
        self._updates = threading.Condition(self._lock)
        self._live: dict[Key, LiveRun] = {}
        self._awaited: dict[Key, str] = {}
        self._guesses: dict[
            Key, dict[tuple[str, str], float]
        ] = {}  # When each episode's run was taken to begin.
        self._anchors: dict[Key, tuple[str, float]] = {}

    def on_live(self, key: Key, vitals: Vitals) -> tuple[float, dict[str, float]]:
        """The error of the box's clock, and by how much the guessed date of each episode was early."""
        now = time.time()
        began, error_s = now - vitals.stream_time_s, now - parse_time(vitals.time)
        with self._lock:
            last = self._live.get(key)
            earlier = last and (last.earlier_last_seen if last.run == vitals.run else last.last_seen)
            self._live[key] = LiveRun(vitals.run, began, error_s, now, earlier)  # type: ignore[arg-type]
            if (known := self._history.began_s(key, vitals.run)) is None or abs(began - known) > _MAX_DRIFT_S:
                self._history.set_began(key, vitals.run, began)
            guesses = self._guesses.pop(key, {})
            if last is None or last.run != vitals.run:
                self._updates.notify_all()
        if not guesses:
            return error_s, {}
        errors = {name: began - guess for (run, name), guess in guesses.items() if run == vitals.run}
        return error_s, {name: by_s for name, by_s in errors.items() if abs(by_s) > _MAX_DRIFT_S}

    def await_live_copy(self, key: Key, run: str) -> None:
        """A new run's live copy, which dates it, may be a moment behind the one for the history."""
        if self._awaited.get(key) != run:
            self._awaited[key] = run
            with self._lock:
                self._updates.wait_for(
                    lambda: key in self._live and self._live[key].run == run, LIVE_COPY_WITHIN_S
                )

    def date(self, key: Key, message: Vitals | AlarmEvent, episodes: Iterable[str] = ()) -> float:
        """`episodes` are those that this date is given to."""
        stream_s = message.seq + 1 if message.stream_time_s is None else message.stream_time_s
        with self._lock:
            live, began = self._live.get(key), self._history.began_s(key, message.run)
            if began is not None:
                return min(began + stream_s, time.time())
            dated = min(self._guess(key, message, stream_s, live), time.time())
            if len(guesses := self._guesses.setdefault(key, {})) < _MAX_GUESSES:
                for name in episodes:
                    guesses.setdefault((message.run, name), dated - stream_s)
            return dated

    def _guess(self, key: Key, message: Vitals | AlarmEvent, stream_s: float, live: LiveRun | None) -> float:
        written, now = parse_time(message.time), time.time()
        if now - written < _MAX_PLAUSIBLE_AGE_S:
            error_s = live.clock_error_s if live and abs(live.clock_error_s) > _MAX_DRIFT_S else 0
            return written + error_s * (abs(error_s) < _MAX_PLAUSIBLE_AGE_S)
        # All that is known is that it ran after the bed was last seen, and before the present run.
        if self._anchors.get(key, ("",))[0] != message.run:
            is_back = live is not None and now - live.last_seen < 2 * _MAX_DRIFT_S
            seen = live and (live.earlier_last_seen if is_back else live.last_seen)
            latest = (live.began if live and is_back else now) - stream_s
            earliest = latest - _MAX_OUTAGE_S
            self._anchors[key] = message.run, min(latest, max(seen, earliest)) if seen else latest
        return self._anchors[key][1] + stream_s
