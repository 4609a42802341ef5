"""Bringing a bed's desired state into line with what its box reports, and with the time."""

import secrets
from typing import Literal, get_args

from edge.station.state.change import Change, Failure, StandbyRequest, state_id
from edge.station.state.control import DesiredState
from edge.vitals.alarms import ALARMS_OF
from edge.ward.control import BOUNDS, UNCONFIGURED, Control, RecordingMode
from edge.ward.messages import Confirmed, parse_time

_STANDBY_TOLERANCE_S = 5


def on_report(
    state: DesiredState, report: Confirmed | None, now: float, is_fresh: bool, may_hand_over: bool
) -> bool:
    """Returns whether the box reports a stay that began elsewhere. `is_fresh`: the box has sent it just now.

    A box that has lost its settings, or a spare one, is given the bed's only if no report was missed. Any other
    station might hold older ones.
    """
    previous, was_current, change = state.confirmed, state.is_current, state.change
    state.confirmed, state.is_current = report, True
    if report is None:
        return False
    has_changed = previous is None or state_id(previous) != state_id(report)
    is_lost = bool(previous and has_changed and report.revision <= previous.revision)
    if change and _is_base(change, report):
        return False
    is_as_wanted = (change is not None and report.state_id == change.id) or _matches(state, report)
    if change and not is_as_wanted and _has_taken_earlier(state, change, report):
        state.change = change.model_copy(update={"id": secrets.token_hex(8), "based_on": [state_id(report)]})
        state.revision = report.revision + 1
        return False
    if has_changed:
        state.failure = None
    if is_lost and not is_as_wanted and was_current and may_hand_over:
        _hand_over(state, now)
        return False
    if not is_as_wanted and (change or is_lost):
        _fail(state, "lost" if is_lost else "conflict", now)
    state.keeps_last_limits &= is_as_wanted
    state.change, stay = None, state.stay
    _follow_settings(state, report)
    if has_changed or is_fresh or change:
        _follow_standby(state, report, now, is_fresh, is_ours=is_as_wanted or not has_changed)
        if report.vacant is not None and report.vacant != state.vacant:
            state.vacant, state.is_occupied = report.vacant, False
    return has_changed and not is_lost and report.stay not in (None, stay, previous and previous.stay)


def on_retained(state: DesiredState, control: Control) -> None:
    """A box of release 0.2 reports only that it stands by. The control that it took up says for how long."""
    report, asked = state.confirmed, control.standby
    if not (report and report.state_id is None and report.standby and control.revision == report.revision):
        return
    if asked and state.standby is None and state.change is None:
        began = parse_time(control.time)
        until = None if asked.remaining_s is None else began + asked.remaining_s
        state.standby = StandbyRequest(id=asked.id, began=began, until=until)
        state.vacant |= until is None


def tick(state: DesiredState, now: float, is_live: bool) -> None:
    if state.change and not state.change.is_valid(now):
        _fail(state, "expired", now)
        _follow_settings(state, state.confirmed)
    if state.standby is None or state.expects_standby(now):
        return
    if state.change or not (is_live and state.reports_standby):
        # A discharge is remembered until its box of release 0.2 can be woken from it.
        if state.standby.until or not state.reports_standby:
            state.standby = None
    elif state.is_current and not state.expects_standby(now - _STANDBY_TOLERANCE_S):
        state.revise(now, standby=None)


def _is_base(change: Change, report: Confirmed) -> bool:
    if report.revision == 0 and UNCONFIGURED in change.based_on:
        return True
    return state_id(report) in change.based_on


def _has_taken_earlier(state: DesiredState, change: Change, report: Confirmed) -> bool:
    """All parts of a change bear one revision, so as to outbid no other station. Release 0.2 takes the first."""
    return (
        report.state_id is None
        and report.revision == state.revision
        and any(
            _has_limits(report, limits) and report.standby == standby for limits, standby in change.earlier
        )
    )


def _matches(state: DesiredState, report: Confirmed) -> bool:
    return (
        _has_limits(report, state.limits)
        and state.reports_standby == (state.standby is not None)
        and report.standby_id in (None, state.standby and state.standby.id)
        and (report.alarms_off is None or {*report.alarms_off} == {*state.alarms_off})
        and report.vacant in (None, state.vacant)
        and report.recording == state.recording
        and not (report.state_id and state.change and state.change.stay_change and report.stay != state.stay)
    )


def _hand_over(state: DesiredState, now: float) -> None:
    """Its revision stays above all earlier ones, so that the first box is known to be behind if it returns."""
    revision, state.change = state.revision, None
    state.revise(now, standby=None)
    state.revision = max(state.revision, revision + 1)


def _fail(state: DesiredState, cause: Literal["conflict", "expired", "lost"], now: float) -> None:
    ids = [*state.change.based_on[1:], state.change.id] if state.change else []
    state.keeps_last_limits = False
    state.failure, state.change = (
        Failure(cause=cause, time=now, limits=state.own_limits(), change_ids=ids),
        None,
    )


def _follow_settings(state: DesiredState, report: Confirmed | None) -> None:
    if report is None:
        state.limits, state.alarms_off, state.recording = {}, [], None
        return
    # A limit that this box's release lacks stays wanted, so that the page can say that it is ignored.
    state.limits = {name: value for name, value in state.limits.items() if name not in report.limits} | {
        name: value
        for name, value in report.limits.items()
        if name in BOUNDS and value != report.configured_limits.get(name)
    }
    state.revision = report.revision
    state.alarms_off = [each for each in ALARMS_OF if each in (report.alarms_off or ())]
    state.recording = next((each for each in get_args(RecordingMode) if each == report.recording), None)
    state.stay = report.stay if report.state_id else state.stay


def _follow_standby(
    state: DesiredState, report: Confirmed, now: float, is_fresh: bool, is_ours: bool
) -> None:
    known = state.standby
    if not state.reports_standby:
        state.standby = None
    elif report.standby_id is None or report.standby_remaining_s is None:
        state.standby = known if is_ours else None
    elif known is None or known.id != report.standby_id:
        state.standby = StandbyRequest(
            id=report.standby_id, began=now, until=now + report.standby_remaining_s
        )
    elif is_fresh and abs(now + report.standby_remaining_s - (known.until or 0)) > _STANDBY_TOLERANCE_S:
        known.began, known.until = min(known.began, now), now + report.standby_remaining_s


def _has_limits(report: Confirmed, limits: dict[str, float]) -> bool:
    wanted = report.configured_limits | limits
    return all(wanted.get(name, value) == value for name, value in report.limits.items())
