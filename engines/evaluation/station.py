"""A station's readings, set against a monitor's export by clock time."""

import logging
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.vitals.alarms import AlarmLimits
from edge.ward.messages import parse_time
from engines.evaluation import plausibility
from engines.evaluation.scoring.rules import ScoringRules
from engines.evaluation.scoring.timeline import Timeline
from engines.evaluation.trial import FROM_S
from engines.recordings.exports.stamps import DAY_S
from engines.recordings.exports.station import StationData, StationRecording

log = logging.getLogger(__name__)

_HOUR_S = 3600
_SHIFTS_S = np.union1d(plausibility.MISTAKES_S, plausibility.ZONE_SHIFTS_S)
_MIN_CORRELATION, _MIN_CORRELATION_GAIN = 0.7, 0.2
_MIN_FITTED_S, _TRIED_HOURS = 60, 3
_MAX_UNSCORED_S = 600


class _Fit(NamedTuple):
    """Of one hour."""

    entry: int
    shift_s: int
    is_mistake: bool  # No monitor's delay explains it, and any that could fits far worse.


def station_timeline(
    recording: StationRecording, rules: ScoringRules | None = None, delay: str = "0"
) -> Timeline:
    """`delay` is by how many seconds the reference lags, or `auto`."""
    rules, delay_s = rules or ScoringRules(), 0 if delay == "auto" else float(delay)
    readings, monitor, annotations, stay = data = recording.load(FROM_S, delay_s)
    timebase, fits = annotations.timebase, list(_fits(readings.heart.value, monitor.heart_bpm))
    near_s = [each.shift_s for each in fits if abs(each.shift_s) <= plausibility.MISTAKES_S[-1]]
    found_s = float(np.median(near_s)) + delay_s if near_s else None
    if delay == "auto" and found_s:
        monitor.shift(delay_s := round(found_s))
        fits = list(_fits(readings.heart.value, monitor.heart_bpm))
    spans, is_known = _spans(data)
    warnings = [*monitor.notes, *annotations.warnings, *_doubts(data, is_known, spans), *_misfits(data, fits)]
    warnings += _unscored_ends(data)
    for warning in warnings:
        log.warning("%s: %s", recording.name, warning)
    assert timebase.origin_s is not None
    boxes = stay.boxes if stay else []
    limits: list[tuple[float, AlarmLimits]] = [
        (parse_time(each.since) - timebase.origin_s, rules.alarm_limits(each.limits))
        for each in boxes
        if each.limits
    ]
    about = {
        "estimated_delay_s": found_s,
        "applied_delay_s": delay_s,
        "variability": {},
        "spans": spans,
        "software": list(dict.fromkeys(each.software for each in boxes if each.software)),
    }
    return Timeline(
        recording.name,
        recording.subject,
        readings,
        monitor.heart_bpm,
        monitor.breaths_per_min,
        monitor.is_paused,
        limits or [(0, rules.alarm_limits())],
        annotations.delayed(delay_s),
        about=about,
        warnings=tuple(warnings),
    )


def _spans(data: StationData) -> tuple[dict[str, str], Array]:
    """And whether the reference has each second. One that has none is refused."""
    readings, monitor, annotations, _ = data
    timebase, logged = annotations.timebase, annotations.logged_alarms
    first_s, last_s = readings.first_s, readings.first_s + len(readings) - 1
    spans = {"readings": timebase.between(1, last_s)}
    if rates := [each for each in (monitor.heart_bpm, monitor.breaths_per_min) if each is not None]:
        is_known = np.any([np.isfinite(each) for each in rates], axis=0)
        spans["reference"] = timebase.between(monitor.first_s, monitor.last_s)
    elif logged:
        is_known = np.full(len(readings), any(first_s <= each.start_s <= last_s for each in logged))
        spans["reference"] = timebase.between(logged[0].start_s, logged[-1].end_s)
    else:
        raise InputError(
            " ".join([*monitor.notes, *annotations.warnings, "It has no reference that can be used."])
        )
    if not is_known.any():
        both = f"its reference runs from {spans['reference']}, and its readings from {spans['readings']}"
        if rates and monitor.first_s <= last_s and monitor.last_s >= first_s:
            raise InputError(f"its reference has no reading while the camera's run: {both}. Check --column.")
        raise InputError(
            f"No overlap: {both}. Check that it is this stay's export, and --zone and --date-order."
        )
    compared = timebase.between(first_s + is_known.argmax(), last_s - is_known[::-1].argmax())
    return spans | {"compared": compared}, is_known


