"""The respiratory rate of a recording, set against its reference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.signals.arrays import Array
from engines.evaluation.metrics import Scores, Seconds, agreement, mean
from engines.recordings.respiration import RespirationReference

GROSS_PER_MIN = 5


@dataclass(frozen=True)
class RespirationTrial:
    time_s: Array
    seconds: Seconds
    readable: Array  # Whether an apnoea could have been noticed.


def respiration_trial(
    rows: Sequence[Sequence[float]], reference: RespirationReference, delay_s: float
) -> RespirationTrial:
    """Each row is a time, a rate, its interval's ends and whether the respiration was readable.

    The delay is that of a monitor's averaging, which the times of breaths do not have.
    """
    time_s, value, low, high, readable = np.array(rows, float).reshape(-1, 5).T
    truth = reference.rate_per_min(time_s + (0 if reference.has_breath_times else delay_s))
    unused = np.full(len(time_s), np.nan)
    return RespirationTrial(time_s, Seconds(value, low, high, truth, unused, unused), readable > 0)


def respiration_scores(trials: Sequence[RespirationTrial]) -> Scores:
    """Errors are over the seconds with both a rate and a reference, and the two shares over all seconds."""
    found = agreement(Seconds.joined([each.seconds for each in trials]), GROSS_PER_MIN)
    kept = (
        "seconds", "compared_seconds", "reported_share", "mae_bpm", "rmse_bpm", "bias_bpm", "gross_share",
        "coverage", "median_width_bpm",
    )  # fmt: skip
    return {key.replace("_bpm", "_per_min"): found[key] for key in kept} | {
        "readable_share": mean(np.concatenate([each.readable for each in trials])) or 0.0
    }
