"""Compositing the contents of a simulated cot into image layers."""

import cv2
import numpy as np

from edge.signals.arrays import Array
from edge.simulator import figures
from edge.simulator.cot import Cot
from edge.simulator.materials import PULSE_COLOUR, cloth, pulse_share, skin_coloured, smooth_field


class Stage:
    def __init__(self, cot: Cot) -> None:
        rng = np.random.default_rng([cot.seed, 2])
        self._cot, side = cot, cot.side
        tone, dress, length = rng.random(), figures.DRESSES[rng.integers(4)], rng.uniform(0.6, 0.9)
        self._tone = tone if cot.tone is None else cot.tone
        self._length = side * (cot.length or (0.55 if cot.twin_bpm else length))
        self._degrees = rng.uniform(-15, 15) if cot.twin_bpm else rng.uniform(0, 360)
        self._centre = side * (np.array([0.28, 0.5]) if cot.twin_bpm else rng.uniform(0.45, 0.55, 2))
        self._arm_degrees = rng.uniform(0, 360)
        self._perfusion = np.exp(0.2 * smooth_field(rng, side, side, 6))
        self._bed = cloth(rng, side, side, cot.patterned)
        if rng.random() < 0.4 and not cot.twin_bpm:
            corner = side * rng.choice([0.14, 0.86], 2)
            figures.composite(
                self._bed, figures.draw_clutter(rng, 128), figures.placement(128, corner, side / 3, 40)
            )
        self._infant = figures.draw_infant(rng, side, self._tone, cot.dress or dress)
        self._blanket = figures.draw_blanket(rng, side, 0)
        self._carer_seed = int(rng.integers(2**31))
        self._arms: dict[bool, Array] = {}
        self._twin_skin = np.zeros((side, side), np.float32)
        if cot.twin_bpm:
            twin = figures.draw_infant(rng, side, self._tone, "nappy")
            place = figures.placement(side, (0.74 * side, 0.5 * side), 0.5 * side, 0)
            self._twin_skin = figures.composite(self._bed, twin, place)[..., figures.SKIN]

    @property
    def place(self) -> Array:
        """The affine map from body coordinates (the unit square, head up) to pixels."""
        return figures.placement(1, self._centre, self._length, self._degrees)

    def layers(self, present: bool, pose: Array, cover: float, arm: Array | None, bottle: bool) -> Array:
        """A frame is a weighted sum of these: still, pulse, breath, a carer's or twin's pulse, and two of tremor.

        A pose is x, y and rotation. An arm's starts with how far in it is.
        """
        side = self._cot.side
        scene, other = self._bed.copy(), self._twin_skin
        skin, chest, body = np.zeros((3, side, side), np.float32)
        place = figures.placement(
            side, self._centre + side * pose[:2], self._length, self._degrees + 100 * pose[2]
        )
        if self._cot.photo is not None:
            scene, skin = _letterboxed(self._cot.photo, side)
            chest = cv2.warpAffine(
                np.ascontiguousarray(self._infant[..., figures.CHEST]), place, (side, side)
            )
        elif present:
            warped = figures.composite(scene, self._infant, place)
            body, skin, chest = (
                warped[..., channel] for channel in (figures.ALPHA, figures.SKIN, figures.CHEST)
            )
        if cover:
            drawn_up = place.copy()
            drawn_up[:, 2] += place[:, 1] * side * (1 - cover)
            skin = skin * (1 - figures.composite(scene, self._blanket, drawn_up)[..., figures.ALPHA])
        across, down = (cv2.Sobel(scene, -1, *way, ksize=1, scale=0.5) for way in ((1, 0), (0, 1)))
        breath = (0.6 * across + 0.8 * down) * chest[..., None]
        if arm is not None:
            warped = self._composite_arm(scene, arm, bottle)
            free = 1 - warped[..., figures.ALPHA]
            skin, body, breath = skin * free, body * free, breath * free[..., None]
            other = other * free + warped[..., figures.SKIN]
        darkening = -scene * (PULSE_COLOUR * np.float32(self._cot.depth))
        pulse = darkening * (pulse_share(self._tone) * skin * self._perfusion)[..., None]
        body = body[..., None]
        return np.stack([scene, pulse, breath, darkening * other[..., None], across * body, down * body])

    def _composite_arm(self, scene: Array, arm: Array, bottle: bool) -> Array:
        side = self._cot.side
        if bottle not in self._arms:
            rng = np.random.default_rng(self._carer_seed)
            self._arms[bottle] = figures.draw_arm(rng, side, rng.random(), rng.random() < 0.4, bottle)
        degrees = self._arm_degrees + 100 * arm[3]
        outwards = np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
        hand = self._centre + side * (arm[1:3] + outwards * (0.06 + 0.9 * (1 - arm[0])))
        return figures.composite(
            scene, self._arms[bottle], figures.placement(side, hand, 1.7 * side, degrees)
        )


def _letterboxed(photo: Array, side: int) -> tuple[Array, Array]:
    """The photo in the middle of a grey square, and where its skin is."""
    scale = side / max(photo.shape[:2])
    small = cv2.resize(photo, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)[:side, :side]
    top, left = (side - np.array(small.shape[:2])) // 2
    square = np.full((side, side, 3), 120, np.uint8)
    square[top : top + small.shape[0], left : left + small.shape[1]] = small
    return square * np.float32(0.92 / 255), skin_coloured(square)
