"""The simulator's cots, with everything that bears on a vital drawn at random."""

from dataclasses import replace
from typing import Any

import numpy as np

from edge.simulator.cells import log_uniform
from edge.simulator.cot import Cot, Kind, Lamp, Spell
from edge.simulator.film import true_beats, true_breaths
from edge.simulator.rhythm import breath_wave
from edge.simulator.trials import PX, restless_cot, varied_cot
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from engines.scenes.truth import Truth

_DISTURBANCES: dict[Kind, tuple[float, float, float, float]] = {
    "limbs": (0.25, 40, 0.5 * PX, 7 * PX), "head": (0.15, 25, 0.5 * PX, 4 * PX), "twitch": (0.08, 2, PX, 4 * PX),
    "squirm": (0.16, 14, 0.5, 1.2), "movement": (0.08, 8, 0.1, 1), "dim": (0.07, 40, 0.5, 3.2),
    "dark": (0.03, 12, 1, 1), "blanket": (0.05, 30, 1, 1), "care": (0.06, 20, 1, 1), "feeding": (0.04, 40, 1, 1),
    "resting_hand": (0.17, 120, 1, 1), "away": (0.07, 40, 1, 1), "blur": (0.03, 20, 0.2, 1),
    "saturation": (0.03, 20, 0.2, 1), "phototherapy": (0.04, 90, 1, 1), "blue": (0.03, 120, 1, 1),
    "infrared": (0.02, 40, 1, 1), "fading": (0.1, 30, 0.4, 0.8), "apnoea": (0.2, 50, 1, 1),
}  # fmt: skip
"""The share of cots with each, its longest time in seconds, and its least and greatest amount."""
_RAMPS_S: dict[Kind, float] = {
    "twitch": 0.2,
    "care": 1,
    "feeding": 1,
    "resting_hand": 1.5,
    "blanket": 1.5,
    "fading": 4,
}


def random_cot(seed: int) -> Cot:
    """One in five has no pulse. Artefacts that mimic one are then twice as common."""
    rng = np.random.default_rng([seed, 11])
    has_pulse = rng.random() < 0.8
    heart_bpm = rng.uniform(105, 190) if rng.random() < 0.75 else log_uniform(rng, 30, 320)
    cot = replace(
        varied_cot(seed),
        infant=has_pulse or rng.random() < 0.75,
        heart_bpm=heart_bpm * has_pulse,
        breaths_per_minute=log_uniform(rng, 15, 125) * (rng.random() < (0.95 if has_pulse else 0.7)),
        ventilated=rng.random() < (0.2 if has_pulse else 0.5),
        depth=log_uniform(rng, 4e-4, 2e-3) if rng.random() < 0.4 else rng.uniform(2e-3, 5e-3),
        infrared_depth=log_uniform(rng, 5e-4, 1.8e-3),
        breath_px=rng.uniform(0.3, 2.2),
        heart_shake=rng.choice([0, rng.uniform(0, 0.3), rng.uniform(0.3, 0.6)]),
        carer_bpm=rng.uniform(52, 108),
        monochrome=rng.random() < 0.3,
        side=int(rng.choice([112, 128, 128, 144])),
        fps=float(rng.choice([20] * 9 + [10, 15, 30])),
        **{
            name: value
            for name, (probability, value) in _mimics(rng).items()
            if rng.random() < probability * (2 - has_pulse)
        },
    )
    if cot.oscillator_hz:
        cot = replace(cot, fps=20)
    spells = [*_disturbances(rng, 1 if cot.infant else 3), *(_heart_spell(rng, cot) if has_pulse else ())]
    return replace(
        cot,
        spells=tuple(spells),
        paced=np.random.default_rng([seed, 13]).random() < (0.02 if cot.monochrome else 0.1),
        flicker_depth=log_uniform(rng, 5e-4, 0.03),
        rocking_px=log_uniform(rng, 0.15, 1.5),
        oscillator_px=log_uniform(rng, 0.3, 2),
    )


