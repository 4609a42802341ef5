"""The situations that `sim:SCENARIO` plays. Each spell starts at 30 s and comes round every two minutes."""

from dataclasses import replace

import numpy as np

from edge.reporting.errors import InputError, did_you_mean
from edge.simulator.cot import Cot, Kind, Spell

SPELL_START_S, SPELL_END_S = 30, 55


def _with(kind: Kind, amount: float = 1, ramp_s: float = 0.5, end_s: float = SPELL_END_S) -> Cot:
    return Cot(spells=(Spell(kind, SPELL_START_S, end_s, amount, ramp_s),), repeat_s=120)


def restless_hour(seed: int) -> tuple[Spell, ...]:
    """An ordinary hour: squirming, care, short pauses in breathing and changes of light, and no illness."""
    rng = np.random.default_rng([seed, 4])
    kinds: dict[Kind, tuple[float, float]] = {
        "movement": (2, 12),
        "care": (15, 50),
        "apnoea": (3, 10),
        "dark": (10, 40),
    }
    spells, time_s = [], 20.0
    while time_s < 3500:
        kind = list(kinds)[rng.choice(len(kinds), p=[0.7, 0.08, 0.18, 0.04])]
        end_s = time_s + rng.uniform(*kinds[kind])
        spells.append(Spell(kind, time_s, end_s, rng.uniform(0.1, 1) if kind == "movement" else 1))
        time_s = end_s + 5 + rng.exponential(50)
    return tuple(spells)


SCENARIOS = {
    "calm": Cot(),
    "empty": Cot(infant=False),
    "away": _with("away"),
    "dark": _with("dark"),
    "movement": _with("movement"),
    "care": _with("care", ramp_s=1),
    "feeding": _with("feeding", ramp_s=1),
    "blanket": _with("blanket", ramp_s=1.5),
    "blur": _with("blur"),
    "phototherapy": _with("phototherapy"),
    "saturation": _with("saturation"),
    "frozen": _with("frozen"),
    "gap": _with("gap", end_s=34),
    "bradycardia": replace(_with("heart", 70, ramp_s=6), heart_bpm=155),
    "tachycardia": _with("heart", 218, ramp_s=8),
    "apnoea": _with("apnoea", end_s=62),
    "flicker": Cot(flicker_hz=1.9),
    "screen": Cot(screen_depth=0.012),
    "ventilator": Cot(ventilated=True, breaths_per_minute=60, breath_px=1.5),
    "doll": Cot(heart_bpm=0, breaths_per_minute=0),
    "twins": Cot(twin_bpm=120),
    "kicking": _with("limbs", 10),
    "swaying": Cot(sway_px=2),
    "oscillator": Cot(breaths_per_minute=0, oscillator_hz=11.3),
    "spell": Cot(
        heart_bpm=155,
        heart_shake=0.3,
        spells=(
            Spell("limbs", 14, 26, 8),
            Spell("squirm", 26, SPELL_START_S),
            Spell("apnoea", SPELL_START_S, 60),
            Spell("heart", 37, 58, 68, 6),
            Spell("limbs", 50, 53, 3),
        ),
        repeat_s=120,
    ),
    "arrest": replace(_with("arrest"), ventilated=True, breaths_per_minute=50),
    "resting-hand": replace(_with("resting_hand", ramp_s=1.5, end_s=100), carer_bpm=70),
    "dusk": _with("infrared", end_s=90),
    "night": Cot(monochrome=True),
    "restless": Cot(spells=restless_hour(0), repeat_s=3600),
}


def scenario(name: str) -> Cot:
    if name.lower() not in SCENARIOS:
        raise InputError(f"{name} is not a scenario. {did_you_mean(name, SCENARIOS)}")
    return SCENARIOS[name.lower()]
