"""The reference record: how this infant's pulse has lately shown. It tells a lost pulse from one that is hidden."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from edge.pictures.box import Box
from edge.scene.state import SceneState
from edge.signals.arrays import Array, log, mean, median, share, standard_deviation, time_mean
from edge.signals.spectrum import RATES_BPM, TIME_S, power
from edge.signals.window import LOWEST_BPM, SAMPLE_HZ, SAMPLES, band_pass, detrending_matrix
from edge.vitals.heart.parameters import PARAMETERS
from edge.vitals.heart.rate.estimate import Estimate
from edge.vitals.heart.roi.patch import SIDE, Patch, tightened

_RECENT = 4 * SAMPLE_HZ
_RECENT_BPM = RATES_BPM[RATES_BPM > LOWEST_BPM][::4]
_LEVEL_OFFSET = np.array([0.03, 0.002, 0.03], np.float32)
"""Added to each level. Red or blue can be all but unlit, and its noise is then no change."""


class ReferenceFeatures(NamedTuple):
    """All are 0 without a record. An amplitude is along the record's pattern, over the usual pulse's."""

    support: float = 0  # The windows that have confirmed the record.
    log_age_s: float = 0
    log_usual_depth: float = 0
    log_usual_noise: float = 0  # The largest tone beside the pulse.
    log_rate_change: float = 0
    log_fastest_rate: float = 0  # Over a carer's fastest.
    shared_area: float = 0  # With this second's ROI.
    match: float = 0  # The amplitude of this second's beat,
    latest_match: float = 0  # and of its last two seconds.
    log_recent_tone: float = 0  # The largest amplitude at any rate, in the last four seconds,
    log_window_tone: float = 0  # and in the window.
    log_former_tone: float = 0  # Near the fastest rate, in the last four seconds.
    log_slow_tone: float = 0  # Below the band.
    log_recent_power: float = 0
    log_light_change: float = 0  # Of the region as a whole,
    log_appearance_change: float = 0  # and of its cells apart from that.
    log_grain_change: float = 0  # A codec that holds the picture still takes the noise away with the pulse.
    reference_hand_share: float = 0
    log_reference_speed: float = 0


@dataclass(frozen=True)
class PulseReference:
    region: Box
    is_grey: bool
    level: Array  # `[cells, 3]`
    grain: float
    depths: Array  # `[cells, 3]`: the pulse's amplitude, as a share of the level.
    covariance: Array  # `[cells, 3, 3]`, of all else.
    rate_bpm: float
    fastest_bpm: float
    noise: float = 1
    support: int = 1
    age_s: int = 0

    @classmethod
    def of(cls, region: Box, scene: SceneState, estimate: Estimate) -> "PulseReference":
        cells = scene.cells(region, SIDE, SIDE)
        change, wave = _change(cells), estimate.phasor.real.astype(np.float32)
        depths = np.tensordot(wave / (wave.dot(wave) + 1e-9), change, 1)
        rest = np.ascontiguousarray((change - wave[:, None, None] * depths).transpose(1, 2, 0))
        shared = rest.mean(0)  # What all cells have in common does not average out.
        covariance = (rest @ rest.transpose(0, 2, 1) + 0.5 * len(rest) * shared @ shared.T) / SAMPLES
        rates_bpm = estimate.rate_bpm, estimate.rate_bpm
        return cls(region, scene.is_grey, _level(cells), _grain(cells), depths, covariance, *rates_bpm)

    @cached_property
    def weights(self) -> Array:
        """The matched filter, under which the usual pulse has an amplitude of 1."""
        floor = self.covariance.trace(0, 1, 2)[:, None, None] / 100 + 1e-10
        weights = np.linalg.solve(
            self.covariance + floor * np.eye(3, dtype=np.float32), self.depths[..., None]
        )
        return weights[..., 0] / ((weights[..., 0] * self.depths).sum() + 1e-12)

    def trace(self, scene: SceneState) -> Array:
        return _change(scene.cells(self.region, SIDE, SIDE)).reshape(SAMPLES, -1) @ self.weights.ravel()

    def aged(self) -> "PulseReference | None":
        return replace(self, age_s=self.age_s + 1) if self.age_s < PARAMETERS.max_reference_age_s else None

    def features(self, scene: SceneState, patch: Patch, estimate: Estimate) -> ReferenceFeatures:
        cells, trace = scene.cells(self.region, SIDE, SIDE), self.trace(scene)
        ratios = np.sort(np.log((_level(cells) + _LEVEL_OFFSET) / (self.level + _LEVEL_OFFSET)), 0)
        low, overall, high = ratios[np.array([1, 4, 7]) * len(ratios) // 8]
        along = 2 * trace * estimate.phasor
        slow = np.exp(2j * np.pi * np.outer(np.linspace(0.5, 1, 5) * LOWEST_BPM / 60, TIME_S))
        return ReferenceFeatures(
            self.support,
            log(self.age_s),
            log((self.weights * self.depths).sum(1) @ np.abs(self.depths[:, 1])),
            log(self.noise),
            log(abs(estimate.rate_bpm) / self.rate_bpm),
            log(self.fastest_bpm / PARAMETERS.max_carer_bpm),
            self.region.within(patch.region).area / min(self.region.area, patch.region.area),
            min(2, mean(along.real)),
            min(2, abs(along[-2 * SAMPLE_HZ :].mean())),
            log(_recent_tone(trace)),
            log(2 * power(trace).max()) / 2,
            log(_recent_tone(trace, np.abs(_RECENT_BPM - self.fastest_bpm) <= PARAMETERS.same_heart_bpm)),
            log(np.abs(slow @ trace).max() * 2 / SAMPLES),
            log(standard_deviation((band_pass() @ trace)[-2 * SAMPLE_HZ :])),
            log(np.abs(overall).max()),
            log(np.maximum(high - overall, overall - low).max()),
            log(_grain(cells) / (self.grain + 1e-9)),
            share(scene.hands.cells[self.region.slices]),
            log(median(scene.motion.speed(self.region))),
        )


def updated_reference(
    known: PulseReference | None, seen: ReferenceFeatures, scene: SceneState, patch: Patch, estimate: Estimate
) -> PulseReference:
    """From a window that the calibration trusts. `seen` is how it compares with the known record."""
    is_same_skin = seen.log_appearance_change < log(PARAMETERS.max_appearance_change)
    if known and is_same_skin and seen.shared_area > 0.5 and seen.match > PARAMETERS.min_reference_match:
        new, step = PulseReference.of(known.region, scene, estimate), 1 / PARAMETERS.reference_memory_s
        noise = _recent_tone(_without_beat(known.trace(scene), estimate.phasor))
        return replace(
            new,
            depths=known.depths + step * min(1, seen.latest_match) ** 2 * (new.depths - known.depths),
            covariance=known.covariance + step * (new.covariance - known.covariance),
            noise=known.noise + max(step, 1 / known.support) * (noise - known.noise),
            fastest_bpm=max(known.fastest_bpm, new.rate_bpm),
            support=min(known.support + 1, 2 * PARAMETERS.reference_memory_s),
        )
    if known and is_same_skin and known.support > PARAMETERS.reference_memory_s:
        return replace(known, support=known.support - 2)  # One window elsewhere may be chance.
    new = PulseReference.of(tightened(patch, scene), scene, estimate)
    is_same_heart = known and abs(known.rate_bpm - new.rate_bpm) <= PARAMETERS.same_heart_bpm
    return replace(new, fastest_bpm=known.fastest_bpm) if known and is_same_heart else new


def _recent_tone(trace: Array, among: Array | slice = slice(None)) -> float:
    """Noise spreads over the whole band, so little of it is in one tone."""
    return float(np.abs(_recent_tones()[among] @ trace).max(initial=0))


@cache
def _recent_tones() -> Array:
    angles = 2 * np.pi * _RECENT_BPM[:, None] / 60 * TIME_S[:_RECENT]
    return (np.exp(1j * angles) @ band_pass()[-_RECENT:] * (2 / _RECENT)).astype(np.complex64)


def _without_beat(trace: Array, phasor: Array) -> Array:
    shapes = np.array([part for each in (phasor, phasor**2, phasor**3) for part in (each.real, each.imag)])
    return trace - (shapes @ trace * (2 / SAMPLES)) @ shapes


def _level(cells: Array) -> Array:
    return time_mean(cells[-SAMPLE_HZ:]).reshape(-1, 3)


def _change(cells: Array) -> Array:
    """`[128, cells, 3]`, as a share of the level, with what is slower than 18 a minute taken out."""
    flat = cells.reshape(SAMPLES, -1)
    return (detrending_matrix(SAMPLES, 12000) @ (flat - flat[-1])).reshape(SAMPLES, -1, 3) / (
        _level(cells) + _LEVEL_OFFSET[1]
    )


def _grain(cells: Array) -> float:
    """The sensor's noise: what neighbouring cells do not share, in the last seconds."""
    return median(np.abs(np.diff(np.diff(cells[-_RECENT:, ..., 1], axis=0), axis=1)).mean(0))
