"""The loss of DeepPhys and MTTS-CAN: on the pulse's first derivative, and for MTTS-CAN on breathing's too."""

import numpy as np
import torch
from torch import Tensor

from edge.signals.arrays import Array
from edge.signals.spectrum import TIME_S
from edge.signals.window import detrending_matrix, standardised, with_appearance
from edge.simulator.cells import log_uniform
from edge.simulator.rhythm import breath_wave
from engines.data.clips import Examples
from engines.networks.attention import DeepPhys
from engines.networks.front import first_difference
from engines.training import losses
from engines.training.loop import Loss
from engines.training.pulse import tensor


def attention_loss(model: DeepPhys, draw: Examples, batch: int) -> Loss:
    def loss(rng: np.random.Generator, _progress: float) -> Tensor:
        examples = [draw(rng) for _ in range(batch)]
        cells, breaths = zip(*(with_breathing(rng, example.cells) for example in examples), strict=True)
        slopes = model(tensor([with_appearance(each) for each in cells]))
        pulses = tensor([np.zeros(len(TIME_S)) if each.wave is None else each.wave for each in examples])
        targets = first_difference(pulses) / (first_difference(pulses).std(1, keepdim=True) + 1e-3)
        # The derivative is integrated before use, which amplifies its low-frequency errors.
        integrated = slopes.cumsum(2) @ tensor(list(detrending_matrix().T))
        each = (slopes[:, 0] - targets).square().mean(1) + losses.negative_pearson(integrated[:, 0], pulses)
        if model.outputs == 2:  # Which way a breath moves the picture is unknown, so its sign is free.
            each = each + 0.3 * (
                1 - torch.abs(1 - losses.negative_pearson(integrated[:, 1], tensor(breaths)))
            )
        return each.mean()

    return loss


def with_breathing(rng: np.random.Generator, cells: Array) -> tuple[Array, Array]:
    """The cells moved by a known breath, and that breath."""
    breath = standardised(detrending_matrix() @ breath_wave(rng.random() + TIME_S * rng.uniform(25, 70) / 60))
    edges = np.tensordot(rng.normal(size=2), np.gradient(cells.mean(0), axis=(0, 1)), 1)
    moved = cells + log_uniform(rng, 0.002, 0.03) * breath[:, None, None, None] * edges
    return moved.astype(np.float32), breath
