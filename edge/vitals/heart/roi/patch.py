"""A region of interest (ROI) in one window: its cells, their pulse wave, and that pulse's spatial extent."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.scene.detection.occlusion import outer_edge
from edge.scene.motion.optical_flow import BLOCK
from edge.scene.state import SceneState
from edge.signals import spectrum
from edge.signals.arrays import Array, share, standard_deviation
from edge.signals.window import COLOUR_AXES, relative_change
from edge.vitals.heart.parameters import PARAMETERS

SIDE = 8


@dataclass(frozen=True)
class Patch:
    region: Box
    cells: Array  # RGB, `[128, 8, 8, 3]`.
    wave: Array

    @cached_property
    def amplitude(self) -> float:
        """The network shrinks an uncertain wave, so this is 1 for a certain pulse."""
        return standard_deviation(self.wave)

    @cached_property
    def rate_bpm(self) -> float:
        return spectrum.peak_bpm(self.wave)

    @cached_property
    def change(self) -> Array:
        return relative_change(self.cells)


@dataclass(frozen=True)
class Extent:
    """Where else in the picture a patch's beat shows. Each map is in cells."""

    correlation: Array
    joined: Array  # The cells that pulse with the patch and are joined to it.
    hand_share: float  # Of those and the patch.
    edge_correlation: float  # The greatest among them at the picture's edge, away from the infant.

    @classmethod
    def of(cls, patch: Patch, scene: SceneState) -> "Extent":
        whole = scene.history.whole
        changes = np.diff(patch.wave)
        blocks = -np.tensordot(changes / (np.linalg.norm(changes) + 1e-9), scene.block_changes, 1)
        correlation = cv2.resize(blocks, whole[2:], interpolation=cv2.INTER_NEAREST)
        pulsing = (correlation > PARAMETERS.min_pulsing_correlation).astype(np.uint8)
        count, parts = cv2.connectedComponents(cv2.dilate(pulsing, np.ones((BLOCK + 1, BLOCK + 1))))
        touches = np.bincount(parts[patch.region.slices].ravel(), minlength=count) > 0
        joined = touches[parts] & (parts > 0)
        hands = scene.hands.cells[joined] if joined.any() else scene.hands.cells[patch.region.slices]
        at_edge = correlation[joined & outer_edge(whole, scene.place)]
        return cls(correlation, joined, share(hands), float(at_edge.max(initial=0)))


def blended(wave: Array, parts: Iterable[Array]) -> Array:
    """A weak wave, averaged with those of its sub-regions: their errors differ and their pulse does not."""
    if standard_deviation(wave) >= PARAMETERS.clear_amplitude:
        return wave
    waves = np.array([wave, *parts])
    weights = waves.var(1) + 1e-9
    return weights @ waves / weights.sum()


def tightened(patch: Patch, scene: SceneState) -> Box:
    """The largest part that pulses, for methods that cannot pick a little skin out of much cloth."""
    correlation = _correlation(patch.wave, patch.change @ (COLOUR_AXES[1] + COLOUR_AXES[0] / 3))
    pulsing = correlation > correlation.max() / 2
    if patch.amplitude < PARAMETERS.clear_amplitude or not 0 < share(pulsing) < 1 / 3:
        return patch.region
    parts = cv2.connectedComponentsWithStats(pulsing.astype(np.uint8), connectivity=4)[2][1:]
    x, y, width, height = parts[parts[:, 4].argmax(), :4] * np.tile(patch.region[2:], 2) / SIDE
    left, top = patch.region.x + float(x), patch.region.y + float(y)
    return fitted(Box.between(left, top, left + float(width), top + float(height)), scene)


def fitted(region: Box, scene: SceneState) -> Box:
    """Inside the grid, and no finer than it: enlarged cells share their noise, which looks like a pulse."""
    whole = scene.history.whole
    width, height = min(whole.width, max(SIDE, region.width)), min(whole.height, max(SIDE, region.height))
    x, y = region.x + (region.width - width) // 2, region.y + (region.height - height) // 2
    return Box(min(max(0, x), whole.width - width), min(max(0, y), whole.height - height), width, height)


def _correlation(wave: Array, traces: Array) -> Array:
    """Of each trace's darkening with the wave."""
    return -np.tensordot(wave, traces, 1) / (np.linalg.norm(traces, axis=0) * np.linalg.norm(wave) + 1e-9)