def hard_cot(seed: int) -> Cot:
    """A random cot with one hard case for the heart's alarms. This oversamples cases that are otherwise rare."""
    cot, rng = random_cot(seed), np.random.default_rng([seed, 14])
    kind = rng.choice(
        ["lamp", "arm", "no pulse", "arrest", "cover", "fading"], p=[0.22, 0.26, 0.1, 0.2, 0.15, 0.07]
    )
    spells = [each for each in cot.spells if each.kind == "heart" or rng.random() < 0.4]
    cot, start_s = replace(cot, side=112, fps=20, infant=True), rng.uniform(11, 20)
    if kind == "lamp":
        lamp = replace(_mimics(rng)["face_lamp"][1], start_s=start_s * (rng.random() < 0.65))
        cot = replace(cot, face_lamp=lamp, monochrome=rng.random() < 0.75)
    elif kind == "arm":
        spells.append(Spell("resting_hand", -3 if rng.random() < 0.4 else start_s - 3, 999, 1, 1.5))
        cot = replace(cot, infant=rng.random() < 0.8, monochrome=rng.random() < 0.4)
    elif kind == "no pulse":
        spells = [each for each in spells if each.kind != "heart"]
        cot = replace(cot, heart_bpm=0, rocking_hz=log_uniform(rng, 0.5, 4) * rng.integers(2))
    elif kind == "arrest":
        spells.append(Spell("arrest", start_s, 999, 1, rng.uniform(0.2, 2)))
    elif kind == "cover":
        spells.append(
            Spell("blanket" if rng.random() < 0.75 else "away", start_s, 999, 1, rng.uniform(0.5, 3))
        )
    else:
        spells.append(Spell("fading", start_s, 999, rng.uniform(0.3, 0.7), rng.uniform(1, 6)))
    return replace(cot, spells=tuple(spells))


def cot_with_an_arm(seed: int) -> Cot:
    """A carer's arm rests, feeds or works, often from the first frame, and often beside an infant who is swaddled."""
    cot, rng = random_cot(seed), np.random.default_rng([seed, 16])
    kind = rng.choice(["resting_hand", "feeding", "care"], p=[0.45, 0.4, 0.15])
    arm = Spell(kind, -3 if rng.random() < 0.6 else rng.uniform(2, 14), 999, 1, rng.uniform(0.5, 1.5))
    return replace(
        cot,
        side=int(rng.choice([112, 144])),
        fps=20,
        infant=rng.random() < 0.9,
        dress="swaddle" if rng.random() < 0.4 else cot.dress,
        spells=(*(each for each in cot.spells if each.kind == "heart"), arm),
    )


def cot_with_a_lamp(seed: int) -> Cot:
    """A lamp flashes on the face. Like a bedside monitor's, it often starts as the heart slows."""
    cot, rng = random_cot(seed), np.random.default_rng([seed, 17])
    onset_s = rng.uniform(10, 16)
    lamp = replace(
        _mimics(rng)["face_lamp"][1], start_s=rng.choice([0, onset_s, onset_s + rng.uniform(-4, 6)])
    )
    fall = Spell("heart", onset_s, 999, rng.uniform(45, 100), rng.uniform(1, 8))
    spells = (fall,) if cot.heart_bpm and rng.random() < 0.6 else ()
    return replace(
        cot, side=112, fps=20, infant=True, monochrome=rng.random() < 0.75, face_lamp=lamp, spells=spells
    )


def covered_or_emptied_cot(seed: int) -> Cot:
    """An infant whose pulse is being read is covered or lifted out. For contrast, one pulse in five stops instead."""
    rng = np.random.default_rng([seed, 18])
    kind, start_s = rng.choice(["blanket", "away", "arrest"], p=[0.45, 0.35, 0.2]), rng.uniform(14, 20)
    end_s = 999 if kind == "arrest" else start_s + rng.uniform(6, 30)
    spell = Spell(kind, start_s, end_s, 1, rng.uniform(0.3, 2.5))
    return replace(varied_cot(seed), side=128, monochrome=rng.random() < 0.2, spells=(spell,))