def _doubts(data: StationData, is_known: Array, spans: dict[str, str]) -> Iterator[str]:
    readings, monitor, annotations, _ = data
    if is_known.mean() < plausibility.MIN_COVERED_SHARE:
        yield (
            f"its reference barely overlaps the readings, or is mostly gaps: it has a reading in {is_known.sum()} of "
            f"{len(is_known)} s. It runs from {spans['reference']}, and the readings from {spans['readings']}."
        )
    if (heart_bpm := monitor.heart_bpm) is not None:
        step = max(1, len(heart_bpm) // (24 * _HOUR_S))
        hours = np.arange(len(heart_bpm), dtype=np.int32) // _HOUR_S % step == 0
        truth, value = heart_bpm[hours], readings.heart.value[hours]
        if np.isfinite(truth).any() and (oddity := plausibility.implausibility(truth)):
            yield f"its reference is physiologically implausible: it {oddity}. Check --column and --kind."
        errors = np.abs(value - truth)[np.isfinite(value - truth)]
        if len(errors) and np.median(errors) > plausibility.MAX_MEDIAN_ERROR_BPM:
            yield (
                f"its reference and the camera are {np.median(errors):.0f} bpm apart most of the time, so one of them "
                "is not this heart. Check that it is this stay's export, and --column and --zone."
            )
    logged, end_s = annotations.logged_alarms, readings.first_s + len(readings)
    if annotations.tags and not any(each.end_s > 0 and each.start_s < end_s for each in annotations.tags):
        yield "none of its tags lies within its readings. Check their dates."
    if logged is not None and not any(each.end_s > 0 and each.start_s < end_s for each in logged):
        yield (
            "its alarm log has no apnoea, bradycardia or tachycardia within its readings, so every alarm counts as "
            "false. Check its dates, or give --events rates."
        )
    elif logged and len(readings) > 2 * DAY_S:
        first_s, last_s = min(each.start_s for each in logged), max(each.end_s for each in logged)
        if min(last_s, len(readings)) - max(first_s, 0) < plausibility.MIN_COVERED_SHARE * is_known.sum():
            yield (
                f"its alarm log has entries only from {annotations.timebase.between(first_s, last_s)}. If it does not "
                "cover the rest, true alarms count as false: export all of it, or give --events rates."
            )


def _unscored_ends(data: StationData) -> Iterator[str]:
    """A box that was dead at either end of a stay would otherwise seem to have missed nothing."""
    readings, _, annotations, stay = data
    if stay is None or (origin_s := annotations.timebase.origin_s) is None:
        return
    last_s, until = readings.first_s + len(readings), stay.ended or stay.exported
    for start_s, end_s in (
        (parse_time(stay.started) - origin_s if stay.started else 0, 0),
        (last_s, parse_time(until) - origin_s if until else 0),
    ):
        if end_s - start_s > _MAX_UNSCORED_S:
            yield (
                f"its stay has no readings from {annotations.timebase.between(start_s, end_s)}, so events in that "
                "time are not counted. Its box was silent, or those seconds had expired."
            )


def _misfits(data: StationData, fits: list[_Fit]) -> Iterator[str]:
    if mistakes := [each for each in fits if each.is_mistake]:
        entry, shift_s, _ = max(mistakes, key=lambda each: abs(each.shift_s))
        by = f"{shift_s:+d} s"
        remedy = (
            f"Only {plausibility.MISTAKES_S[-1]} s either way and whole time zones were tried, so read the monitor's "
            "clock. Then set it, and give --delay for what is recorded."
        )
        if abs(shift_s) > plausibility.MISTAKES_S[-1]:
            by, remedy = f"{shift_s / _HOUR_S:+g} h", "Give --zone with the zone that the monitor keeps."
        yield (
            f"on {len(mistakes)} of its days its reference fits best away from where it lies: by {by} at "
            f"{data.annotations.timebase.written(data.readings.first_s + entry)}. {remedy} Nothing was shifted for it."
        )


def _fits(value: Array, truth: Array | None) -> Iterator[_Fit]:
    """A monitor's clock drifts, and may not follow summer time, so each day's most varied hours are tried."""
    if truth is None:
        return
    for day in range(0, len(value), DAY_S):
        hours = [
            at + np.flatnonzero(np.isfinite(value[at : at + _HOUR_S]))
            for at in range(day, day + DAY_S, _HOUR_S)
        ]
        hours = [each for each in hours if len(each) >= _MIN_FITTED_S]
        hours.sort(key=lambda each: -float(value[each].std()) * len(each))
        yield from islice(filter(None, (_fit(value, truth, each) for each in hours[:_TRIED_HOURS])), 1)


def _fit(value: Array, truth: Array, entries: Array) -> _Fit | None:
    entries = entries[:: 1 + len(entries) // 1200]
    shifted = entries + _SHIFTS_S[:, None]
    inside = (shifted >= 0) & (shifted < len(truth))
    fit = _correlations(value[entries], np.where(inside, truth[np.where(inside, shifted, 0)], np.nan))
    if fit.max() < _MIN_CORRELATION:
        return None
    low_s, high_s = plausibility.PLAUSIBLE_DELAY_S
    is_mistake = bool(
        fit.max() - fit[(low_s <= _SHIFTS_S) & (high_s >= _SHIFTS_S)].max() > _MIN_CORRELATION_GAIN
    )
    best = fit.argmax() if is_mistake else np.where(np.abs(_SHIFTS_S) <= 60, fit, -1).argmax()
    return _Fit(int(entries[0]), int(_SHIFTS_S[best]), is_mistake)


def _correlations(value: Array, truths: Array) -> Array:
    """With each row; -1 where it has too few seconds, or either is constant."""
    known = np.isfinite(truths)
    count = np.maximum(known.sum(1, keepdims=True), 1)
    ours, theirs = (np.where(known, each, 0) for each in (value, truths))
    ours, theirs = ((each - each.sum(1, keepdims=True) / count) * known for each in (ours, theirs))
    spreads = [(each * each).sum(1) for each in (ours, theirs)]
    is_usable = (count[:, 0] >= 0.6 * len(value)) & (np.minimum(*spreads) > count[:, 0])
    return np.where(is_usable, (ours * theirs).sum(1) / np.sqrt(np.maximum(spreads[0] * spreads[1], 1)), -1)
