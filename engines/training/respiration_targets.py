"""The respiration network's training targets for a window, from the ground truth."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from edge.signals.arrays import Array
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.parameters import WINDOW_SAMPLES
from edge.vitals.respiration.waveform import RATE_SAMPLES
from engines.networks.flow_traces import band_pass, power
from engines.scenes.truth import MIN_PAUSE_S, Truth

PAUSE_SAMPLES = MIN_PAUSE_S * RESPIRATION_SAMPLE_HZ
BREATHING, PAUSED, UNREADABLE = range(3)
_BAND_PASS = band_pass()
_RECENT_SAMPLES = 5 * RESPIRATION_SAMPLE_HZ


def truth_windows(truth: Truth, seconds: int) -> Array:
    """`[seconds, 6, 160]`: volume, breaths, breathing, not in a pause, present, and handled."""
    courses = np.array(
        [truth.volume, truth.breaths, truth.breathing, ~truth.paused, truth.present, truth.handled]
    )
    courses = np.pad(courses, ((0, 0), (WINDOW_SAMPLES, WINDOW_SAMPLES)), "edge")
    starts = RESPIRATION_SAMPLE_HZ * np.arange(1, seconds + 1)
    windows = np.array([courses[:, start : start + WINDOW_SAMPLES] for start in starts])
    windows[:, 1] -= np.floor(windows[:, 1, :1])
    return windows.astype(np.float32)


@dataclass(frozen=True)
class Targets:
    waveform: Tensor
    phase: Tensor
    activity: Tensor
    rate_per_min: Tensor  # Over the rate's window, without its pauses.
    has_a_rate: Tensor  # That window holds enough breaths to give one.
    is_paused: Tensor
    is_present: Tensor
    is_observable: Tensor  # The infant is there, and no carer's hand is at it.
    usable: Tensor

    @classmethod
    def of(cls, windows: Tensor, usable: Tensor) -> "Targets":
        volume, breaths, breathing, not_paused, present, handled = windows.unbind(1)
        seen = usable * present
        time_weights = usable / (usable.sum(1, keepdim=True) + 1e-6)
        steps = torch.diff(volume, prepend=volume[:, :1]) * seen
        wave = steps.cumsum(1) @ _BAND_PASS.to(volume.device)
        size = (wave * wave * time_weights).sum(1, keepdim=True).sqrt().clamp(min=0.12)
        angle, counted = 2 * torch.pi * breaths, (not_paused * seen)[:, -RATE_SAMPLES:]
        cycles = (torch.diff(breaths)[:, -RATE_SAMPLES:] * counted).sum(1)
        return cls(
            wave / size * usable,
            torch.stack([angle.cos(), angle.sin()], 1) * (not_paused * seen)[:, None],
            breathing * present,
            cycles * 60 * RESPIRATION_SAMPLE_HZ / (counted.sum(1) + 1e-6),
            (counted.sum(1) >= _RECENT_SAMPLES) & (cycles >= 2),
            breathing[:, -PAUSE_SAMPLES:].amax(1) == 0,
            present[:, -RESPIRATION_SAMPLE_HZ // 2] > 0,
            (present[:, -PAUSE_SAMPLES:].amin(1) > 0) & (handled[:, -PAUSE_SAMPLES:].amax(1) == 0),
            usable,
        )

    def tracking(self, phase: Tensor, samples: int = WINDOW_SAMPLES) -> Tensor:
        """The phase locking, from 0 to 1, of an estimate with the truth over the last `samples`."""
        (a, b), (c, d) = phase[..., -samples:].unbind(1), self.phase[..., -samples:].unbind(1)
        shared = torch.hypot((a * c + b * d).mean(1), (a * d - b * c).mean(1))
        return shared / ((power(a) + power(b)) * (power(c) + power(d)) + 0.004).sqrt()[:, 0]

    def status(self, phase: Tensor, has_reference: Tensor, visibility: Tensor) -> Tensor:
        """Breathing counts only where its phase was tracked, and a pause only where the chest is known and in view."""
        certain = phase[..., -_RECENT_SAMPLES:].norm(dim=1).mean(1) > 0.25
        follows = (self.tracking(phase, _RECENT_SAMPLES) > 0.75) & (self.tracking(phase) > 0.55) & certain
        paused = self.is_paused & self.is_observable & has_reference & (visibility > 0.4)
        return torch.where(
            follows & self.is_present & ~self.is_paused, BREATHING, torch.where(paused, PAUSED, UNREADABLE)
        )

    def is_fit_for_reference(self, phase: Tensor) -> Tensor:
        """Most of a window of 6 s or more, up to its end, holds breaths whose phase was tracked."""
        counted = (self.activity * self.usable).sum(1)
        enough = (counted >= 6 * RESPIRATION_SAMPLE_HZ) & (counted > 0.6 * self.usable.sum(1))
        follows = (self.tracking(phase) > 0.78) & (self.tracking(phase, PAUSE_SAMPLES) > 0.78)
        return enough & follows & (self.activity[:, -RESPIRATION_SAMPLE_HZ:].amin(1) > 0)
