"""The LSTM filters' denoising loss: the mean squared error from the clean wave."""

import numpy as np
from torch import Tensor

from edge.vitals.heart.rate.filters import stretches
from engines.networks.lstm import ManyToMany, ManyToOne
from engines.training.loop import Loss
from engines.training.pulse import noisy_wave, tensor

_SEGMENTS_PER_WAVE = 4


def filter_loss(model: ManyToMany, batch: int) -> Loss:
    def loss(rng: np.random.Generator, _progress: float) -> Tensor:
        noisy, clean, _ = zip(*(noisy_wave(rng) for _ in range(batch)), strict=True)
        if not isinstance(model, ManyToOne):
            return (model(tensor(noisy)) - tensor(clean)).square().mean()
        ends = rng.integers(0, len(clean[0]), _SEGMENTS_PER_WAVE)
        inputs = tensor([stretches(wave)[ends] for wave in noisy]).flatten(0, 1)
        return (model(inputs)[:, 0] - tensor(clean)[:, ends].flatten()).square().mean()

    return loss
