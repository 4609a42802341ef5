"""Motion as an image warp, so that it serves a drawing, a photograph and a real video alike."""

import cv2
import numpy as np

from edge.signals.arrays import Array
from edge.simulator.cot import Cot
from edge.simulator.rhythm import SmoothNoise

_FIELD_SIDE = 48
_NOISE_PEAK = 1.7
"""The typical peak of a SmoothNoise."""
_LIMB_CENTRES = ((0.27, 0.42), (0.73, 0.42), (0.37, 0.86), (0.63, 0.86))


class Fidgets:
    """The limbs, the head and the whole body, each on a path of its own; and the camera's mount."""

    def __init__(self, cot: Cot, size: tuple[int, int], place: Array) -> None:
        """`place` is the affine map from body coordinates (the unit square, head up) to pixels."""
        self._cot, self._size, self._pixel = cot, size, cot.side / 500
        rng = self._rng = np.random.default_rng([cot.seed, 5])
        steps = (np.arange(_FIELD_SIDE) + 0.5) / _FIELD_SIDE
        points = np.stack(
            [*np.meshgrid(steps * size[0], steps * size[1]), np.ones((_FIELD_SIDE, _FIELD_SIDE))], -1
        )
        body_coordinates = points @ cv2.invertAffineTransform(place).T

        def gaussian(centre: tuple[float, float], radii: tuple[float, float], flatness: int = 1) -> Array:
            return np.exp(-((((body_coordinates - centre) / radii) ** 2).sum(-1) ** flatness))

        reach = rng.uniform(0.1, 0.15)
        parts = [gaussian(centre, (reach, 1.2 * reach)) for centre in _LIMB_CENTRES]
        parts += [gaussian((0.5, 0.18), (0.17, 0.19), 2), gaussian((0.5, 0.52), (0.4, 0.56), 3)]
        self._parts = np.array(parts, np.float32).reshape(len(parts), -1)
        rhythmic = rng.random() < 0.25  # A kick that repeats is the hardest to tell from a breath.
        self._limbs = [SmoothNoise(rng, 0.3, rng.uniform(0.9, 2.2), 1 if rhythmic else 6) for _ in range(8)]
        self._head = [SmoothNoise(rng, 0.12, 0.9, 5) for _ in range(2)]
        self._body = [SmoothNoise(rng, 0.2, 1.6, 6) for _ in range(2)]
        self._sway = [SmoothNoise(rng, 0.15, 1.2, 5) for _ in range(2)]
        self._direction = np.array([np.cos(angle := rng.uniform(0, 7)), np.sin(angle)])
        self._squirmed_s = self._last_s = 0.0
        self._map = np.stack(np.meshgrid(*map(np.arange, size)), -1).astype(np.float32)

    def moved(self, picture: Array, time_s: float) -> Array:
        cot, shifts = self._cot, np.zeros((len(self._parts), 2))
        if limbs := cot.during("limbs", time_s):
            shifts[:4] = limbs * np.reshape([each(time_s) for each in self._limbs], (4, 2)) / _NOISE_PEAK
        if head := cot.during("head", time_s):
            shifts[4] = head * np.array([each(time_s) for each in self._head]) / _NOISE_PEAK
        if twitch := cot.during("twitch", time_s):
            shifts[5] = twitch * np.array([each(2 * time_s) for each in self._body]) / _NOISE_PEAK
        # A squirm leaves the body where it stopped.
        self._squirmed_s += (time_s - self._last_s) * cot.during("squirm", time_s)
        self._last_s = time_s
        if self._squirmed_s:
            shifts[5] += (
                cot.squirm_px * np.array([each(self._squirmed_s) - each(0) for each in self._body]) / 2
            )
        camera = self._camera(time_s)
        if not shifts.any() and not camera.any():
            return picture
        field = (self._pixel * (self._parts.T @ shifts + camera)).astype(np.float32)
        warp_map = self._map - cv2.resize(field.reshape(_FIELD_SIDE, _FIELD_SIDE, 2), self._size)
        return cv2.remap(picture, warp_map, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def _camera(self, time_s: float) -> Array:
        cot = self._cot
        shift = self._direction * cot.rocking_px * np.sin(2 * np.pi * cot.rocking_hz * time_s)
        if cot.sway_px:
            shift += cot.sway_px * np.array([each(time_s) for each in self._sway]) / 2**0.5
        return shift + self._rng.normal(0, cot.jitter_px, 2) if cot.jitter_px else shift
