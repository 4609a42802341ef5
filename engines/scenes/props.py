"""What lies over the infant and moves apart from it: a hose, and a carer's arm."""

from dataclasses import dataclass

import cv2
import numpy as np

from edge.signals.arrays import Array
from edge.simulator import figures
from edge.simulator.cells import log_uniform
from edge.simulator.materials import PULSE_COLOUR, cloth_colour
from edge.simulator.rhythm import pulse_wave
from engines.scenes.motion import SpatialFields, random_direction
from engines.scenes.physiology import Breaths
from engines.scenes.script import Script


@dataclass(frozen=True)
class Prop:
    colour: Array  # RGB, premultiplied by alpha.
    alpha: Array
    poses: Array  # `[time, 2, 3]`: the affine map from the sprite to the frame.
    present: Array  # At each time.
    gains: Array  # `[time, 3]`: a carer has a pulse too.


def draw_hose(script: Script, fields: SpatialFields, breaths: Breaths, depth_px: float) -> Prop:
    """It runs from outside the frame to the face or the trunk, and swings about one end or as a whole."""
    rng, size = script.rng("hose"), fields.size
    end = fields.place @ [*rng.normal((0.5, rng.choice([0.22, 0.35, 0.5])), 0.07), 1]
    start = end + size.max() * rng.uniform(0.6, 0.9) * random_direction(rng)
    bend, along = (start + end) / 2 + rng.normal(0, 0.12, 2) * size, np.linspace(0, 1, 60)[:, None]
    points = (1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end
    width = max(2, round(fields.length_px * log_uniform(rng, 0.012, 0.08)))
    cover, ribs = np.zeros((2, size[1], size[0]), np.uint8)
    cv2.polylines(cover, [np.round(16 * points).astype(np.int32)], False, 255, width, cv2.LINE_AA, 4)
    for point in points[:: rng.integers(1, 3)].astype(int).tolist() if rng.random() < 0.5 else ():
        cv2.circle(ribs, point, width // 2 + 1, 60, 1)
    alpha = cv2.GaussianBlur(cover / np.float32(255), (0, 0), 0.6) * np.float32(rng.uniform(0.6, 1))
    shade = (0.6 + 0.4 * cv2.blur(cover / np.float32(255), (width, width))) * (1 - ribs / np.float32(255))
    swing = np.sin(2 * np.pi * script.distractor_phase(rng, breaths.cycles))
    swing = (
        swing * np.exp(rng.choice([0, 0.3]) * script.noise(rng, 3))
        if rng.random() < 0.8
        else script.noise(rng, 0.3)
    )
    travel = log_uniform(rng, 0.2, 4) * swing * script.distractor_gate(rng)
    travel += depth_px * rng.choice([0, 0, 0.5]) * breaths.volume  # It may also ride on the chest.
    axis = (end - start) / np.sum((end - start) ** 2)
    weight = [[*axis, -axis @ start], [*-axis, axis @ end], [0, 0, 0.7]][rng.integers(3)]
    across = axis[::-1] * (1, -1) / np.linalg.norm(axis)
    poses = np.eye(2, 3) + travel[:, None, None] * np.outer(across, weight)
    colour = cloth_colour(rng) * (alpha * shade)[..., None]
    return Prop(colour, alpha, poses, np.ones(len(poses), bool), np.ones((len(poses), 3)))


def draw_arm(script: Script, fields: SpatialFields) -> tuple[Prop, Array]:
    """The arm, and when its hand is at the infant. It moves or rests, on the chest or beside it."""
    rng, side = script.rng("hands"), 384
    sprite = figures.draw_arm(rng, side, rng.random(), rng.random() < 0.4)
    inside = np.max([script.gate(*each, rng.uniform(0.6, 2)) for each in script.episodes(rng, 8, 45, 90)], 0)
    degrees, length = rng.uniform(0, 360), fields.length_px * rng.uniform(2, 3.2)
    outwards = np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
    target = fields.place @ [*(fields.chest + rng.normal(0, rng.choice([0.03, 0.25]), 2)), 1]
    work = np.stack([script.noise(rng, rng.uniform(0.2, 0.8)) for _ in range(2)], 1)
    path = fields.length_px * rng.choice([0, 0.0005, 0.01, 0.03]) * work
    if rng.random() < 0.2:  # Patting.
        path += log_uniform(rng, 0.3, 4) * np.outer(
            np.sin(rng.uniform(3, 12) * script.time_s), random_direction(rng)
        )
    poses = np.tile(figures.placement(side, target, length, degrees), (len(path), 1, 1))
    poses[:, :, 2] += path + np.outer(1 - inside, outwards) * fields.size.max()
    pulse = log_uniform(rng, 0.001, 0.005) * pulse_wave(rng.uniform(55, 105) / 60 * script.time_s)
    colour, cover = np.ascontiguousarray(sprite[..., :3]), np.ascontiguousarray(sprite[..., figures.ALPHA])
    return Prop(colour, cover, poses, inside > 0, 1 - np.outer(pulse, PULSE_COLOUR)), inside > 0.7
