"""What goes wrong. Each happens to the world's present bed or station, and returns False if it could not."""

import sqlite3
from collections.abc import Callable
from contextlib import suppress

from benchmarks.histories.box import Box
from benchmarks.histories.broker import Broker
from benchmarks.histories.station import Station
from benchmarks.histories.world import World


class Faults:
    def __init__(self, world: World, broker: Broker) -> None:
        self._world, self._broker = world, broker
        self._shelved: list[Box] = []
        self._disk_failed_s: dict[Station, float] = {}

    def draw(self) -> list[Callable[[], object]]:
        faults: list[Callable[[], object]] = [
            self._restart_box, self._fail_box_disk, self._damage_box_file, self._swap_box, self._cut_box,
            self._jump_box_clock, self._restart_station, self._fail_station_disk, self._damage_history,
            self._restore_station, self._lose_station, self._cut_station, self._jump_station_clock,
            self._restart_broker, self._pass_a_long_time,
        ]  # fmt: skip
        return [self._restart_box, *self._world.rng.sample(faults, self._world.rng.randint(1, 6))]

    def _restart_box(self) -> None:
        self._stop_box(self._world.rng.choice([1, 1, 1, 5, 30]))

    def _fail_box_disk(self) -> None:
        self._world.boxes[self._world.bed].disk_fails ^= True

    def _damage_box_file(self) -> None:
        with suppress(OSError):
            (self._stop_box(1).folder / "box.json").write_text('{"alarms": [')

    def _swap_box(self) -> None:
        """A spare takes its place: a new one, or one that has served this bed or the other."""
        self._shelved.append(self._stop_box(0))
        spare = self._world.new_box(self._world.bed)
        if len(self._shelved) > 1 and self._world.rng.random() < 0.6:
            spare.folder = self._shelved.pop(0).folder
        self._world.boxes[self._world.bed], self._world.off_until_s[spare] = (
            spare,
            self._world.clock.now_s + self._world.rng.choice([1, 6]),
        )

    def _cut_box(self) -> None:
        self._broker.disconnect_box(box := self._world.boxes[self._world.bed])
        self._world.cut_until_s[box] = self._world.clock.now_s + self._world.rng.choice([2, 8, 30])

    def _jump_box_clock(self) -> None:
        self._world.boxes[self._world.bed].clock_error_s = self._world.rng.choice(
            [0, 0, -30, 3600, 2e5, self._world.clock.error_in_1970_s]
        )

    def _restart_station(self) -> None:
        self._stop_station(loses_data=False)

    def _fail_station_disk(self) -> None:
        self._world.station.set_disk_failing(not self._world.station.disk_fails)
        self._disk_failed_s[self._world.station] = self._world.clock.now_s

    def _damage_history(self) -> None:
        self._stop_station(loses_data=True).damage(self._world.rng)

    def _restore_station(self) -> bool:
        """The first time, it only takes the backup. Half the time, the broker is lost along with the station."""
        if self._world.station.has_backup:
            self._stop_station(loses_data=True).replace_folder(with_backup=True)
            if self._world.rng.random() < 0.5:
                self._restart_broker(forgets=True)
            return True
        if self._world.station.is_running and not self._world.station.disk_fails:
            with suppress(sqlite3.Error, AttributeError):
                self._world.station.back_up()
                self._world.tell(f"back up {self._world.station.folder.name[-1]}")
        return False

    def _lose_station(self) -> None:
        self._stop_station(loses_data=True).replace_folder(with_backup=False)
        self._world.station.queued = []

    def _cut_station(self) -> None:
        if self._world.station.is_running:
            self._world.station.unlink()
        self._world.cut_until_s[self._world.station] = self._world.clock.now_s + self._world.rng.choice(
            [2, 8, 30]
        )

    def _jump_station_clock(self) -> None:
        self._world.station.clock_error_s += (by_s := self._world.rng.choice([-3600, -600, -20, 20, 600]))
        if ledger := self._world.ledgers.get(self._world.station):
            ledger.on_clock_set(by_s)

    def _restart_broker(self, forgets: bool | None = None) -> None:
        for box in self._world.boxes.values():
            box.is_linked = False
        forgets = self._world.rng.random() < 0.6 if forgets is None else forgets
        for station in self._world.stations:
            if station.is_running:
                station.unlink()
        if forgets:
            self._broker.forget()
        self._world.cut_until_s[None] = self._world.clock.now_s + self._world.rng.choice([1, 4, 20])

    def _pass_a_long_time(self) -> None:
        """The boxes are off meanwhile, and each station is off or stands still."""
        for bed in self._world.names:
            self._world.bed = bed
            self._stop_box(0)
        for station in self._world.stations:
            self._world.station = station
            if self._world.rng.random() < 0.5:
                self._stop_station(loses_data=False)
        self._world.clock.now_s += self._world.rng.choice([130, 700, 90_000])

    def clear_all(self) -> None:
        self._world.off_until_s, self._world.cut_until_s = {}, {}
        for station in self._world.stations:
            station.set_disk_failing(False)

    def _stop_box(self, for_s: float) -> Box:
        box = self._world.boxes[self._world.bed]
        if box.is_running:
            self._broker.disconnect_box(box)
            box.kill()
        box.spool = [] if box.disk_fails else box.spool
        self._world.off_until_s[box] = self._world.clock.now_s + for_s
        return box

    def _stop_station(self, loses_data: bool) -> Station:
        station = self._world.station
        is_behind = station.disk_fails or self._world.clock.now_s - self._disk_failed_s.get(station, 0) < 3
        station.kill()
        self._world.off_until_s[station] = self._world.clock.now_s + self._world.rng.choice([1, 1, 8])
        self._world.invariants.on_station_start(station, loses_data or is_behind)
        if ledger := self._world.ledgers.get(station):
            ledger.on_stop(loses_data or is_behind)
        return station