def breathing_cot(seed: int, seconds: int) -> Cot:
    """For respiration: a restless infant who is well, an oscillated one, or a random cot that mostly has an apnoea."""
    rng = np.random.default_rng([seed, 15])
    cot, draw = replace(random_cot(seed), fps=20, face_lamp=None), rng.random()
    if draw < 0.25:
        return replace(restless_cot(seed, seconds), side=cot.side, monochrome=cot.monochrome)
    if draw < 0.4:
        breaths = cot.breaths_per_minute * (rng.random() < 0.3)
        # Near the flow's sample rate, an oscillator aliases into the breaths' band.
        oscillator_hz = (
            rng.uniform(4.5, 15) if rng.random() < 0.4 else RESPIRATION_SAMPLE_HZ + rng.uniform(-2, 2)
        )
        return replace(cot, breaths_per_minute=breaths, oscillator_hz=oscillator_hz)
    spells, start_s = [each for each in cot.spells if rng.random() < 0.5], rng.uniform(16, 0.6 * seconds)
    if draw < 0.75:
        spells.append(Spell("apnoea", start_s, start_s + rng.uniform(12, 60)))
    elif draw < 0.95:
        spells.append(Spell("away", start_s, 999))
    if rng.random() < 0.5:
        end_s = start_s + rng.uniform(-3, 1)
        squirm = Spell("squirm", end_s - rng.uniform(2, 8), end_s, rng.uniform(0.5, 1.2))
        spells += [squirm, replace(squirm, kind="limbs", amount=rng.uniform(0, 6) * PX)]
    return replace(cot, spells=tuple(spells))


def cot_truth(cot: Cot, seconds: int) -> Truth:
    time_s = np.arange(round((seconds + 1) * cot.fps)) / cot.fps
    breaths = true_breaths(cot, seconds + 1)
    return Truth(
        (breath_wave(breaths) + 1) / 2,
        breaths,
        np.diff(breaths, prepend=0) > 0,
        true_beats(cot, seconds + 1),
        np.array([cot.infant and not cot.during("away", at) for at in time_s]),
        np.array(
            [any(cot.during(kind, at) for kind in ("care", "feeding", "resting_hand")) for at in time_s]
        ),
        round(cot.fps),
    )


def _mimics(rng: np.random.Generator) -> dict[str, tuple[float, Any]]:
    red, green, blue = rng.uniform([0.5, 0.3, 0], 1) if rng.random() < 0.5 else (1, 1, 1)
    lamp = Lamp(
        log_uniform(rng, 0.6, 4.5),
        log_uniform(rng, 1e-3, 0.015),
        rng.choice([0, 0.5, rng.random()]),
        log_uniform(rng, 0.1, 0.45),
        (red, green, blue),
        rng.choice([0, rng.uniform(10, 30)]),
    )
    return {
        "face_lamp": (0.1, lamp),
        "flicker_hz": (0.08, log_uniform(rng, 0.5, 5.5)),
        "screen_depth": (0.06, log_uniform(rng, 3e-4, 0.015)),
        "white_balance_hz": (0.04, log_uniform(rng, 0.3, 4)),
        "rocking_hz": (0.12, log_uniform(rng, 0.5, 4)),
        "sway_px": (0.06, rng.uniform(0.2, 1.3) * PX),
        "jitter_px": (0.06, rng.uniform(0.1, 0.6) * PX),
        "oscillator_hz": (0.04, rng.uniform(4.5, 15)),
    }


def _disturbances(rng: np.random.Generator, arm_factor: float) -> list[Spell]:
    spells = []
    for kind, (probability, longest_s, min_amount, max_amount) in _DISTURBANCES.items():
        if rng.random() < probability * (arm_factor if kind == "resting_hand" else 1):
            start_s = -3 if rng.random() < 0.2 else rng.uniform(8, 30)
            end_s = start_s + 3 * (start_s < 0) + rng.uniform(0.25, 1) * longest_s
            spells.append(
                Spell(kind, start_s, end_s, rng.uniform(min_amount, max_amount), _RAMPS_S.get(kind, 0.5))
            )
    return spells


def _heart_spell(rng: np.random.Generator, cot: Cot) -> list[Spell]:
    """A bradycardia, often with an apnoea; a tachycardia that starts at once; an arrest; or nothing."""
    start_s, draw = rng.uniform(12, 26), rng.random()
    end_s = start_s + rng.uniform(10, 60)
    if draw < 0.27:
        bradycardia = Spell(
            "heart", start_s, end_s, rng.uniform(24, min(95, cot.heart_bpm)), rng.uniform(1, 9)
        )
        return [bradycardia, Spell("apnoea", start_s - rng.uniform(0, 8), end_s)][: rng.integers(1, 3)]
    if draw < 0.36:
        return [Spell("heart", start_s, end_s, rng.uniform(205, 315), log_uniform(rng, 0.3, 8))]
    return [Spell("arrest", start_s, 999, 1, rng.uniform(0.2, 2))] if draw < 0.54 else []
