"""The last 16 s of optical flow around the infant, in bins and at 10 Hz."""

from collections import deque

import cv2
import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ, SAMPLES
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.bins import Bins
from edge.vitals.respiration.observation import Observation
from edge.vitals.respiration.parameters import BINS, PARAMETERS, WINDOW_S, WINDOW_SAMPLES

NOISE_FLOOR = 2.5e-5
"""In squared levels: one level's change in a few of a block's pixels. Between key frames there is often none."""
COURSES = 2 + BINS + 2
_DECIMATION = np.maximum(
    0, 1 - np.abs(np.arange(SAMPLE_HZ + 1) - 1 - 2 * np.arange(RESPIRATION_SAMPLE_HZ)[:, None]) / 2
).astype(np.float32)
"""Sums steps at 20 Hz into steps at 10. Its double null at 10 Hz keeps an oscillator's shaking out of the band."""


class FlowWindow:
    """The newest sample comes last. Seconds that were unusable, or lie before the start, are zero."""

    def __init__(self, first: Observation) -> None:
        self.bins = Bins.around(first.place, first.texture.shape[1:])
        self._seconds: deque[Observation | None] = deque(maxlen=WINDOW_S)
        # Whitened flow across and down, then the gain: each is the change that it explains, in levels.
        self.steps = np.zeros((3, BINS * BINS, WINDOW_SAMPLES), np.float32)
        self.log_change = np.zeros((BINS * BINS, WINDOW_S), np.float32)  # All of it, in each second.
        # The camera's shifts across and down, the lamp's gain in each row, the mean log change, and what is usable.
        self.courses = np.zeros((COURSES, WINDOW_SAMPLES), np.float32)
        self.beat = np.zeros(WINDOW_SAMPLES, np.complex64)  # The heart's phase, and 0 where it is not known.
        self.texture = np.ones(BINS * BINS, np.float32)
        self.level = np.ones(BINS * BINS, np.float32)
        self._last_step = np.zeros((1, 4 * BINS * BINS + 2 + BINS), np.float32)

    def append(self, second: Observation | None) -> None:
        """None is a second without frames."""
        wanted = Bins.around(second.place, self.bins.blocks) if second else self.bins
        if wanted.region.overlap(self.bins.region) < PARAMETERS.min_region_overlap:
            self.bins = wanted
            for each in self._seconds:
                self._pool(each)
        self._seconds.append(second)
        self._pool(second)
        _shift_in(self.beat, np.zeros(RESPIRATION_SAMPLE_HZ))
        if second and second.beat is not None:
            beat = second.beat[:: SAMPLE_HZ // RESPIRATION_SAMPLE_HZ]
            # A window's first second is less sure than the last window's reading of it.
            beat = beat[RESPIRATION_SAMPLE_HZ if self.beat[-SAMPLES // 2] else 0 :]
            self.beat[-len(beat) :] = beat / (np.abs(beat) + NOISE_FLOOR)

    def _pool(self, second: Observation | None) -> None:
        if second is None or not second.is_usable:
            self._last_step[:] = 0
            _shift_in(self.steps, np.zeros(RESPIRATION_SAMPLE_HZ))
            _shift_in(self.courses, np.zeros(RESPIRATION_SAMPLE_HZ))
            _shift_in(self.log_change, np.zeros(1))
            return
        levels = cv2.resize(second.intensity, self.bins.blocks[::-1], interpolation=cv2.INTER_AREA)
        # Most of a row's blocks show the lamp alone. A rolling shutter gives each row another share of it.
        lamp = np.sort(second.moments[3] / (levels + 1))[..., levels.shape[1] // 2]
        moments = self.bins.mean(second.moments).transpose(1, 0, 2).reshape(SAMPLE_HZ, -1)
        fast = np.concatenate([moments, second.camera, self.bins.row_mean(lamp)], 1)
        slow = (_DECIMATION @ np.concatenate([self._last_step, fast])).T
        self._last_step = fast[-1:]
        xt, yt, tt, gain = slow[: -2 - BINS].reshape(4, BINS * BINS, -1)
        xx, xy, yy, self.level = self.bins.mean(np.concatenate([second.texture, levels[None]]))
        self.texture = xx + yy
        uu, uv, vv = _inverse_root(xx, xy, yy)[..., None]
        root = np.sqrt(self.bins.counts)[:, None]  # So that noise is of one size in bins of any size.
        _shift_in(self.steps, np.array([uu * xt + uv * yt, uv * xt + vv * yt, gain]) * root)
        log_change = np.log1p(np.maximum(tt, 0) / NOISE_FLOOR)
        _shift_in(self.log_change, log_change.mean(1, keepdims=True))
        overall = log_change.sum(0, keepdims=True) / np.count_nonzero(root)
        _shift_in(self.courses, np.concatenate([slow[-2 - BINS :], overall, np.ones_like(overall)]))


def _inverse_root(xx: Array, xy: Array, yy: Array) -> Array:
    """The inverse square root of each structure tensor. A ridge keeps a plain block's noise from growing."""
    ridge = (xx + yy) / 100 + NOISE_FLOOR
    xx, yy = xx + ridge, yy + ridge
    root = np.sqrt(xx * yy - xy * xy)
    return np.array([yy + root, -xy, xx + root]) / (root * np.sqrt(xx + yy + 2 * root))


def _shift_in(history: Array, new: Array) -> None:
    count = new.shape[-1]
    history[..., :-count] = history[..., count:]
    history[..., -count:] = new
