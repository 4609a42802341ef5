"""What release 0.2's station offered to programs, where it has changed by more than its name.

`edge.reporting.former_names` calls each function once, with the module that was imported by that former name.
"""

import logging
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from edge.reporting.changes import Changes
from edge.station.state.change import MAX_CLOCK_SKEW_S, StandbyRequest
from edge.station.state.control import DesiredState
from edge.ward.control import Control, limits_with
from edge.ward.messages import parse_time


def acts(module: Any) -> None:
    _accept(module, "add_act_routes", desk="actions")


def bed(module: Any) -> None:
    _accept(module.Bed, "__init__", board="tracker", wish="control", told="sent_settings")
    module.Bed.retained_revision = property(lambda bed: bed.retained and bed.retained.revision)


def beds(_module: Any) -> None:
    """Its beds have their former names too."""
    for name in ("bed", "board", "wishes"):
        import_module(f"edge.station.{name}")


def courier(module: Any) -> None:
    _accept(module.ControlPublisher, "__init__", desk=None, history=None)


def events(module: Any) -> None:
    present = module.Events.__init__

    @wraps(present)
    def construct(self: Any, beds: Any, feed: Any, history: Any, pager: Any) -> None:
        """It took the states of the history and of the pager, and not those themselves."""
        if isinstance(history, Changes):
            history = SimpleNamespace(storing=history, was_damaged_lately=False, retention_s=None)
        if isinstance(pager, Changes):
            pager = SimpleNamespace(state=pager, is_configured=False, failures=[])
        present(self, beds, feed, history, pager)

    module.Events.__init__ = construct
    _accept(module.Events, "__init__", storing="history", paging="pager")


def feed(module: Any) -> None:
    _accept(module.Feed, "__init__", courier="publisher")


def history(module: Any) -> None:
    module.log = logging.getLogger(module.__name__)
    _accept(module.History, "keep_control", wish="control")
    module.History.keep_wish = module.History.keep_control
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


def _accept(owner: Any, name: str, **renamed: str | None) -> None:
    """Has that function take these former keywords. One whose new name is None is no longer needed."""
    present: Callable[..., Any] = getattr(owner, name)

    @wraps(present)
    def call(*values: Any, **named: Any) -> Any:
        given = {renamed.get(each, each): value for each, value in named.items()}
        return present(*values, **{each: value for each, value in given.items() if each})

    setattr(owner, name, call)
