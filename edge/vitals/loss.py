"""Telling a pulse that has gone from one that can no longer be seen."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from edge.pictures.box import Box
from edge.scene.skin import NOISE_AMPLITUDE, SIDE, Patch, tightened
from edge.scene.view import View
from edge.signals.arrays import Array, mean, middle, over_time, share
from edge.signals.spectrum import TIME_S
from edge.signals.window import HIGHEST_BPM, LOWEST_BPM, SAMPLE_HZ, SAMPLES, band_pass, detrender

_STRONG_PERCENT = {False: 0.09, True: 0.05}
"""The pulse's depth in green, and in grey. A fainter one can fade for harmless reasons."""
_STRONG_OVER_NOISE = 2.7
"""Over the loudest tone in all that is not the pulse."""
_STRONG_FOR_S = 4
_GONE = 0.38
"""Of the usual size, at any rate in the band. Movement and noise count too, so only a quiet trace is ever under it."""
_GOING = 0.7
"""A window can still be trusted when its last beats are this small, but must not become the usual."""
_RECENT = 4 * SAMPLE_HZ
_SLOW_BPM = np.arange(18.0, LOWEST_BPM + 16)
_OVERTONE = 0.5
"""The most that a pulse below the band has within it."""
_SAME_LIGHT, _SAME_LOOK = 0.25, 0.08
"""How far the logarithm of any colour may stray: in the patch as a whole, and in its cells apart from that."""
_SHADOW = np.array([0.03, 0, 0.03], np.float32)
"""Red or blue can be all but unlit, and its noise is then no change."""
_REMEMBERED_S = 20
_TRIAL_S = 10
"""A region in which the pulse does not prove strong by then gives way to another."""
_LEARNING = 0.25


