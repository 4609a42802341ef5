"""Advisory alarms. Only a measurement raises or clears a patient alarm; silence does neither."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from itertools import accumulate
from typing import Literal

from edge.reporting.errors import InputError, did_you_mean
from edge.vitals.reading import Alarm, Priority

Vital = Literal["heart", "respiration"]


@dataclass(frozen=True)
class AlarmLimits:
    """One bed's limits. The defaults are one unit's limits for preterm infants."""

    bradycardia_bpm: float = 100
    severe_bradycardia_bpm: float = 80
    tachycardia_bpm: float = 200
    severe_tachycardia_bpm: float = 230
    apnoea_s: float = 20
    no_reading_s: float = 30
    no_respiration_s: float = 60

    def __post_init__(self) -> None:
        if (
            not 40
            <= self.severe_bradycardia_bpm
            <= self.bradycardia_bpm
            < self.tachycardia_bpm
            <= self.severe_tachycardia_bpm
            <= 250
        ):
            names = ("severe_bradycardia_bpm", "bradycardia_bpm", "tachycardia_bpm", "severe_tachycardia_bpm")
            given = ", ".join(f"{name} = {getattr(self, name):g}" for name in names)
            raise InputError(f"The limits must rise in this order, within 40 to 250: {given}.")
        for each in fields(self):
            if each.name.endswith("_s") and not 10 <= getattr(self, each.name) <= 600:
                raise InputError(f"{each.name} must be from 10 to 600 seconds.")


@dataclass(frozen=True)
class Signs:
    """The alarms' inputs. None is unknown, and neither raises nor clears one."""

    heart_bpm: float | None = None
    breathless_s: float | None = None  # Since the last breath.
    pulseless_s: float | None = None  # Since a strong pulse left skin that is still in plain view.
    respiration_readable: bool = False  # The status is `breathing` or `paused`.


@dataclass(frozen=True)
class Rule:
    name: str
    priority: Priority
    watches: str  # A field of Signs, or unread_s, or unreadable_s.
    limit: str | float  # A field of AlarmLimits, if the bed may set it.
    below: bool = False
    for_s: int = 1  # Readings beyond the limit that raise it,
    clear_for_s: int = 1  # and within it that clear it.
    margin: float = 0  # How far back inside the limit it must come to clear.
    only_with: tuple[str, ...] = ()  # It is raised only while one of these alarms stands.


RULES = (
    Rule("bradycardia", "high", "heart_bpm", "severe_bradycardia_bpm", True, 2, 3, 2),
    Rule("bradycardia", "medium", "heart_bpm", "bradycardia_bpm", True, 2, 3, 2),
    Rule("tachycardia", "high", "heart_bpm", "severe_tachycardia_bpm", False, 3, 3, 2),
    Rule("tachycardia", "medium", "heart_bpm", "tachycardia_bpm", False, 5, 3, 2),
    Rule("pulse_lost", "high", "pulseless_s", 1, for_s=3, clear_for_s=2),
    Rule("apnoea", "high", "breathless_s", "apnoea_s", clear_for_s=2),
    Rule("apnoea", "high", "breathless_s", 10, clear_for_s=2, only_with=("bradycardia", "pulse_lost")),
    Rule("no_reading", "low", "unread_s", "no_reading_s"),
    Rule("no_respiration", "low", "unreadable_s", "no_respiration_s"),
)
ALARMS_OF: dict[Vital, tuple[str, ...]] = {
    "heart": ("bradycardia", "tachycardia", "pulse_lost", "no_reading"),
    "respiration": ("apnoea", "no_respiration"),
}
WORDS = {
    "bradycardia": "Heart rate low",
    "tachycardia": "Heart rate high",
    "pulse_lost": "Pulse lost",
    "apnoea": "No breathing seen",
    "no_reading": "No reading",
    "no_respiration": "Cannot read breathing",
    "not_monitored": "Not monitored",  # The station's own.
}
TECHNICAL = frozenset({"no_reading", "no_respiration", "not_monitored"})
RANKS = {"low": 1, "medium": 2, "high": 3}
_MAX_READING_INTERVAL_S = 10
"""The readings that raise or clear an alarm may lie this far apart, on average."""
_MAX_UNSEEN_ALARM_AGE_S = 5
_MIN_READINGS = max(rule.for_s for rule in RULES)
"""The heart counts as read while `_MAX_READING_INTERVAL_S` holds this many: enough to raise any alarm."""
_MIN_READABLE_RUN_S = 10
"""Breathing counts as readable again after this long without a break: the shortest pause that can be an apnoea."""


def check_vital(name: str) -> Vital:
    for vital in ALARMS_OF:
        if vital == name:
            return vital
    raise InputError(f"{name} is not a vital. {did_you_mean(str(name), ALARMS_OF)}")


