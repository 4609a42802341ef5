"""What must hold after every second, judged from the cots, the nurses' acts and what `/api/beds` answers."""

import math
import sqlite3
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from benchmarks.histories.box import LIMITS, Box, Cot
from benchmarks.histories.station import PAGE_AFTER_S, PAGE_UNMONITORED_S, Station

LIMIT = "tachycardia_bpm"
"""Each act gives it a value of its own, by which the box's state can be traced to an act."""
TECHNICAL = ("no_reading", "no_respiration", "not_monitored")
_VITAL_OF = {"bradycardia": "heart", "apnoea": "respiration"}
_RAISED_WITHIN_S, _SETTLED_S, _NOT_MONITORED_S, _QUIET_S = 3, 7, 17, 122
_UNSETTLED = ("waiting", "unconfirmed", "not_allowed", "last_known", "unsupported")


class Violation(AssertionError):
    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(f"{kind}: {detail}")
        self.kind = kind


def require(holds: object, kind: str, *about: object) -> None:
    if not holds:
        raise Violation(kind, "; ".join(map(str, about)))


@dataclass
class BedTruth:
    """What the nurses have asked of one bed, at any station, and how far its box has come."""

    standby_until_s: float = -math.inf
    may_be_off: set[str] = field(default_factory=set)
    may_be_reset: bool = False  # An infant was admitted, and the box has not yet been reset for it.
    was_vacated: bool = False
    asked_s: dict[float, float] = field(default_factory=dict)  # When each value of LIMIT was last asked for.
    moved_in_s: float = -math.inf
    in_force: float = LIMITS.tachycardia_bpm
    in_force_s: float = -math.inf  # When the act behind the box's present state was made, at the earliest.
    ever_in_force: set[float] = field(default_factory=set)


@dataclass
class Screen:
    """What one station has been given for one bed, since it started."""

    live: Any = None  # The vitals message of this second.
    run: str = ""
    live_for_s: int = 0
    silent_for_s: int = 0
    times_hidden: Counter[str] = field(default_factory=Counter)
    has_report: bool = False
    measured_for_s: int = 0
    has_infant: bool = False
    asked: float | None = None
    high_since_s: dict[str, float] = field(default_factory=dict)


