"""The reference record: how this infant's chest moved, and looked, when its breathing was last read well."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.scene.motion.optical_flow import BLOCK
from edge.signals.arrays import Array
from edge.vitals.respiration.bins import Bins
from edge.vitals.respiration.parameters import PARAMETERS
from edge.vitals.respiration.window import NOISE_FLOOR, FlowWindow


@dataclass(frozen=True)
class ChestReference:
    """Maps are in bins. Amplitudes are over the root of the bin's texture, so they outlast a change of light."""

    bins: Bins
    pattern: Array  # `[3, bins]`: each trace's amplitude in a usual breath.
    background: Array  # `[2, bins]`: the log power of flow and of gain that the breaths did not explain.
    texture: Array
    log_change: Array
    peak_log_change: Array  # The most since, over that.
    intensity: Array  # The grid's cells.
    rate_per_min: float
    log_amplitude: float  # Along the pattern. Above 0 where noise has shrunk that.
    log_cardiac_amplitude: float  # What shakes the chest faster than any breath, over the breaths.
    baseline_rate_per_min: float  # These two are remembered for longer, and the second at its peak.
    peak_log_cardiac_amplitude: float
    windows: int = 1  # That it was learned from.
    age_s: int = 0

    @property
    def box(self) -> Box:
        """In cells: around the bins that show at least half as much of a breath as the clearest."""
        strength = self.bins.spread(np.linalg.norm(self.pattern, axis=0) * np.sqrt(self.texture))
        return Box(
            *(BLOCK * each for each in cv2.boundingRect((strength >= strength.max() / 2).view(np.uint8)))
        )

    def blended_with(self, new: "ChestReference") -> "ChestReference":
        """A running mean at first, and then an exponential one."""
        share = 1 / min(self.windows + 1, PARAMETERS.reference_memory_s)
        slow_share = 1 / min(self.windows + 1, PARAMETERS.baseline_memory_s)
        cardiac = self.log_cardiac_amplitude + share * (
            new.log_cardiac_amplitude - self.log_cardiac_amplitude
        )
        peak, baseline = self.peak_log_cardiac_amplitude, self.baseline_rate_per_min
        agreement = np.vdot(self.pattern * new.texture, new.pattern)
        return replace(
            new,
            pattern=self.pattern + share * (np.copysign(1, agreement) * new.pattern - self.pattern),
            background=self.background + share * (new.background - self.background),
            rate_per_min=self.rate_per_min + share * (new.rate_per_min - self.rate_per_min),
            log_amplitude=self.log_amplitude + share * (new.log_amplitude - self.log_amplitude),
            log_cardiac_amplitude=cardiac,
            baseline_rate_per_min=baseline + slow_share * (new.rate_per_min - baseline),
            peak_log_cardiac_amplitude=max(cardiac, peak + (cardiac - peak) / PARAMETERS.baseline_memory_s),
            windows=self.windows + 1,
        )

    def aged(self, window: FlowWindow) -> "ChestReference":
        """A second later, and in the window's bins."""
        moved = self
        if window.bins != self.bins:
            names = ("pattern", "background", "texture", "log_change", "peak_log_change")
            maps = {name: window.bins.mean(self.bins.spread(getattr(self, name))) for name in names}
            moved = replace(self, bins=window.bins, **maps)  # type: ignore[arg-type]
        peak = np.maximum(moved.peak_log_change, window.log_change[:, -1] - moved.log_change)
        return replace(moved, peak_log_change=peak, age_s=self.age_s + 1)

    def appearance_change(self, window: FlowWindow, intensity: Array) -> Array:
        """`[3, bins]`: the change of each bin's detail, from 0 to 2, and of its log brightness and log texture."""

        def in_blocks(cells: Array) -> Array:
            return cv2.resize(cells, self.bins.blocks[::-1], interpolation=cv2.INTER_AREA)

        then, now = (cv2.blur(np.log1p(each), (3, 3)) for each in (self.intensity, intensity))
        a, b = (each - cv2.blur(each, (7, 7)) for each in (then, now))
        apart, both, brighter = self.bins.mean(
            np.array([in_blocks(each) for each in ((a - b) ** 2, a * a + b * b, now - then)])
        )
        textured = np.log((window.texture + NOISE_FLOOR) / (self.texture + NOISE_FLOOR))
        return np.array([apart / (both + NOISE_FLOOR), brighter - brighter.mean(), textured])
