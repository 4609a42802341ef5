"""Drawings of what lies in a cot: an infant, a carer's arm, a blanket, toys and tubes."""

from collections.abc import Sequence
from typing import Literal

import cv2
import numpy as np

from edge.signals.arrays import Array
from edge.simulator.materials import cloth, cloth_colour, skin_colour, smooth_field

Dress = Literal["nappy", "vest", "suit", "swaddle"]
DRESSES: tuple[Dress, ...] = ("nappy", "vest", "suit", "swaddle")
Point = Sequence[float] | Array

ALPHA, SKIN, CHEST = 3, 4, 5
"""A sprite's channels after its RGB, which is premultiplied by ALPHA."""


class _Sketch:
    """A square sprite, painted part over part in coordinates from 0 to 1."""

    def __init__(self, side: int) -> None:
        self.side = side
        self.sprite = np.zeros((side, side, 6), np.float32)

    def oval(self, centre: Point, radii: Point, degrees: float = 0) -> Array:
        mask = np.zeros((self.side, self.side), np.uint8)
        cv2.ellipse(
            mask,
            self._fixed_point(centre),
            self._fixed_point(radii),
            degrees,
            0,
            360,
            255,
            -1,
            cv2.LINE_AA,
            4,
        )
        return mask

    def stroke(self, points: Sequence[Point], thickness: float) -> Array:
        mask = np.zeros((self.side, self.side), np.uint8)
        path = np.array([self._fixed_point(point) for point in points], np.int32)
        cv2.polylines(mask, [path], False, 255, max(1, round(thickness * self.side)), cv2.LINE_AA, 4)
        return mask

    def paint(self, mask: Array, colour: Array, skin: float = 0, roundness: float = 0.4) -> None:
        x, y, width, height = cv2.boundingRect(mask)
        if not width:
            return
        part = np.s_[max(0, y - 1) : y + height + 1, max(0, x - 1) : x + width + 1]
        depth = cv2.distanceTransform((mask[part] > 0).astype(np.uint8), cv2.DIST_L2, 3)
        shade = 1 - roundness * (1 - np.minimum(depth / max(1.0, min(depth.max(), self.side)), 1)) ** 2
        layer = np.zeros((*depth.shape, 6), np.float32)
        layer[..., :3] = (colour[part] if colour.ndim == 3 else colour) * shade[..., None]
        layer[..., ALPHA], layer[..., SKIN] = 1, skin
        self.sprite[part] += (mask[part][..., None] / np.float32(255)) * (layer - self.sprite[part])

    def _fixed_point(self, point: Point) -> tuple[int, int]:
        return round(point[0] * self.side * 16), round(point[1] * self.side * 16)


def _towards(start: Point, radians: float, length: float) -> Array:
    return np.asarray(start) + length * np.array([np.sin(radians), np.cos(radians)])


def draw_infant(rng: np.random.Generator, side: int, tone: float, dress: Dress) -> Array:
    """An infant seen from above, head up."""
    sketch = _Sketch(side)
    mottle = 1 + 0.025 * smooth_field(rng, side, side, 14)
    skin = skin_colour(tone) * rng.uniform(0.96, 1.04, 3).astype(np.float32) * mottle[..., None]
    clothes = cloth(rng, side, side)
    girth = rng.uniform(0.115, 0.145)
    if dress == "swaddle":
        sketch.paint(sketch.oval((0.5, 0.6), (girth + 0.045, 0.34)), clothes)
        for top in (0.33, 0.45, 0.6):
            fold = sketch.stroke([(0.39, top), (0.6, top + rng.uniform(0.05, 0.16))], 0.008)
            sketch.paint(fold, 0.7 * clothes, roundness=0)
    else:
        _draw_limbs(rng, sketch, skin, clothes if dress == "suit" else None, girth)
        bare = dress == "nappy"
        sketch.paint(sketch.oval((0.5, 0.49), (girth, 0.21)), skin if bare else clothes, float(bare))
        if dress != "suit":
            sketch.paint(sketch.oval((0.5, 0.655), (girth, 0.075)), np.full(3, 0.88, np.float32))
    _draw_head(rng, sketch, skin)
    rows, columns = np.ogrid[:side, :side]
    bulge = np.exp(-(((columns / side - 0.5) / 0.17) ** 2) - ((rows / side - 0.5) / 0.17) ** 2)
    sketch.sprite[..., CHEST] = bulge
    return sketch.sprite


def _draw_limbs(
    rng: np.random.Generator, sketch: _Sketch, skin: Array, sleeves: Array | None, girth: float
) -> None:
    for sign in (-1, 1):
        arm = ((0.5 + sign * girth * 0.8, 0.36), rng.uniform(0.4, 1.8), rng.uniform(0, 3.3), 0.115, 0.058)
        leg = ((0.5 + sign * girth * 0.55, 0.68), rng.uniform(0.1, 1.1), rng.uniform(-0.7, 0.3), 0.125, 0.075)
        for root, upper, lower, length, thickness in (arm, leg):
            joint = _towards(root, sign * upper, length)
            tip = _towards(joint, sign * lower, length)
            limb = sketch.stroke([root, joint, tip], thickness)
            sketch.paint(limb, skin if sleeves is None else sleeves, float(sleeves is None))
            sketch.paint(sketch.oval(tip, (0.03, 0.038), rng.uniform(0, 180)), skin, 1)


