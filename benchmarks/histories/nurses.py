"""A nurse's acts. Each is at the world's present bed and station, and returns False if it could not be done."""

import random
import sqlite3
from collections.abc import Callable
from typing import Any

from benchmarks.histories.box import LIMITS
from benchmarks.histories.invariants import LIMIT, require
from benchmarks.histories.world import World
from edge.reporting.errors import InputError


class Nurses:
    def __init__(self, world: World) -> None:
        self._world = world

    def draw(self) -> list[Callable[[], object]]:
        world = self._world
        acts: list[Callable[[], object]] = [
            self._acknowledge, self._set_limits, self._stand_by, self._resume, self.admit, self.discharge,
            self.move, self._remove_bed, *[self._switch_alarms] * world.parts.is_current,
        ]  # fmt: skip
        return [self._acknowledge, self._set_limits, *world.rng.sample(acts, world.rng.randint(1, 5))]

    def act(self, name: str, *values: object, needs: tuple[str, ...] = (), **more: object) -> bool:
        station, bed = self._world.station, self._world.bed
        if not station.is_running or not all(station.beds.get(("a", each)) for each in (bed, *needs)):
            return False
        with station.running():
            try:
                getattr(station.actions, name)(("a", bed), *values, "nurse", **more)
            except InputError:
                return False
            except sqlite3.Error as error:
                require(False, "act fails with the disk", name, error)
        if ledger := self._world.ledgers.get(station):
            ledger.stays()  # The station may be stopped before the next second.
        return True

    def admit(self) -> bool:
        closed = self._closable()
        return self._changes_stay("admit") and self.on_new_stay(self._world.bed, closed, resets=True)

    def discharge(self) -> bool:
        return self._changes_stay("discharge") and self.on_new_stay(self._world.bed, vacates=True)

    def move(self, rng: random.Random | None = None) -> bool:
        world, truths = self._world, self._world.invariants.beds
        to = world.names[world.names.index(world.bed) - 1]
        if to == world.bed:
            return False
        if not self._changes_stay("move", ("a", to), (rng or world.rng).random() < 0.4, needs=(to,)):
            return False
        for bed in world.names:
            truths[bed].may_be_off = truths[to].may_be_off | truths[world.bed].may_be_off
            if world.parts.is_current:
                truths[bed].standby_until_s = max(truths[each].standby_until_s for each in world.names)
            truths[bed].moved_in_s = world.clock.now_s
            self.on_new_stay(bed, vacates=True)
        return True

    def on_new_stay(
        self, bed: str, closed: set[str] | None = None, resets: bool = False, vacates: bool = False
    ) -> bool:
        """`closed` are the episodes that the act may close."""
        world, invariants = self._world, self._world.invariants
        truth, screen = invariants.beds[bed], invariants.screens[world.station, bed]
        truth.asked_s[LIMITS.tachycardia_bpm], screen.asked = world.clock.now_s, None
        truth.may_be_reset |= resets
        truth.was_vacated |= vacates
        for station in world.stations:
            other = invariants.screens[station, bed]
            other.has_infant, other.measured_for_s = False, -3
        if closed is not None:
            screen.silent_for_s = 0
            screen.times_hidden.clear()
            invariants.dismissed[world.station] |= closed
            invariants.owed[world.station] -= closed
        return True

    def _changes_stay(self, name: str, *values: Any, needs: tuple[str, ...] = ()) -> bool:
        ledger = self._world.ledgers.get(self._world.station)
        before = ledger.stays() if ledger else {}
        if (done := self.act(name, *values, needs=needs)) and ledger:
            ledger.on_act(name, self._world.bed, before, *values)
        return done

    def _shown(self) -> dict[str, list[dict[str, Any]]]:
        if not (station := self._world.station).is_running:
            return {}
        with station.running():
            return {each["bed"]: each["alarms"] for each in station.beds.summaries()}

    def _closable(self) -> set[str]:
        """What the bed shows, but for the alarms of an infant who is in another bed."""
        world, shown = self._world, self._shown()
        elsewhere = {
            each["id"] for bed in shown if bed != world.bed for each in shown[bed] if "measured_in" in each
        }
        muted = world.station.beds.shown() if world.station.is_running else ()
        own = {each.id for key, each in muted if key[1] == world.bed} | {
            each["id"] for each in shown.get(world.bed, ())
        }
        return own - elsewhere

    def _acknowledge(self) -> bool:
        world = self._world
        if not (
            shown := [each["id"] for each in self._shown().get(world.bed, ()) if not each["acknowledged"]]
        ):
            return False
        name = world.rng.choice(shown)
        world.invariants.acknowledged_s[world.station, name] = world.clock.now_s
        world.invariants.owed[world.station].discard(name)
        for bed in world.names:
            world.invariants.screens[world.station, bed].high_since_s.pop(name, None)
        return self.act("acknowledge", lambda each: each.id == name)

    def _set_limits(self) -> bool:
        self._world.serial += 1
        if done := self.act("set_limits", {LIMIT: (value := 160 + self._world.serial / 8)}):
            self._world.invariants.beds[self._world.bed].asked_s[value] = self._world.clock.now_s
            self._world.invariants.screens[self._world.station, self._world.bed].asked = value
        return done

    def _stand_by(self) -> bool:
        seconds, truth = self._world.rng.choice([6, 15, 30]), self._world.invariants.beds[self._world.bed]
        if done := self.act("stand_by", seconds / 60, ""):
            truth.standby_until_s = max(truth.standby_until_s, self._world.clock.now_s + seconds + 3)
        return done

    def _resume(self) -> bool:
        return self.act("resume")

    def _switch_alarms(self) -> bool:
        vital = self._world.rng.choice(["heart", "respiration"])
        if self._world.rng.random() < 0.5:
            return self.act("switch_alarms_on", vital)
        self._world.invariants.beds[self._world.bed].may_be_off.add(vital)
        return self.act("switch_alarms_off", vital, "")

    def _remove_bed(self) -> bool:
        closed, is_silent = self._closable(), not self._world.boxes[self._world.bed].is_linked
        return is_silent and self._changes_stay("forget") and self.on_new_stay(self._world.bed, closed)
