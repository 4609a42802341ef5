"""One bed as it is now. Age is judged by arrival, as a box's clock may be wrong."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from edge.station.state import reconciliation
from edge.station.state.control import DesiredState
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.state.stays import StayChangeRecord
from edge.station.state.tracker import AlarmTracker
from edge.vitals.alarms import TECHNICAL
from edge.vitals.flags import Flag
from edge.vitals.reading import Respiration
from edge.ward.control import MAX_SETTINGS_AGE_S, Control
from edge.ward.messages import Health, Status, Vitals
from edge.ward.occupancy import Occupancy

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
    occupancy: Occupancy = field(default_factory=Occupancy)
    retained: Control | None = None  # The control that the broker holds.
    sent_id: str | None = None  # The last change that was sent,
    echoed_id: str | None = None  # and the last that the broker passed on.
    competing_change_id: str | None = None  # Another station's change, whose outcome no report has yet shown.
    first_sent_s: float = -math.inf
    last_sent_s: float = -math.inf
    sent_settings: dict[str, Any] = field(default_factory=dict)  # The `settings` that the pages last got.
    cot: Occupancy = field(default_factory=Occupancy)  # As `occupancy`, but by measurements alone.
    stay: str = ""  # While it is vacant, that of its vacancy.
    undo: StayChangeRecord | None = None  # The act that can be undone.
    moved_out: dict[str, Key] = field(default_factory=dict)  # Its episodes whose infants are in those beds.
    moved_in: dict[Key, list[Episode]] = field(default_factory=dict)  # Its infant's, raised in those beds.
    is_silent: bool = False  # In a silent study: its alarms are tracked and stored, and given to nobody.

    @property
    def alarms(self) -> list[tuple[Key, Episode]]:
        """Each with the bed that raised it. One that stands is also shown there, for as long as it does."""
        if self.is_silent:
            return []
        own = [
            (self.key, each) for each in self.tracker.shown if each.active or each.id not in self.moved_out
        ]
        return own + [(key, each) for key, episodes in self.moved_in.items() for each in episodes]

    def _described(self, describe: Callable[[Episode], dict[str, Any]]) -> list[dict[str, Any]]:
        found = []
        for key, episode in self.alarms:
            found.append(alarm := describe(episode))
            if key != self.key:  # Whatever that bed's box still raises, it no longer measures this infant.
                alarm |= {"active": False, "measured_in": {"ward": key[0], "bed": key[1]}}
                alarm |= {"ended": episode.left} if "ended" in alarm and episode.active else {}
            if episode.stay not in (self.stay, "") and episode.name not in TECHNICAL:
                alarm["earlier_stay"] = True
        return found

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
        if self.control.vacant:
            self._watch_vacant_bed(message)
        self._mute_if_vacant(now_s)

    def on_status(self, message: Status, now_s: float, now: float, retained: bool) -> bool:
        """Returns whether its box reports a stay that began elsewhere."""
        live, is_online = self.current(now_s), message.state == "online"
        if not is_online and live and live.run != message.run:
            return False  # An earlier run's will says nothing about the one that is publishing now.
        self.status, self.state, report = message, message.state, message.control
        # A will was written when the box connected, and is out of date.
        if message.state == "offline" or (report is None and not is_online):
            return False
        if report and retained and not is_online:  # Nothing says how long ago it stopped.
            report = report.model_copy(update={"standby_remaining_s": None})
        may_hand_over = now_s - self.arrived_s < MAX_SETTINGS_AGE_S and not self._may_be_overtaken
        is_new_stay = reconciliation.on_report(
            self.control, report, now, is_online and not retained, may_hand_over
        )
        if self.control.change is None:
            self.competing_change_id = None
        if self.retained:
            reconciliation.on_retained(self.control, self.retained)
        self._mute_if_vacant(now_s)
        return is_new_stay

    def on_new_stay(self, now_s: float) -> None:
        self.trend.clear()
        self.occupancy, self.cot = Occupancy(), Occupancy()
        self._mute_if_vacant(now_s)

    def watch(self, now_s: float, now: float) -> None:
        """Call it about once a second."""
        self._mute_if_vacant(now_s)
        if self.occupancy.is_seen_empty and self.current(now_s):
            self.control.on_cot_empty(now)
        cause, for_s = self.unmonitored(now_s)
        self.tracker.watch(cause, now - for_s, now)
        if self.is_silent:
            self.tracker.close_ended()

    @property
    def is_empty(self) -> bool:
        """Vacant, and nobody has been measured there."""
        return self.control.vacant and not self.control.is_occupied

    def in_standby(self, now_s: float) -> bool:
        """As its box reports. A silent box's last report holds only until the standby's time is up."""
        control = self.control
        return control.reports_standby and (
            self.current(now_s) is not None or control.expects_standby(time.time())
        )

    def mode(self, now_s: float) -> str:
        return "standby" if self.in_standby(now_s) else "vacant" if self.control.vacant else "monitored"

    @property
    def _may_be_overtaken(self) -> bool:
        """The last box may have taken up another station's change, and stopped before it could report it."""
        last, retained = self.control.confirmed, self.retained
        if last and last.state_id and self.competing_change_id not in (None, last.state_id):
            return True
        if last is None or retained is None or (retained.change_id and retained.change_id == self.echoed_id):
            return False
        if last.state_id and retained.change_id:
            return retained.change_id != last.state_id
        return retained.revision > last.revision

    @property
    def _box_knows_vacancy(self) -> bool:
        return bool(self.control.confirmed and self.control.confirmed.vacant)

    def _watch_vacant_bed(self, vitals: Vitals) -> None:
        measured = bool(vitals.heart_rate or vitals.respiratory_rate or vitals.respiration_readable)
        self.cot.update(measured, Flag.NO_INFANT in vitals.flags)
        # Such a box raises a technical alarm only for an infant that it has measured.
        measured |= self._box_knows_vacancy and any(each.name in TECHNICAL for each in vitals.alarms)
        self.occupancy.is_occupied = self.control.is_occupied
        self.occupancy.update(measured, Flag.NO_INFANT in vitals.flags)
        self.control.is_occupied = self.occupancy.is_occupied

    def _mute_if_vacant(self, now_s: float) -> None:
        self.tracker.mutes_technical = self.is_empty and not (self._box_knows_vacancy and self.current(now_s))

    def unmonitored(self, now_s: float) -> tuple[str | None, float]:
        """Why the bed should be monitored and is not, and for how long it has not been."""
        silent_s = now_s - max(self.arrived_s, self.watched_since_s)
        if self.is_empty or self.control.expects_standby(time.time()):
            self.watched_since_s = now_s
        elif self.in_conflict(now_s):
            return Flag.DUPLICATE_BED.value, 0
        # An alarm that stood when the station stopped goes on until the bed is seen again.
        elif silent_s >= _NOT_MONITORED_S or (self.vitals is None and self.tracker.says_not_monitored):
            return self.state, silent_s
        return None, 0

    def notices(self, now_s: float) -> list[str]:
        """What a clinical engineer should know."""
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
        """confirmed, last_known, waiting, unconfirmed, refused, not_allowed, unsupported, or a failure's cause."""
        control, report = self.control, self.control.confirmed
        takes_none = self.status is not None and self.status.control is None and report is None
        if control.change is None:
            if takes_none:
                return "unsupported"
            if control.failure:
                return control.failure.cause
            return "confirmed" if report is None or control.is_current else "last_known"
        waited_s = now_s - self.first_sent_s if self.sent_id == control.change.id else 0
        if self.echoed_id != control.change.id and waited_s > _ECHO_WITHIN_S:
            return "not_allowed"
        if report and report.refused:
            return "refused"
        if takes_none:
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
        control = self.control
        limits = [
            name for name in control.limits if control.confirmed and name not in control.confirmed.limits
        ]
        return limits + ["alarms_off"] * bool(control.alarms_off and self.cannot_switch_alarms)

    def _undo_view(self) -> dict[str, Any] | None:
        if (undo := self.undo) is None:
            return None
        return {"id": undo.id, "cause": undo.cause, "time": undo.time, "beds": undo.beds}

    def _recording_view(self) -> dict[str, Any] | None:
        """None for a box that has no folder for video."""
        if (recorder := self.control.recorder) is None or (confirmed := self.control.confirmed) is None:
            return None
        modes = {"mode": confirmed.recording, "wanted": self.control.recording}
        return recorder.model_dump(exclude={"stays"}) | modes

    def summary(self, now_s: float) -> dict[str, Any]:
        """What other programs get."""
        vitals, confirmed = self.current(now_s), self.control.confirmed
        return {
            "ward": self.key[0],
            "bed": self.key[1],
            "stay": None if self.control.vacant else self.stay,
            "undo": self._undo_view(),
            "stale": vitals is None,
            "vitals": vitals and vitals.model_dump() | ({"alarms": []} if self.is_silent else {}),
            "alarms": self._described(Episode.summary),
            "limits": confirmed and confirmed.limits,
            "standby": self.in_standby(now_s),
            "mode": self.mode(now_s),
            "unknown_infant": self.control.vacant and self.control.is_occupied,
            "alarms_off": self.control.alarms_off_in_force,
            "control": self.control_state(now_s),
            "ignored": self.ignored(),
            "recording": self._recording_view(),
            "silent": self.is_silent,
        }

    def settings(self, now_s: float) -> dict[str, Any]:
        """The part of the page's view that seldom changes."""
        control, confirmed = self.control, self.control.confirmed
        return {
            "stay": None if control.vacant else self.stay,
            "undo": self._undo_view(),
            "notices": self.notices(now_s),
            "control": self.control_state(now_s),
            "refused": confirmed and confirmed.refused,
            "limits": confirmed and confirmed.limits,
            "wanted_limits": control.limits,
            "failure": control.failure and control.failure.model_dump(include={"time", "limits"}),
            "standby": self.in_standby(now_s),
            "mode": self.mode(now_s),
            "unknown_infant": control.vacant and control.is_occupied,
            "wanted_standby": control.standby and control.standby.model_dump(include={"reason", "until"}),
            "alarms_off": control.alarms_off_in_force,
            "wanted_alarms_off": control.alarms_off,
            "ignored": self.ignored(),
            "recording": self._recording_view(),
        }

    def view(self, now_s: float, whole: bool) -> dict[str, Any]:
        """What the page gets."""
        vitals = self.current(now_s)
        view: dict[str, Any] = {
            "ward": self.key[0],
            "bed": self.key[1],
            "state": self.state,
            "age_s": round(now_s - self.arrived_s, 2) if self.vitals else None,
            "vitals": vitals and vitals.model_dump(include=_SHOWN),
            "alarms": self._described(Episode.view),
        }
        if whole:
            view |= self.settings(now_s)
            view["trend"] = [
                (round(now_s - at_s, 1), rate) for at_s, rate in self.trend if now_s - at_s < TREND_S
            ]
        return view
