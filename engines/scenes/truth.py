"""A scene's ground truth. It is for scoring and training, and never reaches the monitor."""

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
    breaths: Array  # The respiratory phase in breaths: an integer at each peak, and constant between breaths.
    breathing: Array  # False between breaths.
    beats: Array  # The cardiac phase in beats; constant where there is no pulse.
    present: Array  # The infant is in the cot.
    handled: Array  # A carer's hand is at it.
    hertz: int  # The sample rate.

    @property
    def signals(self) -> dict[str, Array]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "hertz"}

    def sampled_at(self, hertz: int) -> "Truth":
        return replace(
            self, hertz=hertz, **{name: each[:: self.hertz // hertz] for name, each in self.signals.items()}
        )

    @cached_property
    def paused(self) -> Array:
        min_samples = MIN_PAUSE_S * self.hertz
        return ~binary_closing(np.pad(self.breathing, min_samples, "edge"), np.ones(min_samples))[
            min_samples:-min_samples
        ]

    def respiratory_rate(self, time_s: float) -> float:
        """Per minute, over the rate's window and without its pauses. 0 if that holds no breath."""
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
