"""Frames of a simulated cot, as a camera would give them."""

from collections.abc import Iterator
from itertools import count

import cv2
import numpy as np

from edge.arrays import Array
from edge.frame import Frame
from edge.simulator.cot import Cot
from edge.simulator.rhythm import Wander, breath_wave, pulse_wave
from edge.simulator.stage import Stage

CARER_BPM = 76
_NOISE_LEVELS = 2.0
"""Sensor noise in a 500-pixel frame. A smaller frame has less, as if it were binned from that."""
_LAMPS = {"dark": (0.04, 0.04, 0.04), "phototherapy": (0.22, 0.5, 1.15), "saturation": (5, 5, 5)}


def film(cot: Cot, seconds: float = np.inf) -> Iterator[Frame]:
    rng = np.random.default_rng([cot.seed, 3])
    scene, sensor = _Scene(cot, rng), _Sensor(cot, rng)
    pixels = None
    for index in count():
        time_s = index / cot.fps
        if time_s >= seconds - 1e-9:
            return
        picture = scene.next_picture(time_s)
        if pixels is None or not cot.during("frozen", time_s):
            pixels = sensor.expose(picture, time_s)
        if not cot.during("gap", time_s):
            yield Frame(pixels, time_s)


class _Scene:
    def __init__(self, cot: Cot, rng: np.random.Generator) -> None:
        self._cot, self._stage = cot, Stage(cot)
        self._sway = [Wander(rng, 0.15, 1.5, 5) for _ in range(6)]
        self._beats, self._breaths = rng.random(2)
        self._moved_s = 0.0
        self._posed: tuple[object, ...] = ()
        self._layers = np.zeros(0)

    def next_picture(self, time_s: float) -> Array:
        cot = self._cot
        self._beats += cot.heart_at(time_s) / 60 / cot.fps
        self._breaths += cot.breathing_at(time_s) / 60 / cot.fps
        feeding = cot.during("feeding", time_s)
        hands = max(cot.during("care", time_s), feeding)
        self._moved_s += (cot.during("movement", time_s) + 0.15 * (hands == 1)) / cot.fps
        present, cover = cot.infant and not cot.during("away", time_s), cot.during("blanket", time_s)
        posed = (present, self._moved_s, cover, hands and time_s)
        if posed != self._posed:
            pose = 0.025 * np.array([sway(self._moved_s) for sway in self._sway[:3]])
            reach = [(0.008 if feeding else 0.03) * sway(0.4 * time_s) for sway in self._sway[3:]]
            arm = np.array([hands, *reach]) if hands else None
            self._posed, self._layers = posed, self._stage.layers(present, pose, cover, arm, feeding > 0)
        pixel = cot.side / 500
        chest = cot.chest(time_s) if cot.chest else breath_wave(self._breaths)
        alive = cot.heart_bpm > 0
        weights = [
            1,
            pulse_wave(self._beats) * alive,
            cot.breath_px * pixel * chest,
            pulse_wave((cot.twin_bpm or CARER_BPM) * time_s / 60),
            *(0.012 * pixel * alive * sway(time_s) for sway in self._sway[:2]),
        ]
        flat = np.array(weights, np.float32) @ self._layers.reshape(len(weights), -1)
        return flat.reshape(cot.side, cot.side, 3)


class _Screen:
    """It shows green most, which is just the colour in which a pulse is sought."""

    def __init__(self, cot: Cot) -> None:
        self._rng = np.random.default_rng([cot.seed, 9])
        self._colours = cot.screen_depth * np.array([[0.2, 1, 0.3], 0.5 * self._rng.random(3)], np.float32)
        self._nearness = np.linspace(1.4, 0.6, cot.side, dtype=np.float32)[:, None]
        self._glow = np.zeros(2, np.float32)

    def lit(self, picture: Array) -> Array:
        self._glow = 0.7 * self._glow + 0.7 * self._rng.standard_normal(2, np.float32)
        return picture * (1 + self._nearness * (self._glow @ self._colours))


class _Sensor:
    def __init__(self, cot: Cot, rng: np.random.Generator) -> None:
        self._cot, self._rng = cot, rng
        self._daylight = Wander(rng, 0.01, 0.4)
        self._way = rng.normal(size=2)
        self._way /= np.linalg.norm(self._way)
        self._screen = _Screen(cot)
        self._size = cot.side * cot.side * 3
        self._grain = rng.standard_normal(3 * self._size, np.float32) * max(
            0.6, _NOISE_LEVELS * cot.side / 500
        )

    def expose(self, picture: Array, time_s: float) -> Array:
        cot = self._cot
        if cot.rocking_hz or cot.jitter_px:
            shift = self._way * cot.rocking_px * np.sin(2 * np.pi * cot.rocking_hz * time_s)
            shift = (shift + self._rng.normal(0, cot.jitter_px, 2)) * cot.side / 500
            picture = cv2.getRectSubPix(picture, (cot.side, cot.side), ((cot.side - 1) / 2 + shift).tolist())
        if blur := cot.during("blur", time_s):
            picture = cv2.blur(cv2.blur(picture, size := (1 + 2 * int(0.03 * cot.side * blur),) * 2), size)
        if cot.screen_depth:
            picture = self._screen.lit(picture)
        flicker = cot.flicker_depth * np.sin(2 * np.pi * cot.flicker_hz * time_s)
        light = np.full(3, 255 * (1 + flicker + 0.001 * self._daylight(time_s)))
        for kind, gains in _LAMPS.items():
            if share := cot.during(kind, time_s):  # type: ignore[arg-type]
                light *= np.array(gains, float) ** share
        start = self._rng.integers(2 * self._size)
        grain = self._grain[start : start + self._size].reshape(picture.shape)
        return cv2.add(cv2.transform(picture, np.diag(light)), grain, dtype=cv2.CV_8U)
