"""What a nurse does at the station. Every act goes into the log with its author."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edge.reporting.errors import InputError
from edge.station.live.beds import Beds
from edge.station.live.transfers import Conflict, Transfers, bed_name
from edge.station.state.bed import Bed
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.storage.history import History
from edge.vitals.alarms import Vital
from edge.ward.control import STAY_PATTERN, RecordingMode

VACANT = ""
"""In place of a stay: the bed was seen vacant."""


class Actions:
    """Each takes effect at once. With a working disk, it is also stored by the time that it returns.

    Each takes the `stay` that its author saw in the bed, and raises Conflict if that is no longer there.
    """

    def __init__(self, beds: Beds, history: History) -> None:
        self._beds, self._history, self._stays = beds, history, history.stays
        self._transfers = Transfers(beds, history)

    def acknowledge(
        self, key: Key, chosen: Callable[[Episode], bool], who: str, stay: str | None = None
    ) -> None:
        with self._acting(key, stay, whole=False) as bed:
            shown = {id(each) for _, each in bed.alarms}
            for origin in (key, *bed.moved_in):
                with self._beds.changing(origin) as raising:
                    for episode in raising.tracker.acknowledge(
                        lambda each: id(each) in shown and chosen(each), who, time.time()
                    ):
                        self.record(key, who, "acknowledged", episode.name, episode.stay)

    def set_limits(self, key: Key, changes: dict[str, float], who: str, stay: str | None = None) -> None:
        with self._acting(key, stay) as bed:
            bed.control.set_limits(changes, time.time())
            self.record(key, who, "limits", ", ".join(f"{name} {value:g}" for name, value in changes.items()))

    def stand_by(self, key: Key, minutes: float, reason: str, who: str, stay: str | None = None) -> None:
        with self._acting(key, stay) as bed:
            bed.control.stand_by(60 * minutes, reason, time.time())
            self.record(key, who, "standby", f"{minutes:g} min{f': {reason}' * bool(reason)}")

    def resume(self, key: Key, who: str, why: str = "", stay: str | None = None) -> None:
        """Ends a standby. With none, it has a vacant bed monitored again."""
        with self._acting(key, stay) as bed:
            if bed.control.standby or bed.control.reports_standby:
                bed.control.revise(time.time(), standby=None)
                self.record(key, who, "resumed", why)
            elif bed.control.vacant:
                self._transfers.occupy(bed)
                self.record(key, who, "resumed", why or "the bed is not vacant")

    def switch_alarms_off(
        self, key: Key, vital: Vital, reason: str, who: str, stay: str | None = None
    ) -> None:
        """Raises InputError if the box is known to be unable to."""
        with self._acting(key, stay) as bed:
            if bed.cannot_switch_alarms:
                raise InputError(
                    "This box's release cannot switch alarms off. They stay on until it is upgraded."
                )
            bed.control.switch_alarms(vital, False, time.time())
            self.record(key, who, "alarms_off", f"{vital}{f' ({reason})' * bool(reason)}")

    def switch_alarms_on(self, key: Key, vital: Vital, who: str, stay: str | None = None) -> None:
        with self._acting(key, stay) as bed:
            if vital in (*bed.control.alarms_off, *bed.control.alarms_off_in_force):
                bed.control.switch_alarms(vital, True, time.time())
                self.record(key, who, "alarms_on", vital)

    def start_recording(self, key: Key, mode: RecordingMode, who: str, stay: str) -> None:
        """Its author vouches for that stay's consent."""
        with self._acting(key, stay) as bed:
            if bed.control.vacant:
                raise Conflict(
                    f"{bed_name(key)} is vacant. Record the new infant first. Nothing was changed."
                )
            if not (bed.control.recorder and bed.control.recorder.on_request):
                raise Conflict(
                    "This box does not allow recording. Set record.folder and record.on_request on it."
                )
            if not re.fullmatch(STAY_PATTERN, bed.stay):
                raise Conflict("Another program named this stay, in a way that cannot name a folder.")
            if self._stays.facts(bed.stay).video_deleted:
                if self._beds.holding_video(bed.stay):
                    raise Conflict(
                        "This stay's earlier video is still being deleted. Try again once it has gone."
                    )
                self._stays.set_facts(bed.stay, video_deleted=None)
            bed.control.revise(time.time(), stay=bed.stay, recording=mode)
            self.record(key, who, "recording", mode)

    def stop_recording(self, key: Key, who: str, stay: str | None = None) -> None:
        with self._acting(key, stay) as bed:
            if bed.control.recording:
                bed.control.revise(time.time(), recording=None)
                self.record(key, who, "recording_stopped")

    def admit(self, key: Key, who: str, stay: str | None = None) -> None:
        with self._acting(key, stay) as bed:
            self._transfers.admit(bed, who)

    def discharge(self, key: Key, who: str, stay: str | None = None) -> None:
        """Whatever is sounding goes on, and what nobody has acknowledged stays on the banner."""
        with self._acting(key, stay) as bed:
            self._transfers.discharge(bed, who)

    def move(
        self,
        key: Key,
        to: Key,
        swap: bool,
        who: str,
        stay: str | None = None,
        to_stay: str | None = None,
        replace: bool = False,
    ) -> None:
        """With `swap`, the other bed's infant comes here. Else its stay ends, which with `stay` needs `replace`."""
        with self._acting(key, stay) as bed, self._beds.changing(to, whole=True) as other:
            self.check(other, to_stay)
            if stay is not None and not (other.control.vacant or swap or replace):
                raise Conflict(
                    f"{bed_name(to)} has an infant. Swap the two, or discharge that one first. Nothing was changed."
                )
            if swap or not self._transfers.has_moved(bed, other):
                self._transfers.move(bed, other, swap, who)

    def undo(self, key: Key, who: str, stay: str | None = None, act: str | None = None) -> None:
        """The bed's latest move, discharge or admission, as if it had never been recorded. `act` is its id."""
        seen = self._beds.get(key)
        for origin, name in (
            seen.undo.closed if seen and seen.undo else ()
        ):  # Only open ones are kept in memory.
            stored = self._history.recall(origin, [name])
            with self._beds.changing(origin) as raising:
                raising.tracker.remember(stored)
        with self._acting(key, stay) as bed:
            self._transfers.undo(bed, act, who)

    def forget(self, key: Key, who: str, stay: str | None = None) -> None:
        with self._acting(key, stay) as bed:
            self._transfers.remove(bed, who)
            self._beds.forget(key)

    def record(self, key: Key, who: str, act: str, detail: str = "", stay: str | None = None) -> None:
        self._history.submit_act(key, who, act, detail, stay)

    def check(self, bed: Bed, stay: str | None) -> None:
        """Raises Conflict, which says what became of that stay."""
        if stay is None or (bed.control.vacant if stay == VACANT else self._stays.resolve(stay) == bed.stay):
            return
        name = bed_name(bed.key)
        if stay == VACANT:
            why = f"{name} is no longer vacant"
        elif (place := self._stays.last_place(stay)) and self._stays.ended(stay) is None:
            why = f"That infant is now in {bed_name(place.key, bed.key)}"
        else:
            why = f"That infant's stay has ended, and {name} {'is vacant' if bed.control.vacant else 'has another'}"
        raise Conflict(f"{why}. Nothing was changed.")

    @contextmanager
    def _acting(self, key: Key, stay: str | None, whole: bool = True) -> Iterator[Bed]:
        with self._beds.changing(key, whole) as bed:
            if self._beds.get(key) is None:
                raise Conflict(f"{bed_name(key)} has been removed. Nothing was changed.")
            self.check(bed, stay)
            yield bed
        self._history.writer.wait()
