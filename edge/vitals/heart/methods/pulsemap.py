"""Pulse maps (Bousefsaf 2019): a classifier names the rate of each small patch, or says it has none."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.inference.network import Backend, Network
from edge.signals.arrays import Array
from edge.signals.window import band_pass, relative_change, standardised
from edge.vitals.heart.extractor import Extractor

CLASS_RATES_BPM = np.arange(40, 251, 2.5)
"""Narrower than the band: a patch of 2 s holds no slower beat, and stored classifiers have these classes."""
CLASSES = len(CLASS_RATES_BPM) + 1  # The last is "no pulse".
PATCH_SAMPLES, PATCH_SIDE, PATCH_STEP = 40, 4, 2
BATCH = 27


@dataclass(frozen=True)
class RateMap:
    """One value for each patch, `[rows, columns]`."""

    rate_bpm: Array
    no_pulse: Array  # Its probability.
    entropy: Array  # From 0, certain, to 1.


def scaled_patches(patches: Array) -> Array:
    """`[..., time, side, side]` with each cell centred and each patch at unit variance."""
    centred = patches - patches.mean(-3, keepdims=True)
    return (centred / (centred.std((-3, -2, -1), keepdims=True) + 1e-9)).astype(np.float32)


def rate_map(network: Network, cells: Array) -> RateMap:
    """Classifies three stretches of each patch of a window of any size, and averages them."""
    stretches = cells[-3 * PATCH_SAMPLES :, :, :, 1].reshape(3, PATCH_SAMPLES, *cells.shape[1:3])
    views = np.lib.stride_tricks.sliding_window_view(stretches, (PATCH_SIDE, PATCH_SIDE), (2, 3))
    patches = scaled_patches(views[:, :, ::PATCH_STEP, ::PATCH_STEP].transpose(0, 2, 3, 1, 4, 5))
    flat = patches.reshape(-1, 1, *patches.shape[3:])
    batches = np.resize(flat, (-(-len(flat) // BATCH), BATCH, *flat.shape[1:]))
    logits = np.concatenate([network(batch) for batch in batches])[: len(flat)]
    probabilities = np.exp(logits - logits.max(1, keepdims=True))
    probabilities = (
        (probabilities / probabilities.sum(1, keepdims=True)).reshape(*patches.shape[:3], CLASSES).mean(0)
    )
    entropy = -(probabilities * np.log(probabilities + 1e-12)).sum(-1) / np.log(CLASSES)
    return RateMap(CLASS_RATES_BPM[probabilities[..., :-1].argmax(-1)], probabilities[..., -1], entropy)


def load(model: Path, backend: Backend) -> Extractor:
    network = backend.load(model)

    def extract(cells: Array) -> Array:
        """The green of the patches that vote with the majority, each by how sure it is."""
        found = rate_map(network, cells)
        confidence = ((1 - found.no_pulse) * (1 - found.entropy)).ravel()
        agrees = np.abs(found.rate_bpm.reshape(-1, 1) - found.rate_bpm.ravel()) <= 10
        weights = confidence * agrees[(agrees @ confidence).argmax()]
        views = np.lib.stride_tricks.sliding_window_view(
            relative_change(cells)[..., 1], (PATCH_SIDE,) * 2, (1, 2)
        )
        greens = views[:, ::PATCH_STEP, ::PATCH_STEP].mean((3, 4)).reshape(len(cells), -1)
        wave = standardised(-band_pass() @ greens @ (weights / (greens.std(0) + 1e-6)))
        return wave * np.float32(min(1, 2 * (1 - found.no_pulse.min())))

    return Extractor(extract, model=model)
