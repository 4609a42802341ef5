"""The respiratory rate of a recording, set against its reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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
    is_paused: Array | None = None  # By the reference.


def respiration_trial(
    rows: Sequence[Sequence[float]], reference: RespirationReference, delay_s: float
) -> RespirationTrial:
    """Each row is a time, a rate, its interval's ends and whether the respiration was readable.

    The delay is that of a monitor's averaging, which the times of breaths do not have.
    """
    time_s, value, low, high, readable = np.array(rows, float).reshape(-1, 5).T
    lagged_s = time_s + (0 if reference.has_breath_times else delay_s)
    truth, is_paused = reference.rate_per_min(lagged_s), reference.is_breathing(lagged_s) == 0
    unused = np.full(len(time_s), np.nan)
    return RespirationTrial(time_s, Seconds(value, low, high, truth, unused, unused), readable > 0, is_paused)


def respiration_scores(trials: Sequence[RespirationTrial]) -> Scores:
    """Errors are over the seconds with both a rate and a reference, and the two shares over all seconds."""
    found = agreement(Seconds.joined([each.seconds for each in trials]), GROSS_PER_MIN)
    kept = (
        "seconds", "compared_seconds", "reported_share", "mae_bpm", "rmse_bpm", "bias_bpm", "gross_share",
        "coverage", "median_width_bpm",
    )  # fmt: skip
    return per_minute({key: found[key] for key in kept}) | {
        "readable_share": mean(np.concatenate([each.readable for each in trials])) or 0.0
    }


def per_minute(scores: Mapping[str, Any]) -> dict[str, Any]:
    """The heart's measures, under respiration's names."""
    return {key.replace("_bpm", "_per_min"): value for key, value in scores.items()}
