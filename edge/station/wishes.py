"""What the station wants of each box, and how far the box has come with it."""

import secrets
from typing import Any

from pydantic import BaseModel

from edge.reporting.errors import InputError
from edge.station.inbox import Key
from edge.vitals.alarms import AlarmLimits
from edge.ward.control import BOUNDS, LONGEST_STANDBY_S, Control, Standby, limits_with
from edge.ward.messages import Confirmed, format_time, parse_time


class Rest(BaseModel):
    """A standby, as the desk asked for it."""

    id: str
    reason: str = ""
    began: float
    until: float | None  # None after a discharge.


class Wish(BaseModel):
    revision: int = 0
    stay: str | None = None  # None until an infant is admitted: the box then has nothing to forget.
    limits: dict[str, float] = {}
    standby: Rest | None = None
    confirmed: Confirmed | None = None

    @property
    def is_confirmed(self) -> bool:
        return self.revision == 0 or (self.confirmed is not None and self.confirmed.revision == self.revision)

    def revise(self, **changes: Any) -> None:
        self.revision = 1 + max(self.revision, self.confirmed.revision if self.confirmed else 0)
        for name, value in changes.items():
            setattr(self, name, value)

    def set_limits(self, changes: dict[str, float]) -> None:
        """Raises InputError if they are out of bounds, or out of order with those that stay."""
        limits_with(self._configured(), self.limits | changes)
        self.revise(limits=self.limits | changes)

    def own_limits(self) -> dict[str, float]:
        """All that are wanted or in force, to take to another bed."""
        every = (self.confirmed.configured_limits if self.confirmed else {}) | self.limits
        return {
            name: min(high, max(low, every[name])) for name, (low, high) in BOUNDS.items() if name in every
        }

    def stand_by(self, seconds: float | None, reason: str, now: float) -> None:
        self.revise(
            standby=Rest(id=secrets.token_hex(4), reason=reason, began=now, until=seconds and now + seconds)
        )

    def standby_is_over(self, now: float) -> str | None:
        """Why, if it is."""
        if self.standby is None:
            return None
        if self.standby.until is not None and not self.standby.began - 60 < now < self.standby.until:
            return "its time was up"
        return (
            "the box ended it"
            if self.is_confirmed and self.confirmed and not self.confirmed.standby
            else None
        )

    def as_control(self, key: Key, now: float) -> Control:
        rest = self.standby
        remaining_s = rest and rest.until and min(LONGEST_STANDBY_S, max(0.001, rest.until - now))
        return Control(
            ward=key[0],
            bed=key[1],
            revision=self.revision,
            time=format_time(now),
            stay=self.stay,
            limits=self.limits,
            standby=rest and Standby(id=rest.id, remaining_s=remaining_s),  # type: ignore[arg-type]
        )

    def adopt(self, control: Control) -> None:
        """From the broker: another station's later wish, or this one's from before its history was lost."""
        limits_with(self._configured(), control.limits)
        self.revision, self.stay, self.limits = control.revision, control.stay, dict(control.limits)
        asked, began = control.standby, parse_time(control.time)
        if asked is None or self.standby is None or asked.id != self.standby.id:
            self.standby = asked and Rest(
                id=asked.id, began=began, until=asked.remaining_s and began + asked.remaining_s
            )  # type: ignore[assignment]

    def _configured(self) -> AlarmLimits:
        known = self.confirmed.configured_limits if self.confirmed else {}
        try:
            return AlarmLimits(**{name: value for name, value in known.items() if name in BOUNDS})
        except InputError:
            return AlarmLimits()
