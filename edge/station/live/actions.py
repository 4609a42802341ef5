"""What a nurse does at the station. Every act goes into the log with its author."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from edge.reporting.errors import InputError
from edge.station.live.beds import Beds
from edge.station.state.bed import Bed
from edge.station.state.change import StayChange
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.storage.history import History
from edge.vitals.alarms import Vital


class Actions:
    """Each takes effect at once. With a working disk, it is also stored by the time that it returns."""

    def __init__(self, beds: Beds, history: History) -> None:
        self._beds, self._history, self._stays = beds, history, history.stays

    def acknowledge(self, key: Key, chosen: Callable[[Episode], bool], who: str) -> None:
        with self._acting(key, whole=False) as bed:
            for episode in bed.tracker.acknowledge(chosen, who, time.time()):
                self.record(key, who, "acknowledged", episode.name, episode.stay)

    def set_limits(self, key: Key, changes: dict[str, float], who: str) -> None:
        with self._acting(key) as bed:
            bed.control.set_limits(changes, time.time())
            self.record(key, who, "limits", ", ".join(f"{name} {value:g}" for name, value in changes.items()))

    def stand_by(self, key: Key, minutes: float, reason: str, who: str) -> None:
        with self._acting(key) as bed:
            bed.control.stand_by(60 * minutes, reason, time.time())
            self.record(key, who, "standby", f"{minutes:g} min{f': {reason}' * bool(reason)}")

    def resume(self, key: Key, who: str, why: str = "") -> None:
        """Ends a standby. With none, it has a vacant bed monitored again."""
        with self._acting(key) as bed:
            control = bed.control
            if (in_standby := bool(control.standby or control.reports_standby)) or control.vacant:
                control.revise(time.time(), standby=None, vacant=control.vacant and in_standby)
                self.record(key, who, "resumed", why)

    def switch_alarms_off(self, key: Key, vital: Vital, reason: str, who: str) -> None:
        """Raises InputError if the box is known to be unable to."""
        with self._acting(key) as bed:
            if bed.cannot_switch_alarms:
                raise InputError(
                    "This box's release cannot switch alarms off. They stay on until it is upgraded."
                )
            bed.control.switch_alarms(vital, False, time.time())
            self.record(key, who, "alarms_off", f"{vital}{f' ({reason})' * bool(reason)}")

    def switch_alarms_on(self, key: Key, vital: Vital, who: str) -> None:
        with self._acting(key) as bed:
            if vital in (*bed.control.alarms_off, *bed.control.alarms_off_in_force):
                bed.control.switch_alarms(vital, True, time.time())
                self.record(key, who, "alarms_on", vital)

    def admit(self, key: Key, who: str) -> None:
        with self._acting(key) as bed:
            self._begin_stay(bed, "admission")
            bed.tracker.dismiss()
            self.record(key, who, "admitted")

    def discharge(self, key: Key, who: str) -> None:
        """Whatever is sounding goes on, and what nobody has acknowledged stays on the banner."""
        with self._acting(key) as bed:
            self.record(key, who, "discharged")
            self._begin_stay(bed, "transfer", vacant=True)

    def move(self, key: Key, to: Key, swap: bool, who: str) -> None:
        """The infant's history and alarm settings go along. With `swap`, the other bed's infant comes here."""
        with self._acting(key) as bed, self._beds.changing(to, whole=True) as other:
            ours, theirs, was_vacant = self._belongings(bed), self._belongings(other), other.control.vacant
            self._begin_stay(other, "transfer", *ours)
            self.record(to, who, "moved", _move_detail(key, other))
            if swap:
                self._begin_stay(bed, "transfer", *theirs, vacant=was_vacant)
                self.record(key, who, "moved", _move_detail(to, bed))
            else:
                self._begin_stay(bed, "transfer", vacant=True)

    def forget(self, key: Key, who: str) -> None:
        with self._acting(key) as bed:
            self.record(key, who, "removed")
            self._begin_stay(bed, "transfer")
            bed.tracker.watch(None, 0, time.time())
            bed.tracker.dismiss()
        self._beds.forget(key)
        self._history.writer.wait()

    def record(self, key: Key, who: str, act: str, detail: str = "", stay: str | None = None) -> None:
        self._history.submit_act(key, who, act, detail, stay)

    @contextmanager
    def _acting(self, key: Key, whole: bool = True) -> Iterator[Bed]:
        with self._beds.changing(key, whole) as bed:
            yield bed
        self._history.writer.wait()

    def _belongings(self, bed: Bed) -> tuple[str, dict[str, float], list[Vital]]:
        """Alarms that were off when a box was last seen may have been switched on since, so they are not carried."""
        control = bed.control
        is_known = control.is_current or control.change is not None
        return self._stays.at(bed.key), control.own_limits(), control.alarms_off if is_known else []

    def _begin_stay(
        self,
        bed: Bed,
        kind: StayChange,
        stay: str | None = None,
        limits: dict[str, float] | None = None,
        alarms_off: Iterable[Vital] = (),
        vacant: bool = False,
    ) -> None:
        bed.control.begin_stay(
            self._stays.begin(bed.key, stay), kind, time.time(), limits, alarms_off, vacant
        )
        bed.on_new_stay(time.monotonic())


def _move_detail(origin: Key, bed: Bed) -> str:
    off = " and ".join(bed.control.alarms_off)
    return f"from {'/'.join(origin)} to {'/'.join(bed.key)}{f', with {off} alarms off' * bool(off)}"
