"""All that one history has: cots, boxes, stations, and what is known to be true of them."""

import math
import random
import sqlite3
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from benchmarks.histories.box import Box, Cot
from benchmarks.histories.clock import Clock
from benchmarks.histories.invariants import LIMIT, Invariants, require
from benchmarks.histories.ledger import Ledger
from benchmarks.histories.station import Station
from edge.reporting.errors import InputError


class Parts(NamedTuple):
    box: type[Box]
    station: type[Station]
    is_current: bool  # Release 0.2 cannot switch alarms off or undo, and its pager needs a socket.


class World:
    def __init__(
        self, rng: random.Random, parts: Parts, clock: Clock, folder: Path, counts: Counter[str]
    ) -> None:
        self.rng, self.parts, self.clock, self.folder, self.counts = rng, parts, clock, folder, counts
        self.names = ["7", "8"][: 1 + (rng.random() < 0.35)]
        self.invariants, self.serial = Invariants(counts, parts.is_current), 0
        self.story: list[str] = []
        self.cots = {bed: Cot(since_s=clock.now_s) for bed in self.names}
        self.release = rng.choice([None] * 6 + ["0.1", "0.2"]) if parts.is_current else None
        self.boxes = {bed: self.new_box(bed) for bed in self.names}
        count = 1 + (rng.random() < 0.3)
        self.stations = [parts.station(folder / f"station{each}", clock, self.names) for each in range(count)]
        self.ledgers = {each: Ledger(each, clock, counts) for each in self.stations if parts.is_current}
        self.off_until_s: dict[object, float] = {}
        self.cut_until_s: dict[object, float] = {}  # The key None is the broker.
        self.bed, self.station = self.names[0], self.stations[0]  # Those that the present event is about.

    def tell(self, words: str) -> None:
        self.story.append(f"{self.clock.now_s:.0f} {words}")

    def new_box(self, bed: str) -> Box:
        self.serial += 1
        return self.parts.box(bed, self.folder / f"box{self.serial}", self.clock, self.release)

    def start_box(self, box: Box) -> None:
        self.serial += 1
        box.start(f"run{self.serial}")
        truth = self.invariants.beds[box.bed]
        # A box may come back with older settings of its own, if its disk had failed or it is the one from before.
        truth.in_force = box.report.limits[LIMIT]
        if box.report.revision or box.release or not self.parts.is_current:
            truth.in_force_s = min(truth.in_force_s, truth.asked_s.get(truth.in_force, -math.inf))
        # It does not count the time that it was off, unless its clock tells it.
        if box.report.standby and truth.standby_until_s > -math.inf:
            truth.standby_until_s = max(truth.standby_until_s, self.clock.now_s + 31)

    def start_station(self, station: Station) -> None:
        try:
            station.start()
        except (InputError, sqlite3.Error, ValueError) as error:
            require(False, "station does not start", repr(error))
        if ledger := self.ledgers.get(station):
            ledger.on_start()
