"""Advisory alarms. Only a measurement raises or clears a patient alarm; silence does neither."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

from edge.reporting.errors import InputError
from edge.vitals.reading import Alarm, Priority


@dataclass(frozen=True)
class AlarmLimits:
    """One bed's limits. The defaults are one unit's limits for preterm infants."""

    bradycardia_bpm: float = 100
    severe_bradycardia_bpm: float = 80
    tachycardia_bpm: float = 200
    severe_tachycardia_bpm: float = 230
    apnoea_s: float = 20
    no_reading_s: float = 30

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
    """What the alarms watch. None is not known, which is neither good nor bad."""

    heart_bpm: float | None = None
    breathless_s: float | None = None  # Since the last breath.
    pulseless_s: float | None = None  # Since a strong pulse left skin that is still in plain view.
    respiration_readable: bool = False  # The status is `breathing` or `paused`.


@dataclass(frozen=True)
class Rule:
    name: str
    priority: Priority
    watches: str  # A field of Signs, or unread_s.
    limit: str | float  # A field of AlarmLimits, if the bed may set it.
    below: bool = False
    for_s: int = 1  # Readings in a row beyond the limit that raise it.
    clear_for_s: int = 1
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
)
WORDS = {
    "bradycardia": "Heart rate low",
    "tachycardia": "Heart rate high",
    "pulse_lost": "Pulse lost",
    "apnoea": "No breathing seen",
    "no_reading": "No reading",
    "not_monitored": "Not monitored",  # The station's own.
}
TECHNICAL = frozenset({"no_reading", "not_monitored"})
RANKS = {"low": 1, "medium": 2, "high": 3}
_REMEMBER_S = 5
"""A run of readings beyond a limit survives this many seconds with no reading."""


class Alarms:
    def __init__(self, limits: AlarmLimits) -> None:
        self.limits = limits
        self.standby = False  # While it is set, every alarm ends and none starts.
        self._met: set[Rule] = set()
        self._contrary: dict[Rule, tuple[int, float]] = {}
        self._since_s: dict[str, float] = {}
        self._read_s = 0.0

    def resume(self, standing: Iterable[Alarm]) -> None:
        """Patient alarms from before a restart stand until a measurement clears them."""
        for alarm in standing:
            rules = [rule for rule in RULES if rule.name == alarm.name and rule.name not in TECHNICAL]
            self._met.update(rule for rule in rules if RANKS[rule.priority] <= RANKS[alarm.priority])

    def clear(self, time_s: float) -> None:
        self._met, self._contrary, self._since_s, self._read_s = set(), {}, {}, time_s

    def update(self, time_s: float, signs: Signs) -> tuple[Alarm, ...]:
        if self.standby:
            self.clear(time_s)
            return ()
        if signs.heart_bpm is not None:
            self._read_s = time_s
        values = vars(signs) | {"unread_s": time_s - self._read_s}
        for rule in RULES:
            applies = (
                rule in self._met
                or not rule.only_with
                or any(each.name in rule.only_with for each in self._met)
            )
            if (value := values[rule.watches]) is not None and applies:
                self._judge(rule, value, time_s)
        priorities: dict[str, Priority] = {}
        for rule in RULES:
            if rule in self._met:
                priorities.setdefault(rule.name, rule.priority)
        self._since_s = {name: self._since_s.get(name, time_s) for name in priorities}
        return tuple(Alarm(name, priority, self._since_s[name]) for name, priority in priorities.items())

    def _judge(self, rule: Rule, value: float, time_s: float) -> None:
        met = rule in self._met
        limit = getattr(self.limits, rule.limit) if isinstance(rule.limit, str) else rule.limit
        excess = (value - limit) * (-1 if rule.below else 1) + rule.margin * met
        beyond = excess > 0 if rule.watches == "heart_bpm" else excess >= 0
        count, last_s = self._contrary.pop(rule, (0, time_s))
        if beyond != met:
            count = 1 + count * (time_s - last_s <= _REMEMBER_S)
            if count >= (rule.clear_for_s if met else rule.for_s):
                self._met ^= {rule}
            else:
                self._contrary[rule] = count, time_s
