"""Scenes for the heart rate: whole wards, the simulator's cots, close-ups and bare skin."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from edge.pictures.frame import Frame
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ
from edge.simulator.cells import log_uniform, random_beats, random_pulse, random_pulse_colour
from edge.simulator.cot import Cot
from edge.simulator.film import film, true_beats
from edge.simulator.materials import skin_colour
from edge.simulator.rhythm import lamp_wave
from engines.data.compressed import film_close_up
from engines.scenes.backdrop import read_photograph
from engines.scenes.camera import draw_camera, encoded
from engines.scenes.cots import cot_with_a_lamp, cot_with_an_arm, covered_or_emptied_cot, hard_cot, random_cot
from engines.scenes.scene import Scene
from engines.scenes.script import Script

FAMILIES = {"ward": 0.28, "cot": 0.48, "close-up": 0.24}
"""Each family, and its share of the scenes."""
_BARE_SKIN_PROBABILITY, _WHOLE_FRAME_PROBABILITY = 0.12, 0.06
"""Bare skin replaces the family that was drawn. A whole-frame scene is measured without the detector."""
_EXTRA_KIND_PROBABILITIES = {
    "no-pulse": 0.12, "arrest": 0.12, "bradycardia": 0.15, "tachycardia": 0.08, "fading-pulse": 0.08, "hands": 0.15,
    "face-lamp": 0.1, "rocking": 0.08,
}  # fmt: skip
"""On top of a ward scene's own."""
_HARD_CLOSE_UP_PROBABILITY = 0.25
"""Of hard scenes: at a low bit rate, a codec's cycle of B-frames can be stronger than the pulse."""
_SINGLE_CASE_MIXTURES: dict[str, tuple[str, Callable[[int], Cot], int]] = {
    "arms": ("attended cot", cot_with_an_arm, 24),
    "covers": ("covered or emptied cot", covered_or_emptied_cot, 36),
    "lamps": ("lamp-lit cot", cot_with_a_lamp, 32),
}
"""Mixtures of one hard case: the family, its cots, and their length in seconds."""
_MAX_WARD_PIXELS = 160 * 160


@dataclass(frozen=True)
class HeartTruth:
    """At 20 Hz. It is for scoring and training, and never reaches the monitor."""

    beats: Array  # The cardiac phase in beats; constant where there is no pulse.
    present: Array  # The infant is in the cot.
    handled: Array  # A carer's arm is in the picture.


@dataclass(frozen=True)
class HeartScene:
    family: str
    frames: Iterator[Frame]
    truth: HeartTruth
    is_whole_frame: bool  # As with `--roi full`.


_Draw = Callable[[int, np.random.Generator, Sequence[Path]], tuple[Iterator[Frame], HeartTruth]]


def draw_heart_scene(seed: int, photographs: Sequence[Path], mixture: str = "mixed") -> HeartScene:
    """The mixture is `mixed`, `hard`, `skin`, or a key of `_SINGLE_CASE_MIXTURES`."""
    rng = np.random.default_rng([seed, 10])
    bare, whole = np.random.default_rng([seed, 12]).random(2)
    if mixture in _SINGLE_CASE_MIXTURES:
        family, draw_cot, seconds = _SINGLE_CASE_MIXTURES[mixture]
        return HeartScene(family, *_filmed(draw_cot(seed), seconds, rng, photographs), False)
    is_hard = mixture == "hard"
    if is_hard and bare > 1 - _HARD_CLOSE_UP_PROBABILITY:
        return HeartScene("close-up", *_close_up(seed, rng, photographs, low_bitrate=True), True)
    if is_hard and bare >= _BARE_SKIN_PROBABILITY:
        return HeartScene("hard cot", *_filmed(hard_cot(seed), 32, rng, photographs), False)
    family = str(rng.choice(list(FAMILIES), p=list(FAMILIES.values())))
    family = "bare skin" if bare < _BARE_SKIN_PROBABILITY or mixture == "skin" else family
    draws: dict[str, _Draw] = {"ward": _ward, "cot": _cot, "close-up": _close_up, "bare skin": _bare_skin}
    frames, truth = draws[family](seed, rng, photographs)
    has_no_cot = family in ("close-up", "bare skin")
    return HeartScene(
        family, frames, truth, has_no_cot or (whole < _WHOLE_FRAME_PROBABILITY and not truth.handled.any())
    )


def _ward(
    seed: int, rng: np.random.Generator, photographs: Sequence[Path]
) -> tuple[Iterator[Frame], HeartTruth]:
    script = Script.random(seed, 45)
    script = replace(
        script,
        kinds=script.kinds
        | {kind for kind, probability in _EXTRA_KIND_PROBABILITIES.items() if rng.random() < probability},
    )
    camera = draw_camera(rng, rng.random() < 0.45, rng.choice([10, 15, 20]))
    shrink = min(1, _MAX_WARD_PIXELS / np.prod(camera.size)) ** 0.5
    width, height = (16 * round(shrink * each / 16) for each in camera.size)
    scene = Scene(script, photographs, replace(camera, size=(width, height)))
    truth = scene.truth.sampled_at(SAMPLE_HZ)
    return scene.frames(), HeartTruth(
        truth.beats, truth.present, np.full_like(truth.present, "hands" in script)
    )


def _cot(
    seed: int, rng: np.random.Generator, photographs: Sequence[Path]
) -> tuple[Iterator[Frame], HeartTruth]:
    return _filmed(random_cot(seed), int(rng.choice([36, 44, 44, 60])), rng, photographs)


