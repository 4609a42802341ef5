"""What really happened in a scene. It is for scoring and training, and never reaches the monitor."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_closing

from edge.signals.arrays import Array
from edge.signals.window import BREATHING_WINDOW_S, WINDOW_S

MIN_PAUSE_S = 3
"""As in the usual definition of periodic breathing. Less is part of a breath."""


@dataclass(frozen=True)
class Truth:
    volume: Array  # Of the lungs: about 1 for a usual breath.
    breaths: Array  # So far: whole at the top of each, and level between breaths.
    breathing: Array  # False between breaths.
    beats: Array  # So far; level where there is no pulse.
    present: Array  # The infant is in the cot.
    handled: Array  # A carer's hand is at it.
    hertz: int  # Of the courses' samples.

    @property
    def courses(self) -> dict[str, Array]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "hertz"}

    def sampled_at(self, hertz: int) -> "Truth":
        return replace(
            self, hertz=hertz, **{name: each[:: self.hertz // hertz] for name, each in self.courses.items()}
        )

    @cached_property
    def paused(self) -> Array:
        least = MIN_PAUSE_S * self.hertz
        return ~binary_closing(np.pad(self.breathing, least, "edge"), np.ones(least))[least:-least]

    def respiratory_rate(self, time_s: float) -> float:
        """Per minute, over the time that a rate covers and without its pauses. 0 if it holds no breath."""
        span = self._span(time_s, BREATHING_WINDOW_S)
        counted = (~self.paused & self.present)[span][1:]
        return float(np.diff(self.breaths[span]) @ counted * 60 * self.hertz / max(1, counted.sum()))

    def heart_rate(self, time_s: float) -> float:
        """Per minute, over the pulse's window."""
        beats = self.beats[self._span(time_s, WINDOW_S)]
        return float(np.ptp(beats) * 60 * self.hertz / max(1, len(beats) - 1))

    def breathless_s(self, time_s: float) -> float:
        so_far = self.breathing[: round(time_s * self.hertz) + 1]
        return float(so_far[::-1].argmax() if so_far.any() else len(so_far)) / self.hertz

    def _span(self, time_s: float, seconds: float) -> slice:
        return slice(max(0, round((time_s - seconds) * self.hertz)), round(time_s * self.hertz) + 1)
