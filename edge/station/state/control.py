"""One bed's settings: what its box reports, and the change that is on its way there. Times are the station's.

The box is the authority. With no change pending, the desired state only mirrors the box's report, and nothing is
sent. A change is made against the state that was reported, and fails if the box has left that state or if it expires.
"""

import secrets
import time
from typing import Any

from pydantic import BaseModel, Field, model_validator

from edge.reporting.errors import InputError
from edge.station.state.change import (
    CHANGE_EXPIRES_S,
    MAX_BASES,
    MAX_CLOCK_SKEW_S,
    Change,
    Failure,
    StandbyRequest,
    StayChange,
    state_id,
)
from edge.station.state.key import Key
from edge.station.state.stays import StaySettings
from edge.vitals.alarms import ALARMS_OF, AlarmLimits, Vital
from edge.ward.control import (
    ADDED_LIMITS,
    BOUNDS,
    MAX_SETTINGS_AGE_S,
    MAX_STANDBY_S,
    Control,
    Recording,
    RecordingMode,
    Standby,
    limits_with,
)
from edge.ward.messages import Confirmed, RecorderReport, format_time

_MAX_ADMISSION_DELAY_S = 60
"""A later one must not reset the box, whose alarms are by then the new infant's."""


class DesiredState(BaseModel):
    revision: int = 0
    stay: str | None = None  # None until an infant is admitted: the box then has nothing to forget.
    limits: dict[str, float] = {}
    standby: StandbyRequest | None = None
    alarms_off: list[Vital] = []
    recording: RecordingMode | None = None
    vacant: bool = False
    is_occupied: bool = False  # An infant has been measured in the vacant bed.
    keeps_last_limits: bool = False  # The vacant bed's limits are those of the stay that has ended.
    confirmed: Confirmed | None = None
    change: Change | None = None
    failure: Failure | None = None
    is_current: bool = Field(default=False, exclude=True)  # No report can have been missed since `confirmed`.

    @model_validator(mode="after")
    def _from_release_0_2(self) -> "DesiredState":
        if "vacant" not in self.model_fields_set and self.standby and self.standby.until is None:
            self.vacant = True
        return self

    @property
    def is_confirmed(self) -> bool:
        return self.change is None and self.failure is None

    @property
    def alarms_off_in_force(self) -> list[str]:
        """As the box last reported them."""
        return (self.confirmed.alarms_off if self.confirmed else None) or []

    @property
    def recorder(self) -> RecorderReport | None:
        return self.confirmed.recorder if self.confirmed else None

    @property
    def reports_standby(self) -> bool:
        """A box reports release 0.2's discharge as a standby, for that station's sake, but mutes nobody."""
        report = self.confirmed
        return bool(report and report.standby and (report.state_id is None or report.standby_id))

    def expects_standby(self, now: float) -> bool:
        """Whether one was asked for or reported, whose time is known not to be up."""
        standby = self.standby
        return bool(standby and standby.until and standby.began - MAX_CLOCK_SKEW_S < now < standby.until)

    def revise(self, now: float | None = None, stay_change: StayChange | None = None, **changes: Any) -> None:
        pending, report, now = self.change, self.confirmed, time.time() if now is None else now
        if pending is None:
            self.revision = 1 + (report.revision if report else 0)
            pending = Change(id="", based_on=[state_id(report)], made=now, expires=now)
        elif pending.sent_as:
            pending.based_on = [pending.based_on[0], *[*pending.based_on[1:], pending.id][-MAX_BASES:]]
            pending.earlier = [*pending.earlier, pending.sent_as][-MAX_BASES:]
        if stay_change:
            pending.stay_change, pending.stay_changed = stay_change, now
        pending.id, pending.made, pending.sent_as = secrets.token_hex(8), now, None
        pending.stops_recording |= bool(self.recording) and changes.get("recording", self.recording) is None
        is_lasting = pending.stay_change or pending.stops_recording
        pending.expires = now + (MAX_SETTINGS_AGE_S if is_lasting else CHANGE_EXPIRES_S)
        self.change, self.failure = pending, None
        if not self.expects_standby(now):
            self.standby = None
        for name, value in changes.items():
            setattr(self, name, value)

    def set_limits(self, changes: dict[str, float], now: float | None = None) -> None:
        """Raises InputError if they are out of bounds, or out of order with those that stay."""
        limits_with(self.configured_limits(), self.limits | changes)
        self.revise(now, limits=self.limits | changes, keeps_last_limits=False)

    def switch_alarms(self, vital: Vital, on: bool, now: float) -> None:
        off = {*self.alarms_off} - {vital} if on else {*self.alarms_off, vital}
        self.revise(now, alarms_off=[each for each in ALARMS_OF if each in off])

    def stand_by(self, seconds: float | None, reason: str, now: float) -> None:
        """Without `seconds` it is release 0.2's discharge, which is a vacancy."""
        if seconds is None:
            return self.revise(now, standby=None, vacant=True)
        standby = StandbyRequest(id=secrets.token_hex(4), reason=reason, began=now, until=now + seconds)
        self.revise(now, standby=standby)

    def stay_settings(self, now: float) -> StaySettings:
        """A standby or a switch of a box that has not reported may have ended since, so it is not among them."""
        is_known = self.is_current or self.change is not None
        return StaySettings(
            limits=self.own_limits(),
            alarms_off=self.alarms_off if is_known else [],
            standby=self.standby if is_known and self.expects_standby(now) else None,
            vacant=self.vacant,
        )

    def begin_stay(self, stay: str, kind: StayChange, now: float, settings: StaySettings) -> None:
        """Nothing that was set for the last infant remains, but for a vacant bed's limits.

        The infant may still lie there, and other limits could end its alarm.
        """
        vacant, standby = settings.vacant, None
        if (asked := settings.standby) and asked.until and asked.until > now and not vacant:
            standby = asked.model_copy(update={"id": secrets.token_hex(4), "began": now})
        limits, alarms_off = (
            (settings.limits or self.limits, []) if vacant else (settings.limits, [*settings.alarms_off])
        )
        self.revise(
            now, kind, stay=stay, limits=limits, standby=standby, alarms_off=alarms_off, recording=None
        )
        self.vacant, self.is_occupied, self.keeps_last_limits = vacant, False, vacant and bool(limits)

    def on_cot_empty(self, now: float) -> None:
        """The next infant must not be judged by the last one's limits."""
        if self.keeps_last_limits and self.vacant and self.is_current and self.change is None:
            self.revise(now, limits={}, keeps_last_limits=False)

    def own_limits(self) -> dict[str, float]:
        """All that are wanted or in force, to take to another bed."""
        every = (self.confirmed.configured_limits if self.confirmed else {}) | self.limits
        return {
            name: min(high, max(low, every[name])) for name, (low, high) in BOUNDS.items() if name in every
        }

    def on_clock_set_back(self, by_s: float) -> None:
        if self.standby and self.standby.until:
            self.standby.began, self.standby.until = self.standby.began - by_s, self.standby.until - by_s
        if change := self.change:
            change.made, change.expires = change.made - by_s, change.expires - by_s
            change.stay_changed -= by_s

    def mark_sent(self) -> None:
        assert self.change is not None
        self.change.sent_as = self.limits, self.standby is not None

    def as_control(self, key: Key, now: float) -> Control:
        """Of the pending change. With none, it is based on no state, and so no box takes it up."""
        change, standby = self.change or Change(id="none", based_on=[], made=now, expires=now), None
        if self.standby and self.standby.until and self.standby.until > now:
            standby = Standby(id=self.standby.id, remaining_s=min(MAX_STANDBY_S, self.standby.until - now))
        resets = change.stay_change == "admission" and now - change.stay_changed <= _MAX_ADMISSION_DELAY_S
        # A box of release 0.2 forgets its alarms whenever it is given another stay.
        hides_stay = not resets and self.confirmed is not None and self.confirmed.state_id is None
        return Control(
            ward=key[0],
            bed=key[1],
            revision=self.revision,
            time=format_time(now),
            stay=None if hides_stay else self.stay,
            limits={name: value for name, value in self.limits.items() if name not in ADDED_LIMITS},
            added_limits={name: value for name, value in self.limits.items() if name in ADDED_LIMITS},
            alarms_off=self.alarms_off,
            standby=standby,
            recording=Recording(stay=self.stay, mode=self.recording)
            if self.recording and self.stay
            else None,
            vacant=self.vacant,
            keep_alarms=not resets,
            change_id=change.id,
            based_on=change.based_on,
            expires=format_time(
                min(change.expires, change.stay_changed + _MAX_ADMISSION_DELAY_S)
                if resets
                else change.expires
            ),
        )

    def configured_limits(self) -> AlarmLimits:
        known = self.confirmed.configured_limits if self.confirmed else {}
        try:
            return AlarmLimits(**{name: value for name, value in known.items() if name in BOUNDS})
        except InputError:
            return AlarmLimits()
