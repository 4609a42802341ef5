"""The events that the monitor should have alarmed for: from the reference's rates, or from its alarm log."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import LOWEST_BPM
from engines.evaluation.scoring.rules import MERGE_S, MIN_APNOEA_WITH_BRADYCARDIA_S, ScoringRules
from engines.evaluation.scoring.timeline import Timeline, runs

HEART_ALARMS = ("bradycardia", "tachycardia", "pulse_lost")
PATIENT_ALARMS = ("bradycardia", "tachycardia", "apnoea", "pulse_lost")


class Event(NamedTuple):
    """In entries of the timeline."""

    start: int
    end: int
    due: int  # When the limit was crossed. An apnoea starts with its last breath, before that.
    is_brief: bool = False  # Too short to need an alarm, though one would not be false.


def reference_events(timeline: Timeline, rules: ScoringRules) -> dict[str, list[Event]]:
    """In order of time, for each alarm that the reference can judge."""
    if uses_log(timeline, rules):
        return {name: list(_logged(timeline, name)) for name in PATIENT_ALARMS}
    found: dict[str, list[Event]] = {}
    is_slow = np.zeros(len(timeline), bool)
    if (heart_bpm := timeline.heart_bpm) is not None:
        is_fast = is_slow.copy()
        for during, limits in timeline.limit_periods():
            is_slow[during] = heart_bpm[during] < limits.bradycardia_bpm
            is_fast[during] = heart_bpm[during] > limits.tachycardia_bpm
        for name, is_beyond in zip(HEART_ALARMS, (is_slow, is_fast, heart_bpm < LOWEST_BPM), strict=True):
            found[name] = [
                Event(start, end, start, bool(is_beyond[start:end].sum() < rules.min_event_s))
                for start, end in _merged(*runs(is_beyond))
            ]
    if timeline.is_paused is not None:
        found["apnoea"] = list(_apnoeas(timeline, timeline.is_paused, is_slow))
    return found


def uses_log(timeline: Timeline, rules: ScoringRules) -> bool:
    return rules.uses_alarm_log and timeline.annotations.logged_alarms is not None


def _apnoeas(timeline: Timeline, is_paused: Array, is_slow: Array) -> Iterator[Event]:
    """As the box has it: a pause of the bed's limit, or of 10 s with a bradycardia."""
    periods = list(timeline.limit_periods())
    starts, ends = runs(is_paused)
    for at in np.flatnonzero(ends - starts >= MIN_APNOEA_WITH_BRADYCARDIA_S):
        start, end = int(starts[at]), int(ends[at])
        limit_s = next(limits.apnoea_s for during, limits in periods if start < during.stop)
        earliest = start + MIN_APNOEA_WITH_BRADYCARDIA_S
        dues = [
            start + round(limit_s),
            *(earliest + np.flatnonzero(is_slow[earliest : end + 1])[:1]).tolist(),
        ]
        if min(dues) <= end:
            yield Event(start, end, min(dues))


def _logged(timeline: Timeline, name: str) -> Iterator[Event]:
    logged = (each for each in timeline.annotations.logged_alarms or () if each.name == name)
    spans = [timeline.entries(each.start_s, max(each.end_s, each.start_s + 1)) for each in logged]
    inside = sorted((each.start, each.stop) for each in spans if each.start < each.stop)
    starts, ends = np.array(inside, int).reshape(-1, 2).T
    return (Event(start, end, start) for start, end in _merged(starts, np.maximum.accumulate(ends)))


def _merged(starts: Array, ends: Array) -> Iterator[tuple[int, int]]:
    is_apart = starts[1:] - ends[:-1] > MERGE_S
    firsts, lasts = np.append(True, is_apart)[: len(starts)], np.append(is_apart, True)[: len(ends)]
    return zip(starts[firsts].tolist(), ends[lasts].tolist(), strict=True)