def _draw_head(rng: np.random.Generator, sketch: _Sketch, skin: Array) -> None:
    x, y, radius = 0.5 + rng.uniform(-0.03, 0.03), 0.19, rng.uniform(0.1, 0.122)
    turn = rng.uniform(-0.5, 0.5) * radius
    for sign in (-1, 1):
        sketch.paint(sketch.oval((x + sign * radius, y + 0.02), (0.016, 0.026)), 0.92 * skin, 1)
    head = sketch.oval((x, y), (radius, radius * 1.14))
    sketch.paint(head, skin, 1, 0.33)
    hair = rng.uniform(0.08, 0.5) * np.array([1, 0.75, 0.55], np.float32)
    crown = sketch.oval((x - turn / 2, y - radius * rng.uniform(1.0, 1.35)), (radius * 1.2, radius * 0.75))
    sketch.paint(np.minimum(head, crown), cloth_colour(rng) if rng.random() < 0.3 else hair)
    for sign in (-1, 1):
        eye = np.array([x + turn + sign * radius * 0.38, y + 0.005])
        lid = eye + np.array([[-0.018, 0], [0, 0.007], [0.018, 0]])
        sketch.paint(sketch.stroke(list(lid), 0.005), 0.35 * skin, 0.5, 0)
    sketch.paint(sketch.oval((x + 1.2 * turn, y + 0.042), (0.016, 0.009)), 0.78 * skin, 1)
    lips = skin * np.array([0.85, 0.58, 0.62], np.float32)
    sketch.paint(sketch.oval((x + turn, y + 0.08), (0.025, 0.009)), lips, 1)


def draw_arm(rng: np.random.Generator, side: int, tone: float, gloved: bool, bottle: bool = False) -> Array:
    """An adult's hand in the middle of the sprite, fingers up, the forearm running to the bottom."""
    sketch = _Sketch(side)
    skin = skin_colour(tone)
    gloves = np.array([[0.3, 0.5, 0.9], [0.5, 0.4, 0.8], [0.88, 0.88, 0.84]], np.float32)
    colour, bare = (gloves[rng.integers(3)], 0) if gloved else (skin, 1)
    if bottle:
        sketch.paint(sketch.stroke([(0.5, 0.52), (0.46, 0.36)], 0.04), np.full(3, 0.9, np.float32))
    sketch.paint(sketch.stroke([(0.5, 0.58), (0.5, 1.05)], 0.072), skin, 1)
    spread = rng.uniform(0.04, 0.22)
    for finger, length in enumerate((0.075, 0.09, 0.085, 0.065)):
        root = (0.468 + 0.022 * finger, 0.485)
        tip = _towards(root, np.pi - spread * (finger - 1.5), length)
        sketch.paint(sketch.stroke([root, tip], 0.018), colour, bare)
    sketch.paint(sketch.stroke([(0.48, 0.55), (0.44, 0.525), (0.42, 0.49)], 0.022), colour, bare)
    sketch.paint(sketch.oval((0.5, 0.522), (0.048, 0.06)), colour, bare, 0.25)
    return sketch.sprite


HAND_IN_ARM = np.array([[0.41, 0.48], [0.46, 0.39], [0.55, 0.4], [0.56, 0.52], [0.53, 0.59], [0.46, 0.59]])
"""The hand's outline in the sprite of `draw_arm`."""


def draw_blanket(rng: np.random.Generator, side: int, top: float) -> Array:
    """A blanket in the infant's own coordinates, from `top` down: 0 hides the face too."""
    sketch = _Sketch(side)
    mask = np.zeros((side, side), np.uint8)
    mask[int(top * side) + 1 : -1, int(0.12 * side) : int(0.88 * side)] = 255
    sketch.paint(mask, cloth(rng, side, side), roundness=0.25)
    return sketch.sprite


def draw_clutter(rng: np.random.Generator, side: int) -> Array:
    """A soft toy or a rolled towel, and tubes."""
    sketch = _Sketch(side)
    fur = cloth_colour(rng)
    if rng.random() < 0.6:
        for centre, radius in (
            ((0.4, 0.25), 0.05), ((0.6, 0.25), 0.05), ((0.35, 0.5), 0.06), ((0.65, 0.5), 0.06),
            ((0.4, 0.72), 0.07), ((0.6, 0.72), 0.07), ((0.5, 0.57), 0.15), ((0.5, 0.35), 0.12),
        ):  # fmt: skip
            sketch.paint(sketch.oval(centre, (radius, radius)), fur)
        for spot in ((0.46, 0.33), (0.54, 0.33), (0.5, 0.38)):
            sketch.paint(sketch.oval(spot, (0.012, 0.012)), 0.1 * fur)
    else:
        sketch.paint(sketch.stroke([(0.3, 0.2), (0.45, 0.5), (0.4, 0.8)], 0.17), cloth(rng, side, side))
    for _ in range(rng.integers(3)):
        along = np.linspace(0, 1, 16)
        tube = np.stack([along, np.polyval(np.polyfit([0, 0.5, 1], rng.random(3), 2), along)], 1)
        sketch.paint(sketch.stroke(list(tube), 0.015), cloth_colour(rng))
    return sketch.sprite


def placement(side: int, centre: Point, length: float, degrees: float) -> Array:
    """The affine map that lays a sprite, `length` pixels from top to bottom, around `centre`."""
    matrix = cv2.getRotationMatrix2D((side / 2, side / 2), degrees, length / side)
    matrix[:, 2] += np.asarray(centre) - side / 2
    return matrix


def composite(scene: Array, sprite: Array, matrix: Array) -> Array:
    """Alpha-blends a sprite over `scene` in place, and returns the warped sprite."""
    size = scene.shape[1::-1]
    halves = [cv2.warpAffine(np.ascontiguousarray(sprite[..., at : at + 3]), matrix, size) for at in (0, 3)]
    scene *= cv2.cvtColor(1 - halves[1][..., 0], cv2.COLOR_GRAY2RGB)
    scene += halves[0]
    return np.concatenate(halves, axis=2)
