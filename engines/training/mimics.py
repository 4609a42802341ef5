"""Augmentation: adding mimics of breathing to stored scenes, so that every rollout meets a new hard negative."""

from dataclasses import replace

import numpy as np

from edge.scene.motion.optical_flow import BLOCK, block_moments
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ
from edge.vitals.respiration.observation import LEVELS, in_levels
from engines.scenes.backdrop import Backdrop
from engines.scenes.lighting import draw_lighting
from engines.scenes.motion import SpatialFields
from engines.scenes.physiology import Breaths, draw_heartbeats
from engines.scenes.pool import StoredScene
from engines.scenes.script import MIN_DURATION_S, TRUTH_HZ, Script

_LIGHT_KINDS = ("shadow", "shadow", "shadow", "alarm-lamp", "alarm-lamp", "rolling-bands")


def with_cardiac_motion(scene: StoredScene, rng: np.random.Generator) -> StoredScene:
    """A slowing heart that moves the chest in the breaths' own pattern. Flow is linear, so it is simply added."""
    truth, moments = scene.truth, np.concatenate([each.moments for each in scene.observations], 1)
    kinds, seconds = frozenset({"bradycardia"}), max(MIN_DURATION_S, len(scene.observations))
    script, time_s = Script(int(rng.integers(2**31)), seconds, kinds), np.arange(moments.shape[1]) / SAMPLE_HZ
    pauses = np.convolve(truth.paused, np.ones(10 * truth.hertz), "valid")
    heart = draw_heartbeats(script, float(pauses.argmax() / truth.hertz))
    volume = np.interp(time_s, np.arange(len(truth.volume)) / truth.hertz, truth.volume)
    shake = rng.uniform(0.15, 0.65) * np.interp(time_s, script.time_s, heart.wave)
    breath, beat = (np.diff(each, prepend=each[0]).astype(np.float32) for each in (volume, shake))
    for term, order in enumerate((1, 1, 2, 1)):  # The third moment is the change's square.
        regressor = breath**order - (breath**order).mean()
        pattern = np.tensordot(regressor, moments[term], 1) / (regressor @ regressor + 1e-9)
        moments[term] += np.multiply.outer(beat**order, pattern)
    shaken = np.split(moments, len(scene.observations), 1)
    observations = [
        replace(second, moments=own) for second, own in zip(scene.observations, shaken, strict=True)
    ]
    return replace(
        scene, observations=observations, truth=replace(truth, beats=heart.beats[:: TRUTH_HZ // truth.hertz])
    )


def with_changing_light(scene: StoredScene, rng: np.random.Generator) -> StoredScene:
    """The flow that the light alone would give each second's picture is added to that second's own."""
    truth, seconds = scene.truth, max(MIN_DURATION_S, len(scene.observations))
    script = Script(int(rng.integers(2**31)), seconds, frozenset({str(rng.choice(_LIGHT_KINDS))}))
    cycles = np.interp(script.time_s, np.arange(len(truth.breaths)) / truth.hertz, truth.breaths)
    breaths = Breaths(cycles, cycles, cycles, truth.paused.argmax() / truth.hertz or None)
    terms = list(draw_lighting(script, _fields(scene), breaths))
    fields = np.array([field.mean(-1) for field, _ in terms], np.float32)
    signals = np.array([signal[:: TRUTH_HZ // SAMPLE_HZ] for _, signal in terms], np.float32).T
    observations = []
    for at, second in enumerate(scene.observations):
        light = np.exp(np.tensordot(signals[at * SAMPLE_HZ :][: SAMPLE_HZ + 1], fields, 1))
        lit = second.intensity * light
        added = in_levels(block_moments(np.repeat(lit[:, None] / LEVELS, 3, 1)))
        observations.append(replace(second, moments=second.moments + added, intensity=lit[-1]))
    return replace(scene, observations=observations)


def _fields(scene: StoredScene) -> SpatialFields:
    """With a sample for each cell. The chest is where the flow follows the breaths best."""
    truth, first = scene.truth, scene.observations[0]
    flow = np.concatenate([each.moments[:2] for each in scene.observations], 1)
    volume = np.interp(
        np.arange(flow.shape[1]) / SAMPLE_HZ, np.arange(len(truth.volume)) / truth.hertz, truth.volume
    )
    coherence = (np.tensordot(np.gradient(volume), flow, (0, 1)) ** 2).sum(0) / ((flow**2).sum((0, 1)) + 1e-9)
    row, column = np.unravel_index(coherence.argmax(), coherence.shape)
    box, side = first.place, max(first.place.width, first.place.height)
    chest = (BLOCK * (np.array([column, row]) + 0.5) - (box.x, box.y)) / side
    body: Array = np.ones(5 * np.array(first.intensity.shape), np.float32)
    return SpatialFields(
        Backdrop(body, body, body, body, 5.0 * np.array([[side, 0, box.x], [0, side, box.y]]), chest)
    )
