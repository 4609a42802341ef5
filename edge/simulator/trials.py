"""Varied cots in which a spell happens, or in which something only looks like one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from edge.simulator.cot import Cot, Kind, Spell

PX = 500 / 256
"""One pixel of a 256×256 picture."""
_ONSET_S = 24


@dataclass(frozen=True)
class Due:
    """An expected alarm: one of these names must be raised within `within_s` of `from_s`."""

    names: tuple[str, ...]
    from_s: float
    within_s: float


@dataclass(frozen=True)
class Story:
    cot: Cot
    due: tuple[Due, ...]

    @property
    def seconds(self) -> int:
        return int(max(each.from_s + each.within_s for each in self.due)) + 4


def varied_cot(seed: int) -> Cot:
    """Any skin, dress, size and pace, sometimes on an unsteady mount."""
    rng = np.random.default_rng([seed, 6])
    return Cot(
        seed,
        heart_bpm=rng.uniform(125, 180),
        breaths_per_minute=rng.uniform(30, 70),
        depth=rng.uniform(0.002, 0.005),
        breath_px=rng.uniform(0.5, 1.6),
        heart_shake=rng.uniform(0, 0.3),
        squirm_px=rng.uniform(2, 6) * PX,
        jitter_px=rng.uniform(0, 0.15) * PX * (rng.random() < 0.25),
        carer_bpm=rng.uniform(60, 95),
    )


def _apnoea(cot: Cot, at_s: float, *spells: Spell, grace_s: float = 0) -> Story:
    return Story(
        replace(cot, spells=(Spell("apnoea", at_s, 999), *spells)),
        (Due(("apnoea",), at_s + 0.25, 24 + grace_s),),
    )


def _bradycardia(cot: Cot, at_s: float, low_bpm: float, ramp_s: float, *spells: Spell) -> Story:
    cot = replace(cot, spells=(*cot.spells, Spell("heart", at_s, 999, low_bpm, ramp_s), *spells))
    passed_s = next(float(at) for at in np.arange(at_s, at_s + 60, 0.1) if cot.heart_at(at) < 100)
    if low_bpm > 40:
        return Story(cot, (Due(("bradycardia",), passed_s, 10),))
    return Story(cot, (Due(("bradycardia", "pulse_lost"), passed_s, 15),))


def _squirm_then_apnoea(cot: Cot, _rng: np.random.Generator) -> Story:
    squirm = Spell("squirm", _ONSET_S - 4.5, _ONSET_S - 0.5)
    return _apnoea(cot, _ONSET_S, squirm, replace(squirm, kind="limbs", amount=4 * PX))


def _twitch_in_apnoea(cot: Cot, rng: np.random.Generator) -> Story:
    at_s = _ONSET_S + rng.uniform(5, 16)
    twitch = Spell("twitch", at_s, at_s + 1.3, rng.uniform(1, 4) * PX, 0.2)
    return _apnoea(cot, _ONSET_S, twitch, replace(twitch, kind="limbs"), grace_s=1.5)


def _apnoea_and_bradycardia(cot: Cot, rng: np.random.Generator) -> Story:
    apnoea = _apnoea(replace(cot, heart_shake=0.5), _ONSET_S)
    bradycardia = _bradycardia(
        apnoea.cot, _ONSET_S + rng.uniform(0, 8), rng.uniform(58, 75), rng.uniform(3, 8)
    )
    return Story(bradycardia.cot, apnoea.due + bradycardia.due)


def _arrest(cot: Cot, rng: np.random.Generator) -> Story:
    spells = (Spell("arrest", _ONSET_S, 999, 1, rng.uniform(0.2, 2)),)
    return Story(replace(cot, ventilated=True, spells=spells), (Due(("pulse_lost",), _ONSET_S, 15),))


SPELLS: dict[str, Callable[[Cot, np.random.Generator], Story]] = {
    "Apnoea in a calm infant": lambda cot, rng: _apnoea(cot, _ONSET_S + rng.random()),
    "A 4 s squirm, then apnoea": _squirm_then_apnoea,
    "Apnoea with a 1.5 s twitch in it": _twitch_in_apnoea,
    "Apnoea and a fall, the heartbeat moving the chest": _apnoea_and_bradycardia,
    "A fall while the limbs move by 4 px": lambda cot, rng: _bradycardia(
        cot, _ONSET_S, rng.uniform(60, 85), rng.uniform(3, 9), Spell("limbs", rng.uniform(-9, 20), 999, 4 * PX)
    ),
    "A fall while the head turns by 2 px": lambda cot, rng: _bradycardia(
        cot, _ONSET_S, rng.uniform(60, 85), rng.uniform(3, 9), Spell("head", rng.uniform(12, 20), 999, 2 * PX)
    ),
    "A fall to about 32": lambda cot, rng: _bradycardia(cot, _ONSET_S, rng.uniform(28, 35), rng.uniform(1, 6)),
    "The pulse stops in a ventilated chest": _arrest,
}  # fmt: skip


def spell_story(kind: str, seed: int) -> Story:
    return SPELLS[kind](varied_cot(seed), np.random.default_rng([seed, 7]))


def _periodic(at_s: float, rng: np.random.Generator) -> list[Spell]:
    spells = []
    for _ in range(3):
        spells.append(Spell("apnoea", at_s, at_s := at_s + rng.uniform(10, 12)))
        at_s += rng.uniform(5, 14)
    return spells


Harmless = Callable[[float, np.random.Generator], list[Spell]]


def _lasting(
    kind: Kind, shortest_s: float, longest_s: float, max_amount: float = 0, ramp_s: float = 0.5
) -> Harmless:
    def spells(at_s: float, rng: np.random.Generator) -> list[Spell]:
        end_s = at_s + rng.uniform(shortest_s, longest_s)
        return [Spell(kind, at_s, end_s, max_amount * rng.uniform(0.2, 1) if max_amount else 1, ramp_s)]

    return spells


HARMLESS: dict[str, tuple[float, Harmless]] = {
    "periodic breathing": (2, _periodic),
    "a short pause": (2, _lasting("apnoea", 3, 9)),
    "kicking": (4, _lasting("limbs", 4, 40, 6 * PX)),
    "stirring": (2, _lasting("limbs", 10, 50, 1 * PX)),
    "a turning head": (2, _lasting("head", 3, 25, 4 * PX)),
    "a twitch": (2, _lasting("twitch", 0.5, 2, 4 * PX, 0.2)),
    "a squirm": (3, _lasting("squirm", 2, 8)),
    "a long squirm": (1, _lasting("squirm", 34, 36)),
    "thrashing": (0.7, _lasting("movement", 2, 8)),
    "a dimmed lamp": (1, _lasting("dim", 25, 45, 3)),
    "darkness": (0.4, _lasting("dark", 10, 40)),
    "a blanket": (0.6, _lasting("blanket", 25, 45, ramp_s=1.5)),
    "care": (0.5, _lasting("care", 10, 25, ramp_s=1)),
    "a resting hand": (0.6, _lasting("resting_hand", 30, 70, ramp_s=1.5)),
    "lifted out": (0.5, _lasting("away", 25, 45)),
}
"""For each harmless event: its relative frequency, and a function that draws its spells from a start time."""


def restless_cot(seed: int, seconds: float) -> Cot:
    """One harmless thing after another, and no illness."""
    rng, spells, time_s = np.random.default_rng([seed, 8]), list[Spell](), 20.0
    odds = np.array([odds for odds, _ in HARMLESS.values()])
    while time_s < seconds:
        spells += list(HARMLESS.values())[rng.choice(len(odds), p=odds / odds.sum())][1](time_s, rng)
        time_s = spells[-1].end_s + 6 + rng.exponential(20)
    return replace(varied_cot(seed), spells=tuple(spells))
