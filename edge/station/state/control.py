"""One bed's settings: what its box reports, and the change that is on its way there. Times are the station's.

The box is the authority. With no change pending, the desired state only mirrors the box's report, and nothing is
sent. A change is made against the state that was reported, and fails if the box has left that state or if it expires.
"""

import secrets
from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel, Field, model_validator

from edge.reporting.errors import InputError
from edge.station.state.key import Key
from edge.vitals.alarms import ALARMS_OF, AlarmLimits, Vital
from edge.ward.control import (
    ADDED_LIMITS,
    BOUNDS,
    LONGEST_STANDBY_S,
    MAX_SETTINGS_AGE_S,
    UNCONFIGURED,
    Control,
    Standby,
    limits_with,
    revision_id,
)
from edge.ward.messages import Confirmed, format_time, parse_time

CHANGE_EXPIRES_S = 600
"""A change of stay waits for as long as a box would keep the last infant's settings."""
_MAX_ADMISSION_DELAY_S = 60
"""A later one must not reset the box, whose alarms are by then the new infant's."""
_MAX_CLOCK_SKEW_S = 60
_STANDBY_TOLERANCE_S = 5
_MAX_BASES = 40

StayChange = Literal["admission", "transfer"]
Outline = tuple[dict[str, float], bool]
"""The limits and whether there is a standby: all by which a change can be known in release 0.2's report."""


class StandbyRequest(BaseModel):
    """A standby that was asked for, or that the box reports."""

    id: str
    reason: str = ""
    began: float
    until: float | None  # None for release 0.2's discharge, which this release ends.


class Change(BaseModel):
    """Acts that the box has not yet confirmed. A further act takes their place, and includes them."""

    id: str
    based_on: list[str]  # The state that was reported, and the changes that this one includes.
    made: float
    expires: float
    stay_change: StayChange | None = None
    stay_changed: float = 0
    sent_as: Outline | None = None
    earlier: list[Outline] = []  # Of the changes that it includes.

    def is_valid(self, now: float) -> bool:
        return self.made - _MAX_CLOCK_SKEW_S < now < self.expires


class Failure(BaseModel):
    """Why the box's settings are not those that were last asked for."""

    cause: Literal["conflict", "expired", "lost"]
    time: float
    limits: dict[str, float]  # As they were wanted.
    change_ids: list[str] = []


