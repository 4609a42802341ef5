"""One bed as it is now. Age is judged by arrival, as a box's clock may be wrong."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from edge.station.state.control import DesiredState
from edge.station.state.key import Key
from edge.station.state.tracker import AlarmTracker
from edge.vitals.flags import Flag
from edge.vitals.reading import Respiration
from edge.ward.messages import Health, Status, Vitals

STALE_S = 5
TREND_S = 300
_NOT_MONITORED_S = 15
_HOT_C = 85
_CLOCK_OFF_S = 60
_ECHO_WITHIN_S, _CONFIRM_WITHIN_S = 3, 5
_SHOWN = {"seq", "heart_rate", "respiratory_rate", "respiration", "respiration_flags", "flags"}


@dataclass
class Bed:
    """Fields that end in `_s` are on the monotonic clock."""

    key: Key
    tracker: AlarmTracker
    control: DesiredState
    watched_since_s: float
    vitals: Vitals | None = None
    arrived_s: float = -math.inf
    state: str = "missing"  # Or the box's own word: online, stopped or offline.
    status: Status | None = None
    health: Health | None = None
    clock_error: float = 0
    conflict_s: float = -math.inf
    earlier: tuple[Vitals, float] | None = None  # The last message of the run before this one.
    trend: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=TREND_S))
    retained_revision: int | None = None  # Of the control that the broker was last heard to hold.
    first_sent_s: float | None = None  # Of the wish's present revision.
    last_sent_s: float = -math.inf
    told: dict[str, Any] = field(default_factory=dict)  # The `settings` that the pages last got.

    def current(self, now_s: float) -> Vitals | None:
        if self.vitals is None or now_s - self.arrived_s >= STALE_S:
            return None
        if self.in_conflict(now_s):  # Nobody can say whose numbers these are.
            why = [Flag.DUPLICATE_BED.value]
            blank: dict[str, object] = {"heart_rate": None, "respiratory_rate": None, "flags": why}
            blank |= {"respiration": Respiration.UNREADABLE.value, "respiration_flags": why}
            return self.vitals.model_copy(update=blank)
        return self.vitals

    def in_conflict(self, now_s: float) -> bool:
        return now_s - self.conflict_s < STALE_S

    def on_vitals(self, message: Vitals, now_s: float) -> None:
        last = self.vitals if now_s - self.arrived_s < STALE_S else None
        if last and last.run == message.run and message.seq < last.seq:
            return
        if last and last.run != message.run:
            # A box that restarts never goes back to its old run; two boxes take turns.
            if self.earlier and self.earlier[0].run == message.run and now_s - self.earlier[1] < STALE_S:
                self.conflict_s = now_s
            self.earlier = last, self.arrived_s
        if Flag.DUPLICATE_BED in message.flags:
            self.conflict_s = now_s
        self.vitals, self.arrived_s, self.state = message, now_s, "online"
        if message.heart_rate and not self.in_conflict(now_s):
            self.trend.append((now_s, message.heart_rate.value))

    def unmonitored(self, now_s: float) -> tuple[str | None, float]:
        """Why the bed should be monitored and is not, and for how long it has not been."""
        silent_s = now_s - max(self.arrived_s, self.watched_since_s)
        if self.control.standby:
            self.watched_since_s = now_s
        elif self.in_conflict(now_s):
            return Flag.DUPLICATE_BED.value, 0
        # An alarm that stood when the station stopped goes on until the bed is heard.
        elif silent_s >= _NOT_MONITORED_S or (self.vitals is None and self.tracker.says_not_monitored):
            return self.state, silent_s
        return None, 0

    def notices(self, now_s: float) -> list[str]:
        """What a clinical engineer should hear of."""
        if now_s - self.arrived_s >= STALE_S:
            return []
        health, minutes = self.health, abs(self.clock_error) / 60
        found = list(health.problems) if health else []
        if health and (health.temperature_c or 0) >= _HOT_C:
            found.insert(0, f"The box is too hot: {health.temperature_c:.0f} °C.")
        if abs(self.clock_error) > _CLOCK_OFF_S:
            off = f"{minutes:.0f} min" if minutes < 120 else f"{minutes / 60:.0f} h"
            found.append(f"The box's clock is {off} {'behind' if self.clock_error > 0 else 'ahead'}.")
        return found

    def control_state(self, now_s: float) -> str:
        """confirmed, waiting, unconfirmed, refused, not_allowed or unsupported."""
        confirmed = self.control.confirmed
        if self.control.is_confirmed:
            return "confirmed" if confirmed or self.status is None else "unsupported"
        waited_s = 0 if self.first_sent_s is None else now_s - self.first_sent_s
        if self.retained_revision != self.control.revision and waited_s > _ECHO_WITHIN_S:
            return "not_allowed"
        if confirmed and confirmed.refused:
            return "refused"
        if self.status and not confirmed:
            return "unsupported"
        return "unconfirmed" if waited_s > _CONFIRM_WITHIN_S else "waiting"

    @property
    def cannot_switch_alarms(self) -> bool:
        """Whether its box is known to be of a release that ignores `alarms_off`."""
        if confirmed := self.control.confirmed:
            return confirmed.alarms_off is None
        return self.status is not None and self.status.control is None

    def ignored(self) -> list[str]:
        """The wanted settings that its box's release does not have."""
        wish = self.control
        limits = [name for name in wish.limits if wish.confirmed and name not in wish.confirmed.limits]
        return limits + ["alarms_off"] * bool(wish.alarms_off and self.cannot_switch_alarms)

    def summary(self, now_s: float) -> dict[str, Any]:
        """What other programs are told."""
        vitals, confirmed = self.current(now_s), self.control.confirmed
        return {
            "ward": self.key[0],
            "bed": self.key[1],
            "stale": vitals is None,
            "vitals": vitals and vitals.model_dump(),
            "alarms": [each.summary() for each in self.tracker.shown],
            "limits": confirmed and confirmed.limits,
            "standby": bool(confirmed and confirmed.standby),
            "alarms_off": self.control.alarms_off_in_force,
            "control": self.control_state(now_s),
            "ignored": self.ignored(),
        }

    def settings(self, now_s: float) -> dict[str, Any]:
        """The part of the page's view that seldom changes."""
        wish, confirmed = self.control, self.control.confirmed
        return {
            "notices": self.notices(now_s),
            "control": self.control_state(now_s),
            "refused": confirmed and confirmed.refused,
            "limits": confirmed and confirmed.limits,
            "wanted_limits": wish.limits,
            "standby": bool(confirmed and confirmed.standby),
            "wanted_standby": wish.standby and wish.standby.model_dump(include={"reason", "until"}),
            "alarms_off": wish.alarms_off_in_force,
            "wanted_alarms_off": wish.alarms_off,
            "ignored": self.ignored(),
        }

    def view(self, now_s: float, whole: bool) -> dict[str, Any]:
        """What the page is told."""
        vitals = self.current(now_s)
        view: dict[str, Any] = {
            "ward": self.key[0],
            "bed": self.key[1],
            "state": self.state,
            "age_s": round(now_s - self.arrived_s, 2) if self.vitals else None,
            "vitals": vitals and vitals.model_dump(include=_SHOWN),
            "alarms": [each.view() for each in self.tracker.shown],
        }
        if whole:
            view |= self.settings(now_s)
            view["trend"] = [
                (round(now_s - at_s, 1), rate) for at_s, rate in self.trend if now_s - at_s < TREND_S
            ]
        return view
