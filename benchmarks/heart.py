"""The heart rate in the scenes that most readily fool it. All simulated, on fresh seeds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.bounds import share_with_bounds
from benchmarks.cots import watch
from benchmarks.runs import fresh_seed, in_parallel
from benchmarks.spells import SIDE
from edge.reporting.table import markdown
from edge.simulator.cot import Cot, Lamp, Spell
from edge.simulator.trials import PX, Due, Story, varied_cot
from engines.evaluation.metrics import GROSS_BPM

Draw = Callable[[Cot, np.random.Generator], Cot]
_EACH_KIND, _ONSET_S = 16, 20


def _tachycardia(cot: Cot, rng: np.random.Generator) -> Story:
    spell = Spell("heart", _ONSET_S, 999, rng.uniform(270, 300), 0.3)
    return Story(replace(cot, spells=(spell,)), (Due(("tachycardia",), _ONSET_S, 15),))


def _faint_arrest(cot: Cot, rng: np.random.Generator) -> Story:
    cot = replace(cot, tone=0, depth=rng.uniform(5e-4, 1e-3), spells=(Spell("arrest", _ONSET_S, 999),))
    return Story(cot, (Due(("pulse_lost",), _ONSET_S, 20),))


def _fall(cot: Cot, rng: np.random.Generator) -> Story:
    cot = replace(cot, spells=(Spell("heart", _ONSET_S, 999, rng.uniform(55, 85), rng.uniform(2, 8)),))
    passed_s = next(float(at) for at in np.arange(_ONSET_S, 60, 0.1) if cot.heart_at(at) < 100)
    return Story(cot, (Due(("bradycardia",), passed_s, 10),))


SPELLS: dict[str, Callable[[Cot, np.random.Generator], Story]] = {
    "Supraventricular tachycardia at 270–300": _tachycardia,
    "A pulse of 0.05–0.1% stops": _faint_arrest,
    "Bradycardia to 55–85": _fall,
    "The same in infrared": lambda cot, rng: _fall(replace(cot, monochrome=True), rng),
    "The same, with an alarm lamp on the face at 2 Hz": lambda cot, rng: _fall(
        replace(cot, monochrome=True, face_lamp=Lamp(2, 0.004, 0.5, start_s=_ONSET_S)), rng
    ),
}
MIMICS: dict[str, Draw] = {
    "A carer's arm rests on the infant": lambda cot, rng: replace(
        cot, spells=(Spell("resting_hand", rng.choice([-9, 12]), 999, 1, 1.5),)
    ),
    "A carer's arm rests in an empty cot": lambda cot, rng: replace(
        cot, infant=False, spells=(Spell("resting_hand", rng.choice([-9, 12]), 999, 1, 1.5),)
    ),
    "An infrared LED beats on the face at 60–100": lambda cot, rng: replace(
        cot, monochrome=True, face_lamp=Lamp(rng.uniform(1, 1.65))
    ),
    "The white balance hunts by 1%": lambda cot, rng: replace(cot, white_balance_hz=rng.uniform(0.5, 3)),
    "No pulse; a breathing chest, rocked by 0.4 px at 1.8 Hz": lambda cot, _: replace(
        cot, heart_bpm=0, rocking_hz=1.8, rocking_px=0.4 * PX
    ),
}


def delay_s(kind: str, seed: int) -> tuple[float, float]:
    """How long its alarm took, at high priority if it is a tachycardia; and how long it may."""
    story = SPELLS[kind](varied_cot(seed), np.random.default_rng([seed, 7]))
    (due,) = story.due
    raised_s = (
        reading.stream_time_s
        for reading in watch(story.cot, story.seconds, side=SIDE)
        for alarm in reading.alarms
        if alarm.name in due.names and (alarm.priority == "high" or alarm.name == "bradycardia")
    )
    return next(raised_s, np.inf) - due.from_s, due.within_s


def mistakes(kind: str, seed: int, seconds: int = 40) -> tuple[int, int, int, bool]:
    """From 10 s on: the seconds, those with a right rate, those with a wrong one, and whether a heart alarm rang."""
    cot = MIMICS[kind](varied_cot(seed), np.random.default_rng([seed, 7]))
    readings = watch(cot, seconds, side=SIDE)[9:]
    errors = [
        abs(each.heart_rate.value - (cot.true_heart_bpm(each.stream_time_s) or np.inf))
        for each in readings
        if each.heart_rate
    ]
    wrong = sum(each > GROSS_BPM for each in errors)
    rang = {alarm.name for each in readings for alarm in each.alarms}
    return (
        len(readings),
        len(errors) - wrong,
        wrong,
        bool(rang & {"bradycardia", "tachycardia", "pulse_lost"}),
    )


def heart_spells() -> str:
    rows, seed = [["Simulated spell", "Caught in time", "Alarm after, s: median", "Limit, s"]], fresh_seed()
    for number, kind in enumerate(SPELLS):
        seeds = range(first := seed + _EACH_KIND * number, first + _EACH_KIND)
        taken_s, limits_s = np.transpose(list(in_parallel(partial(delay_s, kind), seeds)))
        caught = np.sum((taken_s > 0) & (taken_s <= limits_s))
        median = f"{np.median(taken_s):.0f}".replace("inf", "never")
        rows.append([kind, share_with_bounds(caught, _EACH_KIND), median, f"{limits_s[0]:g}"])
    return f"{markdown(rows)}\n\nSeeds from {seed}."


def heart_mimics() -> str:
    rows = [
        [
            f"Simulated, {_EACH_KIND} cots each",
            "Seconds",
            "Right rate",
            "Wrong rate",
            "Cots with a heart alarm",
        ]
    ]
    seed = fresh_seed()
    for number, kind in enumerate(MIMICS):
        seeds = range(first := seed + _EACH_KIND * number, first + _EACH_KIND)
        rows.append([kind, *map(str, np.sum(list(in_parallel(partial(mistakes, kind), seeds)), 0))])
    return f"{markdown(rows)}\n\nSeeds from {seed}."
