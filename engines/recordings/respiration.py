"""A recording's respiration reference, as a count of breaths over time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import BREATHING_WINDOW_S
from engines.recordings.reference import Series

MIN_PAUSE_S = 3  # As in the definition of periodic breathing.
MIN_PAUSE_BREATHS = 2  # In usual breath intervals, so that slow breathing is no pause.
MAX_PAUSE_S = 60  # Longer is more likely a loose sensor, or a stretch that nobody marked.
MAX_BREATH_S = 4  # At 15 a minute.
_USUAL_OF_BREATHS = 9


@dataclass(frozen=True)
class BreathTrain:
    """The breaths of a stretch that was observed without a break."""

    start_s: float
    end_s: float
    breaths_s: Array  # Rising.


@dataclass(frozen=True)
class RespirationReference:
    """Times are seconds since the video's first frame. Every method gives NaN where nothing is known."""

    knots_s: Array  # Rising.
    count: Array  # Of breaths, at each knot.
    known: Array  # Whether the stretch from each knot to the next was observed.
    rate: Series | None = None  # A monitor's own, which stands for the window that ends at its time.
    has_breath_times: bool = False  # If so, `cycles` is a whole number at each breath.

    @classmethod
    def from_rate(cls, rate: Series) -> "RespirationReference":
        """A rate of 0 says that its whole window was a pause. Shorter pauses do not show in a rate."""
        zeros_s = rate.time_s[rate.values == 0]
        knots_s = np.union1d(rate.time_s, zeros_s - BREATHING_WINDOW_S)
        knots_s = knots_s[knots_s >= rate.time_s[0]]
        middles_s = (knots_s[:-1] + knots_s[1:]) / 2
        now, centred = rate.at(middles_s), rate.at(middles_s + BREATHING_WINDOW_S / 2)
        per_min = np.where(np.isnan(centred), now, centred)
        next_zero_s = np.append(zeros_s, np.inf)[np.searchsorted(zeros_s, middles_s)]
        per_min[next_zero_s - middles_s < BREATHING_WINDOW_S] = 0
        count = np.append(0, np.nancumsum(per_min * np.diff(knots_s) / 60))
        return cls(knots_s, count, np.isfinite(now), rate)

    @classmethod
    def from_breath_times(cls, breaths_s: Array) -> "RespirationReference":
        """Nothing is known before the first breath or after the last."""
        if len(breaths_s := np.unique(breaths_s)) < 2:
            raise ValueError("A respiration reference needs the times of two breaths or more.")
        return cls.from_trains([BreathTrain(breaths_s[0], breaths_s[-1], breaths_s)])

    @classmethod
    def from_trains(cls, trains: Iterable[BreathTrain]) -> "RespirationReference":
        """A pause begins half a breath after one breath's time, and ends half a breath before the next."""
        knots: list[tuple[float, float, bool]] = []
        before = 0
        for train in trains:
            knots += [(time_s, before + count, known) for time_s, count, known in _knots(train)]
            before += len(train.breaths_s)
        knots_s, count, known = np.array(knots, float).T
        return cls(knots_s, count, known[1:] > 0, has_breath_times=True)

    def rate_per_min(self, time_s: Array) -> Array:
        """The mean over the `BREATHING_WINDOW_S` that end at each time."""
        if self.rate is not None:
            return self.rate.at(time_s)
        start_s = time_s - BREATHING_WINDOW_S
        unknown_s = np.append(0, np.cumsum(np.diff(self.knots_s) * ~self.known))
        has_gap = np.interp(time_s, self.knots_s, unknown_s) > np.interp(start_s, self.knots_s, unknown_s)
        return np.where(
            has_gap, np.nan, (self.cycles(time_s) - self.cycles(start_s)) * 60 / BREATHING_WINDOW_S
        )

    def cycles(self, time_s: Array) -> Array:
        """Breaths so far, level in a pause. A difference across an unknown stretch means nothing."""
        count = np.interp(time_s, self.knots_s, self.count)
        return np.where(np.isnan(self.is_breathing(time_s)), np.nan, count)

    def is_breathing(self, time_s: Array) -> Array:
        """1, or 0 in a pause."""
        states = np.concatenate([[np.nan], np.where(self.known, np.diff(self.count) > 0, np.nan), [np.nan]])
        after, before = (states[np.searchsorted(self.knots_s, time_s, side)] for side in ("right", "left"))
        return np.where(np.isnan(after), before, after)

    def sped_up(self, speed: float) -> "RespirationReference":
        """For the video played so many times as fast. A monitor's rate would then cover the wrong window."""
        return self if speed == 1 else replace(self, knots_s=self.knots_s / speed, rate=None)


def _knots(train: BreathTrain) -> Iterator[tuple[float, float, bool]]:
    """Times, the count at each, and whether the stretch up to each is known. It needs two breaths or more."""
    from scipy.ndimage import median_filter

    usual = np.minimum(
        median_filter(np.diff(train.breaths_s), _USUAL_OF_BREATHS, mode="mirror"), MAX_BREATH_S
    )
    edges_s = [train.start_s, *train.breaths_s, train.end_s]
    last = len(train.breaths_s)
    for at, ((from_s, to_s), usual_s) in enumerate(
        zip(pairwise(edges_s), np.pad(usual, 1, "edge"), strict=True)
    ):
        known = to_s - from_s <= MAX_PAUSE_S
        if known and to_s - from_s > max(MIN_PAUSE_S, MIN_PAUSE_BREATHS * usual_s):
            yield (from_s + usual_s / 2, at - 0.5, True) if at else (from_s, -0.5, False)
            yield (to_s - usual_s / 2 if at < last else to_s), at - 0.5, True
        elif at == 0:
            known = False
        if at < last:
            yield to_s, at, known
