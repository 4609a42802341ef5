"""An adaptive notch filter, for a lamp or a machine that beats on the skin more strongly than the pulse does."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.signals import spectrum
from edge.signals.arrays import Array, time_mean
from edge.signals.nuisance import Nuisance
from edge.signals.window import SAMPLES, detrending_matrix
from edge.vitals.heart.parameters import PARAMETERS
from edge.vitals.heart.roi.patch import Patch


@dataclass(frozen=True)
class Tone:
    """The strongest line in a region's spectrum."""

    rate_bpm: float
    trace: Array

    @classmethod
    def of(cls, patch: Patch) -> "Tone":
        powers = spectrum.power(patch.change[..., 1].reshape(SAMPLES, -1).T) + 1e-20
        peak = 1 + int((total := powers.sum(0))[1:-1].argmax())
        below, at, above = np.log(total[peak - 1 : peak + 2])
        offset_bpm = np.clip((above - below) / (2 * (2 * at - below - above) + 1e-9), -1, 1)
        green = patch.cells[..., 1].reshape(SAMPLES, -1)
        trace = green / (time_mean(green) + 1e-3) @ (powers[:, peak] / total[peak])
        return cls(float(spectrum.RATES_BPM[peak] + offset_bpm), trace)


class Notch:
    """It takes out a tone that is steadier than a heart, for as long as a pulse shows beneath it."""

    def __init__(self) -> None:
        self.tones_bpm: deque[float] = deque(maxlen=PARAMETERS.rhythm_memory_s)  # The newest last.
        self._interference: Nuisance | None = None
        self._notch_bpm, self._since_pulse_s = 0.0, PARAMETERS.idle_after_s

    @property
    def is_on(self) -> bool:
        return self._interference is not None

    def age(self) -> None:
        """Once a second, measured or not."""
        self._since_pulse_s += 1
        self._interference = None

    def tune(self, raw: Patch, extract: Callable[[Array], Array]) -> Patch:
        """To this second's ROI, which it returns as filtered."""
        self.tones_bpm.append((tone := Tone.of(raw)).rate_bpm)
        recent_bpm = list(self.tones_bpm)[-PARAMETERS.steady_tone_s :]
        is_steady = (
            len(recent_bpm) == PARAMETERS.steady_tone_s and np.ptp(recent_bpm) < PARAMETERS.max_drift_bpm
        )
        was_on = self._since_pulse_s < PARAMETERS.idle_after_s
        holds = was_on and abs(tone.rate_bpm - self._notch_bpm) < PARAMETERS.max_drift_bpm
        masks_pulse = raw.amplitude < PARAMETERS.pulse_amplitude or _is_near(raw, tone)
        if not (holds or (is_steady and masks_pulse)):
            return raw
        interference = Nuisance.of(
            spectrum.harmonic_fit(tone.trace, tone.rate_bpm)[:, None], detrending_matrix()
        )
        filtered = Patch(raw.region, cells := _without(interference, raw.cells), extract(cells))
        if filtered.amplitude > PARAMETERS.pulse_amplitude and not _is_near(filtered, tone):
            self._notch_bpm, self._since_pulse_s = self._notch_bpm if holds else tone.rate_bpm, 0
        elif not holds:
            return raw
        self._interference = interference
        return filtered

    def __call__(self, cells: Array) -> Array:
        """Any other region's cells, in the second that it was tuned to."""
        return _without(self._interference, cells) if self._interference else cells


def _without(interference: Nuisance, cells: Array) -> Array:
    return interference.removed_from(cells.reshape(SAMPLES, -1), np.inf).reshape(cells.shape)


def _is_near(patch: Patch, tone: Tone) -> bool:
    return abs(patch.rate_bpm - tone.rate_bpm) <= PARAMETERS.same_heart_bpm
