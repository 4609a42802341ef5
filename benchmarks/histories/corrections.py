"""Acts that name a stay: one from a stale dialog, an undo, and a deletion."""

import random
import sqlite3
from collections.abc import Callable

from benchmarks.histories.invariants import require
from benchmarks.histories.nurses import Nurses
from benchmarks.histories.world import World
from edge.reporting.errors import InputError


class Corrections:
    """They draw from `rng` alone, so that a history without them is the same as it always was."""

    def __init__(self, world: World, nurses: Nurses, rng: random.Random) -> None:
        self._world, self._nurses, self._rng = world, nurses, rng

    def draw(self) -> list[Callable[[], object]]:
        def move() -> bool:
            return self._nurses.move(self._rng)

        changes: list[Callable[[], object]] = [self._nurses.admit, self._nurses.discharge, move, move]
        corrections = [self._undo, self._undo, self._stale_act, self._delete]
        return [*self._rng.sample(changes, 2), *self._rng.sample(corrections, 2)]

    def _stale_act(self) -> bool:
        """For a stay that was once on the ward, and is not in this bed."""
        world, ledger = self._world, self._world.ledgers[self._world.station]
        if not (present := ledger.stays().get(world.bed)) or not (others := ledger.ever(but=present)):
            return False
        to = ("a", world.names[world.names.index(world.bed) - 1])
        name, *values = self._rng.choice(
            [("discharge",), ("admit",), ("undo",), ("stand_by", 1, ""), ("set_limits", {"apnoea_s": 11.0})]
            + [("move", to, self._rng.random() < 0.5)] * (to[1] != world.bed)
        )
        with world.station.running():
            world.station.beds.follow_clock()
            before = world.station.beds.snapshot()
            done = self._nurses.act(str(name), *values, needs=(to[1],), stay=self._rng.choice(others))
            require(not done and world.station.beds.snapshot() == before, "stale act", name, before)
        return True

    def _undo(self) -> bool:
        world, ledger = self._world, self._world.ledgers[self._world.station]
        bed = world.station.beds.get(("a", world.bed)) if world.station.is_running else None
        if not (bed and (change := bed.undo) and self._nurses.act("undo", act=change.id)):
            return False
        ledger.on_undo(change.id)
        for _, name in change.beds:
            world.invariants.beds[name].moved_in_s = world.clock.now_s  # The earlier limits come back.
            self._nurses.on_new_stay(name, vacates=True)
        return True

    def _delete(self) -> bool:
        station, ledger = self._world.station, self._world.ledgers[self._world.station]
        if not station.is_running or not (stays := ledger.ever()):
            return False
        with station.running():
            stay, shown = self._rng.choice(stays), station.beds.shown()
            removed = [(key, each) for bed in station.beds.in_any_order() for key, each in bed.alarms]
            try:
                if not station.history.stays.places(stay):
                    return False
                station.records.delete(stay, "nurse")
            except (InputError, sqlite3.Error):
                pass
            if not station.history.stays.facts(stay).deleted:
                return False
        self._world.invariants.owed[station] -= {each.id for _, each in shown + removed if each.stay == stay}
        self._world.invariants.has_deleted.add(station)
        self._world.invariants.dismissed.setdefault(station, set())  # It closes episodes, as New infant does.
        return True
