"""Clips of 8×8 cells with a known pulse: what training needs, without drawing a picture."""

from dataclasses import dataclass

import cv2
import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ
from edge.simulator.materials import PULSE_COLOUR, cloth_colour, skin_colour, smooth_field
from edge.simulator.rhythm import PretermHeart, SmoothNoise, breath_wave, lamp_wave, pulse_wave

SIDE = 8
CLIP_SAMPLES = 272
_RENDER_SIDE_PX = 24
_LAMP_COLOURS = np.array([[1, 1, 1], [1, 0.7, 0.45], [0.2, 0.4, 1]])


@dataclass(frozen=True)
class Clip:
    cells: Array  # RGB from 0 to 1, `[time, rows, columns, 3]` at 20 Hz.
    beats: Array  # The cardiac phase in beats, at each sample; all zero without a pulse.


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_beats(rng: np.random.Generator, time_s: Array) -> Array:
    """The cardiac phase at any rate in the band: preterm, with sinus arrhythmia, or on a fast ramp."""
    rate = rng.uniform(28, 324) if rng.random() < 0.6 else rng.uniform(55, 175)
    kind = rng.random()
    if kind < 0.45:
        rates = rate * PretermHeart(rng)(time_s)
    elif kind < 0.88:
        swing = rng.uniform(0.005, 0.11) * min(1.15, 90 / rate) * SmoothNoise(rng, 0.05, 0.4, 4)(time_s)
        rates = rate * (1 + swing + rng.uniform(0.005, 0.025) * SmoothNoise(rng, 0.3, 1)(time_s))
    elif kind > 0.96:  # It collapses, to below the band.
        ramp = np.clip((time_s - rng.uniform(3, time_s[-1])) / rng.uniform(0.3, 5), 0, 1)
        rates = rate + ramp * (rng.uniform(5, 28) - rate)
    else:
        ramp = np.clip((time_s - rng.uniform(-2, time_s[-1])) / rng.uniform(1, 10), 0, 1)
        rates = rate + ramp * (np.clip(rate * log_uniform(rng, 0.2, 2.2), 30, 320) - rate)
    if rng.random() < 0.12:  # A few quick or slow beats, which gain or lose up to a whole one.
        surge = np.exp(-0.5 * ((time_s - rng.uniform(0, time_s[-1])) / rng.uniform(0.4, 1)) ** 2)
        rates = rates * (1 + rng.uniform(-0.3, 0.35) * surge)
    return rng.random() + np.cumsum(rates) * (time_s[1] - time_s[0]) / 60


def random_pulse(rng: np.random.Generator, time_s: Array, beats: Array) -> Array:
    amplitude = 1 + rng.uniform(0, 0.25) * SmoothNoise(rng, 0.05, 0.6)(time_s)
    return amplitude * pulse_wave(beats, rng.uniform(0.05, 0.5), rng.uniform(0, 2.2))


def random_pulse_colour(rng: np.random.Generator) -> Array:
    return PULSE_COLOUR * np.array([rng.uniform(0.4, 1.45), 1, rng.uniform(0.7, 1.3)], np.float32)


def drift(rng: np.random.Generator, time_s: Array, count: int, bursts: bool = True) -> Array:
    """`[time, count]` of coloured noise, strongest below 1 Hz, with bursts of several times its amplitude."""
    hertz = np.fft.rfftfreq(len(time_s), time_s[1] - time_s[0])
    shape = (1 + (hertz / log_uniform(rng, 0.4, 2.5)) ** 2) ** -rng.uniform(0.1, 0.9)
    speed = np.fft.irfft(np.fft.rfft(rng.standard_normal((count, len(time_s)))) * shape, len(time_s))
    speed /= speed.std()
    if bursts:
        speed *= np.exp(rng.uniform(0, 1.1) * SmoothNoise(rng, 0.05, 0.8)(time_s))
    path = np.cumsum(speed, 1).T * np.sqrt((time_s[1] - time_s[0]) * SAMPLE_HZ) / 3
    return path - path.mean(0)


def rocking(rng: np.random.Generator, time_s: Array) -> Array:
    """Breathing with harmonics inside the pulse band, or a machine that shakes at a steady rate."""
    machine = rng.random() < 0.4
    rate = rng.uniform(30, 320) if machine else rng.uniform(12, 95)
    pace = 1 + rng.uniform(0, 0.01 if machine else 0.15) * SmoothNoise(rng, 0.02, 0.3)(time_s)
    cycles = rng.random() + np.cumsum(rate * pace) * (time_s[1] - time_s[0]) / 60
    return breath_wave(cycles, rng.uniform(0, 0.5))


