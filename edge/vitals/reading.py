"""What the monitor says each second."""

from dataclasses import dataclass, field
from typing import Literal

from edge.pictures.box import Box
from edge.signals.arrays import Array
from edge.vitals.flags import Flag

Priority = Literal["low", "medium", "high"]


@dataclass(frozen=True)
class Rate:
    """Per minute. `low` and `high` bound a 95% interval for the mean rate over the window."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Alarm:
    name: str
    priority: Priority
    since_s: float  # Stream time.


@dataclass(frozen=True)
class Reading:
    stream_time_s: float
    heart_rate: Rate | None = None
    respiratory_rate: Rate | None = None
    flags: tuple[Flag, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    infant_box: Box | None = None
    skin_box: Box | None = None
    # The window's 128 samples at 20 Hz. It is there whenever it was measured, trusted or not.
    pulse: Array | None = field(default=None, compare=False, repr=False)
