"""Whose each episode and each second is, and at which bed an infant's alarms are shown. It uses memory alone."""

import math
import time
from collections.abc import Mapping

from edge.station.state.bed import Bed
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.state.stays import UNDOABLE, Placement, StayChangeRecord
from edge.station.storage.history import History
from edge.station.storage.suspensions import Suspended
from edge.vitals.alarms import TECHNICAL

UNDO_WITHIN_S = 12 * 3600
_SWITCHES = {"heart": Suspended.HEART, "respiration": Suspended.RESPIRATION}


class StayAssignment:
    """Hold the ward's lock. `beds` are those on the ward."""

    def __init__(self, history: History, beds: Mapping[Key, Bed]) -> None:
        self._history, self._stays, self._beds = history, history.stays, beds

    def file(self, key: Key, episode: Episode, is_new: bool) -> None:
        """Under the stay that was in the bed when it started. The equipment's, if it stands, under the present one."""
        stays, is_technical = self._stays, episode.name in TECHNICAL
        if not episode.stay:
            placement = stays.placement_at(
                key, math.inf if is_technical and episode.active else episode.started
            )
            episode.stay, episode.place, episode.measured_in = placement.stay, placement.since, key
            # A date that is only a guess must not keep an alarm off the banner.
            if is_new and self._history.began_s(key, episode.run) is not None:
                episode.dismissed = self._was_closed(placement.stay)
        episode.stay = stays.resolve(episode.stay)
        if is_technical or episode.stay == stays.at(key):
            episode.left = None
        elif episode.left is None:
            episode.left = self._left(key, episode)
        if episode.dismissed and episode.is_shown and (home := self._home(episode, key)) != key:
            # It was closed as the last infant's, whom another station turns out to have moved.
            episode.dismissed = stays.at(home) != episode.stay
        if is_new and episode.continued_as and self._home(episode, key) == key:
            episode.dismissed = True  # Its later part is on the same tile.

    def route(self, bed: Bed) -> set[Key]:
        """Hands its episodes to the beds that their infants are in. Returns the beds that this may have changed."""
        homes = {
            each.id: (self._home(each, bed.key), each) for each in bed.tracker.shown if not each.dismissed
        }
        moved_out = {name: home for name, (home, _) in homes.items() if home != bed.key}
        touched, bed.moved_out = {*bed.moved_out.values(), *moved_out.values()}, moved_out
        for key in touched & self._beds.keys():
            theirs = [each for home, each in homes.values() if home == key and not each.quiet]
            others = {origin: each for origin, each in self._beds[key].moved_in.items() if origin != bed.key}
            self._beds[key].moved_in = others | ({bed.key: theirs} if theirs else {})
        return (touched | {bed.key}) & self._beds.keys() if touched else set()

    def follow_vacancy(self, bed: Bed, was_occupied: bool) -> bool:
        """For each live message. Returns whether the bed has another stay.

        Once a vacant bed's cot is seen empty, what was measured there is kept apart from whoever comes next.
        """
        stays = self._stays
        if not stays.facts(bed.stay).is_vacancy:
            return False
        if not bed.control.vacant:
            stays.set_facts(bed.stay, is_vacancy=False)
        elif bed.cot.is_seen_empty and (was_occupied or not self.began_empty(bed.key)):
            stays.set_facts(stays.begin(bed.key, None, StayChangeRecord(cause="emptied")), is_vacancy=True)
            self._history.writer.submit(stays.save)
            return True
        return False

    def began_empty(self, key: Key) -> bool:
        return self._stays.placement_at(key).change.cause == "emptied"

    def note_suspensions(self, bed: Bed) -> None:
        """As its box reports them."""
        control, suspensions, now = bed.control, self._history.suspensions, time.time()
        is_live = bed.current(time.monotonic()) is not None
        if not control.reports_standby:
            suspensions.end(bed.key, Suspended.STANDBY)
        elif (standby := control.standby) and standby.until and standby.until > now:
            # A box that has been silent may have taken it up long before it could say so.
            since = now if is_live else min(now, standby.began)
            suspensions.suspend(bed.key, Suspended.STANDBY, since, standby.until)
        elif is_live or (control.is_current and not suspensions.at(bed.key, now) and bed.vitals is None):
            suspensions.suspend(bed.key, Suspended.STANDBY, now)
        for vital, kind in _SWITCHES.items():
            if vital in control.alarms_off_in_force:
                suspensions.suspend(bed.key, kind, now)
            else:
                suspensions.end(bed.key, kind)

    def undoable(self, key: Key) -> StayChangeRecord | None:
        """The bed's latest change of stay, if it is also the latest of any other bed that it changed."""
        change = self.last_act(key).change
        # Its hours are counted again from the seconds, so those must still be there.
        within_s = min(UNDO_WITHIN_S, self._history.retention_s / 2)
        if change.cause not in UNDOABLE or abs(time.time() - change.time) > within_s:
            return None
        for each in change.beds:
            if each not in self._beds or (act := self.last_act(each)).change.id != change.id:
                return None
            stay = self._stays.stay_in(each, act.since - 1e-4)
            place = self._stays.last_place(stay)
            if self._stays.facts(stay).deleted or (
                place and place.until == math.inf and place.key not in change.beds
            ):
                return None
        return change

    def last_act(self, key: Key) -> Placement:
        placements = reversed(self._stays.placements(key))
        return next(each for each in placements if each.change.cause not in ("emptied", "undone"))

    def _home(self, episode: Episode, key: Key) -> Key:
        """Where its infant is, or last was."""
        place = None if episode.left is None else self._stays.last_place(episode.stay)
        return place.key if place and place.key in self._beds else key

    def _left(self, key: Key, episode: Episode) -> float:
        own = [each.next_boundary for each in self._stays.placements(key) if each.stay == episode.stay]
        return own[-1] if own else episode.started

    def _was_closed(self, stay: str) -> bool:
        """Whether an act since has closed the stay's episodes, as it would have closed one that was known by then."""
        if (place := self._stays.last_place(stay)) is None or place.until == math.inf:
            return False
        later = (each for each in self._stays.placements(place.key) if each.since > place.since)
        return bool(self._stays.facts(stay).deleted) or any(
            each.change.cause in ("admitted", "removed") for each in later
        )
