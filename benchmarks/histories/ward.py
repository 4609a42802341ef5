"""One random history of a small ward: cots, boxes, a broker, one or two stations, and nurses."""

import os
import random
import sqlite3
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.histories.box import Box
from benchmarks.histories.broker import Broker
from benchmarks.histories.clock import Clock
from benchmarks.histories.corrections import Corrections
from benchmarks.histories.faults import Faults
from benchmarks.histories.invariants import Violation
from benchmarks.histories.nurses import Nurses
from benchmarks.histories.station import Station
from benchmarks.histories.world import Parts, World

_EVENTFUL_S, _CALM_S = 42, 8
_IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
_COT_STATES = ("well", "well", "bradycardia", "bradycardia", "apnoea", "covered", "empty")


def run_history(seed: int, parts: Parts, counts: Counter[str], with_corrections: bool = True) -> None:
    """Raises Violation, with the story so far. Every second seed has corrections, if they are wanted."""
    clock = Clock()
    with TemporaryDirectory(dir=_IN_MEMORY) as scratch, clock.installed():
        world = World(random.Random(seed), parts, clock, Path(scratch), counts)
        has_corrections = with_corrections and parts.is_current and seed % 2
        ward = Ward(world, random.Random(-seed / 2) if has_corrections else None)
        try:
            ward.run()
        except Violation as violation:
            violation.args = (f"{violation}\n  at {clock.now_s:.0f} s, after {', '.join(world.story)}",)
            raise
        finally:
            ward.close()


class Ward:
    """Each history draws its own few kinds of event, so that rare combinations of them come often."""

    def __init__(self, world: World, corrections_rng: random.Random | None) -> None:
        self._world, self._broker, nurses = world, (broker := Broker(world)), Nurses(world)
        self._faults = Faults(world, broker)
        self._events: list[tuple[list[Callable[[], object]], float, random.Random]] = [
            (nurses.draw(), 0.35, world.rng),
            (self._faults.draw(), 0.2, world.rng),
        ]
        if corrections_rng:
            self._events.append((Corrections(world, nurses, corrections_rng).draw(), 0.3, corrections_rng))

    def run(self) -> None:
        world = self._world
        for second in range(_EVENTFUL_S + _CALM_S):
            world.clock.now_s += 1
            if second == _EVENTFUL_S:
                self._faults.clear_all()
            self._start_and_connect()
            if second < _EVENTFUL_S:
                self._disturb()
            self._pass_second()
        for station in world.stations:
            with station.running():
                self._read_whole_history(station)
                for bed in world.names:
                    world.invariants.check_stored(station, bed)
                if ledger := world.ledgers.get(station):
                    ledger.check()

    def _read_whole_history(self, station: Station) -> None:
        """Damage is mended only once something has met it."""
        try:
            station.history.store.few("SELECT * FROM episodes")
            for bed in self._world.names:
                for name in self._world.invariants.seen[station, bed]:
                    station.history.logbook.recall(("a", bed), name)
        except sqlite3.Error:
            for _ in range(2):
                self._world.clock.now_s += 1
                station.pass_second()

    def close(self) -> None:
        running: list[Box | Station] = [*self._world.boxes.values(), *self._world.stations]
        for each in running:
            if each.is_running:
                each.kill()

    def _disturb(self) -> None:
        world = self._world
        for bed, cot in world.cots.items():
            if world.rng.random() < 0.13 and (state := world.rng.choice(_COT_STATES)) != cot.state:
                cot.state, cot.since_s = state, world.clock.now_s
                world.tell(f"{bed} {state}")
        for events, chance, rng in self._events:
            if rng.random() < chance:
                world.bed, world.station = rng.choice(world.names), rng.choice(world.stations)
                if (event := rng.choice(events))() is not False:
                    world.counts[name := event.__name__.strip("_").replace("_", " ")] += 1
                    world.tell(f"{name} {world.bed}/{world.station.folder.name[-1]}")

    def _pass_second(self) -> None:
        world, now_s = self._world, self._world.clock.now_s
        for bed, box in world.boxes.items():
            if box.is_running:
                box.measure(world.cots[bed])
                world.invariants.check_box(box, world.cots[bed], now_s)
                for ledger in world.ledgers.values():
                    ledger.on_measured(box)
                self._broker.publish_from(box)
        for station in [each for each in world.stations if each.is_running]:
            if station.is_linked:
                self._broker.deliver_queued(station)
            with station.running():
                station.pass_second()
                world.invariants.check_station(station, station.beds.summaries(), world.boxes, now_s)
        for station in world.stations:
            published, station.published = station.published, []
            for topic, payload in published:
                self._broker.publish(topic, payload)
        for ledger in world.ledgers.values():
            ledger.on_second_over()

    def _start_and_connect(self) -> None:
        now_s = self._world.clock.now_s

        def may_connect(client: Box | Station) -> bool:
            is_cut = now_s < max(self._world.cut_until_s.get(each, 0) for each in (client, None))
            return client.is_running and not client.is_linked and not is_cut

        clients: list[Box | Station] = [*self._world.stations, *self._world.boxes.values()]
        for client in self._world.rng.sample(clients, len(clients)):
            if not client.is_running and now_s >= self._world.off_until_s.get(client, 0):
                self._world.start_box(client) if isinstance(client, Box) else self._world.start_station(
                    client
                )
            if may_connect(client):
                self._broker.connect_box(client) if isinstance(client, Box) else self._broker.connect_station(
                    client
                )
