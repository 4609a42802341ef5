"""Random days of one bed's alarms, whose messages are lost, repeated and reordered on their way to the tracker.

Each mixes spells, acknowledgements, outages, jumps of both clocks, and restarts of both sides.
"""

import json
import random
from dataclasses import dataclass

from edge.station.state.episodes import QUIET_FOR_S, Episode
from edge.station.state.tracker import AlarmTracker
from edge.vitals.reading import Alarm, Priority, Rate, Reading
from edge.ward.episodes import Episodes
from edge.ward.messages import AlarmEvent, Message, Vitals

_SECONDS = 220
_NAMES = ("bradycardia", "apnoea")


@dataclass
class Truth:
    """One episode as the box lived it."""

    name: str  # What the station can be asked for it by.
    seconds: int = 0
    is_over: bool = False
    received_at: int | None = None  # When a message about it first reached the station.
    acknowledged_at: int | None = None


class Day:
    """A box of release 0.1 is `nameless`: it sends no ids, and forgets its alarms when it restarts."""

    def __init__(self, seed: int, nameless: bool) -> None:
        self._rng, self._nameless = random.Random(seed), nameless
        self._second = self._box_second = self._runs = self._outage_s = 0
        self._box_clock = self._station_clock = 1.8e9
        self._standing: dict[str, Priority] = {}
        self._disk: dict[str, str] = {}
        self._kept: list[
            tuple[int, Vitals | AlarmEvent, list[str]]
        ] = []  # Delivered at least once, in any order.
        self._live: list[tuple[int, Vitals, list[str]]] = []  # Perhaps never.
        self._truths: dict[str, Truth] = {}
        self._acts: list[tuple[int, str]] = []
        self._box, self._tracker = self._started_box(None), self._started_station()

    def run_reordered(self) -> int:
        """Raises AssertionError if an alarm is lost. Returns how many episodes there were."""
        for self._second in range(_SECONDS + 20):
            if is_eventful := self._second < _SECONDS:
                self._inject_faults()
            self._outage_s = max(0, self._outage_s - 1) * is_eventful
            self._step_box(is_eventful)
            self._deliver()
            self._tracker.watch(None, 0, self._station_clock)
            if is_eventful and self._tracker.shown and self._rng.random() < 0.06:
                self._acknowledge(self._rng.choice(self._tracker.shown).id)
            self._disk |= {name: json.dumps(vars(each)) for name, each in self._tracker.changed.items()}
            self._tracker.stored()
            if not self._nameless:
                self._check_each_second()
        self._check_at_the_end()
        return len(self._truths)

    def _inject_faults(self) -> None:
        chance = self._rng.random
        if chance() < 0.015:
            self._outage_s = self._rng.randint(2, 60)
        if chance() < 0.01:
            self._box = self._started_box(self._box)
        if chance() < 0.01:
            self._tracker, self._outage_s = self._started_station(), max(self._outage_s, 3)
        if chance() < 0.01:
            self._box_clock += self._rng.choice([-86400, -30, 3600])
        if chance() < 0.004:
            self._station_clock += self._rng.choice([-600, 600])

    def _started_box(self, last: Episodes | None) -> Episodes:
        self._runs, self._box_second = self._runs + 1, 0
        standing = tuple(last.standing.values()) if last and not self._nameless else ()
        return Episodes(Message(ward="a", bed="7", run=f"run{self._runs}"), standing)

    def _started_station(self) -> AlarmTracker:
        def stored() -> list[Episode]:
            return [Episode(**json.loads(each)) for each in self._disk.values()]

        def recall(name: str) -> Episode | None:
            return next((each for each in stored() if name in (each.id, each.alias)), None)

        return AlarmTracker([each for each in stored() if each.is_shown or each.active], recall)

    def _step_box(self, is_eventful: bool) -> None:
        for name in _NAMES:
            if name in self._standing and (not is_eventful or self._rng.random() < 0.08):
                del self._standing[name]
            elif is_eventful and self._rng.random() < 0.06:
                self._standing[name] = self._rng.choice(["medium", "high"])
        self._box_second, self._box_clock, self._station_clock = (
            self._box_second + 1,
            self._box_clock + 1,
            self._station_clock + 1,
        )
        bpm = self._rng.uniform(60, 99) if "bradycardia" in self._standing else 150.0
        alarms = tuple(Alarm(name, priority, 0) for name, priority in self._standing.items())
        vitals, events = self._box.update(
            Reading(float(self._box_second), Rate(bpm, bpm, bpm), alarms=alarms), self._box_clock
        )
        for event in events:
            name = f"{event.run}/{event.name}/{event.started}" if self._nameless else str(event.id)
            truth = self._truths.setdefault(str(event.id), Truth(name))
            truth.seconds, truth.is_over = round(event.duration_s or 0), event.state == "end"
            plain = dict.fromkeys(("id", "duration_s", "stream_time_s", "lowest_bpm", "highest_bpm"))
            self._send(event.model_copy(update=plain) if self._nameless else event, [str(event.id)])
        about = [str(each.id) for each in vitals.alarms]
        if self._nameless:
            vitals = vitals.model_copy(
                update={"alarms": [each.model_copy(update={"id": None}) for each in vitals.alarms]}
            )
        self._send(vitals, about)
        if not self._outage_s and self._rng.random() > 0.05:
            self._live += [
                (self._second + self._rng.choice([0] * 9 + [2]), vitals, about)
            ] * self._rng.choice([1] * 9 + [2])

    def _send(self, message: Vitals | AlarmEvent, about: list[str]) -> None:
        for _ in range(self._rng.choice([1, 1, 1, 2]) if about else 0):
            self._kept.append((self._second + self._rng.choice([0, 0, 0, 1, 9]), message, about))

    def _deliver(self) -> None:
        if self._outage_s:
            self._live = []
            return
        due = [
            (queue is self._live, *each)
            for queue in (self._live, self._kept)
            for each in queue
            if each[0] <= self._second
        ]
        self._live = [each for each in self._live if each[0] > self._second]
        self._kept = [each for each in self._kept if each[0] > self._second]
        self._rng.shuffle(due)
        now = self._station_clock
        for is_live, _, message, about in due:
            if isinstance(message, AlarmEvent):
                self._tracker.on_alarm(message, now, now)
            elif is_live:
                self._tracker.on_vitals(message, now)
            else:
                self._tracker.on_backfill(message, now, now)
            for truth in (self._truths[each] for each in about):
                truth.received_at = self._second if truth.received_at is None else truth.received_at

    def _acknowledge(self, name: str) -> None:
        if self._tracker.acknowledge(lambda each: each.id == name, "nurse", self._station_clock):
            self._acts.append((self._second, name))
            if name in self._truths:
                self._truths[name].acknowledged_at = self._second

    def _check_each_second(self) -> None:
        for truth in self._truths.values():
            if truth.received_at is None:
                continue
            episode = self._tracker.find(truth.name)
            assert episode is not None, f"{truth} is not known"
            if truth.acknowledged_at is None:
                assert episode.is_shown and not episode.acknowledged, (
                    f"{truth} is not shown, or was acknowledged by another's act"
                )
            elif episode.active and episode.quiet:
                assert self._second - truth.acknowledged_at <= QUIET_FOR_S + 1, (
                    f"{truth} is quiet for too long"
                )

    def _check_at_the_end(self) -> None:
        assert not [each for each in self._tracker.shown if each.active], "an alarm stands that has ended"
        for truth in self._truths.values():
            episode = self._tracker.find(truth.name)
            assert episode is not None, f"{truth} is not known"
            seen = any(name == episode.id and at >= (truth.received_at or 0) for at, name in self._acts)
            assert episode.is_shown or seen, f"{truth} left the banner unseen"
            assert self._nameless or episode.duration_s == truth.seconds, (
                f"{truth} has the length {episode.duration_s}"
            )


def run_reordered(seeds: range) -> int:
    """Every third box is of release 0.1."""
    episodes = 0
    for seed in seeds:
        try:
            episodes += Day(seed, nameless=seed % 3 == 2).run_reordered()
        except AssertionError as error:
            raise AssertionError(f"History {seed}: {error}") from None
    return episodes
