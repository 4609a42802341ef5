"""The pulse map classifier's training data and loss: Bousefsaf's synthetic patches."""

import numpy as np
import torch
from torch import Tensor, nn

from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ
from edge.vitals.heart.methods.pulsemap import (
    CLASS_RATES_BPM,
    CLASSES,
    PATCH_SAMPLES,
    PATCH_SIDE,
    scaled_patches,
)
from engines.training.loop import Loss, device
from engines.training.pulse import tensor

_HARMONICS = np.array([-0.3345 + 0.1990j, -0.0502 - 0.0993j])
"""The paper's two-term Fourier fit to real pulse waves."""


def synthetic_patches(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Patches `[count, time, side, side]` of a pulse, a cubic trend and noise, and their classes."""
    classes = np.where(rng.random(count) < 0.15, CLASSES - 1, rng.integers(0, CLASSES - 1, count))
    hertz = (np.append(CLASS_RATES_BPM, 0)[classes] + rng.uniform(-1.25, 1.25, count)) / 60
    cycles = rng.random((count, 1)) + np.outer(hertz, np.arange(PATCH_SAMPLES) / SAMPLE_HZ)
    pulse = (np.exp(2j * np.pi * cycles[..., None] * [1, 2]) @ _HARMONICS).real * (classes < CLASSES - 1)[
        :, None
    ]
    trend = rng.normal(0, rng.uniform(0, 1, (count, 1)), (count, 3)) @ (
        np.linspace(-1, 1, PATCH_SAMPLES) ** np.arange(1, 4)[:, None]
    )
    noise = rng.standard_normal((count, PATCH_SAMPLES, PATCH_SIDE, PATCH_SIDE), np.float32)
    return scaled_patches(
        (pulse + trend)[..., None, None] + rng.uniform(0.05, 1.2, (count, 1, 1, 1)) * noise
    ), classes


def pulsemap_loss(model: nn.Module, batch: int) -> Loss:
    def loss(rng: np.random.Generator, _progress: float) -> Tensor:
        patches, classes = synthetic_patches(rng, batch)
        return nn.functional.cross_entropy(
            model(tensor(list(patches))[:, None]), torch.from_numpy(classes).to(device())
        )

    return loss
