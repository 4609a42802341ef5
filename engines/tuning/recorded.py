"""Training examples from a unit's recordings: the cells that the monitor chose, with the reference's truth."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edge.inference.network import Backend
from edge.signals.arrays import Array
from edge.signals.window import LOWEST_BPM, SAMPLE_HZ, SAMPLES, WINDOW_S
from edge.vitals.heart.roi.patch import Patch
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from engines.data.clips import Example, augmented_picture, resampled, stretched_positions
from engines.export.calibrate import Run
from engines.recordings.layouts import Recording
from engines.recordings.reference import Reference

_MAX_STRETCH_WINDOWS = 10
MAX_STRETCHES = 200
"""From each recording, by reservoir sampling: about half an hour."""
_MIN_REFERENCE_COHERENCE = 0.5
_MIN_PLAYBACK_SPEED = 0.28
"""Played this slowly, an ordinary heart shows what a bradycardia looks like in the unit's own light."""


@dataclass(frozen=True)
class Stretch:
    """Windows a second apart on the same ROI, joined."""

    cells: Array
    rates_bpm: Array  # Of each window.
    beats: (
        Array | None
    )  # The cardiac phase at each sample, aligned to the rPPG wave; None without a waveform.

    def run(self, rng: np.random.Generator) -> Run:
        """For calibrating. One in three is slowed."""
        slowest = min(1, LOWEST_BPM / self.rates_bpm.min())
        speed = rng.uniform(slowest, 1) if rng.random() < 1 / 3 else 1
        at = speed * np.arange(len(self.cells))
        cells = self._time_stretched(rng, at)
        parts = (slice(start, start + SAMPLES) for start in range(0, len(at) - SAMPLES + 1, SAMPLE_HZ))
        return [([cells[part]], self._rate_bpm(at[part])) for part in parts]

    def example(self, rng: np.random.Generator) -> Example:
        at = stretched_positions(rng, len(self.cells), float(self.rates_bpm.mean()), _MIN_PLAYBACK_SPEED)
        wave = None
        if self.beats is not None:
            wave = np.cos(2 * np.pi * np.interp(at, np.arange(len(self.beats)), self.beats)).astype(
                np.float32
            )
        return Example(augmented_picture(rng, self._time_stretched(rng, at)), wave, self._rate_bpm(at))

    def _rate_bpm(self, at: Array) -> float:
        middles = (SAMPLES - 1) / 2 + SAMPLE_HZ * np.arange(len(self.rates_bpm))
        return float(np.interp(at.mean(), middles, self.rates_bpm) * (at[1] - at[0]))

    def _time_stretched(self, rng: np.random.Generator, at: Array) -> Array:
        """Slowing smooths the sensor noise, which the network could learn as a shortcut. So noise is added back."""
        cells, speed = resampled(self.cells, at), float(at[1] - at[0])
        if speed >= 1:
            return cells
        # Fourth differences hold the noise, in its own colours, and next to nothing of the pulse.
        noise = np.diff(self.cells, 4, axis=0) / 70**0.5
        return cells + (1 - speed) ** 0.5 * noise[rng.integers(len(noise), size=len(at))]


def stretches_of(recording: Recording, options: Options, backend: Backend, delay_s: float) -> list[Stretch]:
    reference, rng = recording.reference(), np.random.default_rng(0)
    kept: list[Stretch] = []
    for number, (end_s, patches) in enumerate(_runs_on_one_roi(recording, Monitor(options, backend))):
        rates_bpm = reference.rate_bpm(end_s + delay_s - np.arange(len(patches))[::-1])
        if np.isfinite(rates_bpm).all():
            stretch = Stretch(_joined(patches), rates_bpm, _beats(reference, end_s + delay_s, patches))
            if len(kept) < MAX_STRETCHES:
                kept.append(stretch)
            elif (place := int(rng.integers(number + 1))) < MAX_STRETCHES:
                kept[place] = stretch
    return kept


def _joined(patches: list[Patch]) -> Array:
    """Joined by their first differences, as each window is anchored to its own last frame."""
    steps = [
        np.diff(patches[0].cells, axis=0),
        *(np.diff(each.cells[-SAMPLE_HZ - 1 :], axis=0) for each in patches[1:]),
    ]
    return np.maximum(0, np.cumsum(np.concatenate([patches[0].cells[:1], *steps]), 0))


def _runs_on_one_roi(recording: Recording, monitor: Monitor) -> Iterator[tuple[float, list[Patch]]]:
    run: list[Patch] = []
    end_s = 0.0
    for reading in monitor.watch(recording.frames()):
        patch = monitor.pipeline.heartbeat.patch if monitor.pipeline and reading.pulse is not None else None
        joins = patch and run and patch.region == run[-1].region
        if run and (not joins or len(run) == _MAX_STRETCH_WINDOWS):
            yield end_s, run
            run = []
        if patch:
            run, end_s = [*run, patch], reading.stream_time_s
    if run:
        yield end_s, run


def _beats(reference: Reference, end_s: float, patches: list[Patch]) -> Array | None:
    """A foot's pulse lags the face's, so the reference's phase is shifted to match the rPPG wave."""
    wave = np.concatenate([patches[0].wave, *(each.wave[-SAMPLE_HZ:] for each in patches[1:])])
    time_s = end_s - WINDOW_S - (len(patches) - 1) + np.arange(len(wave)) / SAMPLE_HZ
    beats_s = reference.beats_s
    if len(beats_s) < 2 or beats_s[0] > time_s[0] or beats_s[-1] < time_s[-1]:
        return None
    beats = np.interp(time_s, beats_s, np.arange(len(beats_s)))
    coherence = np.mean(wave * np.exp(-2j * np.pi * beats)) * 2**0.5 / (wave.std() + 1e-9)
    return beats + np.angle(coherence) / (2 * np.pi) if abs(coherence) > _MIN_REFERENCE_COHERENCE else None
