"""All that is kept of a recording once it is scored. Its size does not grow with the seconds."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edge.signals.arrays import Array
from edge.vitals.alarms import AlarmLimits
from engines.evaluation.metrics import GROSS_BPM
from engines.evaluation.respiration import GROSS_PER_MIN
from engines.evaluation.scoring.events import uses_log
from engines.evaluation.scoring.matching import Outcome, alarms_raised, has_reference, match_alarms
from engines.evaluation.scoring.rules import ScoringRules
from engines.evaluation.scoring.tally import Tally, tallies
from engines.evaluation.scoring.timeline import Group, Timeline
from engines.recordings.exports.readings import NO_DATA, Rates
from engines.recordings.exports.stamps import Timebase

ALL: Group = ("", "")
NO_FLAG = "no flag"
PAIR_STEP = 0.5
_PAIR_STEPS = 1024
_TRACE_POINTS = 1500


class Trace(NamedTuple):
    """A recording in about as many steps as a plot has pixels. Each keeps its extremes."""

    first_s: float
    time_s: Array
    step_s: int
    camera: Rates  # With the interval for single seconds, and with the extremes for longer steps.
    reference: Rates


@dataclass(frozen=True)
class VitalScores:
    has_reference: bool
    tallies: dict[Group, Tally]
    pairs: Array  # `[3, points]`: the reference's rate, the camera's, and the seconds there.
    trace: Trace


@dataclass(frozen=True)
class Scorecard:
    name: str
    subject: str
    heart: VitalScores
    breathing: VitalScores
    outcomes: dict[str, list[tuple[Outcome, list[Group]]]]  # For each alarm that its reference can judge.
    technical_alarms: dict[str, int]
    limits: list[AlarmLimits]
    uses_log: bool
    timebase: Timebase
    about: dict[str, Any]
    warnings: tuple[str, ...]


def score_timeline(timeline: Timeline, rules: ScoringRules) -> Scorecard:
    bits, groups = timeline.groups(rules.night_hours)
    outcomes = {
        name: [(each, [ALL, *_chosen(groups, int(bits[each.entry]))]) for each in found]
        for name, found in match_alarms(timeline, rules).items()
    }
    return Scorecard(
        timeline.name,
        timeline.subject,
        _vital_scores(timeline, rules, True, bits, groups),
        _vital_scores(timeline, rules, False, bits, groups),
        outcomes,
        {name: len(alarms_raised(timeline, name)) for name in ("no_reading", "no_respiration")},
        [limits for during, limits in timeline.limit_periods() if during.start < during.stop],
        uses_log(timeline, rules),
        timeline.annotations.timebase,
        timeline.about,
        timeline.warnings,
    )


def _chosen(groups: list[Group], bits: int) -> list[Group]:
    return [each for at, each in enumerate(groups) if bits >> at & 1]


def _vital_scores(
    timeline: Timeline, rules: ScoringRules, is_heart: bool, bits: Array, groups: list[Group]
) -> VitalScores:
    readings = timeline.readings
    if is_heart:
        rates, reference, gross = readings.heart, timeline.heart_bpm, GROSS_BPM
        flags, is_armed = readings.flags, readings.heart_is_armed
    else:
        rates, reference, gross = readings.breathing, timeline.breaths_per_min, GROSS_PER_MIN
        flags, is_armed = readings.respiration_flags, readings.breathing_is_armed
    truth = np.broadcast_to(np.float32("nan"), len(timeline)) if reference is None else reference
    is_known = has_reference(timeline, rules, is_heart)
    found: defaultdict[Group, Tally] = defaultdict(Tally.empty, {ALL: Tally.empty()})
    pairs = np.zeros(_PAIR_STEPS**2, np.float32)
    for day in timeline.days():
        is_readable = np.isfinite(rates.value[day]) if is_heart else readings.is_readable[day]
        more = {
            "readable": is_readable,
            "watched": is_readable & is_armed[day],
            "judged": is_known[day] & is_armed[day] & ~flags.has(NO_DATA, during=day),
        }
        if is_heart and timeline.snr_db is not None and timeline.tmc is not None:
            more |= {"snr_db": timeline.snr_db[day], "tmc": timeline.tmc[day]}
        kinds = bits[day].astype(np.int64) << 16 | flags.codes[day]
        distinct = np.unique(kinds)
        sums = tallies(
            Rates(*(each[day] for each in rates)), truth[day], gross, more, np.searchsorted(distinct, kinds)
        )
        for kind, tally in zip(distinct.tolist(), sums, strict=True):
            flagged = [("flag", each) for each in flags.choices[kind & 0xFFFF] or (NO_FLAG,)]
            for group in (ALL, *flagged, *_chosen(groups, kind >> 16)):
                found[group] += tally
        cells, counts = np.unique(_pair_cells(truth[day], rates.value[day]), return_counts=True)
        pairs[cells] += counts
    cells = np.flatnonzero(pairs)
    counted = np.array(
        [*(PAIR_STEP * each for each in np.divmod(cells, _PAIR_STEPS)), pairs[cells]], np.float32
    )
    return VitalScores(reference is not None, dict(found), counted, _trace(readings.first_s, rates, truth))


def _pair_cells(truth: Array, value: Array) -> Array:
    both = np.isfinite(value - truth)
    across, up = (
        np.clip(np.rint(each[both] / PAIR_STEP), 0, _PAIR_STEPS - 1).astype(int) for each in (truth, value)
    )
    return across * _PAIR_STEPS + up


def _trace(first_s: float, rates: Rates, truth: Array) -> Trace:
    step = max(1, math.ceil(len(truth) / _TRACE_POINTS))
    starts = np.arange(0, len(truth), step)
    if step == 1:
        return Trace(
            first_s, first_s + starts, 1, Rates(*map(np.array, rates)), Rates(*[np.array(truth)] * 3)
        )

    def stepped(values: Array) -> Rates:
        known = [part[np.isfinite(part)] for part in (values[at : at + step] for at in starts)]
        return Rates(
            *np.array(
                [(each.mean(), each.min(), each.max()) if len(each) else [np.nan] * 3 for each in known]
            ).T
        )

    return Trace(first_s, first_s + starts + step / 2, step, stepped(rates.value), stepped(truth))
