"""What the monitor says when something happens in a simulated cot, and when nothing should."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from benchmarks.cots import scores, trial_of, watch
from benchmarks.page import DOCS, data_folder
from benchmarks.runs import fresh_seed, with_seed
from edge.reporting.table import markdown
from edge.simulator.cot import Cot, Spell
from edge.simulator.scenarios import SCENARIOS
from edge.vitals.flags import Flag
from edge.vitals.reading import Reading
from engines.data.pictures import read_pictures
from engines.evaluation.metrics import GROSS_BPM

_FLAGS = {
    "away": Flag.NO_INFANT, "dark": Flag.TOO_DARK, "movement": Flag.MOTION, "care": Flag.CARE, "feeding": Flag.CARE,
    "blanket": Flag.COVERED, "blur": Flag.BLURRED, "phototherapy": Flag.PHOTOTHERAPY, "saturation": Flag.OVEREXPOSED,
    "frozen": Flag.CAMERA_FROZEN, "gap": Flag.FRAME_GAP,
}  # fmt: skip
_LONG_SIDE = 144


def _delay_s(readings: Sequence[Reading], from_s: float, shows: Callable[[Reading], object]) -> float:
    return (
        next((each.stream_time_s for each in readings if each.stream_time_s > from_s and shows(each)), np.inf)
        - from_s
    )


def _span(delays_s: Sequence[float]) -> str:
    return " to ".join(
        dict.fromkeys("never" if np.isinf(each) else f"{each:.0f}" for each in (min(delays_s), max(delays_s)))
    )


def scenarios() -> str:
    rows = [
        [
            "Simulated scenario",
            "Flag",
            "Raised after, s",
            "Rate back after, s",
            "Reported",
            "Mean error",
            "Wrong rates",
        ]
    ]
    names = [name for name in SCENARIOS if name != "restless"]
    figure = Figure((12, 14), layout="constrained")
    for name, axes in zip(names, figure.subplots(10, 3, sharex=True, sharey=True).flat, strict=False):
        cots = [replace(SCENARIOS[name], seed=fresh_seed() + at) for at in range(3)]
        runs = [watch(cot, 80 if cot.spells else 40, side=_LONG_SIDE) for cot in cots]
        trials = [trial_of(cot, readings) for cot, readings in zip(cots, runs, strict=True)]
        found, timing = scores(trials), ["", "", ""]
        errors = [np.abs(each.seconds.value - np.nan_to_num(each.seconds.truth)) for each in trials]
        if name == "twins":  # Either infant may be followed, but only one.
            errors = [
                min(own, np.abs(each.seconds.value - cots[0].twin_bpm), key=np.nansum)
                for own, each in zip(errors, trials, strict=True)
            ]
        if flag := _FLAGS.get(name):
            spell = cots[0].spells[0]
            raised = [_delay_s(each, spell.start_s, lambda reading: flag in reading.flags) for each in runs]
            back = [
                _delay_s(each, spell.end_s + spell.ramp_s, lambda reading: reading.heart_rate)
                for each in runs
            ]
            timing = [f"`{flag}`", _span(raised), _span(back)]
        error = np.concatenate(errors)
        mean = f"{np.nanmean(error):.2f}" if np.isfinite(error).any() else "–"
        rows.append([name, *timing, f"{found['reported_share']:.0%}", mean, str(np.sum(error > GROSS_BPM))])
        first = trials[0]
        axes.plot(first.time_s, first.seconds.truth, "k", linewidth=0.8)
        axes.plot(first.time_s, first.seconds.value, ".", markersize=4, color="tab:green")
        for spell in cots[0].spells:
            axes.axvspan(spell.start_s, spell.end_s, color="0.92")
        axes.set_title(name, loc="left")
    figure.supxlabel("Seconds. Simulated: the truth in black, reported rates in green, the spell in grey")
    figure.supylabel("bpm")
    figure.savefig(DOCS / "pictures" / "scenarios.png", dpi=80)
    return with_seed(markdown(rows))


def lifeless() -> str:
    photos = [each.pixels for each in read_pictures(data_folder() / "detector" / "infant-photos")][::37]
    doll = Cot(heart_bpm=0, breaths_per_minute=0)
    kinds: dict[str, Callable[[int], Cot]] = {
        "An empty cot": lambda at: Cot(infant=False, flicker_hz=1.2 * (at % 2)),
        "A doll": lambda _: doll,
        "A photograph rocked by 0.4 px": lambda at: replace(
            doll, photo=photos[at], rocking_hz=0.8 + 0.33 * at
        ),
        "A photograph with a pixel of jitter": lambda at: replace(doll, photo=photos[at], jitter_px=1),
        "A doll under a flickering lamp": lambda at: replace(
            doll, flicker_hz=0.8 + 0.33 * at, flicker_depth=0.002 * (1 + at)
        ),
        "A ventilated chest with no pulse": lambda at: replace(
            doll, breaths_per_minute=40 + 9 * at, ventilated=True, breath_px=1.5
        ),
        "A doll in a screen's restless light": lambda at: replace(doll, screen_depth=0.0007 * 1.4**at),
        "A breathing chest with no pulse, in grey": lambda at: replace(
            doll, breaths_per_minute=40 + 6 * at, breath_px=1.5, monochrome=True
        ),
        "The same in colour, with limbs that kick": lambda at: replace(
            doll, breaths_per_minute=40 + 6 * at, breath_px=1.5, spells=(Spell("limbs", -9, 999, 1 + at),)
        ),
    }
    rows = [["Simulated, with no pulse", "Seconds", "With a heart rate"]]
    for number, (name, make) in enumerate(kinds.items()):
        readings = [
            each
            for at in range(10)
            for each in watch(replace(make(at), seed=fresh_seed() + 10 * number + at), 60, side=_LONG_SIDE)
        ]
        rows.append([name, str(len(readings)), str(sum(each.heart_rate is not None for each in readings))])
    return with_seed(markdown(rows))