def random_light(
    rng: np.random.Generator, time_s: Array, share_flickering: float, share_screens: float = 0.07
) -> Array:
    """The lamp's relative change, `[time, 3]`: drift, exposure steps, white balance, flicker and screens."""
    light = log_uniform(rng, 5e-5, 2e-3) * drift(rng, time_s, 1) * (1 + rng.normal(0, 0.08, 3))
    light += log_uniform(rng, 1e-5, 2.5e-4) * drift(rng, time_s, 3)
    if rng.random() < 0.1:
        light += rng.normal(0, 0.015) * (time_s > rng.uniform(0, time_s[-1]))[:, None]
    if rng.random() < share_flickering:
        flicker = pulse_wave(rng.random() + time_s * rng.uniform(0.6, 5), rng.uniform(0, 0.3))
        light += log_uniform(rng, 5e-4, 0.02) * flicker[:, None] * (1 + rng.normal(0, 0.04, 3))
    if rng.random() < share_screens:
        light += log_uniform(rng, 3e-4, 0.012) * _screen(rng, time_s)
    return light


def _screen(rng: np.random.Generator, time_s: Array) -> Array:
    """A screen's light in one to three colours, which may match the pulse's: drift, jitter and cuts."""
    colours = rng.random((int(rng.choice(3, p=[0.5, 0.3, 0.2])) + 1, 3)) ** 2
    glow = drift(rng, time_s, len(colours)) * rng.uniform(0.1, 1)
    if rng.random() < 0.5:
        glow += rng.uniform(0.2, 1) * rng.standard_normal(glow.shape)
    if rng.random() < 0.4:
        glow += np.cumsum(rng.normal(0, 2, glow.shape) * (rng.random((len(glow), 1)) < 0.03), 0)
    return (glow - glow.mean(0)) @ (colours / colours.max(1, keepdims=True))


def simulate_clip(rng: np.random.Generator, samples: int = CLIP_SAMPLES, grey: bool = False) -> Clip:
    """`grey` is for a monochrome network, and omits the artefacts that it could not tell from a pulse.

    Those are flicker, and shading in step with periodic motion. The monitor regresses both out before extraction.
    """
    time_s = np.arange(samples) / SAMPLE_HZ
    has_pulse = rng.random() < 0.72
    picture, skin = _patch(rng)
    level = _downsampled(picture)
    gradients = [_downsampled(np.gradient(picture, axis=axis)) * _RENDER_SIDE_PX / SIDE for axis in (0, 1)]
    beats = random_beats(rng, time_s)
    pulse = random_pulse(rng, time_s, beats)

    # Every change is a wave in time multiplied by a pattern over the cells.
    waves: list[Array] = []
    patterns: list[Array] = []
    if has_pulse:
        perfusion = skin * np.exp(
            rng.uniform(0, 0.5) * smooth_field(rng, _RENDER_SIDE_PX, _RENDER_SIDE_PX, 3)
        )
        waves.append(-log_uniform(rng, 2.5e-4, 3e-3 if grey else 6e-3) * pulse)
        patterns.append(_downsampled(picture * perfusion[..., None]) * random_pulse_colour(rng))
    movements = list(log_uniform(rng, 1e-4, 0.04) * drift(rng, time_s, 4).T)
    if rng.random() < (0.5 if has_pulse else 0.7):
        waves.append(log_uniform(rng, 1e-3, 0.03 if grey else 0.15) * rocking(rng, time_s))
        patterns.append(_movement_pattern(rng, level * (not grey), gradients))
    if has_pulse and rng.random() < 0.3:
        movements.append(log_uniform(rng, 3e-4, 5e-3) * np.roll(pulse, rng.integers(6)))
    for movement in movements:
        waves.append(movement)
        patterns.append(_movement_pattern(rng, level, gradients))
    for _ in range(rng.integers(3)):  # Blinks and twitches.
        waves.append(np.convolve(rng.random(samples) < 0.012, np.hanning(rng.integers(4, 10)), "same"))
        patterns.append(level * 0.03 * np.maximum(smooth_field(rng, SIDE, SIDE, 5) - 1, 0)[..., None])

    if rng.random() < 0.18:  # A lamp that flickers on the skin only, so the background cannot reveal it.
        cycles = rng.random() + time_s * log_uniform(rng, 0.5, 5)
        waves.append(log_uniform(rng, 1e-3, 0.015) * lamp_wave(cycles, rng.choice([0, 0.5, rng.random()])))
        spot = np.exp(rng.uniform(0.05, 0.7) * smooth_field(rng, SIDE, SIDE, 1))[..., None]
        patterns.append(level * spot * (1 if grey else rng.uniform([0.5, 0, 0], 1)))

    change = np.stack(waves, 1).astype(np.float32) @ np.reshape(patterns, (len(waves), -1)).astype(np.float32)
    cells = level + change.reshape(samples, SIDE, SIDE, 3)
    light = random_light(rng, time_s, 0, 0) if grey else random_light(rng, time_s, 0.15 if has_pulse else 0.3)
    cells *= (1 + light).astype(np.float32)[:, None, None]
    noise_std = (
        log_uniform(rng, 2e-4 if grey else 6e-5, 5e-3 if grey else 3e-3) * rng.uniform(0.8, 1.5, 3)
    ).astype(np.float32)
    cells += noise_std * (0.3 + level) * rng.standard_normal(cells.shape, np.float32)
    if rng.random() < 0.45:
        cells += _codec_noise(rng, samples)
    return Clip(np.clip(cells, 0, 1), beats.astype(np.float32) * has_pulse)


