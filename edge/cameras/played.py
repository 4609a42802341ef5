"""Videos and simulated cots, played in real time."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cameras.camera import Camera
from edge.cameras.file import read_video
from edge.config.settings import CameraSettings
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError

if TYPE_CHECKING:
    from edge.simulator.cot import Cot

_SIMULATED_SIDE = 256
"""Small enough that a Nano can draw a busy cot and measure it too."""


class Playback(Camera):
    live = reopen_when_frozen = has_own_clock = takes_settings = False

    def __init__(self, path: Path, fps: float | None = None) -> None:
        super().__init__()
        self._frames = read_video(path, fps)

    def frames(self) -> Iterator[Frame]:
        return _paced(self._frames)


class Simulated(Camera):
    reopen_when_frozen = has_own_clock = False

    def __init__(self, name: str, settings: CameraSettings) -> None:
        super().__init__()
        self._cot = simulated_cot(name, settings)
        self.settings = {"simulated": name or "calm", "side": self._cot.side, "fps": self._cot.fps}

    def frames(self) -> Iterator[Frame]:
        from edge.simulator.film import film

        return _paced(film(self._cot))


def simulated_cot(written: str, settings: CameraSettings) -> "Cot":
    """From `SCENARIO` or `SCENARIO:SEED`."""
    from edge.simulator.scenarios import scenario

    name, _, seed = written.partition(":")
    if seed and not seed.isdecimal():
        raise InputError(f"The seed in sim:{written} must be a whole number.")
    if not 64 <= (side := settings.width or _SIMULATED_SIDE) <= 2048:
        raise InputError("A simulated cot needs a camera.width from 64 to 2048.")
    return replace(scenario(name or "calm"), seed=int(seed or 0), side=side, fps=settings.fps)


def _paced(frames: Iterable[Frame]) -> Iterator[Frame]:
    offset_s = None
    for frame in frames:
        now_s = time.monotonic()
        if offset_s is None or not -2 < frame.time_s + offset_s - now_s < 3600:
            offset_s = now_s - frame.time_s
        time.sleep(max(0, frame.time_s + offset_s - now_s))
        yield frame
