"""What the monitor says each second."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Literal

from edge.pictures.box import Box
from edge.signals.arrays import Array
from edge.vitals.flags import Flag

Priority = Literal["low", "medium", "high"]
RESPIRATION_SAMPLE_HZ = 10


class Respiration(str, Enum):
    """An apnoea can be noticed only with the first two."""

    BREATHING = "breathing"
    PAUSED = "paused"  # The chest is seen, and makes no breath.
    UNREADABLE = "unreadable"

    def __str__(self) -> str:
        return self.value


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
    respiration: Respiration = Respiration.UNREADABLE
    respiration_flags: tuple[Flag, ...] = ()  # Why it is unreadable, the most telling first.
    # The last 16 s at 10 Hz; None while unreadable. A usual breath spans about -1.4 to 1.4, and a pause is flat.
    respiration_waveform: Array | None = field(default=None, compare=False, repr=False)
    chest_box: Box | None = None  # Where the breaths are seen; None while unreadable.
