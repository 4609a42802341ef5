"""Frames of a simulated cot, as a camera would give them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import count

import cv2
import numpy as np

from edge.pictures.frame import Frame
from edge.signals.arrays import Array
from edge.simulator.cot import Cot, Kind
from edge.simulator.fidgets import Fidgets
from edge.simulator.rhythm import SmoothNoise, breath_wave, lamp_wave, pulse_wave
from edge.simulator.stage import Stage

_NOISE_STD_LEVELS = 2.0
"""Sensor noise in a 500-pixel frame. A smaller frame has less, as if it were binned from that."""
_NIGHT_NOISE_GAIN = 1.6
_INFRARED_GAMMA = 0.7
"""The power to which brightness is raised: most dyes are pale in infrared."""
_LIGHT_GAINS: dict[Kind, tuple[float, float, float]] = {
    "dark": (0.04, 0.04, 0.04),
    "dim": (0.5, 0.5, 0.5),
    "phototherapy": (0.22, 0.5, 1.15),
    "blue": (0.01, 0.03, 1.05),
    "saturation": (5, 5, 5),
}


def film(cot: Cot, seconds: float = np.inf) -> Iterator[Frame]:
    rng = np.random.default_rng([cot.seed, 3])
    scene, sensor = _Scene(cot, rng), _Sensor(cot, rng)
    pixels = None
    for index in count():
        time_s = index / cot.fps
        if time_s >= seconds - 1e-9:
            return
        night = cot.monochrome or cot.during("infrared", time_s) > 0.5
        picture = scene.next_picture(time_s, night)
        if pixels is None or not cot.during("frozen", time_s):
            pixels = sensor.expose(picture, time_s, night)
        if not cot.during("gap", time_s):
            yield Frame(pixels, time_s, "mono" if cot.monochrome else "rgb")


def true_beats(cot: Cot, seconds: float) -> Array:
    """The cardiac phase in beats at each frame, in step with the filmed pulse. Constant while there is none."""
    first = _sways_and_phases(np.random.default_rng([cot.seed, 3]))[1][0]
    time_s = np.arange(round(seconds * cot.fps)) / cot.fps
    rates_bpm = [cot.heart_at(at) * (cot.during("arrest", at) < 1) for at in time_s]
    return first + np.cumsum(rates_bpm) / (60 * cot.fps)


def true_breaths(cot: Cot, seconds: float) -> Array:
    """The respiratory phase in breaths at each frame: an integer at each peak of inspiration."""
    first = _sways_and_phases(np.random.default_rng([cot.seed, 3]))[1][1]
    time_s = np.arange(round(seconds * cot.fps)) / cot.fps
    return first + np.cumsum([cot.breathing_at(at) for at in time_s]) / (60 * cot.fps)


def _sways_and_phases(rng: np.random.Generator) -> tuple[list[SmoothNoise], Array]:
    return [SmoothNoise(rng, 0.15, 1.5, 5) for _ in range(6)], rng.random(2)


class _Scene:
    def __init__(self, cot: Cot, rng: np.random.Generator) -> None:
        self._cot = cot
        # Melanin hardly absorbs infrared, so there every skin is as the lightest.
        by_night = replace(cot, tone=0, depth=cot.infrared_depth / _INFRARED_GAMMA)
        self._stage = cache(lambda night: Stage(by_night if night else cot))
        place = self._stage(cot.monochrome).place
        self._fidgets = Fidgets(cot, (cot.side, cot.side), place)
        self._sway, (self._beats, self._breaths) = _sways_and_phases(rng)
        if cot.face_lamp:
            from_face = np.stack(np.meshgrid(*[np.arange(cot.side)] * 2), -1) - place @ [0.5, 0.18, 1]
            radius = cot.face_lamp.radius * np.linalg.norm(place[:, 1])
            spot = np.exp(-((from_face / radius) ** 2).sum(-1, keepdims=True))
            self._spot = (cot.face_lamp.depth * spot * cot.face_lamp.colour).astype(np.float32)
        self._moved_s = 0.0
        self._posed: tuple[object, ...] = ()
        self._layers = np.zeros(0)

    def next_picture(self, time_s: float, night: bool) -> Array:
        cot = self._cot
        self._beats += cot.heart_at(time_s) / 60 / cot.fps
        self._breaths += cot.breathing_at(time_s) / 60 / cot.fps
        self._pose(time_s, night)
        pixel, has_pulse = cot.side / 500, cot.heart_bpm > 0
        beating = has_pulse * (1 - cot.during("arrest", time_s))
        chest = cot.chest(time_s) if cot.chest else breath_wave(self._breaths)
        chest += beating * cot.heart_shake * pulse_wave(self._beats + 0.3)
        shaking = breath_wave(cot.oscillator_hz * time_s, 0.1) if cot.oscillator_hz else 0
        weights = [
            1,
            pulse_wave(self._beats) * beating * (1 - cot.during("fading", time_s)),
            pixel * (cot.breath_px * chest + cot.oscillator_px * shaking),
            pulse_wave((cot.twin_bpm or cot.carer_bpm) * time_s / 60),
            *(0.012 * pixel * has_pulse * sway(time_s) for sway in self._sway[:2]),
        ]
        flat = np.array(weights, np.float32) @ self._layers.reshape(len(weights), -1)
        picture = self._fidgets.moved(flat.reshape(cot.side, cot.side, -1), time_s)
        if (lamp := cot.face_lamp) and time_s >= lamp.start_s:
            spot = self._spot[..., 1].reshape(picture.shape) / _INFRARED_GAMMA if night else self._spot
            picture = picture * (1 + spot * float(lamp_wave(lamp.hertz * time_s, lamp.duty)))
        return picture

    def _pose(self, time_s: float, night: bool) -> None:
        cot = self._cot
        feeding = cot.during("feeding", time_s)
        busy = max(cot.during("care", time_s), feeding)
        hands = max(busy, cot.during("resting_hand", time_s))
        self._moved_s += (cot.during("movement", time_s) + 0.15 * (busy == 1)) / cot.fps
        present, cover = cot.infant and not cot.during("away", time_s), cot.during("blanket", time_s)
        posed = (night, present, self._moved_s, cover, hands, busy and time_s)
        if posed != self._posed:
            pose = 0.025 * np.array([sway(self._moved_s) for sway in self._sway[:3]])
            reach = [
                (0.008 if feeding else 0.03) * sway(0.4 * time_s * bool(busy)) for sway in self._sway[3:]
            ]
            arm = np.array([hands, *reach]) if hands else None
            layers = self._stage(night).layers(present, pose, cover, arm, feeding > 0)
            self._posed, self._layers = posed, np.ascontiguousarray(layers[..., 1:2]) if night else layers


class _Screen:
    """A nearby screen. Its light is mostly green, the channel in which the pulse is strongest."""

    def __init__(self, cot: Cot) -> None:
        self._rng = np.random.default_rng([cot.seed, 9])
        self._colours = cot.screen_depth * np.array([[0.2, 1, 0.3], 0.5 * self._rng.random(3)], np.float32)
        self._falloff = np.linspace(1.4, 0.6, cot.side, dtype=np.float32)[:, None]
        self._glow = np.zeros(2, np.float32)

    def lit(self, picture: Array) -> Array:
        self._glow = 0.7 * self._glow + 0.7 * self._rng.standard_normal(2, np.float32)
        return picture * (1 + self._falloff * (self._glow @ self._colours))


class _Sensor:
    def __init__(self, cot: Cot, rng: np.random.Generator) -> None:
        self._cot, self._rng = cot, rng
        self._daylight = SmoothNoise(rng, 0.01, 0.4)
        across = np.linspace(-1, 1, cot.side, dtype=np.float32)
        self._vignette = 1 / (1 + rng.uniform(0.2, 0.5) * (across**2 + across[:, None] ** 2)) ** 2
        self._gain = 1.0
        self._screen = _Screen(cot)
        self._size = cot.side * cot.side * 3
        self._noise = rng.standard_normal(3 * self._size, np.float32) * max(
            0.6, _NOISE_STD_LEVELS * cot.side / 500
        )

    def expose(self, picture: Array, time_s: float, night: bool) -> Array:
        cot = self._cot
        if blur := cot.during("blur", time_s):
            picture = cv2.blur(cv2.blur(picture, size := (1 + 2 * int(0.03 * cot.side * blur),) * 2), size)
        flicker = cot.flicker_depth * np.sin(2 * np.pi * cot.flicker_hz * time_s)
        light = np.full(3, 255 * (1 + flicker + 0.001 * self._daylight(time_s)))
        for kind, gains in _LIGHT_GAINS.items():
            if share := cot.during(kind, time_s):
                light *= np.array(gains, float) ** share
        if cot.white_balance_hz and not night:
            light *= 1 + np.array([0.01, 0, -0.01]) * lamp_wave(cot.white_balance_hz * time_s, 0.5)
        start = self._rng.integers(2 * self._size)
        noise = self._noise[start : start + self._size].reshape(cot.side, cot.side, 3)
        if night:
            return self._expose_infrared(picture.reshape(cot.side, cot.side), float(light[0]), noise)
        if cot.screen_depth:
            picture = self._screen.lit(picture)
        return cv2.add(cv2.transform(picture, np.diag(light)), noise, dtype=cv2.CV_8U)

    def _expose_infrared(self, picture: Array, light: float, noise: Array) -> Array:
        """The infrared lamp is brightest at the centre. Automatic gain aims at mid-grey, in steps of 1%."""
        lit = cv2.pow(np.maximum(picture, 0), _INFRARED_GAMMA) * self._vignette
        error = 120 / (self._gain * light * cv2.mean(lit)[0] + 1e-6)
        self._gain = float(
            np.clip(self._gain * 1.01 ** np.trunc(np.clip(60 * np.log(error), -9, 9)), 0.5, 1.8)
        )
        grey_noise = noise.ravel()[: lit.size].reshape(lit.shape)
        grey = cv2.addWeighted(lit, self._gain * light, grey_noise, _NIGHT_NOISE_GAIN, 0, dtype=cv2.CV_8U)
        return grey if self._cot.monochrome else cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)