def _downsampled(picture: Array) -> Array:
    return cv2.resize(picture, (SIDE, SIDE), interpolation=cv2.INTER_AREA)


def _patch(rng: np.random.Generator) -> tuple[Array, Array]:
    """Some skin beside cloth and dark hair, under a lamp; and where the skin is."""
    layout = smooth_field(rng, _RENDER_SIDE_PX, _RENDER_SIDE_PX, rng.uniform(0.5, 3))
    skin = (layout > np.quantile(layout, 0.9 * rng.random() ** 1.5)).astype(np.float32)
    picture = np.where(skin[..., None] > 0, skin_colour(rng.random()), cloth_colour(rng))
    hair = smooth_field(rng, _RENDER_SIDE_PX, _RENDER_SIDE_PX, rng.uniform(1, 6)) > rng.uniform(0.6, 2.5)
    picture[hair] *= np.float32(rng.uniform(0.15, 0.6))
    picture *= np.exp(
        rng.uniform(0.02, 0.2) * smooth_field(rng, _RENDER_SIDE_PX, _RENDER_SIDE_PX, rng.uniform(2, 8))
    )[..., None]
    lamp = _LAMP_COLOURS[rng.choice(3, p=[0.72, 0.2, 0.08])] * rng.uniform(0.3, 1.05)
    return np.minimum(picture * lamp, 1).astype(np.float32), skin * ~hair


def _movement_pattern(rng: np.random.Generator, level: Array, gradients: list[Array]) -> Array:
    """The intensity change for a shift of one cell: from edges, shading and specular reflection."""
    bend = rng.uniform(0, 0.8)
    fields = [smooth_field(rng, SIDE, SIDE, 1)[..., None] for _ in range(4)]
    pattern = sum(
        (rng.normal() + bend * field) * gradient for field, gradient in zip(fields, gradients, strict=False)
    )
    shading = rng.uniform(0, 0.1) * (rng.normal() + fields[2]) * level * (1 + rng.normal(0, 0.06, 3))
    return pattern + shading + rng.uniform(0, 0.02) * (rng.normal() + fields[3]) * level.mean()


def _codec_noise(rng: np.random.Generator, samples: int) -> Array:
    """Quantisation errors that persist until a block is refreshed, in luma and chroma."""
    blocks = int(rng.choice([2, 4, 8, 8]))
    shape = (samples, blocks, blocks, 3)
    renewed = rng.random(shape, np.float32) < log_uniform(rng, 0.04, 0.5)
    if rng.random() < 0.5:
        renewed[:: int(log_uniform(rng, 5, 170))] = True  # Key frames.
    held_since = np.maximum.accumulate(renewed * np.arange(samples)[:, None, None, None], 0)
    errors = np.take_along_axis(rng.standard_normal(shape, np.float32), held_since, 0)
    to_rgb = np.array([[1, 1, 1], [0, -0.34, 1.77], [1.4, -0.71, 0]]) * rng.uniform(0.4, 1.2, (3, 1))
    noise = errors @ (log_uniform(rng, 1e-4, 1.8e-3) * to_rgb).astype(np.float32)
    return noise.repeat(SIDE // blocks, 1).repeat(SIDE // blocks, 2)
