"""Spells caught, false alarms, and what is read in an infant who moves. All simulated."""

import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from benchmarks.bounds import count_with_bounds, rows_with_bounds, share_with_bounds
from benchmarks.cots import trial_of, watch
from benchmarks.runs import fresh_seed, in_parallel, with_seed
from edge.reporting.table import markdown
from edge.simulator.cot import Cot, Kind, Spell
from edge.simulator.trials import HARMLESS, PX, SPELLS, restless_cot, spell_story, varied_cot
from edge.vitals.alarms import TECHNICAL
from edge.vitals.reading import Reading
from engines.evaluation.metrics import GROSS_BPM
from engines.evaluation.trial import Trial

SIDE = 128
"""Drawn as if binned from 256×256: the same grid, and the same noise in each cell."""
_EACH_KIND, _COTS, _MINUTES = 25, 32, 15


def delays_s(kind: str, seed: int, /, **changes: object) -> list[tuple[float, float]]:
    """For each alarm that is due: how long it took, and how long it may."""
    story = spell_story(kind, seed)
    readings = watch(replace(story.cot, **changes), story.seconds, side=SIDE)  # type: ignore[arg-type]
    raised = [
        next(
            (each.stream_time_s for each in readings if any(a.name in due.names for a in each.alarms)), np.inf
        )
        for due in story.due
    ]
    return [(at_s - due.from_s, due.within_s) for at_s, due in zip(raised, story.due, strict=True)]


def spells(**changes: object) -> str:
    rows, total = (
        [["Simulated spell", "Cots", "Caught in time", "Alarm after, s: median, longest", "Limit, s"]],
        0,
    )
    seed = fresh_seed()
    for number, kind in enumerate(SPELLS):
        seeds = range(first := seed + _EACH_KIND * number, first + _EACH_KIND)
        found = np.array(list(in_parallel(partial(delays_s, kind, **changes), seeds)))
        taken_s, limits_s = found[..., 0].T, found[0, :, 1]
        caught = int(((taken_s.T > 0) & (limits_s >= taken_s.T)).all(1).sum())
        spans = "; ".join(
            f"{np.median(each):.0f}, {each.max():.0f}".replace("inf", "never") for each in taken_s
        )
        rows.append([kind, str(_EACH_KIND), str(caught), spans, "; ".join(f"{each:g}" for each in limits_s)])
        total += caught
    count = _EACH_KIND * len(SPELLS)
    rows.append(["All", str(count), share_with_bounds(total, count), "", ""])
    return f"{markdown(rows)}\n\nSeeds from {seed}."


def false_alarms_in(readings: list[Reading]) -> list[tuple[str, float]]:
    return [
        (name, after.stream_time_s)
        for before, after in pairwise(readings)
        for name in {each.name for each in after.alarms} - {each.name for each in before.alarms} - TECHNICAL
    ]


def _restless(seed: int) -> tuple[Trial, list[str]]:
    cot, raised = restless_cot(seed, 60 * _MINUTES), []
    readings = watch(cot, 60 * _MINUTES, side=SIDE)
    for name, at_s in false_alarms_in(readings):
        raised.append(f"`{name}` after `{[each.kind for each in cot.spells if each.start_s < at_s][-1]}`")
        print(f"Cot {seed}: {name} at {at_s:.0f} s", file=sys.stderr, flush=True)
    return trial_of(cot, readings), raised


def restless() -> str:
    results = list(in_parallel(_restless, range(seed := fresh_seed(), seed + _COTS)))
    trials, raised = [each for each, _ in results], Counter(name for _, each in results for name in each)
    table = markdown(
        rows_with_bounds("Simulated", {f"{_COTS} restless cots, {_MINUTES} minutes each": trials})
    )
    listed = "".join(f"; {count} of {what}" for what, count in raised.items())
    alarms = f"**{count_with_bounds(raised.total())}**{listed}"
    happens = f"What happens in them: {', '.join(HARMLESS)}."
    return f"{table}\n\n{happens}\n\nFalse patient alarms: {alarms}. Seeds from {seed}."


def _all_along(kind: Kind, pixels: float) -> Callable[[Cot], Cot]:
    return lambda cot: replace(cot, spells=(Spell(kind, -9, 999, pixels * PX),))


SCENES: dict[str, Callable[[Cot], Cot]] = {
    "The limbs stir by 0.5 px": _all_along("limbs", 0.5),
    "The limbs kick by 5 px": _all_along("limbs", 5),
    "The head turns by 3 px": _all_along("head", 3),
    "The camera trembles by 0.3 px": lambda cot: replace(cot, jitter_px=0.3 * PX),
    "The camera sways by 1 px": lambda cot: replace(cot, sway_px=PX),
    "A ventilator oscillates at 5–15 Hz; no breaths": lambda cot: replace(
        cot, breaths_per_minute=0, oscillator_hz=(11.3, 5, 6.9, 8, 9.7, 10.4, 13.1, 15)[cot.seed % 8]
    ),
}


def errors_in(cot: Cot, seconds: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the heart rate and of breathing, from 10 s on; NaN where there was none."""
    readings = watch(cot, seconds, side=SIDE)[9:]
    heart, breathing = (
        np.array(
            [
                abs(rate.value - (truth(each.stream_time_s) or 0))
                if (rate := getattr(each, name))
                else np.nan
                for each in readings
            ]
        )
        for name, truth in (
            ("heart_rate", cot.true_heart_bpm),
            ("respiratory_rate", cot.true_breaths_per_minute),
        )
    )
    return heart, breathing


def scenes() -> str:
    rows = [
        [
            "Simulated, 8 cots each",
            "Heart: reported",
            "Mean error",
            "Over 10 off",
            "Breathing: reported",
            "Mean error",
            "Over 10 off",
        ]
    ]
    for name, changed in SCENES.items():
        found = [errors_in(changed(varied_cot(fresh_seed() + at)), 30) for at in range(8)]
        rows.append([name])
        for errors in map(np.concatenate, zip(*found, strict=True)):
            given = errors[np.isfinite(errors)]
            rows[-1] += [
                f"{len(given) / len(errors):.0%}",
                f"{given.mean():.2f}" if len(given) else "–",
                str((given > GROSS_BPM).sum()),
            ]
    return with_seed(markdown(rows))
