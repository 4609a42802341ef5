"""A scene's true breathing and heartbeat, breath by breath."""

from dataclasses import dataclass

import numpy as np

from edge.signals.arrays import Array
from edge.simulator.cells import log_uniform
from edge.simulator.rhythm import PretermHeart, pulse_wave
from engines.scenes.script import TRUTH_HZ, Script


@dataclass(frozen=True)
class Breaths:
    """Time series at the script's times."""

    volume: Array  # 0 at rest, and about 1 at the top of a usual breath.
    cycles: Array  # The respiratory phase in breaths: an integer at each peak, and constant in a pause.
    active: Array  # False in a pause.
    apnoea_s: float | None  # When the last breath before an apnoea ended.


@dataclass(frozen=True)
class Heartbeats:
    beats: Array  # The cardiac phase in beats; constant where there is no pulse.
    wave: Array  # Blood volume, with a peak of about 1.


def draw_breaths(script: Script) -> Breaths:
    rng, time_s = script.rng("breaths"), script.time_s
    volume, active = np.zeros_like(time_s), np.zeros(len(time_s), bool)
    if "no-breaths" in script:
        return Breaths(volume, volume, active, None)
    period_s = 60 / (log_uniform(rng, 15, 100) if rng.random() < 0.5 else log_uniform(rng, 18, 62))
    if "tachypnoea" in script:
        period_s = 60 / script.rng("tachypnoea").uniform(70, 110)
    irregular = 0 if "ventilator" in script else rng.uniform(0.15, 1)
    period_factor = np.exp(irregular * rng.uniform(0.03, 0.16) * script.noise(rng, rng.uniform(2, 12)))
    depths = np.exp(irregular * rng.uniform(0.05, 0.4) * script.noise(rng, rng.uniform(2, 15)))
    if "change-of-pace" in script:
        change = script.rng("change-of-pace")
        for start_s, end_s in script.episodes(change, 8, 60, 40):
            period_factor *= 1 + change.uniform(-0.35, 0.5) * script.gate(
                start_s, end_s, change.uniform(1, 8)
            )
    if "shallow-breathing" in script:
        for start_s, end_s in script.episodes(rng, 6, 40, 60):
            depths *= 1 - rng.uniform(0.4, 0.75) * script.gate(start_s, end_s, rng.uniform(1, 8))
    jitter, depth_jitter = irregular * rng.uniform(0.03, 0.17), irregular * rng.uniform(0.05, 0.35)
    inspiration, peaked, holds = rng.uniform(0.25, 0.52), rng.uniform(0, 3) ** 2 / 3, rng.random() < 0.3
    pauses, apnoea_s = _pauses(script, rng), None
    knots: list[tuple[float, float]] = []
    start_s, level = -rng.uniform(0, 1) * period_s, 0.0
    while start_s < time_s[-1]:
        now = max(0, int(start_s * TRUTH_HZ))
        sighs = rng.random() < 0.03 * irregular
        length_s = max(
            0.5, period_s * period_factor[now] * np.exp(jitter * rng.normal()) * (1.25 if sighs else 1)
        )
        depth = depths[now] * np.exp(depth_jitter * rng.normal()) * (rng.uniform(1.6, 3) if sighs else 1)
        rest_s = rng.uniform(0, 4) * (sighs and rng.random() < 0.5)
        while pauses and pauses[0][0] <= start_s + length_s:
            _, wanted_s, is_apnoea = pauses.pop(0)
            rest_s, apnoea_s = max(rest_s, wanted_s), start_s + length_s if is_apnoea else apnoea_s
        held = depth * rng.random() * (holds and rest_s > 2)
        during = slice(*np.searchsorted(time_s, [start_s, start_s + length_s]))
        volume[during] = _breath(
            (time_s[during] - start_s) / length_s, inspiration, peaked, level, depth, held
        )
        volume[during.stop :], active[during], level = held, True, held
        count = len(knots) // 2
        knots += [(start_s + 1e-6, count - inspiration), (start_s + length_s, count + 1 - inspiration)]
        start_s += length_s + rest_s
    return Breaths(volume, np.interp(time_s, *np.transpose(knots)), active, apnoea_s)


def _breath(
    phase: Array, inspiration: float, peaked: float, before: float, top: float, after: float
) -> Array:
    """An active rise, and a fall that is anything from a cosine to a quick passive recoil."""
    rise = (0.5 - 0.5 * np.cos(np.pi * phase / inspiration)) ** (1 + 0.2 * peaked)
    fall = (0.5 + 0.5 * np.cos(np.pi * (phase - inspiration) / (1 - inspiration))) ** (1 + peaked)
    return np.where(phase < inspiration, before + (top - before) * rise, after + (top - after) * fall)


def _pauses(script: Script, rng: np.random.Generator) -> list[tuple[float, float, bool]]:
    """The start and length of each, and whether it is an apnoea. Breaths come between any two."""
    pauses, apnoea = [], (np.inf, 0.0)
    if "apnoea" in script:
        apnoea = (script.onset_s or rng.uniform(12, 0.7 * script.seconds), rng.uniform(10, 60))
        apnoea = (apnoea[0], 2.0 * script.seconds) if script.onset_s else apnoea
        pauses.append((*apnoea, True))
    if "periodic-breathing" in script:
        for start_s, end_s in script.episodes(rng, 3, 12, rng.uniform(16, 30)):
            if end_s + 9 < apnoea[0] or start_s > sum(apnoea) + 9:
                pauses.append((start_s, end_s - start_s, False))
    return sorted(pauses)


def draw_heartbeats(script: Script, apnoea_s: float | None) -> Heartbeats:
    """A bradycardia follows an apnoea's onset, if there is one."""
    rng, time_s = script.rng("heart"), script.time_s
    baseline_bpm = rng.uniform(105, 190) if rng.random() < 0.85 else rng.uniform(30, 320)
    rate_bpm = np.full(len(time_s), baseline_bpm)
    for kind, lowest, highest in (("bradycardia", 30, 95), ("tachycardia", 205, 320)):
        if kind in script:
            start_s = (apnoea_s or rng.uniform(10, 0.7 * script.seconds)) + rng.uniform(0, 10)
            spell = script.gate(start_s, start_s + rng.uniform(15, 60), rng.uniform(1, 10))
            rate_bpm += spell * (rng.uniform(lowest, highest) - rate_bpm)
    beating = np.full(len(time_s), float("no-pulse" not in script))
    if "arrest" in script:
        beating *= 1 - script.gate(rng.uniform(15, 0.7 * script.seconds), np.inf, rng.uniform(0.2, 3))
    beats = rng.random() + np.cumsum(rate_bpm * PretermHeart(rng)(time_s) * (beating > 0)) / (60 * TRUTH_HZ)
    amplitude = 1 + rng.uniform(0, 0.2) * script.noise(rng, 1.5)
    if "fading-pulse" in script:
        fading = script.rng("fading-pulse")
        for start_s, end_s in script.episodes(fading, 6, 40, 40):
            amplitude *= 1 - fading.uniform(0.4, 0.8) * script.gate(start_s, end_s, fading.uniform(1, 8))
    return Heartbeats(
        beats, beating * amplitude * pulse_wave(beats, rng.uniform(0.05, 0.45), rng.uniform(0, 2.2))
    )
