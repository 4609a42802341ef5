"""Admission, move and discharge, and undoing them."""

import secrets
import time
from contextlib import ExitStack
from functools import partial

from edge.reporting.errors import InputError
from edge.station.live.beds import Beds
from edge.station.state.bed import Bed
from edge.station.state.change import StayChange
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.state.stays import Cause, StayChangeRecord, StaySettings
from edge.station.storage.history import History
from edge.station.storage.repair.corrections import Reassignment, refile

_VACANT = StaySettings(vacant=True)
_ACT_NAMES = {"admitted": "new infant", "discharged": "discharge", "moved": "move"}


class Conflict(InputError):
    """The ward is no longer as the act's author saw it."""


def bed_name(key: Key, seen_from: Key | None = None) -> str:
    """As the page writes it. The ward is named only if it is another."""
    name = f"Bed {key[1]}" if key[1][0].isdecimal() else key[1]
    return f"{name} of ward {key[0]}" if seen_from and seen_from[0] != key[0] else name


class Transfers:
    """Each is called while its beds are `changing`."""

    def __init__(self, beds: Beds, history: History) -> None:
        self._beds, self._history, self._stays, self._filing = beds, history, history.stays, beds.filing

    def admit(self, bed: Bed, who: str) -> None:
        with self._beds.changing_stays():
            (change,) = _changes("admitted", bed)
            change.closed = self._close_episodes(bed)
            self._begin(bed, None, StaySettings(), change, "admission")
            self._history.submit_act(bed.key, who, "admitted")

    def discharge(self, bed: Bed, who: str) -> None:
        if bed.is_empty and not (bed.control.standby or bed.control.alarms_off):
            return  # A repeat must not stand in the way of undoing the first.
        with self._beds.changing_stays():
            self._history.submit_act(bed.key, who, "discharged")
            self._begin(bed, None, _VACANT, _changes("discharged", bed)[0])

    def has_moved(self, bed: Bed, to: Bed) -> bool:
        """Whether the bed is vacant because its infant went to that one, so that a move there is a repeat."""
        change = self._filing.last_act(bed.key).change
        is_same = change.cause == "moved" and change.id == self._filing.last_act(to.key).change.id
        return is_same and bed.control.vacant and not to.control.vacant

    def move(self, bed: Bed, to: Bed, swap: bool, who: str) -> None:
        with self._beds.changing_stays():
            (ours, theirs), stay, other_stay = _changes("moved", bed, to), bed.stay, to.stay
            if not (swap or theirs.before.vacant):
                self._history.submit_act(
                    to.key, who, "discharged", f"an infant came from {'/'.join(bed.key)}"
                )
            self._begin(to, stay, ours.before.model_copy(update={"vacant": False}), theirs)
            self._stays.set_facts(stay, is_vacancy=False)
            self._history.submit_act(to.key, who, "moved", _move_detail(bed.key, to))
            if swap and not theirs.before.vacant:
                self._begin(bed, other_stay, theirs.before, ours)
                self._history.submit_act(bed.key, who, "moved", _move_detail(to.key, bed))
            else:
                self._begin(bed, None, _VACANT, ours)

    def occupy(self, bed: Bed) -> None:
        """It keeps its record only if that began with an empty cot, and so has nothing of the last infant's."""
        with self._beds.changing_stays():
            stay = self._stays.begin(bed.key, bed.stay if self._filing.began_empty(bed.key) else None)
            self._stays.set_facts(stay, is_vacancy=False)
            bed.control.revise(time.time(), standby=None, vacant=False, stay=stay)
            if stay != bed.stay:
                bed.trend.clear()

    def remove(self, bed: Bed, who: str) -> None:
        with self._beds.changing_stays():
            self._history.submit_act(bed.key, who, "removed")
            bed.tracker.watch(None, 0, time.time())
            self._close_episodes(bed)
            bed.tracker.amend(_end_if_standing)
            stay = self._begin(bed, None, StaySettings(), _changes("removed", bed)[0])
            self._stays.set_facts(stay, is_vacancy=True)

    def undo(self, bed: Bed, act: str | None, who: str) -> None:
        change = self._filing.undoable(bed.key)
        if change is None or act not in (None, change.id):
            raise Conflict(
                "That can no longer be undone: it has been undone, is too long ago, or one of its beds has changed "
                "since. Nothing was changed."
            )
        with self._beds.changing_stays(), ExitStack() as stack:
            beds = [stack.enter_context(self._beds.changing(key, whole=True)) for key in change.beds]
            reassignments = [each for one in beds for each in self._restore(one)]
            self._history.writer.submit(partial(refile, self._history, reassignments, change.time))
            for each in beds:
                self._history.submit_act(each.key, who, "undone", _ACT_NAMES[change.cause])

    def _restore(self, bed: Bed) -> list[Reassignment]:
        """What was measured since is the earlier stay's, unless the cot has been seen empty meanwhile."""
        stays, act = self._stays, self._filing.last_act(bed.key)
        change, wrong, right = act.change, act.stay, stays.stay_in(bed.key, act.since - 1e-4)
        placements = [
            each for each in stays.placements(bed.key) if each.since >= act.since and each.stay == wrong
        ]
        for placement in placements:
            stays.reassign(bed.key, placement, right)
        if stays.at(bed.key) != right:
            stays.begin(bed.key, right, StayChangeRecord(cause="undone"))
        places = {each.since for each in placements}

        def reassign(episode: Episode) -> None:
            if episode.place in places:
                episode.stay, episode.left = right, None

        bed.tracker.amend(reassign)
        for key, name in change.closed:
            with self._beds.changing(key) as raising:
                raising.tracker.amend(partial(_reopen_if, name))
        stays.set_facts(right, is_vacancy=change.before.vacant)
        if bed.control.recorder and not stays.places(wrong):  # Its video shows another infant than consented.
            stays.set_facts(wrong, video_deleted=time.time())
        bed.control.begin_stay(right, "transfer", time.time(), change.before)
        bed.on_new_stay(time.monotonic())
        return [Reassignment(bed.key, since, wrong, right) for since in places]

    def _close_episodes(self, bed: Bed) -> list[tuple[Key, str]]:
        """Those of whoever was last in the bed. An infant who has moved to another keeps its own."""
        theirs = {id(each) for key, each in bed.alarms if key != bed.key and not each.active}
        closed = [
            (bed.key, each.id) for each in bed.tracker.dismiss(lambda each: each.id not in bed.moved_out)
        ]
        for origin in list(bed.moved_in):
            with self._beds.changing(origin) as raising:
                closed += [
                    (origin, each.id) for each in raising.tracker.dismiss(lambda each: id(each) in theirs)
                ]
        return closed

    def _begin(
        self,
        bed: Bed,
        stay: str | None,
        settings: StaySettings,
        change: StayChangeRecord,
        kind: StayChange = "transfer",
    ) -> str:
        if bed.control.recording:
            self._history.submit_act(bed.key, "station", "recording_stopped", "the bed's infant changed")
        stay = self._stays.begin(bed.key, stay, change)
        if settings.vacant:
            self._stays.set_facts(stay, is_vacancy=True)
        bed.control.begin_stay(stay, kind, time.time(), settings)
        bed.on_new_stay(time.monotonic())
        return stay


def _changes(cause: Cause, *beds: Bed) -> list[StayChangeRecord]:
    name, now, keys = secrets.token_hex(4), time.time(), [each.key for each in beds]
    return [
        StayChangeRecord(cause=cause, id=name, time=now, beds=keys, before=each.control.stay_settings(now))
        for each in beds
    ]


def _end_if_standing(episode: Episode) -> None:
    """That of an infant who has moved on. No box is left to end it."""
    if episode.active and not episode.dismissed:
        episode.end(sure=False)


def _reopen_if(name: str, episode: Episode) -> None:
    if episode.id == name:
        episode.dismissed = False


def _move_detail(origin: Key, bed: Bed) -> str:
    off = " and ".join(bed.control.alarms_off)
    notes = [f"with {off} alarms off"] * bool(off) + ["in standby"] * bool(bed.control.standby)
    return ", ".join([f"from {'/'.join(origin)} to {'/'.join(bed.key)}", *notes])
