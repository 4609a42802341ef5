"""What every source of frames has in common."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from typing import NamedTuple

from edge.pictures.frame import Frame

SMALLER_STREAM = (
    "Use its smaller stream (often called the sub stream), or set it to 1280×720 at 15 frames a second."
)


class Delivery(NamedTuple):
    frame: Frame
    arrival_s: float  # On the monotonic clock, before any decoding.
    size_bytes: int = 0  # As it crossed a network.


class CameraError(RuntimeError):
    """The camera is absent or has failed. Opening it again may succeed."""


class Camera(ABC):
    live = True
    """False for a file: it ends, and it waits for a slow reader rather than losing frames."""
    reopen_when_frozen = True
    finds_exposure = False
    """Whether opening it suits the exposure to the light."""
    has_own_clock = True
    """False where the host paces the frames, so that there is no clock to check."""
    takes_settings = True
    """False where the size and the frame rate are not ours to set."""
    is_buffered = False
    """Whether it goes on receiving while its reader pauses."""

    def __init__(self) -> None:
        self.lost_frames = 0
        self.overloaded_s = -math.inf  # When it last gave up frames for want of time, on the monotonic clock.
        self.settings: dict[str, object] = {}  # As read back from the device.
        self.warnings: list[str] = []

    @abstractmethod
    def frames(self) -> Iterator[Frame]:
        """Opens the camera, and closes it when the iterator ends or is closed.

        Raises CameraError for a fault that may pass, and InputError for one in the configuration.
        """

    def deliveries(self) -> Generator[Delivery | None, None, None]:
        """As `frames`, each with its arrival. None says that the camera is alive, and has no frame to give yet."""
        for frame in self.frames():
            yield Delivery(frame, time.monotonic())


def half_cycles_ms(exposure_ms: float, mains_hz: int, fps: float) -> float:
    """The nearest whole number of mains half-cycles that fits a frame: each frame then gets the same light."""
    longest_ms = 950 / fps
    if not mains_hz or longest_ms < 500 / mains_hz:
        return min(exposure_ms, longest_ms)
    half_ms = 500 / mains_hz
    return half_ms * min(max(1, math.floor(exposure_ms / half_ms + 0.25)), longest_ms // half_ms)
