"""What a contact sensor measured during a recording."""

from dataclasses import dataclass
from functools import cached_property
from math import isfinite

import numpy as np

from edge.config.times import zone_named
from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.signals.window import WINDOW_S
from engines.recordings.span import Span

_BEAT_HZ = 100


@dataclass(frozen=True)
class ReferenceOptions:
    """Each settles something that a file may leave ambiguous."""

    column: str | None = None
    time_column: str | None = None
    kind: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    video_start: str | None = None
    sample_hz: float | None = None
    delay: str = "0"  # Seconds, or `auto`.
    respiration_column: str | None = None
    zone: str | None = None  # Of clock times that state none, beside a station's readings.

    def __post_init__(self) -> None:
        try:
            valid = self.delay == "auto" or isfinite(float(self.delay))
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"--delay takes a number of seconds, such as 4.5, or auto; not {self.delay}.")
        zone_named(self.zone)


@dataclass(frozen=True)
class Series:
    time_s: Array  # Since the video's first frame, rising.
    values: Array  # NaN where there was no reading.

    def at(self, time_s: Array) -> Array:
        """Interpolated; NaN outside the series, beside a missing reading and across missing rows."""
        usual_s = float(np.median(np.diff(self.time_s))) if len(self.time_s) > 1 else 0.0
        after = np.clip(np.searchsorted(self.time_s, time_s), 0, len(self.time_s) - 1)
        before = np.maximum(after - 1, 0)
        nearest = np.where(time_s - self.time_s[before] < self.time_s[after] - time_s, before, after)
        away_s = np.abs(self.time_s[nearest] - time_s)
        spanned = self.time_s[after] - self.time_s[before] <= max(2.5 * usual_s, 0.25)
        inside = spanned & (time_s >= self.time_s[0]) & (time_s <= self.time_s[-1])
        between = np.where(inside, np.interp(time_s, self.time_s, self.values), np.nan)
        return np.where(
            np.isnan(between) & (away_s <= np.clip(usual_s / 2, 0.06, 0.5)), self.values[nearest], between
        )


@dataclass(frozen=True)
class Reference:
    """A rate, a pulse wave, both or neither. A rate stands for the window that ends at its time."""

    rate: Series | None = None
    wave: Series | None = None
    span: Span | None = None  # Of the whole file, of which only a part may be held.
    notes: tuple[str, ...] = ()  # What the reader had to leave out.

    @property
    def is_empty(self) -> bool:
        return self.rate is None and self.wave is None

    def rate_bpm(self, time_s: Array) -> Array:
        if self.rate is not None:
            return self.rate.at(time_s)
        beats = self.beats_s
        rates = np.full(len(time_s), np.nan)
        for at, end_s in enumerate(time_s):
            inside = beats[slice(*np.searchsorted(beats, [end_s - WINDOW_S, end_s]))]
            lengths = np.diff(inside)
            if len(lengths) >= 3 and lengths.sum() > WINDOW_S - 2.5 * lengths.mean():
                usual = np.median(lengths)
                # A missed or a doubled beat would give a wrong truth.
                if 0.55 * usual < lengths.min() and lengths.max() < 1.7 * usual:
                    rates[at] = 60 / lengths.mean()
        return rates

    @cached_property
    def beats_s(self) -> Array:
        """The steepest rise of each pulse, found a minute at a time."""
        if self.wave is None:
            return np.zeros(0)
        found = []
        for start_s in np.arange(self.wave.time_s[0], self.wave.time_s[-1], 60):
            time_s = np.arange(start_s - 3, start_s + 63, 1 / _BEAT_HZ)
            beats = _beats_in(time_s, self.wave.at(time_s))
            found.append(beats[(beats >= start_s) & (beats < start_s + 60)])
        return np.concatenate([np.zeros(0), *found])


def _beats_in(time_s: Array, values: Array) -> Array:
    from scipy import ndimage, signal

    known = np.isfinite(values)
    if known.sum() < 2 * _BEAT_HZ or not np.ptp(values[known]):
        return np.zeros(0)
    band = signal.butter(2, (0.6, 7), "bandpass", fs=_BEAT_HZ, output="sos")
    slope = np.gradient(signal.sosfiltfilt(band, np.interp(time_s, time_s[known], values[known])))
    # The wave's second hump rises far less steeply than the beat itself.
    height = np.maximum(0.5 * ndimage.maximum_filter1d(slope, 3 * _BEAT_HZ // 2), 0.3 * slope[known].std())
    peaks = signal.find_peaks(slope, height, distance=0.2 * _BEAT_HZ)[0]
    peaks = peaks[known[peaks]]
    before, top, after = (slope[peaks + step] for step in (-1, 0, 1))
    return time_s[peaks] + 0.5 * (before - after) / (before - 2 * top + after - 1e-12) / _BEAT_HZ
