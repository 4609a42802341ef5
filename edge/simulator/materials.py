"""Skin and cloth. Colours are RGB from 0 to 1, as a camera encodes them."""

import colorsys

import cv2
import numpy as np

from edge.signals.arrays import Array

_SKIN_TONES_RGB = np.array(
    [[244, 208, 190], [231, 180, 155], [205, 150, 120], [165, 112, 82], [118, 76, 54], [70, 46, 36]]
)

PULSE_COLOUR = np.array([0.42, 1.0, 0.68], np.float32)
"""The blood volume pulse's signature: its amplitude in red, green and blue, relative to green."""


def skin_colour(tone: float) -> Array:
    """From 0, the lightest skin, to 1, the darkest."""
    steps = np.linspace(0, 1, len(_SKIN_TONES_RGB))
    return np.array([np.interp(tone, steps, channel) for channel in _SKIN_TONES_RGB.T], np.float32) / 255


def pulse_share(tone: float) -> float:
    """The pulse's relative amplitude. Melanin absorbs light before it reaches blood, so darker skin has less."""
    return 1 - 0.5 * tone


def cloth_colour(rng: np.random.Generator) -> Array:
    """Mostly whites and pastels, and sometimes the colour of skin, which must not pass for it."""
    if rng.random() < 0.15:
        return skin_colour(rng.uniform(0, 0.5))
    value = rng.uniform(0.6, 0.92) if rng.random() < 0.8 else rng.uniform(0.2, 0.6)
    return np.array(colorsys.hsv_to_rgb(rng.random(), 0.75 * rng.random() ** 2, value), np.float32)


def smooth_field(rng: np.random.Generator, height: int, width: int, across: float) -> Array:
    """Noise of about unit variance with roughly `across` bumps from side to side."""
    coarse = rng.standard_normal((2 + int(across * height / width), 2 + int(across)), np.float32)
    return cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)


def cloth(rng: np.random.Generator, height: int, width: int, patterned: bool | None = None) -> Array:
    """Creased cloth: plain, striped, checked, dotted or printed."""
    picture = np.empty((height, width, 3), np.float32)
    picture[:] = cloth_colour(rng)
    if rng.random() < 0.55 if patterned is None else patterned:
        _print_pattern(rng, picture)
    creases = np.abs(smooth_field(rng, height, width, rng.uniform(2, 9)))
    shade = 1 - rng.uniform(0.03, 0.14) * creases + 0.015 * smooth_field(rng, height, width, width / 5)
    return np.clip(picture * shade[..., None], 0, 1)


def _print_pattern(rng: np.random.Generator, picture: Array) -> None:
    height, width = picture.shape[:2]
    pitch = max(4.0, width * rng.uniform(0.03, 0.16))
    inks = [cloth_colour(rng) * np.float32(rng.uniform(0.5, 1)) for _ in range(rng.integers(1, 4))]
    if rng.random() < 0.45:
        rows, columns = np.ogrid[:height, :width]
        angle = rng.uniform(0, np.pi)
        for turn in (angle, angle + np.pi / 2)[: rng.integers(1, 3)]:
            along = (columns * np.cos(turn) + rows * np.sin(turn)) / pitch
            stripe = np.clip((np.abs(along % 1 - 0.5) - 0.28) * pitch, 0, 0.8).astype(np.float32)
            picture += stripe[..., None] * (inks[0] - picture)
        return
    for _ in range(min(250, int(height * width / pitch**2 * rng.uniform(0.2, 0.7)))):
        centre = rng.uniform(0, [width, height])
        ink = inks[rng.integers(len(inks))].tolist()
        if len(inks) == 1:
            cv2.circle(picture, centre.astype(int).tolist(), int(pitch / 4), ink, -1)
        else:
            corners = centre + rng.normal(0, pitch / 3, (5, 2))
            cv2.fillPoly(picture, [corners.astype(np.int32)], ink)
    picture[:] = cv2.GaussianBlur(picture, (3, 3), 0.6)


def skin_coloured(pixels: Array) -> Array:
    """A soft skin mask of an 8-bit RGB photo, from 0 to 1, by thresholds in YCrCb."""
    inside = cv2.inRange(cv2.cvtColor(pixels, cv2.COLOR_RGB2YCrCb), (60, 138, 85), (255, 180, 127))
    return cv2.blur(inside, (5, 5)) / np.float32(255)


def darkened(photo: Array, skin: Array, tone: float) -> Array:
    """A photo, RGB from 0 to 1, with its light skin turned to another tone."""
    return photo * (1 + skin[..., None] * (skin_colour(tone) / skin_colour(0.1) - 1))
