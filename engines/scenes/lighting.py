"""All that flashes, dims or casts a shadow in a scene, as changes in the logarithm of its light."""

from collections.abc import Iterator

import numpy as np

from edge.signals.arrays import Array
from edge.simulator.cells import log_uniform
from edge.simulator.rhythm import lamp_wave
from engines.scenes.motion import SpatialFields, Term, random_direction
from engines.scenes.physiology import Breaths
from engines.scenes.script import Script

_LAMP_COLOURS = np.array([[1, 0.8, 0.1], [1, 0.1, 0.1], [0.1, 0.8, 1], [1, 1, 1]])


def draw_lighting(script: Script, fields: SpatialFields, breaths: Breaths) -> Iterator[Term]:
    rng, uniform_field = script.rng("lighting"), np.ones_like(fields.body)
    yield uniform_field, log_uniform(rng, 1e-4, 6e-3) * script.noise(rng, log_uniform(rng, 0.3, 6))
    if "alarm-lamp" in script:
        yield _alarm_lamp(script, fields, breaths)
    if "face-lamp" in script:
        yield _face_lamp(script, fields)
    if "shadow" in script:
        yield from _shadow(script, fields, breaths)
    if "rolling-bands" in script:
        rng = script.rng("rolling-bands")
        bands = 2 * np.pi * log_uniform(rng, 0.7, 9) * fields.pixels[..., 1:] / fields.size[1]
        angle, depth = 2 * np.pi * script.distractor_phase(rng, breaths.cycles), log_uniform(rng, 0.003, 0.06)
        yield np.cos(bands), depth * np.cos(angle)
        yield np.sin(bands), depth * np.sin(angle)
    uneven_field = 1 + rng.uniform(0, 0.5) * fields.smooth_noise(rng, 2, 1)
    if "flicker" in script:
        cycles = script.distractor_phase(rng, breaths.cycles) * rng.choice([1, 2])
        yield uneven_field, log_uniform(rng, 0.001, 0.04) * np.sin(2 * np.pi * cycles)
    if "screen" in script:
        for colour in rng.random((2, 3)):
            yield (
                uneven_field * colour,
                log_uniform(rng, 0.001, 0.02) * script.noise(rng, log_uniform(rng, 0.03, 1)),
            )
    if "exposure-hunting" in script:
        step, hunt = log_uniform(rng, 0.002, 0.025), script.noise(rng, log_uniform(rng, 0.2, 3))
        yield uniform_field * (1 + rng.choice([0, 0.7]) * rng.normal(size=3)), step * np.round(hunt)
    if "dimming" in script:
        for start_s, end_s in script.episodes(rng, 8, 40, 100):
            yield (
                0.5 + uneven_field / 2,
                -rng.uniform(0.3, 2.6) * script.gate(start_s, end_s, log_uniform(rng, 0.1, 4)),
            )
    if "glare" in script:
        for start_s, end_s in script.episodes(rng, 8, 40, 100):
            yield (
                fields.gaussian(fields.chest, rng.uniform(0.2, 2)),
                rng.uniform(0.4, 1.8) * script.gate(start_s, end_s),
            )


def _spot(rng: np.random.Generator, fields: SpatialFields) -> tuple[Array, Array, float]:
    """A centre, radii and flatness: mostly on the chest, where it misleads most."""
    centre = fields.chest + rng.normal(0, rng.choice([0.04, 0.25]), 2)
    return centre, log_uniform(rng, 0.06, 0.45) * np.exp(rng.normal(0, 0.3, 2)), rng.choice([1, 1, 2.5])


def _alarm_lamp(script: Script, fields: SpatialFields, breaths: Breaths) -> Term:
    rng = script.rng("alarm-lamp")
    wave, when = np.sin(2 * np.pi * script.distractor_phase(rng, breaths.cycles)), script.distractor_gate(rng)
    if rng.random() < 0.7:
        wave = np.where(wave > rng.uniform(-0.4, 0.5), 1.0, -1)
    if breaths.apnoea_s and rng.random() < 0.5:  # The bedside monitor has noticed it.
        when = script.gate(breaths.apnoea_s + rng.uniform(0, 12), np.inf)
    field = fields.gaussian(*_spot(rng, fields)) * _LAMP_COLOURS[rng.integers(len(_LAMP_COLOURS))]
    return field, log_uniform(rng, 0.005, 0.15) * (1 + wave) / 2 * when


def _face_lamp(script: Script, fields: SpatialFields) -> Term:
    """It flickers in the pulse band, with hardly more amplitude than a pulse."""
    rng = script.rng("face-lamp")
    wave = lamp_wave(log_uniform(rng, 0.5, 5) * script.time_s, rng.choice([0, 0.5, rng.random()]))
    field = fields.gaussian(rng.normal((0.5, rng.choice([0.18, 0.5])), 0.05), log_uniform(rng, 0.12, 0.5))
    field = field * _LAMP_COLOURS[rng.integers(len(_LAMP_COLOURS))]
    return field, log_uniform(rng, 0.001, 0.02) * wave * script.distractor_gate(rng)


def _shadow(script: Script, fields: SpatialFields, breaths: Breaths) -> Iterator[Term]:
    """A moving shadow is drawn at a few places along its path, and faded from one to the next."""
    rng = script.rng("shadow")
    (centre, radii, flatness), direction = _spot(rng, fields), random_direction(rng)
    reach, depth = radii.min() * log_uniform(rng, 0.04, 1), log_uniform(rng, 0.015, 0.3)
    if rng.random() < 0.35:  # Of something long: a line, or an arm.
        radii = radii * rng.permutation([0.6, 3])
    position = np.sin(2 * np.pi * script.distractor_phase(rng, breaths.cycles)) * script.distractor_gate(rng)
    for stop in np.linspace(-1, 1, 7):
        weight = np.maximum(0, 1 - 3 * np.abs(position - stop))
        yield -depth * fields.gaussian(centre + stop * reach * direction, radii, flatness), weight
