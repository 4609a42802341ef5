"""What the station wants of each box, and how far the box has come with it."""

import secrets
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

from edge.reporting.errors import InputError
from edge.station.state.key import Key
from edge.vitals.alarms import ALARMS_OF, AlarmLimits, Vital
from edge.ward.control import ADDED_LIMITS, BOUNDS, LONGEST_STANDBY_S, Control, Standby, limits_with
from edge.ward.messages import Confirmed, format_time, parse_time


class StandbyRequest(BaseModel):
    """A standby, as the desk asked for it."""

    id: str
    reason: str = ""
    began: float
    until: float | None  # None after a discharge.


class DesiredState(BaseModel):
    revision: int = 0
    stay: str | None = None  # None until an infant is admitted: the box then has nothing to forget.
    limits: dict[str, float] = {}
    standby: StandbyRequest | None = None
    alarms_off: list[Vital] = []
    confirmed: Confirmed | None = None

    @property
    def is_confirmed(self) -> bool:
        return self.revision == 0 or (self.confirmed is not None and self.confirmed.revision == self.revision)

    @property
    def alarms_off_in_force(self) -> list[str]:
        """As the box last reported them."""
        return (self.confirmed.alarms_off if self.confirmed else None) or []

    def revise(self, **changes: Any) -> None:
        self.revision = 1 + max(self.revision, self.confirmed.revision if self.confirmed else 0)
        for name, value in changes.items():
            setattr(self, name, value)

    def set_limits(self, changes: dict[str, float]) -> None:
        """Raises InputError if they are out of bounds, or out of order with those that stay."""
        limits_with(self._configured(), self.limits | changes)
        self.revise(limits=self.limits | changes)

    def switch_alarms(self, vital: Vital, on: bool) -> None:
        off = {*self.alarms_off} - {vital} if on else {*self.alarms_off, vital}
        self.revise(alarms_off=[each for each in ALARMS_OF if each in off])

    def begin_stay(self, stay: str, limits: dict[str, float], alarms_off: Iterable[Vital] = ()) -> None:
        """Nothing that was set for the last infant remains."""
        self.revise(stay=stay, limits=limits, standby=None, alarms_off=list(alarms_off))

    def own_limits(self) -> dict[str, float]:
        """All that are wanted or in force, to take to another bed."""
        every = (self.confirmed.configured_limits if self.confirmed else {}) | self.limits
        return {
            name: min(high, max(low, every[name])) for name, (low, high) in BOUNDS.items() if name in every
        }

    def stand_by(self, seconds: float | None, reason: str, now: float) -> None:
        self.revise(
            standby=StandbyRequest(
                id=secrets.token_hex(4), reason=reason, began=now, until=seconds and now + seconds
            )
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
            limits={name: value for name, value in self.limits.items() if name not in ADDED_LIMITS},
            added_limits={name: value for name, value in self.limits.items() if name in ADDED_LIMITS},
            alarms_off=self.alarms_off,
            standby=rest and Standby(id=rest.id, remaining_s=remaining_s),  # type: ignore[arg-type]
        )

    def adopt(self, control: Control) -> None:
        """From the broker: another station's later wish, or this one's from before its history was lost."""
        limits_with(self._configured(), control.known_limits)
        self.revision, self.stay, self.limits = control.revision, control.stay, control.known_limits
        self.alarms_off = list(control.alarms_off)
        asked, began = control.standby, parse_time(control.time)
        if asked is None or self.standby is None or asked.id != self.standby.id:
            self.standby = asked and StandbyRequest(
                id=asked.id, began=began, until=asked.remaining_s and began + asked.remaining_s
            )  # type: ignore[assignment]

    def _configured(self) -> AlarmLimits:
        known = self.confirmed.configured_limits if self.confirmed else {}
        try:
            return AlarmLimits(**{name: value for name, value in known.items() if name in BOUNDS})
        except InputError:
            return AlarmLimits()
