"""One random history of a small ward: cots, boxes, a broker, one or two stations, and nurses."""

import json
import math
import os
import random
import sqlite3
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.histories.box import LIMITS, Box, Cot
from benchmarks.histories.clock import Clock
from benchmarks.histories.invariants import LIMIT, Invariants, Violation, require
from benchmarks.histories.station import Station
from edge.reporting.errors import InputError

_EVENTFUL_S, _CALM_S = 42, 8
_IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
_COT_STATES = ("well", "well", "bradycardia", "bradycardia", "apnoea", "covered", "empty")


class Parts(NamedTuple):
    box: type[Box]
    station: type[Station]
    is_current: bool  # Release 0.2 cannot switch alarms off, and its pager needs a socket.


def run_history(seed: int, parts: Parts, counts: Counter[str]) -> None:
    """Raises Violation, with the story so far."""
    clock = Clock()
    with TemporaryDirectory(dir=_IN_MEMORY) as scratch, clock.installed():
        ward = Ward(random.Random(seed), parts, clock, Path(scratch), counts)
        try:
            ward.run()
        except Violation as violation:
            violation.args = (f"{violation}\n  at {clock.now_s:.0f} s, after {', '.join(ward.story)}",)
            raise
        finally:
            ward.close()


class Ward:
    """Each history draws its own few kinds of event, so that rare combinations of them come often."""

    def __init__(
        self, rng: random.Random, parts: Parts, clock: Clock, folder: Path, counts: Counter[str]
    ) -> None:
        self._rng, self._parts, self._clock, self._folder, self._counts = rng, parts, clock, folder, counts
        self._names = ["7", "8"][: 1 + (rng.random() < 0.35)]
        self._invariants, self._serial = Invariants(counts, parts.is_current), 0
        self.story: list[str] = []
        self._cots = {bed: Cot(since_s=clock.now_s) for bed in self._names}
        self._release = rng.choice([None] * 6 + ["0.1", "0.2"]) if parts.is_current else None
        self._boxes = {bed: self._new_box(bed) for bed in self._names}
        self._shelved: list[Box] = []
        count = 1 + (rng.random() < 0.3)
        self._stations = [
            parts.station(folder / f"station{each}", clock, self._names) for each in range(count)
        ]
        self._retained: dict[str, str] = {}
        self._wills: dict[Box, str] = {}
        self._off_until_s: dict[object, float] = {}
        self._cut_until_s: dict[object, float] = {}  # The key None is the broker.
        self._disk_failed_s: dict[Station, float] = {}
        acts: list[Callable[[], object]] = [
            self._acknowledge, self._set_limits, self._stand_by, self._resume, self._admit, self._discharge,
            self._move, self._remove_bed, *[self._switch_alarms] * parts.is_current,
        ]  # fmt: skip
        faults: list[Callable[[], object]] = [
            self._restart_box, self._fail_box_disk, self._damage_box_file, self._swap_box, self._cut_box,
            self._jump_box_clock, self._restart_station, self._fail_station_disk, self._damage_history,
            self._restore_station, self._lose_station, self._cut_station, self._jump_station_clock,
            self._restart_broker, self._pass_a_long_time,
        ]  # fmt: skip
        self._acts = [self._acknowledge, self._set_limits, *rng.sample(acts, rng.randint(1, 5))]
        self._faults = [self._restart_box, *rng.sample(faults, rng.randint(1, 6))]

    def run(self) -> None:
        for second in range(_EVENTFUL_S + _CALM_S):
            self._clock.now_s += 1
            if second == _EVENTFUL_S:
                self._mend_everything()
            self._start_and_connect()
            if second < _EVENTFUL_S:
                self._disturb()
            self._pass_second()
        for station in self._stations:
            with station.running():
                self._read_whole_history(station)
                for bed in self._names:
                    self._invariants.check_stored(station, bed)

    def _read_whole_history(self, station: Station) -> None:
        """Damage is mended only once something has met it."""
        try:
            station.history.store.few("SELECT * FROM episodes")
            for bed in self._names:
                for name in self._invariants.seen[station, bed]:
                    station.history.logbook.recall(("a", bed), name)
        except sqlite3.Error:
            for _ in range(2):
                self._clock.now_s += 1
                station.pass_second()

    def close(self) -> None:
        running: list[Box | Station] = [*self._boxes.values(), *self._stations]
        for each in running:
            if each.is_running:
                each.kill()

    def _disturb(self) -> None:
        for bed, cot in self._cots.items():
            if self._rng.random() < 0.13 and (state := self._rng.choice(_COT_STATES)) != cot.state:
                cot.state, cot.since_s = state, self._clock.now_s
                self.story.append(f"{self._clock.now_s:.0f} {bed} {state}")
        for events, chance in ((self._acts, 0.35), (self._faults, 0.2)):
            if self._rng.random() < chance:
                self._bed, self._station = self._rng.choice(self._names), self._rng.choice(self._stations)
                if (event := self._rng.choice(events))() is not False:
                    self._counts[name := event.__name__.strip("_").replace("_", " ")] += 1
                    self.story.append(
                        f"{self._clock.now_s:.0f} {name} {self._bed}/{self._station.folder.name[-1]}"
                    )

    def _pass_second(self) -> None:
        now_s = self._clock.now_s
        for bed, box in self._boxes.items():
            if box.is_running:
                box.measure(self._cots[bed])
                self._invariants.check_box(box, self._cots[bed], now_s)
                self._publish_from(box)
        for station in [each for each in self._stations if each.is_running]:
            if station.is_linked:
                queued, station.queued = station.queued, []
                for message in queued:
                    station.receive(*message, is_live=False)
            with station.running():
                station.pass_second()
                for bed in station.beds.summaries():
                    self._invariants.check_station(station, bed, self._boxes[bed["bed"]], now_s)
        for station in self._stations:
            published, station.published = station.published, []
            for topic, payload in published:
                self._publish(topic, payload)

    # The broker.

    def _start_and_connect(self) -> None:
        now_s = self._clock.now_s

        def may_connect(client: Box | Station) -> bool:
            is_cut = now_s < max(self._cut_until_s.get(each, 0) for each in (client, None))
            return client.is_running and not client.is_linked and not is_cut

        clients: list[Box | Station] = [*self._stations, *self._boxes.values()]
        for client in self._rng.sample(clients, len(clients)):
            if not client.is_running and now_s >= self._off_until_s.get(client, 0):
                self._start_box(client) if isinstance(client, Box) else self._start_station(client)
            if may_connect(client):
                self._connect_box(client) if isinstance(client, Box) else self._connect_station(client)

    def _connect_box(self, box: Box) -> None:
        box.is_linked, box.statuses, self._wills[box] = True, [], box.status("offline")
        self._publish(f"nicu/a/{box.bed}/status", box.status("online"))
        if payload := self._retained.get(f"nicu/a/{box.bed}/control"):
            self._give_control(box, payload, True)

    def _connect_station(self, station: Station) -> None:
        station.is_linked, station.link.connection = True, object()
        for bed in self._names:
            self._invariants.screens[station, bed].has_report = False
        for topic, payload in self._rng.sample(list(self._retained.items()), len(self._retained)):
            self._deliver(station, topic, payload, True)

    def _disconnect_box(self, box: Box) -> None:
        if box.is_linked:
            box.is_linked = False
            self._publish(f"nicu/a/{box.bed}/status", self._wills[box])

    def _publish_from(self, box: Box) -> None:
        prefix, vitals = f"nicu/a/{box.bed}/", box.latest
        payload = vitals.model_dump_json()
        if not box.is_linked:
            box.spool += [("backfill", f"[{payload}]")] * bool(vitals.alarms)
            return
        statuses, box.statuses = box.statuses, []
        for status in statuses:
            self._publish(prefix + "status", status)
        kept = [(prefix + kind, each) for kind, each in sorted(box.spool, key=lambda each: each[0])]
        # Most calm seconds are left out of the history, as they cost time and bear on no alarm.
        kept += [(prefix + "vitals", payload)] * (bool(vitals.alarms) or vitals.seq % 10 == 0)
        events = [json.loads(each) for kind, each in box.spool if kind == "alarm"]
        box.spool = []
        for station in self._stations:
            station.queued += kept
            if station.is_linked and self._rng.random() < 0.3:  # Its two connections race.
                queued, station.queued = station.queued[:-1], station.queued[-1:]
                for message in queued:
                    station.receive(*message, is_live=False)
            if station.is_linked:
                station.receive(prefix + "vitals", payload)
            if station.is_linked:
                self._invariants.screens[station, box.bed].live = vitals
        self._invariants.ended_ids |= {
            each["id"] for each in events if each["state"] == "end" and "id" in each
        }

    def _publish(self, topic: str, payload: str) -> None:
        """A retained message."""
        self._retained[topic] = payload
        if not payload:
            del self._retained[topic]
        for station in [each for each in self._stations if each.is_linked]:
            self._deliver(station, topic, payload, False)
        if topic.endswith("/control") and (box := self._boxes[topic.split("/")[2]]).is_linked:
            self._give_control(box, payload, False)

    def _deliver(self, station: Station, topic: str, payload: str, retained: bool) -> None:
        is_known = station.beds.get(("a", bed := topic.split("/")[2])) is not None
        station.receive(topic, payload, retained)
        if topic.endswith("/status") and is_known and station.is_linked:
            self._invariants.screens[station, bed].has_report = '"online"' in payload
            if self._invariants.screens[station, bed].asked:
                with station.running():
                    (summary,) = (each for each in station.beds.summaries() if each["bed"] == bed)
                self._invariants.check_claim(station, summary)

    def _give_control(self, box: Box, payload: str, retained: bool) -> None:
        before, truth = box.report, self._invariants.beds[box.bed]
        box.on_control(payload, retained)
        if truth.may_be_reset and box.report.revision != before.revision:
            box.measuring_since_s = self._clock.now_s
        self._invariants.check_change(box)

    # Faults.

    def _new_box(self, bed: str) -> Box:
        self._serial += 1
        return self._parts.box(bed, self._folder / f"box{self._serial}", self._clock, self._release)

    def _start_box(self, box: Box) -> None:
        self._serial += 1
        box.start(f"run{self._serial}")
        truth = self._invariants.beds[box.bed]
        # A box may come back with older settings of its own, if its disk had failed or it is the one from before.
        truth.in_force = box.report.limits[LIMIT]
        if box.report.revision or box.release or not self._parts.is_current:
            truth.in_force_s = min(truth.in_force_s, truth.asked_s.get(truth.in_force, -math.inf))
        # It does not count the time that it was off, unless its clock tells it.
        if box.report.standby and truth.standby_until_s > -math.inf:
            truth.standby_until_s = max(truth.standby_until_s, self._clock.now_s + 31)

    def _start_station(self, station: Station) -> None:
        try:
            station.start()
        except (InputError, sqlite3.Error, ValueError) as error:
            require(False, "station does not start", repr(error))

    def _stop_box(self, for_s: float) -> Box:
        box = self._boxes[self._bed]
        if box.is_running:
            self._disconnect_box(box)
            box.kill()
        box.spool = [] if box.disk_fails else box.spool
        self._off_until_s[box] = self._clock.now_s + for_s
        return box

    def _stop_station(self, loses_data: bool) -> Station:
        station = self._station
        is_behind = station.disk_fails or self._clock.now_s - self._disk_failed_s.get(station, 0) < 3
        station.kill()
        self._off_until_s[station] = self._clock.now_s + self._rng.choice([1, 1, 8])
        self._invariants.on_station_start(station, loses_data or is_behind)
        return station

    def _restart_box(self) -> None:
        self._stop_box(self._rng.choice([1, 1, 1, 5, 30]))

    def _fail_box_disk(self) -> None:
        self._boxes[self._bed].disk_fails ^= True

    def _damage_box_file(self) -> None:
        with suppress(OSError):
            (self._stop_box(1).folder / "box.json").write_text('{"alarms": [')

    def _swap_box(self) -> None:
        """A spare takes its place: a new one, or one that has served this bed or the other."""
        self._shelved.append(self._stop_box(0))
        spare = self._new_box(self._bed)
        if len(self._shelved) > 1 and self._rng.random() < 0.6:
            spare.folder = self._shelved.pop(0).folder
        self._boxes[self._bed], self._off_until_s[spare] = spare, self._clock.now_s + self._rng.choice([1, 6])

    def _cut_box(self) -> None:
        self._disconnect_box(box := self._boxes[self._bed])
        self._cut_until_s[box] = self._clock.now_s + self._rng.choice([2, 8, 30])

    def _jump_box_clock(self) -> None:
        self._boxes[self._bed].clock_error_s = self._rng.choice(
            [0, 0, -30, 3600, 2e5, self._clock.error_in_1970_s]
        )

    def _restart_station(self) -> None:
        self._stop_station(loses_data=False)

    def _fail_station_disk(self) -> None:
        self._station.set_disk_failing(not self._station.disk_fails)
        self._disk_failed_s[self._station] = self._clock.now_s

    def _damage_history(self) -> None:
        self._stop_station(loses_data=True).damage(self._rng)

    def _restore_station(self) -> bool:
        """The first time, it only takes the backup. Half the time, the broker is lost along with the station."""
        if self._station.has_backup:
            self._stop_station(loses_data=True).replace_folder(with_backup=True)
            if self._rng.random() < 0.5:
                self._restart_broker(forgets=True)
            return True
        if self._station.is_running and not self._station.disk_fails:
            with suppress(sqlite3.Error, AttributeError):
                self._station.back_up()
                self.story.append(f"{self._clock.now_s:.0f} back up {self._station.folder.name[-1]}")
        return False

    def _lose_station(self) -> None:
        self._stop_station(loses_data=True).replace_folder(with_backup=False)
        self._station.queued = []

    def _cut_station(self) -> None:
        if self._station.is_running:
            self._station.unlink()
        self._cut_until_s[self._station] = self._clock.now_s + self._rng.choice([2, 8, 30])

    def _jump_station_clock(self) -> None:
        self._station.clock_error_s += self._rng.choice([-3600, -600, -20, 20, 600])

    def _restart_broker(self, forgets: bool | None = None) -> None:
        for box in self._boxes.values():
            box.is_linked = False
        forgets = self._rng.random() < 0.6 if forgets is None else forgets
        for station in self._stations:
            if station.is_running:
                station.unlink()
            station.queued = [] if forgets else station.queued
        self._retained = {} if forgets else self._retained
        self._cut_until_s[None] = self._clock.now_s + self._rng.choice([1, 4, 20])

    def _pass_a_long_time(self) -> None:
        """The boxes are off meanwhile, and each station is off or stands still."""
        for bed in self._names:
            self._bed = bed
            self._stop_box(0)
        for station in self._stations:
            self._station = station
            if self._rng.random() < 0.5:
                self._stop_station(loses_data=False)
        self._clock.now_s += self._rng.choice([130, 700, 90_000])

    def _mend_everything(self) -> None:
        self._off_until_s, self._cut_until_s = {}, {}
        for station in self._stations:
            station.set_disk_failing(False)

    # A nurse's acts.

    def _act(self, name: str, *values: object, needs: tuple[str, ...] = ()) -> bool:
        station = self._station
        if not station.is_running or not all(station.beds.get(("a", bed)) for bed in (self._bed, *needs)):
            return False
        self._dismissable = [each for key, each in station.beds.shown() if key[1] == self._bed]
        with station.running():
            try:
                getattr(station.actions, name)(("a", self._bed), *values, "nurse")
            except InputError:
                return False
            except sqlite3.Error as error:
                require(False, "act fails with the disk", name, error)
        return True

    def _acknowledge(self) -> bool:
        if not self._station.is_running:
            return False
        shown = [each for key, each in self._station.beds.shown() if key[1] == self._bed and not each.quiet]
        if not shown:
            return False
        name = self._rng.choice(shown).id
        self._invariants.acknowledged_s[self._station, name] = self._clock.now_s
        self._invariants.owed[self._station, self._bed].discard(name)
        self._invariants.screens[self._station, self._bed].high_since_s.pop(name, None)
        return self._act("acknowledge", lambda each: each.id == name)

    def _set_limits(self) -> bool:
        self._serial += 1
        if done := self._act("set_limits", {LIMIT: (value := 160 + self._serial / 8)}):
            self._invariants.beds[self._bed].asked_s[value] = self._clock.now_s
            self._invariants.screens[self._station, self._bed].asked = value
        return done

    def _stand_by(self) -> bool:
        seconds, truth = self._rng.choice([6, 15, 30]), self._invariants.beds[self._bed]
        if done := self._act("stand_by", seconds / 60, ""):
            truth.standby_until_s = max(truth.standby_until_s, self._clock.now_s + seconds + 3)
        return done

    def _resume(self) -> bool:
        return self._act("resume")

    def _switch_alarms(self) -> bool:
        vital = self._rng.choice(["heart", "respiration"])
        if self._rng.random() < 0.5:
            return self._act("switch_alarms_on", vital)
        self._invariants.beds[self._bed].may_be_off.add(vital)
        return self._act("switch_alarms_off", vital, "")

    def _admit(self) -> bool:
        return self._act("admit") and self._on_new_stay(self._bed, closes_episodes=True, resets=True)

    def _discharge(self) -> bool:
        return self._act("discharge") and self._on_new_stay(self._bed, vacates=True)

    def _remove_bed(self) -> bool:
        is_silent = not self._boxes[self._bed].is_linked
        return is_silent and self._act("forget") and self._on_new_stay(self._bed, closes_episodes=True)

    def _move(self) -> bool:
        to, truths = self._names[self._names.index(self._bed) - 1], self._invariants.beds
        if to == self._bed or not self._act("move", ("a", to), self._rng.random() < 0.4, needs=(to,)):
            return False
        for bed in self._names:
            truths[bed].may_be_off = truths[to].may_be_off | truths[self._bed].may_be_off
            truths[bed].moved_in_s = self._clock.now_s
            self._on_new_stay(bed, vacates=True)
        return True

    def _on_new_stay(
        self, bed: str, closes_episodes: bool = False, resets: bool = False, vacates: bool = False
    ) -> bool:
        truth, screen = self._invariants.beds[bed], self._invariants.screens[self._station, bed]
        truth.asked_s[LIMITS.tachycardia_bpm], screen.asked = self._clock.now_s, None
        truth.may_be_reset |= resets
        truth.was_vacated |= vacates
        for station in self._stations:
            other = self._invariants.screens[station, bed]
            other.has_infant, other.measured_for_s = False, -3
        if closes_episodes:
            screen.silent_for_s = 0
            screen.times_hidden.clear()
            self._invariants.dismissed[self._station] |= {each.id for each in self._dismissable}
            self._invariants.owed[self._station, bed].clear()
        return True
