"""The ward as it is now. Age is judged by arrival, as a box's clock may be wrong."""

import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from edge.station.inbox import Key
from edge.vitals.flags import Flag
from edge.ward.messages import Health, Message, Status, Vitals, Waveform

STALE_S = 5
TREND_S = 300


@dataclass
class Bed:
    key: Key
    vitals: Vitals | None = None
    arrived_s: float = -math.inf
    state: str = "missing"  # Or the box's own word: online, stopped or offline.
    status: Status | None = None
    health: Health | None = None
    conflict_s: float = -math.inf
    earlier: tuple[Vitals, float] | None = None  # The last message of the run before this one.
    acknowledged: set[tuple[str, str]] = field(default_factory=set)
    trend: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=TREND_S))

    def current(self, now_s: float) -> Vitals | None:
        if self.vitals is None or now_s - self.arrived_s >= STALE_S:
            return None
        if self.in_conflict(now_s):  # Nobody can say whose numbers these are.
            blank = {"heart_rate": None, "respiratory_rate": None, "flags": [Flag.DUPLICATE_BED.value]}
            return self.vitals.model_copy(update=blank)
        return self.vitals

    def in_conflict(self, now_s: float) -> bool:
        return now_s - self.conflict_s < STALE_S

    def alarms(self, now_s: float) -> set[tuple[str, str]]:
        """Names and priorities. They stand when the bed falls silent: silence is not recovery."""
        said = [self.vitals, self.earlier[0] if self.earlier and self.in_conflict(now_s) else None]
        return {(alarm.name, alarm.priority) for each in said if each for alarm in each.alarms}

    def view(self, now_s: float, with_trend: bool) -> dict[str, Any]:
        """What the page is told."""
        vitals = self.current(now_s)
        view: dict[str, Any] = {
            "ward": self.key[0],
            "bed": self.key[1],
            "state": self.state,
            "age_s": round(now_s - self.arrived_s, 2) if self.vitals else None,
            "vitals": vitals
            and vitals.model_dump(include={"seq", "heart_rate", "respiratory_rate", "flags"}),
            "alarms": [
                {"name": name, "priority": priority, "acknowledged": (name, priority) in self.acknowledged}
                for name, priority in sorted(self.alarms(now_s))
            ],
            "silence_acknowledged": _SILENCE in self.acknowledged,
        }
        if with_trend:
            view["trend"] = [
                (round(now_s - at_s, 1), rate) for at_s, rate in self.trend if now_s - at_s < TREND_S
            ]
        return view


_SILENCE = ("", "")
"""Stands among the acknowledged for the station's own alarm about a silent bed."""


class Beds:
    """Any thread may call. `changed` is called, from the caller's thread, when there is news."""

    def __init__(self, known: Iterable[Key], most: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._beds = {key: Bed(key) for key in known}
        self._most, self._clock, self._lock = most, clock, threading.Lock()
        self._news: dict[Key, bool] = {}  # Whether each needs its trend sent again.
        self._waves: list[dict[str, Any]] = []
        self.changed: Callable[[], None] = lambda: None

    def admits(self, key: Key) -> bool:
        with self._lock:
            if key not in self._beds and len(self._beds) < self._most:
                self._beds[key], self._news[key] = Bed(key), False
            return key in self._beds

    def get(self, key: Key) -> Bed | None:
        return self._beds.get(key)

    def in_order(self) -> list[Bed]:
        with self._lock:
            return sorted(self._beds.values(), key=lambda bed: [_natural(name) for name in bed.key])

    def take(self, key: Key, message: Message) -> None:
        with self._lock:
            bed, now_s = self._beds[key], self._clock()
            if isinstance(message, Vitals):
                self._take_vitals(bed, message, now_s)
            elif isinstance(message, Health):
                bed.health = message
                return
            elif isinstance(message, Waveform):
                if not bed.in_conflict(now_s) and len(self._waves) < 4 * self._most:
                    self._waves.append(
                        {
                            "ward": key[0],
                            "bed": key[1],
                            "hz": message.sample_rate_hz,
                            "samples": message.samples,
                        }
                    )
                return self.changed()
            elif isinstance(message, Status):
                live = bed.current(now_s)
                # An earlier run's will says nothing about the one that is speaking now.
                if message.state == "online" or not live or live.run == message.run:
                    bed.status, bed.state = message, message.state
            self._news.setdefault(key, False)
        self.changed()

    def acknowledge(self, key: Key, name: str | None) -> None:
        """One alarm by its name, or all."""
        with self._lock:
            bed = self._beds[key]
            bed.acknowledged |= {
                each for each in {*bed.alarms(self._clock()), _SILENCE} if name in (None, each[0])
            }
            self._news.setdefault(key, False)
        self.changed()

    def begin_afresh(self, key: Key) -> None:
        with self._lock:
            bed = self._beds[key]
            bed.trend.clear()
            bed.vitals, bed.acknowledged, self._news[key] = bed.current(self._clock()), set(), True
        self.changed()

    def forget(self, key: Key) -> None:
        with self._lock:
            self._news[self._beds.pop(key).key] = False
        self.changed()

    def everything(self) -> list[dict[str, Any]]:
        with self._lock:
            return [bed.view(self._clock(), True) for bed in self._beds.values()]

    def news(self) -> dict[str, Any]:
        """What has changed since the last call."""
        with self._lock:
            news, waves, self._news, self._waves = self._news, self._waves, {}, []
            views = [
                self._beds[key].view(self._clock(), trend) for key, trend in news.items() if key in self._beds
            ]
            return {"beds": views, "waves": waves, "gone": [key for key in news if key not in self._beds]}

    @staticmethod
    def _take_vitals(bed: Bed, message: Vitals, now_s: float) -> None:
        last = bed.vitals if now_s - bed.arrived_s < STALE_S else None
        if last and last.run == message.run and message.seq < last.seq:
            return
        if last and last.run != message.run:
            # A box that restarts never goes back to its old run; two boxes take turns.
            if bed.earlier and bed.earlier[0].run == message.run and now_s - bed.earlier[1] < STALE_S:
                bed.conflict_s = now_s
            bed.earlier = last, bed.arrived_s
        if Flag.DUPLICATE_BED in message.flags:
            bed.conflict_s = now_s
        bed.vitals, bed.arrived_s, bed.state = message, now_s, "online"
        bed.acknowledged &= bed.alarms(now_s)
        if message.heart_rate and not bed.in_conflict(now_s):
            bed.trend.append((now_s, message.heart_rate.value))


def _natural(name: str) -> list[tuple[int, str]]:
    """Bed 2 before bed 10."""
    return [
        (int(part), "") if at % 2 else (-1, part.casefold())
        for at, part in enumerate(re.split(r"(\d+)", name))
    ]