class Alarms:
    def __init__(self, limits: AlarmLimits) -> None:
        self.limits = limits
        self.standby = False  # While it is set, every alarm ends and none starts.
        self.vacant = False  # While it is set, there is no technical alarm. Patient alarms go on.
        self.pause_s: float | None = None  # Since the last breath, at the latest reading.
        self._met: set[Rule] = set()
        self._votes: dict[Rule, list[tuple[float, float]]] = {}  # The time and weight of each, for a change.
        self._since_s: dict[str, float] = {}
        self._read_at_s: list[float] = []
        self._updated_s = self._unread_s = self._unreadable_s = self._readable_run_s = 0.0
        self._judged_s: dict[Rule, float] = {}
        self._off: set[Vital] = set()

    @property
    def switched_off(self) -> tuple[Vital, ...]:
        return tuple(vital for vital in ALARMS_OF if vital in self._off)

    @switched_off.setter
    def switched_off(self, vitals: Iterable[Vital]) -> None:
        self._off = {check_vital(each) for each in vitals}

    def switch_off(self, vital: Vital) -> None:
        """From the next reading its alarms end and none starts, until `switch_on` or a new infant."""
        self._off.add(check_vital(vital))

    def switch_on(self, vital: Vital) -> None:
        self._off.discard(check_vital(vital))

    def is_on(self, name: str) -> bool:
        """Whether the alarm of that name may be raised, standby aside."""
        return not any(name in ALARMS_OF[vital] for vital in self._off)

    def resume(self, standing: Iterable[Alarm]) -> None:
        """Patient alarms from before a restart stand until a measurement clears them."""
        for alarm in standing:
            rules = [rule for rule in RULES if rule.name == alarm.name and rule.name not in TECHNICAL]
            self._met.update(rule for rule in rules if RANKS[rule.priority] <= RANKS[alarm.priority])

    def drop_resumed(self) -> None:
        """Ends those of `resume` that no measurement has yet confirmed."""
        self._met &= self._judged_s.keys()

    def clear(self, time_s: float) -> None:
        """A new infant: every alarm ends, and those that were switched off are on again."""
        self._reset(time_s)
        self._off = set()

    def update(self, time_s: float, signs: Signs) -> tuple[Alarm, ...]:
        self.pause_s = signs.breathless_s
        if self.standby:
            self._reset(time_s)
            return ()
        self._time_signal_loss(time_s, signs)
        values = vars(signs) | {"unread_s": self._unread_s, "unreadable_s": self._unreadable_s}
        # A vital that is switched off is still judged, so that a bradycardia still hastens an apnoea alarm.
        for rule in RULES:
            applies = (
                rule in self._met
                or not rule.only_with
                or any(each.name in rule.only_with for each in self._met)
            )
            if (value := values[rule.watches]) is not None and applies:
                self._judge(rule, value, time_s)
            elif (
                not self.is_on(rule.name)
                and time_s - self._judged_s.get(rule, -math.inf) > _MAX_UNSEEN_ALARM_AGE_S
            ):
                self._met.discard(rule)  # It is not shown, so it must not outlast its measurement.
        priorities: dict[str, Priority] = {}
        for rule in RULES:
            if rule in self._met and self.is_on(rule.name):
                priorities.setdefault(rule.name, rule.priority)
        self._since_s = {name: self._since_s.get(name, time_s) for name in priorities}
        return tuple(Alarm(name, priority, self._since_s[name]) for name, priority in priorities.items())

    def _reset(self, time_s: float) -> None:
        self._met, self._votes, self._since_s = set(), {}, {}
        self._updated_s, self._read_at_s = time_s, []
        self._unread_s = self._unreadable_s = self._readable_run_s = 0

    def _time_signal_loss(self, time_s: float, signs: Signs) -> None:
        """Isolated readings pause a timer, and do not reset it. Neither timer runs while its vital is switched off."""
        elapsed_s, self._updated_s = time_s - self._updated_s, time_s
        self._read_at_s = [each for each in self._read_at_s if time_s - each < _MAX_READING_INTERVAL_S]
        if signs.heart_bpm is None:
            self._unread_s += elapsed_s
        else:
            self._read_at_s.append(time_s)
        if (signs.heart_bpm is not None and len(self._read_at_s) >= _MIN_READINGS) or "heart" in self._off:
            self._unread_s = 0
        if signs.respiration_readable:
            self._readable_run_s += elapsed_s
        else:
            self._unreadable_s, self._readable_run_s = self._unreadable_s + elapsed_s, 0
        if self._readable_run_s >= _MIN_READABLE_RUN_S or "respiration" in self._off:
            self._unreadable_s = 0
        if self.vacant:
            self._unread_s = self._unreadable_s = 0

    def _judge(self, rule: Rule, value: float, time_s: float) -> None:
        met, self._judged_s[rule] = rule in self._met, time_s
        limit = getattr(self.limits, rule.limit) if isinstance(rule.limit, str) else rule.limit
        excess = (value - limit) * (-1 if rule.below else 1) + rule.margin * met
        beyond = excess > 0 if rule.watches == "heart_bpm" else excess >= 0
        needed = rule.clear_for_s if met else rule.for_s
        window_s = (needed - 1) * _MAX_READING_INTERVAL_S
        votes = [each for each in self._votes.get(rule, ()) if time_s - each[0] <= window_s]
        # A rate that hovers about the limit raises the alarm, and does not clear it.
        self._votes[rule] = votes = [*votes, (time_s, 1 if beyond != met else -needed if met else -0.5)]
        if max(accumulate(weight for _, weight in reversed(votes))) >= needed:
            self._met ^= {rule}
            del self._votes[rule]
