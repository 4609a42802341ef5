"""What release 0.2's station offered to programs, where it has changed by more than its name.

`edge.compatibility.former_names` calls each function once, with the module that was imported by that former name.
"""

import logging
from functools import wraps
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from edge.compatibility.former_names import accept_keywords
from edge.reporting.changes import StateLogger
from edge.station.state.change import MAX_CLOCK_SKEW_S, StandbyRequest
from edge.station.state.control import DesiredState
from edge.ward.control import Control, limits_with
from edge.ward.messages import parse_time


def bed(module: Any) -> None:
    module.Bed.retained_revision = property(lambda bed: bed.retained and bed.retained.revision)


def beds(_module: Any) -> None:
    """Its beds and their settings are adapted too."""
    for name in ("bed", "wishes"):
        import_module(f"edge.station.{name}")


def events(module: Any) -> None:
    present = module.Events.__init__

    @wraps(present)
    def construct(self: Any, beds: Any, feed: Any, history: Any, pager: Any) -> None:
        """It took the states of the history and of the pager, and not those themselves."""
        if isinstance(history, StateLogger):
            history = SimpleNamespace(storing=history, was_damaged_lately=False, retention_s=None)
        if isinstance(pager, StateLogger):
            pager = SimpleNamespace(state=pager, is_configured=False, failures=[])
        present(self, beds, feed, history, pager)

    module.Events.__init__ = construct
    accept_keywords(module.Events, "__init__", storing="history", paging="pager")


def history(module: Any) -> None:
    module.log = logging.getLogger(module.__name__)
    import_module("edge.station.wishes")


def wishes(module: Any) -> None:
    module.DesiredState.adopt, module.DesiredState.standby_is_over = _adopt, _standby_is_over


def _adopt(state: DesiredState, control: Control) -> None:
    """The state becomes that control's. Nothing is sent, and the box's next report overrules it."""
    limits_with(state.configured_limits(), control.known_limits)
    state.revision, state.stay, state.limits = control.revision, control.stay, control.known_limits
    state.alarms_off, state.vacant, state.change = [*control.alarms_off], control.vacant, None
    asked, began = control.standby, parse_time(control.time)
    if asked is None:
        state.standby = None
    elif state.standby is None or asked.id != state.standby.id:
        state.standby = StandbyRequest(
            id=asked.id, began=began, until=asked.remaining_s and began + asked.remaining_s
        )


def _standby_is_over(state: DesiredState, now: float) -> str | None:
    """Why, if it is."""
    if (standby := state.standby) is None:
        return None
    if standby.until is not None and not standby.began - MAX_CLOCK_SKEW_S < now < standby.until:
        return "its time was up"
    report = state.confirmed
    is_confirmed = state.is_confirmed and report and report.revision == state.revision
    return "the box ended it" if is_confirmed and not state.reports_standby else None