@dataclass(frozen=True)
class Signature:
    """How the pulse has lately shown in one region's cells."""

    region: Box
    is_grey: bool
    level: Array  # `[cells, 3]`
    grain: float
    depths: Array  # `[cells, 3]`: the pulse's amplitude, as a share of the level.
    noise: Array  # `[cells, 3, 3]`: the covariance of all else.

    def trace(self, change: Array) -> Array:
        """The pulse, with the usual one at an amplitude of 1."""
        return change.reshape(SAMPLES, -1) @ self._weights.ravel()

    @property
    def depth_percent(self) -> float:
        return 100 * float((self._weights * self.depths).sum(1) @ np.abs(self.depths[:, 1]))

    def is_in_plain_view(self, cells: Array, view: View) -> bool:
        ratios = np.sort(np.log((_level(cells) + _SHADOW) / (self.level + _SHADOW)), 0)
        low, overall, high = ratios[np.array([1, 4, 7]) * len(ratios) // 8]
        strayed = np.maximum(high - overall, overall - low).max()
        looks_alike = np.abs(overall).max() < _SAME_LIGHT and strayed < _SAME_LOOK
        # A codec that holds the picture still, and a sensor that clips, take the noise away with the pulse.
        live = _grain(cells) > 0.5 * self.grain
        return (
            looks_alike
            and live
            and not view.light.blurred
            and share(view.hands.cells[self.region.slices]) < 0.05
        )

    @cached_property
    def _weights(self) -> Array:
        floor = 0.01 * self.noise.trace(0, 1, 2)[:, None, None] + 1e-10
        weights = np.linalg.solve(self.noise + floor * np.eye(3, dtype=np.float32), self.depths[..., None])[
            ..., 0
        ]
        return weights / ((weights * self.depths).sum() + 1e-12)


class PulseLoss:
    """Learns a pulse while it is trusted, and listens for that very pulse when it is not."""

    def __init__(self) -> None:
        self._signature: Signature | None = None
        self._cells: Array | None = None  # This second's, if the signature's skin is in plain view.
        self._change = self._trace = np.zeros(SAMPLES, np.float32)
        self._strong_s = self._weak_s = self._unheard_s = self._lost_s = 0
        self.is_going = False  # The last seconds lack the beat that the rest of the window still holds.
        self.is_usual = False  # This second's beat shows in the same cells and colours as ever, and as deep.

    @property
    def region(self) -> Box | None:
        """The skin that pulses most."""
        return self._signature.region if self._signature else None

    def skip(self) -> None:
        """A second passes in which the skin cannot be seen."""
        self._cells, self._lost_s, self.is_going, self.is_usual = None, 0, False, False
        self._unheard_s += 1
        if self._unheard_s > _REMEMBERED_S:
            self._signature, self._strong_s = None, 0

    def lost_for_s(self, view: View, patch: Patch, beat: Array) -> int:
        """Once a second: how long the pulse has been gone, or below the band, from skin in plain view."""
        known, lost_s = self._signature, self._lost_s
        self.skip()
        if known is None or known.is_grey != view.is_grey:
            return 0
        if known.is_in_plain_view(cells := view.cells(known.region, SIDE, SIDE), view):
            self._cells, self._change = cells, _change(cells)
            trace = self._trace = known.trace(self._change)
            strong = self._strong_s >= _STRONG_FOR_S
            self.is_going = strong and _latest(trace, beat) < _GONE
            self.is_usual = (
                strong and _GOING < 2 * mean(trace * beat.real / (np.abs(beat) + 1e-9)) < 1 / _GOING
            )
            # A pulse that changes its pace or its depth is no strong tone either, but CellNet still extracts it.
            has_faded = strong and patch.loudness < NOISE_AMPLITUDE
            if (has_faded and _loudest_tone(trace) < _GONE) or _is_below_the_band(trace, has_faded):
                self._lost_s, self._unheard_s = lost_s + 1, 0
        return self._lost_s

    def learn(self, view: View, patch: Patch, beat: Array) -> None:
        """After `lost_for_s`, from a window whose rate was given."""
        known, cells, self._unheard_s = self._signature, self._cells, 0
        if known is None or cells is None or self._weak_s > _TRIAL_S:
            region = tightened(patch, view)
            cells = view.cells(region, SIDE, SIDE)
            self._signature = _signature_of(region, cells, _change(cells), beat, view.is_grey)
            self._strong_s = self._weak_s = 0
            return
        trace = self._trace
        if self._strong_s >= _STRONG_FOR_S and _latest(trace, beat) < _GOING:
            return
        clear = _STRONG_OVER_NOISE * _loudest_tone(_unexplained(trace, beat)) < min(1, _loudest_tone(trace))
        strong = clear and known.depth_percent >= _STRONG_PERCENT[view.is_grey]
        self._strong_s = min(3 * _STRONG_FOR_S, max(0, self._strong_s + (1 if strong else -1)))
        self._weak_s = 0 if self._strong_s else self._weak_s + 1
        new = _signature_of(known.region, cells, self._change, beat, view.is_grey)
        self._signature = replace(
            new,
            depths=known.depths + _LEARNING * (new.depths - known.depths),
            noise=known.noise + _LEARNING * (new.noise - known.noise),
        )


def _signature_of(region: Box, cells: Array, change: Array, beat: Array, is_grey: bool) -> Signature:
    wave = (beat.real / (np.abs(beat) + 1e-9)).astype(np.float32)
    depths = np.tensordot(wave / (wave.dot(wave) + 1e-9), change, 1)
    rest = np.ascontiguousarray((change - wave[:, None, None] * depths).transpose(1, 2, 0))
    shared = rest.mean(0)  # What all cells have in common does not average out.
    noise = (rest @ rest.transpose(0, 2, 1) + 0.5 * len(rest) * shared @ shared.T) / SAMPLES
    return Signature(region, is_grey, _level(cells), _grain(cells), depths, noise)


def _loudest_tone(trace: Array) -> float:
    """Its amplitude in the last seconds. Noise spreads over the whole band, so little of it is in one tone."""
    return float(np.abs(_tones() @ trace).max())


@cache
def _tones() -> Array:
    angles = 2 * np.pi * np.arange(LOWEST_BPM + 5, HIGHEST_BPM, 4)[:, None] / 60 * TIME_S[:_RECENT]
    return (np.exp(1j * angles) @ band_pass()[-_RECENT:] * (2 / _RECENT)).astype(np.complex64)


def _latest(trace: Array, beat: Array) -> float:
    """The beat's amplitude in the last two seconds."""
    unit = (beat / (np.abs(beat) + 1e-9))[-2 * SAMPLE_HZ :]
    return 2 * abs(complex(unit @ trace[-len(unit) :])) / len(unit)


def _level(cells: Array) -> Array:
    return over_time(cells[-SAMPLE_HZ:]).reshape(-1, 3) + np.float32(0.002)


def _change(cells: Array) -> Array:
    """`[128, cells, 3]`, as a share of the level, with what is slower than 18 a minute taken out."""
    flat = cells.reshape(SAMPLES, -1)
    return (detrender(SAMPLES, 12000) @ (flat - flat[-1])).reshape(SAMPLES, -1, 3) / _level(cells)


def _grain(cells: Array) -> float:
    """The sensor's noise: what neighbouring cells do not share, in the last seconds."""
    return middle(np.abs(np.diff(np.diff(cells[-_RECENT:, ..., 1], axis=0), axis=1)).mean(0))


def _unexplained(trace: Array, beat: Array) -> Array:
    unit = beat / (np.abs(beat) + 1e-9)
    shapes = np.array([part for each in (unit, unit**2, unit**3) for part in (each.real, each.imag)])
    return trace - (shapes @ trace * (2 / SAMPLES)) @ shapes


def _is_below_the_band(trace: Array, has_faded: bool) -> bool:
    """Whether the usual pulse is still there, in its usual size, and is all there is, but slower than can be read."""
    last = np.convolve(trace, np.ones(3) / 3, "valid")[-5 * SAMPLE_HZ :]
    last -= mean(last)
    held = _slow_pulses().transpose(0, 2, 1) @ last
    best = int((held[:, :2] ** 2).sum(1).argmax())
    first, whole = (held[best, :2] ** 2).sum(), (held[best] ** 2).sum()
    amplitude = (2 * first / len(last)) ** 0.5
    energy = last.dot(last)
    if not (_SLOW_BPM[best] < LOWEST_BPM - 2 and 0.5 < amplitude < 2):
        return False
    is_all = first > 0.6 * energy and whole > 0.8 * energy
    return bool(is_all or (has_faded and _loudest_tone(trace) < _OVERTONE))


@cache
def _slow_pulses() -> Array:
    """For each slow rate, orthonormal waves that span a beat and its two harmonics over 5 s."""
    angles = 2 * np.pi * _SLOW_BPM[:, None] / 60 * TIME_S[: 5 * SAMPLE_HZ]
    waves = np.stack([wave(times * angles) for times in (1, 2, 3) for wave in (np.cos, np.sin)], 2)
    return np.linalg.qr(waves - waves.mean(1, keepdims=True))[0]
