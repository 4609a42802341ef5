"""What counts as an event, as a catch and as night."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

from edge.reporting.errors import InputError, did_you_mean
from edge.vitals.alarms import AlarmLimits

MERGE_S = 10
"""Dips that are closer are one event."""
MAX_LEAD_S = 60
"""An alarm that began longer before an event was not raised by it."""
MIN_REFERENCE_SHARE = 0.5
"""Of the time around an alarm's start. With less, it cannot be called false."""
MIN_APNOEA_WITH_BRADYCARDIA_S = 10
LIMIT_NAMES = [each.name for each in fields(AlarmLimits)]


@dataclass(frozen=True)
class ScoringRules:
    limits: Mapping[str, float] = field(default_factory=dict)  # In place of the bed's own.
    min_event_s: float = 5  # Beyond a limit of the heart rate.
    tolerance_s: float = 15  # Between an event and its alarm. Both monitors average over several seconds.
    uses_alarm_log: bool = True  # Where there is one, in place of the reference's rates.
    night_hours: tuple[int, int] = (19, 7)

    def __post_init__(self) -> None:
        for name in self.limits:
            if name not in LIMIT_NAMES:
                raise InputError(f"{name} is not a limit. {did_you_mean(name, LIMIT_NAMES)}")
        self.alarm_limits()

    def alarm_limits(self, own: Mapping[str, float] | None = None) -> AlarmLimits:
        """The defaults, then the bed's `own`, then those that were asked for. A red limit gives way to its yellow."""
        given = {name: value for name, value in {**(own or {}), **self.limits}.items() if name in LIMIT_NAMES}
        for name, further in (("bradycardia_bpm", min), ("tachycardia_bpm", max)):
            pair = (name, f"severe_{name}")
            given[pair[1]] = further(given.get(each, getattr(AlarmLimits, each)) for each in pair)
        return replace(AlarmLimits(), **given)
