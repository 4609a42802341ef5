"""What a nurse does at the station. Every act goes into the log with its author."""

import time
from collections.abc import Callable, Iterable

from edge.reporting.errors import InputError
from edge.station.live.beds import Beds
from edge.station.state.bed import Bed
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.storage.history import History
from edge.vitals.alarms import Vital


class Actions:
    def __init__(self, beds: Beds, history: History) -> None:
        self._beds, self._history, self._stays = beds, history, history.stays

    def acknowledge(self, key: Key, chosen: Callable[[Episode], bool], who: str) -> None:
        with self._beds.changing(key) as bed:
            for episode in bed.tracker.acknowledge(chosen, who, time.time()):
                self.record(key, who, "acknowledged", episode.name, episode.stay)

    def set_limits(self, key: Key, changes: dict[str, float], who: str) -> None:
        with self._beds.changing(key, whole=True) as bed:
            bed.control.set_limits(changes)
            self.record(key, who, "limits", ", ".join(f"{name} {value:g}" for name, value in changes.items()))

    def stand_by(self, key: Key, minutes: float, reason: str, who: str) -> None:
        with self._beds.changing(key, whole=True) as bed:
            bed.control.stand_by(60 * minutes, reason, time.time())
            self.record(key, who, "standby", f"{minutes:g} min{f': {reason}' * bool(reason)}")

    def resume(self, key: Key, who: str, why: str = "") -> None:
        with self._beds.changing(key, whole=True) as bed:
            if bed.control.standby:
                bed.control.revise(standby=None)
                self.record(key, who, "resumed", why)

    def switch_alarms_off(self, key: Key, vital: Vital, reason: str, who: str) -> None:
        """Raises InputError if the box is known to be unable to."""
        with self._beds.changing(key, whole=True) as bed:
            if bed.cannot_switch_alarms:
                raise InputError(
                    "This box's release cannot switch alarms off. They stay on until it is upgraded."
                )
            bed.control.switch_alarms(vital, on=False)
            self.record(key, who, "alarms_off", f"{vital}{f' ({reason})' * bool(reason)}")

    def switch_alarms_on(self, key: Key, vital: Vital, who: str) -> None:
        with self._beds.changing(key, whole=True) as bed:
            if vital in (*bed.control.alarms_off, *bed.control.alarms_off_in_force):
                bed.control.switch_alarms(vital, on=True)
                self.record(key, who, "alarms_on", vital)

    def admit(self, key: Key, who: str) -> None:
        with self._beds.changing(key, whole=True) as bed:
            self._receive(bed, None, {})
            bed.tracker.dismiss()
            self.record(key, who, "admitted")

    def discharge(self, key: Key, who: str) -> None:
        """What nobody has acknowledged stays on the banner."""
        with self._beds.changing(key, whole=True) as bed:
            self.record(key, who, "discharged")
            self._vacate(bed, "Discharged")

    def move(self, key: Key, to: Key, swap: bool, who: str) -> None:
        """The infant's history and alarm settings go along. With `swap`, the other bed's infant comes here."""
        with self._beds.changing(key, whole=True) as bed, self._beds.changing(to, whole=True) as other:
            ours, theirs = (
                (self._stays.at(each.key), each.control.own_limits(), each.control.alarms_off)
                for each in (bed, other)
            )
            self._receive(other, *ours)
            self.record(to, who, "moved", _move_detail(key, other))
            if swap:
                self._receive(bed, *theirs)
                self.record(key, who, "moved", _move_detail(to, bed))
            else:
                self._vacate(bed, "Moved to another bed")

    def forget(self, key: Key, who: str) -> None:
        with self._beds.changing(key, whole=True) as bed:
            self.record(key, who, "removed")
            self._receive(bed, None, {})
            bed.tracker.watch(None, 0, time.time())
            bed.tracker.dismiss()
        self._beds.forget(key)

    def record(self, key: Key, who: str, act: str, detail: str = "", stay: str | None = None) -> None:
        with self._history.guarded():
            self._history.logbook.record(key, who, act, detail, stay)

    def _vacate(self, bed: Bed, reason: str) -> None:
        self._receive(bed, None, {})
        bed.control.stand_by(None, reason, time.time())

    def _receive(
        self, bed: Bed, stay: str | None, limits: dict[str, float], alarms_off: Iterable[Vital] = ()
    ) -> None:
        bed.control.begin_stay(self._stays.begin(bed.key, stay), limits, alarms_off)
        bed.trend.clear()


def _move_detail(origin: Key, bed: Bed) -> str:
    off = " and ".join(bed.control.alarms_off)
    return f"from {'/'.join(origin)} to {'/'.join(bed.key)}{f', with {off} alarms off' * bool(off)}"
