"""Reasons to doubt a reference. Each is a sentence that goes with the recording's figures."""

from collections.abc import Iterator

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.signals.window import WINDOW_S
from engines.evaluation.metrics import Seconds
from engines.recordings.reference import Reference
from engines.recordings.span import Span

MIN_COVERED_SHARE = 0.5
USUAL_BPM = (40, 240)
_MAX_STEP_BPM, _MAX_JUMPING_SHARE = 20, 0.2  # From one second to the next.
_MAX_CONSTANT_S = 120
MAX_MEDIAN_ERROR_BPM = 15
_MIN_COMPARED_S = 20
PLAUSIBLE_DELAY_S = (-3, 15)
"""Monitors lag by their averaging. A reference that fits at another shift was given the wrong start."""
MISTAKES_S = np.arange(-120, 121)
ZONE_SHIFTS_S = 1800 * np.arange(-28, 29)
_HOUR_S = 3600
_ZONE_REMEDY = "If the monitor keeps another time zone, give --video-start with the monitor's own time."


def span_of(reference: Reference) -> Span:
    times_s = [
        each.time_s[at] for each in (reference.rate, reference.wave) if each is not None for at in (0, -1)
    ]
    return reference.span or Span(min(times_s), max(times_s))


def check_overlap(reference: Reference, time_s: Array, truth: Array) -> None:
    """Refuses a reference that has no reading in any of the scored seconds."""
    if not len(time_s) or np.isfinite(truth).any():
        return
    span = span_of(reference)
    spans = f"its reference runs from {span}, and the video from {span.between(0, time_s[-1])}"
    if span.last_s < time_s[0] or span.first_s > time_s[-1]:
        raise InputError(f"No overlap: {spans}. Check --video-start, the time zone and --time-unit.")
    what = "no reading" if reference.rate else "no steady beats, and so no reading,"
    raise InputError(
        f"its reference has {what} while the video runs: {spans}. Check --column and --video-start."
    )


def doubts(reference: Reference, time_s: Array, seconds: Seconds, delay_s: float) -> Iterator[str]:
    if not len(time_s):
        return
    yield from reference.notes
    span, known = span_of(reference), np.isfinite(seconds.truth)
    if known.mean() < MIN_COVERED_SHARE:
        spanned = (time_s > span.first_s + WINDOW_S * (reference.rate is None)) & (time_s <= span.last_s)
        cause = (
            "barely overlaps the video" if spanned.mean() < MIN_COVERED_SHARE else "is mostly gaps or noise"
        )
        yield (
            f"its reference {cause}: it has a reading in {known.sum()} of {len(known)} s. It runs from {span}, "
            f"and the video from {span.between(0, time_s[-1])}."
        )
    if oddity := implausibility(seconds.truth):
        yield f"its reference is physiologically implausible: it {oddity}. Check --column and --kind."
    yield from _misfit(reference, time_s, seconds, delay_s)
    spans_another_hour = span.first_s < time_s[-1] - _HOUR_S or span.last_s > _HOUR_S
    if span.zones == "reference" or (span.zones in ("video", "neither") and spans_another_hour):
        lacking = "--video-start" if span.zones == "reference" else "its reference"
        yield (
            f"{lacking} states no time zone, so the wrong hour may have been compared: "
            f"{span.between(time_s[0], time_s[-1])}, of {span}. "
            + ("Add one, as in 2026-12-31T14:05:09+01:00." if span.zones == "reference" else _ZONE_REMEDY)
        )


def implausibility(truth: Array) -> str | None:
    known, steps = truth[np.isfinite(truth)], np.abs(np.diff(truth))
    steps = steps[np.isfinite(steps)]
    if not USUAL_BPM[0] <= (usual := np.median(known)) <= USUAL_BPM[1]:
        return f"is mostly near {usual:.0f} bpm"
    if (steps > _MAX_STEP_BPM).sum() > max(2, _MAX_JUMPING_SHARE * len(steps)):
        return f"jumps by over {_MAX_STEP_BPM} bpm in {(steps > _MAX_STEP_BPM).mean():.0%} of its seconds"
    if len(known) > _MAX_CONSTANT_S and not np.ptp(known):
        return f"stays at exactly {usual:g} bpm for {len(known)} s"
    return None


def _misfit(reference: Reference, time_s: Array, seconds: Seconds, delay_s: float) -> Iterator[str]:
    given = np.isfinite(seconds.value)
    at, values = time_s[given][:600].astype(int), seconds.value[given][:600]
    if len(at) < _MIN_COMPARED_S:
        return
    truths = reference.rate_bpm(np.arange(at[0] + MISTAKES_S[0], at[-1] + MISTAKES_S[-1] + 1) + delay_s)
    near = _mean_errors(truths[np.arange(len(MISTAKES_S))[:, None] + at - at[0]], values)
    far = _mean_errors(np.array([reference.rate_bpm(at + delay_s + each) for each in ZONE_SHIFTS_S]), values)
    shift_s, as_given = MISTAKES_S[near.argmin()], near[-MISTAKES_S[0]]
    errors = np.abs(seconds.value - seconds.truth)
    errors = errors[np.isfinite(errors)]
    if as_given > max(3, 2.5 * far.min()) and far.min() < near.min():
        yield (
            f"its reference fits best {ZONE_SHIFTS_S[far.argmin()] / _HOUR_S:+g} h from where it lies. "
            f"{_ZONE_REMEDY} Nothing was shifted for it."
        )
    elif not PLAUSIBLE_DELAY_S[0] <= shift_s <= PLAUSIBLE_DELAY_S[1] and as_given > max(3, 2.5 * near.min()):
        yield (
            f"its reference fits best {shift_s:+d} s from where it lies, which no monitor's delay explains. "
            "Check --video-start. Nothing was shifted for it."
        )
    elif len(errors) and np.median(errors) > MAX_MEDIAN_ERROR_BPM:
        yield (
            f"its reference and the camera are {np.median(errors):.0f} bpm apart most of the time, so one of them "
            "is not this heart. Check --column, --video-start and the time zone."
        )


def _mean_errors(truths: Array, values: Array) -> Array:
    """For each row of truths; infinite where it has too few."""
    errors = np.abs(truths - values)
    known = np.isfinite(errors).sum(1)
    enough = known >= max(_MIN_COMPARED_S, 0.4 * len(values))
    return np.where(enough, np.nansum(errors, 1) / np.maximum(known, 1), np.inf)