class DesiredState(BaseModel):
    revision: int = 0
    stay: str | None = None  # None until an infant is admitted: the box then has nothing to forget.
    limits: dict[str, float] = {}
    standby: StandbyRequest | None = None
    alarms_off: list[Vital] = []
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
    def reports_standby(self) -> bool:
        """A box reports release 0.2's discharge as a standby, for that station's sake, but mutes nobody."""
        report = self.confirmed
        return bool(report and report.standby and (report.state_id is None or report.standby_id))

    def expects_standby(self, now: float) -> bool:
        """Whether one was asked for or reported, whose time is known not to be up."""
        standby = self.standby
        return bool(standby and standby.until and standby.began - _MAX_CLOCK_SKEW_S < now < standby.until)

    def revise(self, now: float, stay_change: StayChange | None = None, **changes: Any) -> None:
        pending, report = self.change, self.confirmed
        if pending is None:
            self.revision = 1 + (report.revision if report else 0)
            pending = Change(id="", based_on=[_state_id(report)], made=now, expires=now)
        elif pending.sent_as:
            pending.based_on = [pending.based_on[0], *[*pending.based_on[1:], pending.id][-_MAX_BASES:]]
            pending.earlier = [*pending.earlier, pending.sent_as][-_MAX_BASES:]
        if stay_change:
            pending.stay_change, pending.stay_changed = stay_change, now
        pending.id, pending.made, pending.sent_as = secrets.token_hex(8), now, None
        pending.expires = now + (MAX_SETTINGS_AGE_S if pending.stay_change else CHANGE_EXPIRES_S)
        self.change, self.failure = pending, None
        if not self.expects_standby(now):
            self.standby = None
        for name, value in changes.items():
            setattr(self, name, value)

    def set_limits(self, changes: dict[str, float], now: float) -> None:
        """Raises InputError if they are out of bounds, or out of order with those that stay."""
        limits_with(self._configured(), self.limits | changes)
        self.revise(now, limits=self.limits | changes, keeps_last_limits=False)

    def switch_alarms(self, vital: Vital, on: bool, now: float) -> None:
        off = {*self.alarms_off} - {vital} if on else {*self.alarms_off, vital}
        self.revise(now, alarms_off=[each for each in ALARMS_OF if each in off])

    def stand_by(self, seconds: float, reason: str, now: float) -> None:
        standby = StandbyRequest(id=secrets.token_hex(4), reason=reason, began=now, until=now + seconds)
        self.revise(now, standby=standby)

    def begin_stay(
        self,
        stay: str,
        kind: StayChange,
        now: float,
        limits: dict[str, float] | None = None,
        alarms_off: Iterable[Vital] = (),
        vacant: bool = False,
    ) -> None:
        """Nothing that was set for the last infant remains, but for a vacant bed's limits.

        The infant may still lie there, and other limits could end its alarm.
        """
        limits = self.limits if vacant else limits
        self.revise(now, kind, stay=stay, limits=limits or {}, standby=None, alarms_off=list(alarms_off))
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

    def on_report(self, report: Confirmed | None, now: float, is_fresh: bool, may_hand_over: bool) -> bool:
        """Returns whether the box reports a stay that began elsewhere. `is_fresh`: the box has sent it just now.

        A box that has lost its settings, or a spare one, is given the bed's only if no report was missed. Any other
        station might hold older ones.
        """
        previous, was_current, change = self.confirmed, self.is_current, self.change
        self.confirmed, self.is_current = report, True
        if report is None:
            return False
        has_changed = previous is None or _state_id(previous) != _state_id(report)
        is_lost = bool(previous and has_changed and report.revision <= previous.revision)
        if change and self._is_base(change, report):
            return False
        is_as_wanted = (change is not None and report.state_id == change.id) or self._matches(report)
        if change and not is_as_wanted and self._has_taken_earlier(change, report):
            self.change = change.model_copy(
                update={"id": secrets.token_hex(8), "based_on": [_state_id(report)]}
            )
            self.revision = report.revision + 1
            return False
        if has_changed:
            self.failure = None
        if is_lost and not is_as_wanted and was_current and may_hand_over:
            self._hand_over(now)
            return False
        if not is_as_wanted and (change or is_lost):
            self._fail("lost" if is_lost else "conflict", now)
        self.keeps_last_limits &= is_as_wanted
        self.change, stay = None, self.stay
        self._follow_settings(report)
        if has_changed or is_fresh or change:
            self._follow_standby(report, now, is_fresh, is_ours=is_as_wanted or not has_changed)
            if report.vacant is not None and report.vacant != self.vacant:
                self.vacant, self.is_occupied = report.vacant, False
        return has_changed and not is_lost and report.stay not in (None, stay, previous and previous.stay)

    def on_retained(self, control: Control) -> None:
        """A box of release 0.2 reports only that it stands by. The control that it took up says for how long."""
        report, asked = self.confirmed, control.standby
        if not (
            report and report.state_id is None and report.standby and control.revision == report.revision
        ):
            return
        if asked and self.standby is None and self.change is None:
            began = parse_time(control.time)
            until = None if asked.remaining_s is None else began + asked.remaining_s
            self.standby = StandbyRequest(id=asked.id, began=began, until=until)
            self.vacant |= until is None

    def pass_time(self, now: float, is_live: bool) -> None:
        if self.change and not self.change.is_valid(now):
            self._fail("expired", now)
            self._follow_settings(self.confirmed)
        if self.standby is None or self.expects_standby(now):
            return
        if self.change or not (is_live and self.reports_standby):
            # A discharge is remembered until its box of release 0.2 can be woken from it.
            if self.standby.until or not self.reports_standby:
                self.standby = None
        elif self.is_current and not self.expects_standby(now - _STANDBY_TOLERANCE_S):
            self.revise(now, standby=None)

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
        """Of the pending change."""
        assert self.change is not None
        change, standby = self.change, None
        if self.standby and self.standby.until and self.standby.until > now:
            standby = Standby(
                id=self.standby.id, remaining_s=min(LONGEST_STANDBY_S, self.standby.until - now)
            )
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

    def _is_base(self, change: Change, report: Confirmed) -> bool:
        if report.revision == 0 and UNCONFIGURED in change.based_on:
            return True
        return _state_id(report) in change.based_on

    def _has_taken_earlier(self, change: Change, report: Confirmed) -> bool:
        """All parts of a change bear one revision, so as to outbid no other station. Release 0.2 takes the first."""
        return (
            report.state_id is None
            and report.revision == self.revision
            and any(
                _has_limits(report, limits) and report.standby == standby
                for limits, standby in change.earlier
            )
        )

    def _matches(self, report: Confirmed) -> bool:
        return (
            _has_limits(report, self.limits)
            and self.reports_standby == (self.standby is not None)
            and report.standby_id in (None, self.standby and self.standby.id)
            and (report.alarms_off is None or {*report.alarms_off} == {*self.alarms_off})
            and report.vacant in (None, self.vacant)
            and not (report.state_id and self.change and self.change.stay_change and report.stay != self.stay)
        )

    def _hand_over(self, now: float) -> None:
        """Its revision stays above all earlier ones, so that the first box is known to be behind if it returns."""
        revision, self.change = self.revision, None
        self.revise(now, standby=None)
        self.revision = max(self.revision, revision + 1)

    def _fail(self, cause: Literal["conflict", "expired", "lost"], now: float) -> None:
        ids = [*self.change.based_on[1:], self.change.id] if self.change else []
        self.keeps_last_limits = False
        self.failure, self.change = (
            Failure(cause=cause, time=now, limits=self.own_limits(), change_ids=ids),
            None,
        )

    def _follow_settings(self, report: Confirmed | None) -> None:
        if report is None:
            self.limits, self.alarms_off = {}, []
            return
        # A limit that this box's release lacks stays wanted, so that the page can say that it is ignored.
        self.limits = {name: value for name, value in self.limits.items() if name not in report.limits} | {
            name: value
            for name, value in report.limits.items()
            if name in BOUNDS and value != report.configured_limits.get(name)
        }
        self.revision = report.revision
        self.alarms_off = [each for each in ALARMS_OF if each in (report.alarms_off or ())]
        self.stay = report.stay if report.state_id else self.stay

    def _follow_standby(self, report: Confirmed, now: float, is_fresh: bool, is_ours: bool) -> None:
        known = self.standby
        if not self.reports_standby:
            self.standby = None
        elif report.standby_id is None or report.standby_remaining_s is None:
            self.standby = known if is_ours else None
        elif known is None or known.id != report.standby_id:
            self.standby = StandbyRequest(
                id=report.standby_id, began=now, until=now + report.standby_remaining_s
            )
        elif is_fresh and abs(now + report.standby_remaining_s - (known.until or 0)) > _STANDBY_TOLERANCE_S:
            known.began, known.until = min(known.began, now), now + report.standby_remaining_s

    def _configured(self) -> AlarmLimits:
        known = self.confirmed.configured_limits if self.confirmed else {}
        try:
            return AlarmLimits(**{name: value for name, value in known.items() if name in BOUNDS})
        except InputError:
            return AlarmLimits()


def _has_limits(report: Confirmed, limits: dict[str, float]) -> bool:
    wanted = report.configured_limits | limits
    return all(wanted.get(name, value) == value for name, value in report.limits.items())


def _state_id(report: Confirmed | None) -> str:
    return UNCONFIGURED if report is None else report.state_id or revision_id(report.revision)