def _filmed(
    cot: Cot, seconds: int, rng: np.random.Generator, photographs: Sequence[Path]
) -> tuple[Iterator[Frame], HeartTruth]:
    stays = cot.infant and all(
        each.kind != "away" for each in cot.spells
    )  # A photograph's infant cannot leave.
    if photographs and rng.random() < 0.12 and stays:
        cot = replace(cot, photo=read_photograph(photographs[int(rng.integers(len(photographs)))]))
    frames = film(cot, seconds)
    if rng.random() < 0.2:
        pictures = encoded((each.pixels for each in frames), draw_camera(rng, True).encoders[:1], cot.fps)
        layout = "mono" if cot.monochrome else "rgb"
        frames = (Frame(each, at / cot.fps, layout) for at, each in enumerate(pictures))  # type: ignore[arg-type]
    time_s = np.arange(seconds * SAMPLE_HZ + 1) / SAMPLE_HZ
    present = np.array([cot.infant and not cot.during("away", at) for at in time_s])
    handled = [any(cot.during(kind, at) for kind in ("care", "feeding", "resting_hand")) for at in time_s]
    return frames, HeartTruth(_at_20_hz(true_beats(cot, seconds + 1), cot.fps), present, np.array(handled))


def _close_up(
    _seed: int, rng: np.random.Generator, photographs: Sequence[Path], low_bitrate: bool = False
) -> tuple[Iterator[Frame], HeartTruth]:
    """Some are turned grey, and in some the camera's exposure hunts."""
    photos = [read_photograph(photographs[int(rng.integers(len(photographs)))])] if photographs else []
    filmed, is_grey = (
        film_close_up(rng, photos, 32, low_bitrate),
        rng.random() < (0.1 if low_bitrate else 0.35),
    )
    hunting = log_uniform(rng, 0.003, 0.06) * (rng.random() < 0.1)
    cycles = log_uniform(rng, 0.3, 3) * np.arange(len(filmed.beats)) / filmed.fps
    gains = 1 + hunting * lamp_wave(cycles, rng.choice([0, 0.5]))

    def frames() -> Iterator[Frame]:
        for at, pixels in enumerate(filmed.frames):
            shown = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY) if is_grey else pixels
            yield Frame(
                cv2.convertScaleAbs(shown, alpha=gains[at]), at / filmed.fps, "mono" if is_grey else "rgb"
            )

    beats = _at_20_hz(filmed.beats, filmed.fps)
    return frames(), HeartTruth(beats, np.ones(len(beats), bool), np.zeros(len(beats), bool))


def _bare_skin(
    _seed: int, rng: np.random.Generator, _photographs: Sequence[Path]
) -> tuple[Iterator[Frame], HeartTruth]:
    """Nothing moves. Half of the hearts have no rate variability, as when paced or in re-entry tachycardia."""
    fps, side = rng.choice([10, 10, 15, 15, 20, 20, 30, 60]), rng.choice([16, 32, 32, 48])
    is_grey = rng.random() < 0.2
    time_s, has_pulse = np.arange(round(22 * fps)) / fps, rng.random() < 0.7
    # A steady heart may beat at the very pace of a codec's cycle, so that the pace alone tells nothing.
    paces_bpm = [60 * fps / frames for frames in (3, 4, 5) if 60 * fps / frames <= 320]
    steady_bpm = rng.choice(paces_bpm) if paces_bpm and rng.random() < 0.4 else rng.uniform(30, 320)
    beats = random_beats(rng, time_s) if rng.random() < 0.5 else rng.random() + steady_bpm / 60 * time_s
    pulse = random_pulse(rng, time_s, beats) if rng.random() < 0.5 else np.cos(2 * np.pi * beats)
    depth = log_uniform(rng, 5e-4, 3e-3 if is_grey else 0.015) * has_pulse
    light = 1 - depth * np.outer(pulse, random_pulse_colour(rng))
    if rng.random() < (0.15 if has_pulse else 0.6):
        lamp = lamp_wave(log_uniform(rng, 0.5, 5.3) * time_s, rng.choice([0, 0, 0.5]))
        colour = np.ones(3) if rng.random() < 0.6 else rng.uniform([0.6, 0, 0], 1)
        light *= 1 + log_uniform(rng, 6e-3 if is_grey else 5e-4, 0.05) * np.outer(lamp, colour)
    # A codec's quantisation error repeats with each short group of pictures.
    cycle = (
        np.resize(rng.normal(size=rng.integers(3, 6)), len(time_s))
        * rng.choice([0, 0, 0, 0.1, 0.2])
        * (not is_grey)
    )
    level = 230 * skin_colour(rng.random()) * (1 + rng.uniform(0, 0.1) * rng.uniform(-1, 1, (side, side, 1)))
    edges, noise = rng.uniform(0, 2, (side, side, 1)), log_uniform(rng, 0.5, 3)
    if rng.random() < 0.5 and cycle.any():  # In the chroma planes it can have any colour, even blood's.
        edges = edges * log_uniform(rng, 1, 6) * rng.uniform([0, 0.5, 0], 1)

    def frames() -> Iterator[Frame]:
        for at_s, gains, offset in zip(time_s, light, cycle, strict=True):
            pixels = np.round(level * gains + offset * edges + rng.normal(0, noise, level.shape))
            pixels = pixels.clip(0, 255).astype(np.uint8)
            yield Frame(pixels[..., 1].copy(), at_s, "mono") if is_grey else Frame(pixels, at_s)

    true = _at_20_hz(beats * has_pulse, fps)
    return frames(), HeartTruth(true, np.ones(len(true), bool), np.zeros(len(true), bool))


def _at_20_hz(signal: Array, fps: float) -> Array:
    time_s = np.arange(len(signal)) / fps
    return np.interp(np.arange(0, time_s[-1], 1 / SAMPLE_HZ), time_s, signal)
