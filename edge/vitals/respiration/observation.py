"""All that the respiration path is told of one second. Training stores these, and replays them."""

from dataclasses import dataclass

import numpy as np

from edge.pictures.box import Box
from edge.scene.motion.optical_flow import BLOCK
from edge.scene.state import SceneState
from edge.signals.arrays import Array

LEVELS = 255
"""Intensities are in levels of an 8-bit picture, whatever the camera's depth."""


@dataclass(frozen=True)
class Observation:
    moments: Array  # `[4, 20, down, across]`: each block's optical-flow moments xt, yt and tt, and its gain.
    texture: Array  # `[3, down, across]`: the structure tensor's xx, xy and yy.
    camera: Array  # `[20, 2]`: the background's shifts, in cells.
    intensity: Array  # `[rows, columns]`: the newest frame's cells.
    hands: Array  # `[down, across]`: where a carer's hand is, or may be.
    place: Box  # In cells: where the infant is or last was, or else the whole grid.
    infant_score: float  # The detector's; 0 if it has lost the infant.
    hands_present: bool
    hands_moving: bool
    clipped_share: float
    sharpness: float
    beat: Array | None  # The pulse's window as a complex wave, if it is the infant's.
    is_usable: bool  # No frame was lost, and there is light.


def in_levels(moments: Array) -> Array:
    """An observation's moments, from all seven of a block's."""
    return moments[3:] * np.array([LEVELS**2, LEVELS**2, LEVELS**2, LEVELS], np.float32)[:, None, None, None]


def observe(scene: SceneState, moments: Array, beat: Array | None, is_usable: bool) -> Observation:
    return Observation(
        in_levels(moments),
        moments[:3].mean(1) * LEVELS**2,
        scene.motion.camera[-moments.shape[1] :].copy(),
        scene.history.picture.sum(0) * (LEVELS / 3),
        scene.hands.cells[::BLOCK, ::BLOCK],
        scene.place,
        (scene.score or 1.0) if scene.infant else 0.0,
        scene.hands.present,
        scene.hands.moving,
        scene.image_quality.clipped_share,
        scene.image_quality.sharpness,
        beat,
        is_usable,
    )
