"""What a ward adds to a picture: its clutter, a carer's arm, its glass and its lamps. Colours are RGB from 0 to 1."""

import cv2
import numpy as np

from edge.signals.arrays import Array
from edge.simulator.materials import cloth, cloth_colour, smooth_field

GLOVES = np.array(
    [[0.35, 0.55, 0.9], [0.45, 0.7, 0.92], [0.5, 0.42, 0.82], [0.9, 0.9, 0.86], [0.88, 0.85, 0.72]],
    np.float32,
)
_LAMP_PROBABILITIES = {
    (1, 1, 1): 0.52, (1, 0.72, 0.45): 0.13, (1, 0.55, 0.35): 0.05, (0.8, 0.9, 1): 0.1,
    (0.3, 0.5, 1): 0.08, (0.08, 0.25, 1.3): 0.06, (0.45, 0.25, 1.2): 0.04, (0.2, 0.85, 1): 0.02,
}  # fmt: skip
"""White, warm and cool light, then phototherapy as cameras record it; and how common each is."""
_INFRARED_PROBABILITY = 0.2


def add_lines(rng: np.random.Generator, scene: Array, around: Array) -> None:
    """Tubes, wires, tape and an eye shield's band, near a point."""
    side = len(scene)
    along = np.linspace(0, 1, 14)[:, None]
    for _ in range(rng.integers(1, 6)):
        start, bend, end = around + rng.normal(0, [[0.08], [0.25], [0.6]], (3, 2)) * side
        points = ((1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end).astype(np.int32)
        colour, thickness = cloth_colour(rng), int(rng.choice([1, 1, 2, 3, 6]))
        cv2.polylines(scene, [points], False, (0.7 * colour).tolist(), thickness + 1)
        cv2.polylines(scene, [points], False, colour.tolist(), thickness)
        if rng.random() < 0.5:
            corners = cv2.boxPoints(
                (
                    start.tolist(),
                    (side * rng.uniform([0.02, 0.03], [0.06, 0.14])).tolist(),
                    rng.uniform(0, 180),
                )
            )
            cv2.fillPoly(scene, [corners.astype(np.int32)], cloth_colour(rng).tolist())


def add_porthole(rng: np.random.Generator, scene: Array) -> None:
    side = len(scene)
    glass = scene.copy()
    shape = (side * rng.random(2)).tolist(), (side * rng.uniform(0.25, 0.7, 2)).tolist(), rng.uniform(0, 180)
    cv2.ellipse(glass, shape, cloth_colour(rng).tolist(), int(rng.integers(2, 9)))
    scene += np.float32(rng.uniform(0.4, 1)) * (glass - scene)


def crumpled(rng: np.random.Generator, side: int) -> Array:
    """The shading of bedding with deep folds, about 1."""
    folds = np.abs(smooth_field(rng, side, side, rng.uniform(3, 8)) + 0.4 * smooth_field(rng, side, side, 12))
    slope = cv2.Sobel(folds, -1, *((1, 0) if rng.random() < 0.5 else (0, 1)))
    return (1 + rng.uniform(0.03, 0.16) * np.tanh(slope / (slope.std() + 1e-6)))[..., None]


def add_forearm(
    rng: np.random.Generator, scene: Array, wrist: Array, way: Array, width: float, skin: Array
) -> None:
    """From a wrist out of the picture, bare or in a sleeve."""
    side = len(scene)
    rows, columns = np.ogrid[:side, :side]
    x, y = (columns - wrist[0]).astype(np.float32), (rows - wrist[1]).astype(np.float32)
    along, across = x * float(way[0]) + y * float(way[1]), x * float(way[1]) - y * float(way[0])
    sleeved = along > (rng.uniform(0.1, 2) * width if rng.random() < 0.5 else np.inf)
    off = np.abs(across) / (0.5 * width + 0.06 * np.maximum(along, 0) + 0.12 * width * sleeved)
    cover = (np.clip(8 * (1 - off), 0, 1) * (along > -0.3 * width)).astype(np.float32)
    colour = np.where(sleeved[..., None], cloth(rng, side, side), skin)
    shade = 1 - 0.35 * np.minimum(off, 1) ** 2 + 0.03 * smooth_field(rng, side, side, 12)
    scene += cover[..., None] * (colour * shade[..., None].astype(np.float32) - scene)


def relight(rng: np.random.Generator, scene: Array, reflected: Array | None) -> Array:
    side = len(scene)
    if reflected is not None:
        haze = np.clip(rng.uniform(0.05, 0.25) * (1 + 0.6 * smooth_field(rng, side, side, 2)), 0, 0.5)
        scene = scene + haze[..., None] * (cv2.blur(reflected, (5, 5)) - scene)
    if rng.random() < _INFRARED_PROBABILITY:
        scene = in_infrared(rng, scene)
    else:
        lamp = np.array(list(_LAMP_PROBABILITIES))[
            rng.choice(len(_LAMP_PROBABILITIES), p=list(_LAMP_PROBABILITIES.values()))
        ]
        scene = scene * (lamp * rng.uniform(0.92, 1.08, 3)).astype(np.float32)
    level = rng.uniform(0.75, 1.25) if rng.random() < 0.7 else rng.uniform(0.3, 0.75)
    shade = level * (1 + 0.1 * smooth_field(rng, side, side, 1))
    scene = np.clip(scene * shade[..., None], 1e-4, 1) ** np.float32(rng.uniform(0.8, 1.3))
    if rng.random() < 0.2:
        scene = cv2.GaussianBlur(scene, (0, 0), rng.uniform(0.5, 2))
    return scene + np.float32(rng.uniform(0, 0.015)) * rng.standard_normal((side, side, 1), np.float32)


def in_infrared(rng: np.random.Generator, scene: Array) -> Array:
    """Skin and dyes go pale, and the camera's own lamp lights the centre most."""
    side = len(scene)
    grey = np.maximum(scene[..., 0] if rng.random() < 0.6 else scene.max(2), 1e-4) ** np.float32(
        rng.uniform(0.45, 1)
    )
    x, y = (np.linspace(-1, 1, side, dtype=np.float32) - np.float32(rng.normal(0, 0.3)) for _ in range(2))
    vignette = 1 / (1 + np.float32(rng.uniform(0, 0.8)) * (x * x + y[:, None] ** 2)) ** 2
    tint = [1, 0.88, 1] if rng.random() < 0.15 else [1, 1, 1]
    return (grey * vignette)[..., None] * np.array(tint, np.float32)


def in_blue_light(rng: np.random.Generator, scene: Array) -> Array:
    blue = [each for each in _LAMP_PROBABILITIES if each[0] < 0.5]
    return scene * np.array(blue[rng.integers(len(blue))], np.float32)