class Invariants:
    def __init__(self, counts: Counter[str], is_current: bool) -> None:
        self._counts, self._is_current = counts, is_current
        self.beds: dict[str, BedTruth] = defaultdict(BedTruth)
        self.screens: dict[tuple[Station, str], Screen] = defaultdict(Screen)
        self.acknowledged_s: dict[tuple[Station, str], float] = {}
        self.has_deleted: set[Station] = set()
        self.owed: dict[Station, set[str]] = defaultdict(set)  # Seen, and not yet acknowledged.
        self.seen: dict[tuple[Station, str], set[str]] = defaultdict(set)
        self.dismissed: dict[Station, set[str]] = defaultdict(set)  # By New infant or Remove bed.
        self.ended_ids: set[str] = set()

    def on_station_start(self, station: Station, has_lost_data: bool) -> None:
        tables: list[dict[Any, Any]] = [self.screens, self.seen]
        if has_lost_data:
            self.owed.pop(station, None)
        for table in tables if has_lost_data else tables[:1]:
            for key in [key for key in table if key[0] is station]:
                del table[key]

    def check_box(self, box: Box, cot: Cot, now_s: float) -> None:
        """No patient alarm is muted as a side effect."""
        truth, vital = self.beds[box.bed], _VITAL_OF.get(cot.state)
        if box.report.revision == 0:  # It gives up what it restored, if its clock then shows that to be old.
            truth.in_force = LIMITS.tachycardia_bpm
        if box.latest is None or vital is None:
            return
        if box.measured_in_standby and now_s <= truth.standby_until_s:
            box.measuring_since_s = now_s
        elif vital in truth.may_be_off and vital in (box.report.alarms_off or ()):
            return
        elif now_s - max(cot.since_s, box.measuring_since_s) >= _RAISED_WITHIN_S:
            self._counts["checks of a due alarm"] += 1
            raised = [each.name for each in box.latest.alarms]
            require(cot.state in raised, "muted", f"bed {box.bed} has {cot.state}", box.report)

    def check_change(self, box: Box) -> None:
        """No station puts back an old state. Call it after the box was given a control."""
        truth, value = self.beds[box.bed], box.report.limits[LIMIT]
        if value != truth.in_force:
            self._counts["limits taken up"] += 1
            asked_s = max(truth.asked_s.get(value, -math.inf), truth.moved_in_s)
            require(
                asked_s >= truth.in_force_s,
                "old state",
                f"bed {box.bed} went from {truth.in_force} to {value}",
            )
            if value != LIMITS.tachycardia_bpm and truth.moved_in_s == -math.inf:
                truth.in_force_s = asked_s
            truth.in_force = value
        truth.ever_in_force.add(value)

    def check_claim(self, station: Station, bed: dict[str, Any]) -> None:
        """A change is called confirmed only if it has been in force."""
        screen = self.screens[station, bed["bed"]]
        if screen.asked is not None and bed["control"] not in _UNSETTLED:
            was_in_force = screen.asked in self.beds[bed["bed"]].ever_in_force
            self._counts["changes confirmed" if bed["control"] == "confirmed" else "changes failed"] += 1
            require(was_in_force or bed["control"] != "confirmed", "false claim", screen.asked, bed)
            screen.asked = None

    def check_station(
        self, station: Station, beds: list[dict[str, Any]], boxes: dict[str, Box], now_s: float
    ) -> None:
        waiting = {each["id"] for bed in beds for each in bed["alarms"] if not each["acknowledged"]}
        for name in self.owed[station]:
            require(name in waiting, "lost", name, beds)
        for bed in beds:
            self._check_bed(station, bed, boxes[bed["bed"]], now_s)
        if self._is_current:
            self._check_beds_of_alarms(station, beds)
            facts = (
                station.history.stays.facts
            )  # Nothing of a deleted stay is stored, so a restart ends its alarms.
            self.owed[station] -= {each.id for _, each in station.beds.shown() if facts(each.stay).deleted}

    def _check_bed(self, station: Station, bed: dict[str, Any], box: Box, now_s: float) -> None:
        screen, shown = self.screens[station, bed["bed"]], {each["id"]: each for each in bed["alarms"]}
        if screen.live:
            self._check_live(station, bed, box, screen)
        else:
            screen.live_for_s, screen.silent_for_s = 0, screen.silent_for_s + 1
            self._check_silent(station, bed, screen, now_s)
        for name, alarm in shown.items():
            if alarm["acknowledged"]:
                age_s = now_s - self.acknowledged_s.get((station, name), -math.inf)
                require(age_s <= _QUIET_S, "silenced", name, bed)
            elif alarm["name"] not in TECHNICAL and box.release != "0.1":
                # One that New infant has closed shows only for as long as its box still raises it.
                is_last_infants = name in self.dismissed.get(station, ()) or alarm.get("earlier_stay")
                if not (alarm["active"] and is_last_infants and station in self.dismissed):
                    self.owed[station].add(name)
                self.seen[station, alarm.get("measured_in", bed)["bed"]].add(name)
        if self._is_current:
            self._check_pages(station, screen, shown, now_s)
        self.check_claim(station, bed)
        screen.live = None

    def _check_beds_of_alarms(self, station: Station, beds: list[dict[str, Any]]) -> None:
        """An alarm that waits is at its infant's bed, and once it has ended at no other."""
        for _, episode in station.beds.shown():
            homes = [each.key[1] for each in station.beds.in_any_order() if each.stay == episode.stay]
            if len(homes) == 1 and not episode.quiet and episode.name not in TECHNICAL:
                found = {
                    bed["bed"] for bed in beds if any(each["id"] == episode.id for each in bed["alarms"])
                }
                self._counts["checks of an alarm that has moved"] += episode.measured_in[1] != homes[0]
                require(homes[0] in found and (episode.active or len(found) == 1), "wrong bed", episode, beds)

    def check_stored(self, station: Station, bed: str) -> None:
        """Once its disk works again, the history has caught up."""
        for name in self.seen[station, bed] if station not in self.has_deleted else ():
            self._counts["episodes stored"] += 1
            found = None
            with suppress(sqlite3.Error):
                found = station.history.logbook.recall(("a", bed), name)
            require(found, "not stored", name)

    def _check_live(self, station: Station, bed: dict[str, Any], box: Box, screen: Screen) -> None:
        live, active = screen.live, [each for each in bed["alarms"] if each["active"]]
        screen.live_for_s = screen.live_for_s + 1 if live.run == screen.run else 1
        screen.run, screen.silent_for_s = live.run, 0
        screen.measured_for_s = screen.measured_for_s + 1 if live.heart_rate else 0
        screen.has_infant = screen.measured_for_s >= 3 or (
            screen.has_infant and "no_infant" not in live.flags
        )
        may_be_empty = self.beds[box.bed].was_vacated and not screen.has_infant
        for alarm in live.alarms:
            if alarm.name in TECHNICAL and may_be_empty:
                continue
            self._counts["checks of a raised alarm"] += 1
            kind = "hidden, with an ended id" if alarm.id in self.ended_ids else "hidden"
            found = [each for each in active if each["name"] == alarm.name and alarm.id in (None, each["id"])]
            if not (found or self._is_current) and self._was_dismissed(station, alarm):
                # Release 0.2 gives the last infant's alarm five messages to end.
                screen.times_hidden[alarm.name] += bool(alarm.id or live.heart_rate or alarm.name == "apnoea")
                require(screen.times_hidden[alarm.name] <= 5, kind, alarm, bed)
            else:
                require(found, kind, alarm, bed)
        if screen.live_for_s >= _SETTLED_S:
            raised = [each.name for each in live.alarms]
            require(all(each["name"] in raised for each in active), "invented", live, bed)
        if screen.has_report and not box.statuses and box.release != "0.1":
            in_force = box.report.limits, box.alarms.standby, getattr(box.report, "alarms_off", None) or []
            claimed = bed["limits"], bed["standby"], bed.get("alarms_off", [])
            require(claimed == in_force, "wrong settings shown", in_force, bed)

    def _was_dismissed(self, station: Station, alarm: Any) -> bool:
        return alarm.id in self.dismissed[station] if alarm.id else bool(self.dismissed[station])

    def _check_silent(self, station: Station, bed: dict[str, Any], screen: Screen, now_s: float) -> None:
        truth = self.beds[bed["bed"]]
        require(bed["stale"] or screen.silent_for_s <= 5, "stale numbers", bed)
        if now_s <= truth.standby_until_s or (truth.was_vacated and not screen.has_infant):
            screen.silent_for_s = min(screen.silent_for_s, 1) if not bed["stale"] else 0
        elif screen.silent_for_s >= _NOT_MONITORED_S:
            self._counts["checks of a silent bed"] += 1
            own = [each for each in bed["alarms"] if each["name"] == "not_monitored"]
            require(own, "silent bed without an alarm", bed)
            is_due = screen.silent_for_s > PAGE_UNMONITORED_S + 2 and not own[0]["acknowledged"]
            if self._is_current and is_due:
                require(any(each["id"] == own[0]["id"] for each in station.pages), "not paged", bed)

    def _check_pages(self, station: Station, screen: Screen, shown: dict[str, Any], now_s: float) -> None:
        screen.high_since_s = {
            name: screen.high_since_s.get(name, now_s)
            for name, alarm in shown.items()
            if not alarm["acknowledged"] and (alarm["priority"] == "high" or name in screen.high_since_s)
        }
        for name, since_s in screen.high_since_s.items():
            if now_s - since_s > PAGE_AFTER_S:
                self._counts["checks of a due page"] += 1
                names = name, name.partition("~")[0]  # An earlier part may have been paged as the whole.
                require(any(each["id"] in names for each in station.pages), "not paged", shown[name])
