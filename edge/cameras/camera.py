"""What every source of frames has in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

from edge.pictures.frame import Frame


class CameraError(RuntimeError):
    """The camera is absent or has failed. Opening it again may succeed."""


class Camera(ABC):
    live = True
    """False for a file: it ends, and it waits for a slow reader rather than losing frames."""
    reopen_when_frozen = True
    finds_exposure = False
    """Whether opening it suits the exposure to the light."""

    def __init__(self) -> None:
        self.lost_frames = 0
        self.settings: dict[str, object] = {}  # As read back from the device.
        self.warnings: list[str] = []

    @abstractmethod
    def frames(self) -> Iterator[Frame]:
        """Opens the camera, and closes it when the iterator ends or is closed.

        Raises CameraError for what time may mend, and InputError for what the configuration must.
        """


def half_cycles_ms(exposure_ms: float, mains_hz: int, fps: float) -> float:
    """The nearest whole number of mains half-cycles that fits a frame: each frame then gets the same light."""
    longest_ms = 950 / fps
    if not mains_hz or longest_ms < 500 / mains_hz:
        return min(exposure_ms, longest_ms)
    half_ms = 500 / mains_hz
    return half_ms * min(max(1, math.floor(exposure_ms / half_ms + 0.25)), longest_ms // half_ms)
