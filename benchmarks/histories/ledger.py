"""Whose each second and each episode truly is, at one station: no reading or episode is lost or another stay's.

It notes the stay that is in a bed whenever that bed's box measures, and never looks at a date.
"""

import json
import math
import sqlite3
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

from benchmarks.histories.box import Box
from benchmarks.histories.clock import Clock
from benchmarks.histories.invariants import TECHNICAL, require
from benchmarks.histories.station import Station

SecondId = tuple[str, str, int]
"""Bed, run and seq."""


@dataclass
class Truth:
    at_s: float
    stays: set[str]  # More than one if the stay changed within that second.
    is_delivered: bool = False
    can_be_dated: bool = True


@dataclass
class Act:
    at_s: float
    before: dict[str, str]
    after: dict[str, str]


class Ledger:
    def __init__(self, station: Station, clock: Clock, counts: Counter[str]) -> None:
        self._station, self._clock, self._counts = station, clock, counts
        self._seconds: dict[SecondId, Truth] = {}
        self._starts: dict[
            tuple[str, str], Truth
        ] = {}  # Of each episode whose first event has been delivered.
        self._this_second: list[tuple[str, Truth]] = []
        self._stays: dict[str, str] = {}
        self._ever: dict[str, None] = {}
        self._acts: dict[str, Act] = {}
        self._seen_live: set[str] = set()
        self._has_stopped = self._was_set_back = self._have_clocks_differed = False
        self._undatable_before_s = -math.inf

    def stays(self) -> dict[str, str]:
        """Each bed's, as the station has them now."""
        if self._station.is_running:
            stays = self._station.history.stays
            self._stays = {bed: stays.at((ward, bed)) for ward, bed in self._station.expected}
            self._ever |= dict.fromkeys(self._stays.values())
        return self._stays

    def ever(self, but: str = "") -> list[str]:
        return [each for each in self._ever if self._station.history.stays.resolve(each) != but]

    def on_start(self) -> None:
        before, after = self._stays, self.stays()
        for (bed, _, _), truth in self._seconds.items():  # A first stay that was never stored is named anew.
            if bed in before and not self._station.history.stays.places(before[bed]):
                truth.stays = {after[bed] if each == before[bed] else each for each in truth.stays}
        if self._was_set_back:  # How far is forgotten, and places bear the dates of the clock as it was.
            self._undatable_before_s = self._clock.now_s

    def on_stop(self, loses_data: bool) -> None:
        self._has_stopped, resolve = True, self._station.history.stays.resolve
        for (
            truth
        ) in self._seconds.values():  # A first stay that was made up is forgotten once it is resolved.
            truth.stays = set(map(resolve, truth.stays))
        if loses_data:
            self._seconds, self._starts, self._stays, self._acts, self._seen_live = {}, {}, {}, {}, set()

    def on_clock_set(self, by_s: float) -> None:
        """A step forward cannot be told from a sleep, and one while the station is off is not seen at all."""
        self._was_set_back |= by_s < 0
        self._have_clocks_differed = True
        if by_s > 0 or not self._station.is_running:
            self._undatable_before_s, self._seen_live = self._clock.now_s, set()

    def on_measured(self, box: Box) -> None:
        self._have_clocks_differed |= box.clock_error_s != self._station.clock_error_s
        if stay := self.stays().get(box.bed):
            truth = self._seconds[box.bed, box.latest.run, box.latest.seq] = Truth(self._clock.now_s, {stay})
            self._this_second.append((box.bed, truth))

    def on_second_over(self) -> None:
        for bed, truth in self._this_second:
            truth.stays.add(self.stays()[bed])
        self._this_second = []

    def on_live(self, vitals: Any) -> None:
        self._seen_live.add(vitals.run)

    def on_persistent(self, topic: str, payload: str) -> None:
        if not self._station.beds.get(("a", bed := topic.split("/")[2])):
            return
        body = json.loads(payload)
        for message in body if isinstance(body, list) else [body]:
            if (truth := self._seconds.get((bed, message["run"], message["seq"]))) is None:
                continue
            is_placed = message["run"] in self._seen_live or not self._have_clocks_differed
            can_be_dated = is_placed and truth.at_s >= self._undatable_before_s
            if not topic.endswith("/alarm"):
                truth.can_be_dated = truth.can_be_dated if truth.is_delivered else can_be_dated
                truth.is_delivered = True
            elif can_be_dated and _is_first_event(message):
                self._starts.setdefault((bed, message["id"]), truth)

    def on_act(self, name: str, bed: str, before: dict[str, str], to: Any = None, swap: bool = False) -> None:
        """No other infant is touched, and one that is moved keeps its stay."""
        after, shown = self.stays(), self._station.beds.get(("a", bed))
        before = {each: self._station.history.stays.resolve(stay) for each, stay in before.items()}
        if after == before:  # It was a repeat.
            require(
                shown.control.vacant and name in ("discharge", "move") and not swap,
                "act without effect",
                name,
            )
            return
        touched = [bed, to[1]] if to else [bed]
        require(all(after[each] == before[each] for each in after if each not in touched), "other bed", name)
        require(after[bed] != before[bed] and (not to or after[to[1]] == before[bed]), "stay not moved", name)
        if shown and shown.undo:
            self._acts[shown.undo.id] = Act(
                self._clock.now_s, *({k: each[k] for k in touched} for each in (before, after))
            )

    def on_undo(self, name: str) -> None:
        if (act := self._acts.pop(name, None)) is None:  # It is from before the station's data was lost.
            self._seconds, self._starts, self._acts = {}, {}, {}
            return
        resolve = self._station.history.stays.resolve
        require(
            all(self.stays()[bed] == resolve(stay) for bed, stay in act.before.items()), "not undone", act
        )
        for (bed, _, _), truth in self._seconds.items():
            if truth.at_s >= act.at_s and bed in act.after and act.after[bed] in truth.stays:
                truth.stays = truth.stays - {act.after[bed]} | {act.before[bed]}

    def check(self) -> None:
        """At the end, with the disk working."""
        history = self._station.history
        try:
            readings, episodes = self._stored()
            listed = {each["id"] for each in self._station.records.listed(with_ended=True)}
        except sqlite3.Error:
            require(self._station.was_damaged, "history cannot be read")
            return
        for second, truth in self._seconds.items():
            if truth.is_delivered:
                self._check(truth, readings[second], truth.can_be_dated, "reading", second)
        for name, truth in self._starts.items():
            # A box from the shelf may have raised its id again, in a later stay.
            first_parts = [stay for is_continuation, stay in episodes[name] if not is_continuation]
            own = [each for each in first_parts if each in map(history.stays.resolve, truth.stays)]
            self._check(truth, (own or first_parts)[:1], True, "episode", name)
        for stay in {each for name in self._starts for _, each in episodes[name]}:
            require(stay in listed, "unreachable", stay)
        for stay in history.stays.every() if not self._has_stopped else ():
            summed = sum(sums.seconds for _, sums in history.hours.steps(stay, 0, 1e10, 1e10))
            require(
                summed == sum(stay in each for each in readings.values()), "hours differ from seconds", stay
            )

    def _check(self, truth: Truth, found: list[str], is_dated: bool, kind: str, name: object) -> None:
        stays = self._station.history.stays
        own, deleted = (
            {stays.resolve(each) for each in truth.stays},
            {each for each in self._ever if stays.facts(each).deleted},
        )
        require(not deleted & {*found}, f"deleted {kind} kept", name)
        if deleted & own or (deleted and not is_dated):
            return
        self._counts[
            f"{kind}s traced to their stay" if is_dated else "readings kept that cannot be dated"
        ] += 1
        require(len(found) == 1, f"{kind} lost", name, truth, found)
        require(found[0] in own or not is_dated, f"{kind} under another stay", name, truth, found)

    def _stored(self) -> tuple[dict[SecondId, list[str]], dict[tuple[str, str], list[tuple[int, str]]]]:
        """The stays of each reading; and of each episode's parts, with whether it continues another."""
        history = self._station.history
        readings: dict[SecondId, list[str]] = defaultdict(list)
        episodes: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)
        for stay in history.stays.every():
            for second in history.seconds.of(stay, 0, math.inf):
                readings[second.key[1], second.run, second.seq].append(stay)
        query = "SELECT bed, id, json_extract(state, '$.is_continuation'), stay FROM episodes"
        for bed, name, is_continuation, stay in history.store.few(query):
            episodes[bed, name.partition("~")[0]].append((is_continuation, stay))
        return readings, episodes


def _is_first_event(event: dict[str, Any]) -> bool:
    is_first = event["state"] == "start" and event.get("duration_s") == 0
    return is_first and "id" in event and event["name"] not in TECHNICAL
