"""Which events the camera caught or missed, and which of its alarms were true or false."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from edge.signals.arrays import Array
from engines.evaluation.scoring.events import Event, reference_events, uses_log
from engines.evaluation.scoring.rules import MAX_LEAD_S, MIN_REFERENCE_SHARE, ScoringRules
from engines.evaluation.scoring.timeline import Timeline, runs
from engines.recordings.exports.readings import NO_DATA

Verdict = Literal["caught", "missed", "suspended", "true", "false", "unverified"]
"""The first three are of an event, and the others of one of the camera's alarms."""
_ALSO = {"bradycardia": "pulse_lost", "pulse_lost": "bradycardia"}
"""A pulse that falls below the band is reported as lost, and either alarm brings the nurse."""


@dataclass(frozen=True)
class Outcome:
    alarm: str
    verdict: Verdict
    entry: int
    delay_s: int | None = None
    details: dict[str, Any] = field(default_factory=dict)  # For those that are listed.


def has_reference(timeline: Timeline, rules: ScoringRules, is_heart: bool) -> Array:
    """For each second, whether an event would have shown. A log is trusted while the monitor gives any rate."""
    heart, breathing = timeline.heart_bpm, timeline.breaths_per_min
    own = heart if is_heart else breathing
    if uses_log(timeline, rules) and own is None:
        own = breathing if is_heart else heart
    if own is None:
        return np.full(len(timeline), uses_log(timeline, rules))
    return (
        np.isfinite(own) if is_heart or timeline.is_paused is None else np.isfinite(own) | timeline.is_paused
    )


def alarms_raised(timeline: Timeline, name: str) -> list[tuple[int, int]]:
    """One that stands on both sides of a gap in the readings is one alarm."""
    found: list[tuple[int, int]] = []
    starts, ends = runs(timeline.readings.alarms.has(name))
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        if (
            found
            and start - found[-1][1] < 3600
            and timeline.readings.flags.has(NO_DATA, during=slice(found[-1][1], start)).all()
        ):
            start = found.pop()[0]
        found.append((start, end))
    return found


def match_alarms(timeline: Timeline, rules: ScoringRules) -> dict[str, list[Outcome]]:
    """For each alarm that the reference can judge."""
    events = reference_events(timeline, rules)
    raised = {name: alarms_raised(timeline, name) for name in events}
    answered: dict[str, dict[Event, int]] = {name: {} for name in events}  # With its first alarm's start.
    outcomes: dict[str, list[Outcome]] = {name: [] for name in events}
    for name, alarms in raised.items():
        is_known = has_reference(timeline, rules, name != "apnoea")
        for start, end in alarms:
            met = [
                (kind, event)
                for kind in {name, _ALSO.get(name, name)}
                for event in _near(events[kind], start, end, rules.tolerance_s)
            ]
            if not any(start >= event.start - MAX_LEAD_S for _, event in met):
                met = []
            for kind, event in met:
                answered[kind][event] = min(start, answered[kind].get(event, start))
            around = slice(max(0, start - round(rules.tolerance_s)), start + round(rules.tolerance_s) + 1)
            if any(not event.is_brief for _, event in met):
                outcomes[name].append(Outcome(name, "true", start))
            elif met or is_known[around].mean() < MIN_REFERENCE_SHARE:
                why = (
                    "the reference was beyond the limit only briefly"
                    if met
                    else "the reference had no reading"
                )
                details = _details(timeline, name, start, end, around) | {"why": why}
                outcomes[name].append(Outcome(name, "unverified", start, None, details))
            else:
                outcomes[name].append(
                    Outcome(name, "false", start, None, _details(timeline, name, start, end, around))
                )
    for name in events:
        outcomes[name] += _outcomes(timeline, name, events[name], answered[name])
    return outcomes


def _near(events: list[Event], start: int, end: int, tolerance_s: float) -> list[Event]:
    first = bisect_left(events, start - tolerance_s, key=lambda each: each.end)
    return events[first : bisect_right(events, end + tolerance_s, key=lambda each: each.start)]


def _outcomes(
    timeline: Timeline, name: str, events: list[Event], answered: dict[Event, int]
) -> Iterator[Outcome]:
    readings = timeline.readings
    is_armed = readings.breathing_is_armed if name == "apnoea" else readings.heart_is_armed
    used = set[int]()
    for event in (each for each in events if not each.is_brief):
        if (start := answered.get(event)) is not None:
            # An alarm that still stands for the event before has no delay.
            yield Outcome(name, "caught", event.start, None if start in used else start - event.due)
            used.add(start)
        elif is_armed[min(event.due, event.end - 1) : event.end].mean() < 0.5:
            yield Outcome(name, "suspended", event.start)
        else:
            details = _details(timeline, name, event.start, event.end, slice(event.start, event.end))
            yield Outcome(name, "missed", event.start, None, details)


def _details(timeline: Timeline, name: str, start: int, end: int, during: slice) -> dict[str, Any]:
    """The rates are the furthest that each monitor went in the alarm's direction, and the flags are in seconds."""
    readings, time_s = timeline.readings, timeline.readings.first_s + start
    camera, reference, flags = (
        (readings.breathing.value, timeline.breaths_per_min, readings.respiration_flags)
        if name == "apnoea"
        else (readings.heart.value, timeline.heart_bpm, readings.flags)
    )

    def extreme(values: Array | None) -> float | None:
        if values is None or not len(known := values[during][np.isfinite(values[during])]):
            return None
        return round(float(known.max() if name == "tachycardia" else known.min()), 1)

    moment = timeline.annotations.timebase.moment(time_s)
    return {
        "recording": timeline.name,
        "subject": timeline.subject,
        "time": moment and moment.isoformat(),
        "time_s": time_s,
        "duration_s": end - start,
        "reference_rate": extreme(reference),
        "camera_rate": extreme(camera),
        "flags": flags.counts(during),
    }
