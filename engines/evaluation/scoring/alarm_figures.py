"""Sensitivity, predictive value, false alarms a day and delay, with their bounds."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from engines.evaluation.metrics import ratio_bounds, resampled
from engines.evaluation.scoring.matching import Outcome
from engines.evaluation.scoring.tally import Tally, median_of
from engines.recordings.exports.stamps import DAY_S


class SubjectAlarms(NamedTuple):
    outcomes: list[Outcome]
    tally: Tally  # Of the alarm's vital.


def alarm_figures(subjects: Sequence[SubjectAlarms]) -> dict[str, Any]:
    counts = Counter(outcome.verdict for each in subjects for outcome in each.outcomes)
    tally = sum((each.tally for each in subjects), Tally.empty())
    events, alarms, days = (
        counts["caught"] + counts["missed"],
        counts["true"] + counts["false"],
        tally["judged"] / DAY_S,
    )
    delays_s = [
        outcome.delay_s for each in subjects for outcome in each.outcomes if outcome.delay_s is not None
    ]
    return {
        "events": events,
        "caught": counts["caught"],
        "missed": counts["missed"],
        "true": counts["true"],
        "false": counts["false"],
        "unverified": counts["unverified"],
        "suspended": counts["suspended"],
        "days": days,
        "subjects": len(subjects),
        "sensitivity": counts["caught"] / events if events else None,
        "ppv": counts["true"] / alarms if alarms else None,
        "false_per_day": counts["false"] / days if days else None,
        "median_delay_s": float(np.median(delays_s)) if delays_s else None,
        "p95_delay_s": float(np.percentile(delays_s, 95)) if delays_s else None,
        "watched_share": tally.ratio("watched", "seconds"),
        "bounds": _bounds(subjects),
    }


def _bounds(subjects: Sequence[SubjectAlarms]) -> dict[str, list[float] | None]:
    """A bootstrap over infants, widened to the exact bounds of the counts: no miss in ten events is not certainty."""
    from scipy.special import betaincinv, gammaincinv

    found: dict[str, list[float] | None] = dict.fromkeys(
        ("sensitivity", "ppv", "false_per_day", "median_delay_s")
    )
    if len(subjects) < 2:
        return found
    counts = [Counter(outcome.verdict for outcome in each.outcomes) for each in subjects]
    caught, missed, true, false = (
        np.array([each[name] for each in counts]) for name in ("caught", "missed", "true", "false")
    )
    for name, good, bad in (("sensitivity", caught, missed), ("ppv", true, false)):
        if drawn := ratio_bounds(good, good + bad):
            hits, others = good.sum(), bad.sum()
            low = betaincinv(hits, others + 1, 0.025) if hits else 0
            high = betaincinv(hits + 1, others, 0.975) if others else 1
            found[name] = [float(min(drawn[0], low)), float(max(drawn[1], high))]
    days = np.array([each.tally["judged"] / DAY_S for each in subjects])
    if drawn := ratio_bounds(false, days):
        low = gammaincinv(false.sum(), 0.025) / days.sum() if false.any() else 0
        high = gammaincinv(false.sum() + 1, 0.975) / days.sum()
        found["false_per_day"] = [float(min(drawn[0], low)), float(max(drawn[1], high))]
    found["median_delay_s"] = _delay_bounds(subjects)
    return found


def _delay_bounds(subjects: Sequence[SubjectAlarms]) -> list[float] | None:
    delays = [
        [outcome.delay_s for outcome in each.outcomes if outcome.delay_s is not None] for each in subjects
    ]
    if sum(map(bool, delays)) < 2:
        return None
    lowest, highest = np.clip(
        [min(map(min, filter(None, delays))), max(map(max, filter(None, delays)))], -600, 600
    )
    histograms = np.array(
        [
            np.bincount(
                np.clip(np.array(each, int), lowest, highest) - lowest, minlength=highest - lowest + 1
            )
            for each in delays
        ]
    )
    medians = [
        median + lowest for each in resampled(histograms) if (median := median_of(each, 1)) is not None
    ]
    return np.percentile(medians, [2.5, 97.5]).tolist()
