"""Sums from which the measures of agreement follow. Those of any two spans can be added."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edge.signals.arrays import Array
from engines.evaluation.metrics import Scores
from engines.recordings.exports.readings import Rates

SUMS = (
    "seconds", "reported", "readable", "watched", "judged", "compared", "error", "absolute", "squared", "truth",
    "truth_squared", "product", "gross", "bounded", "covered", "snr_db", "with_snr_db", "tmc", "with_tmc",
)  # fmt: skip
"""`watched` seconds could have raised an alarm, and in `judged` ones a false alarm could have been told."""
_WIDTH_STEP, _WIDTH_BINS = 0.1, 1000
_MIN_VARIANCE = 1e-6


@dataclass(frozen=True)
class Tally:
    values: Array  # The SUMS, and then a histogram of the interval's width.

    @classmethod
    def empty(cls) -> "Tally":
        return cls(np.zeros(len(SUMS) + _WIDTH_BINS))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.values + other.values)

    def __getitem__(self, name: str) -> float:
        return float(self.values[SUMS.index(name)])

    def ratio(self, part: str, whole: str) -> float | None:
        return self[part] / self[whole] if self[whole] else None

    def agreement(self) -> Scores:
        """As `metrics.agreement` of the same seconds."""
        count, bias, squared = (
            self["compared"],
            self.ratio("error", "compared"),
            self.ratio("squared", "compared"),
        )
        error_spread = max(0, self["squared"] - self["error"] * (bias or 0))
        limit = 1.96 * (error_spread / (count - 1)) ** 0.5 if count > 1 else None
        return {
            "seconds": round(self["seconds"]),
            "compared_seconds": round(count),
            "reported_share": self.ratio("reported", "seconds") or 0.0,
            "mae_bpm": self.ratio("absolute", "compared"),
            "rmse_bpm": squared and squared**0.5,
            "r": self._correlation(error_spread),
            "bias_bpm": bias,
            "lower_limit_bpm": None if bias is None or limit is None else bias - limit,
            "upper_limit_bpm": None if bias is None or limit is None else bias + limit,
            "gross_share": self.ratio("gross", "compared"),
            "coverage": self.ratio("covered", "bounded"),
            "median_width_bpm": median_of(self.values[len(SUMS) :], _WIDTH_STEP),
            "snr_db": self.ratio("snr_db", "with_snr_db"),
            "tmc": self.ratio("tmc", "with_tmc"),
        }

    def _correlation(self, error_spread: float) -> float | None:
        if (count := self["compared"]) < 3:
            return None
        truth_spread = self["truth_squared"] - self["truth"] ** 2 / count
        shared = self["product"] - self["truth"] * self["error"] / count
        value_spread = truth_spread + 2 * shared + error_spread
        if min(truth_spread, value_spread) < _MIN_VARIANCE * count:
            return None
        return float(np.clip((truth_spread + shared) / (truth_spread * value_spread) ** 0.5, -1, 1))


def tallies(rates: Rates, truth: Array, gross: float, more: Mapping[str, Array], which: Array) -> list[Tally]:
    """One for each number in `which`. `more` gives the SUMS that the rates do not, with NaN for none."""
    count = int(which.max()) + 1
    sums = {"seconds": np.bincount(which), "reported": np.bincount(which, np.isfinite(rates.value))}
    for name, values in more.items():
        if values.dtype != bool:
            sums[f"with_{name}"], values = np.bincount(which, np.isfinite(values)), np.nan_to_num(values)
        sums[name] = np.bincount(which, values)
    both = np.flatnonzero(np.isfinite(rates.value - truth))
    value, low, high, truth = (exact(each[both]) for each in (*rates, truth))
    error, width, which = value - truth, high - low, which[both]
    is_bounded = np.isfinite(width)
    compared = {
        "compared": None, "error": error, "absolute": np.abs(error), "squared": error**2, "truth": truth,
        "truth_squared": truth**2, "product": truth * error, "gross": np.abs(error) > gross, "bounded": is_bounded,
        "covered": (low <= truth) & (truth <= high),
    }  # fmt: skip
    sums |= {name: np.bincount(which, values, count) for name, values in compared.items()}
    steps = np.clip(np.rint(width[is_bounded] / _WIDTH_STEP), 0, _WIDTH_BINS - 1).astype(int)
    widths = np.bincount(which[is_bounded] * _WIDTH_BINS + steps, minlength=count * _WIDTH_BINS)
    columns = np.array([sums.get(name, np.zeros(count)) for name in SUMS]).T
    return [Tally(each) for each in np.hstack([columns, widths.reshape(count, -1)])]


def exact(values: Array) -> Array:
    """A rate that is held in 32 bits, as the decimal that it was read from."""
    return values.astype(float).round(3) if values.dtype == np.float32 else values


def median_of(counts: Array, step: float) -> float | None:
    """Of a histogram whose bins lie at multiples of `step`."""
    below = np.cumsum(counts)
    if not len(below) or not below[-1]:
        return None
    middles = [np.searchsorted(below, below[-1] / 2, side) for side in ("left", "right")]
    return round(float(np.mean(middles)) * step, 6)
