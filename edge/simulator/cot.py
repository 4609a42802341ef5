"""What happens in a simulated cot, and the true rates that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import BREATHING_WINDOW_S, WINDOW_S
from edge.simulator.figures import Dress
from edge.simulator.rhythm import PretermHeart, SmoothNoise

Kind = Literal[
    "away", "dark", "movement", "care", "feeding", "blanket", "blur", "phototherapy", "saturation",
    "heart", "apnoea", "frozen", "gap", "limbs", "head", "squirm", "twitch", "arrest", "resting_hand", "dim",
    "blue", "infrared", "fading",
]  # fmt: skip


@dataclass(frozen=True)
class Spell:
    """A timed event. It ramps up over `ramp_s`, and down over as long after its end."""

    kind: Kind
    start_s: float
    end_s: float
    # For `heart`, the rate that is reached; for `movement` and `squirm`, the vigour; for `limbs`, `head` and
    # `twitch`, pixels of a 500-pixel frame; for `dim`, how many times the light is halved; for `fading`, the share
    # of the pulse's depth that goes.
    amount: float = 1
    ramp_s: float = 0.5


@dataclass(frozen=True)
class Lamp:
    """A light that flickers on part of the cot: a stray infrared LED, or a bedside monitor's alarm lamp."""

    hertz: float
    depth: float = 0.003  # Its amplitude, as a share of the light.
    duty: float = 0  # The share of each cycle that it is on; 0 for a sine.
    radius: float = 0.2  # As a share of the infant's length.
    colour: tuple[float, float, float] = (1, 1, 1)
    start_s: float = 0


@dataclass(frozen=True)
class Cot:
    """The seed draws whatever is left as None."""

    seed: int = 0
    infant: bool = True
    heart_bpm: float = 150  # 0 for a doll.
    breaths_per_minute: float = 45  # 0 for a still chest.
    ventilated: bool = False  # Breaths as steady as a machine's.
    depth: float = 0.003  # The pulse's amplitude in green, as a share of the light, on the lightest skin.
    breath_px: float = 0.6  # The chest's amplitude, in pixels of a 500-pixel frame.
    tone: float | None = None
    dress: Dress | None = None
    length: float | None = None  # The infant's, as a share of the frame.
    patterned: bool | None = None
    twin_bpm: float = 0  # A second infant's heart rate.
    flicker_hz: float = 0
    flicker_depth: float = 0.01
    screen_depth: float = 0  # A screen's changing colours from one side, as a share of the light.
    rocking_hz: float = 0  # Of the whole picture.
    rocking_px: float = 0.4
    jitter_px: float = 0  # The camera trembles from frame to frame.
    sway_px: float = 0  # It swings slowly.
    squirm_px: float = 8
    oscillator_hz: float = 0  # An oscillating ventilator shakes the chest.
    oscillator_px: float = 1
    heart_shake: float = 0  # How far the heartbeat moves the chest, as a share of a breath.
    carer_bpm: float = 76
    infrared_depth: float = 0.001
    monochrome: bool = False  # Under infrared light throughout.
    spells: tuple[Spell, ...] = ()
    repeat_s: float = np.inf  # The spells come round again after this long.
    side: int = 500
    fps: float = 20
    photo: Array | None = field(default=None, compare=False, repr=False)  # RGB, in place of the drawing.
    chest: Callable[[float], float] | None = None  # A recorded breathing trace, with an amplitude near 1.
    face_lamp: Lamp | None = None
    white_balance_hz: float = 0  # Auto white balance oscillates at this frequency, in steps of 1%.
    paced: bool = False  # No heart rate variability.

    def during(self, kind: Kind, time_s: float) -> float:
        """The envelope of the spells of this kind, from 0 to 1, times their amount."""
        return max(
            (spell.amount * self._envelope(spell, time_s) for spell in self._by_kind.get(kind, ())), default=0
        )

    def heart_at(self, time_s: float) -> float:
        rate = self.heart_bpm
        for spell in self._by_kind.get("heart", ()):
            rate += (spell.amount - self.heart_bpm) * self._envelope(spell, time_s)
        return rate if self.paced else rate * float(self._rhythms[0](time_s))

    def breathing_at(self, time_s: float) -> float:
        pace = 1 if self.ventilated else 1 + 0.09 * float(self._rhythms[1](time_s))
        return self.breaths_per_minute * pace * (self.during("apnoea", time_s) < 0.5)

    def true_heart_bpm(self, time_s: float) -> float | None:
        """The mean over the window that ends at `time_s`; None if no heart is in the cot."""
        if not self.infant or not self.heart_bpm or self.during("away", time_s):
            return None
        if self.during("arrest", time_s - WINDOW_S) == self.during("arrest", time_s) == 1:
            return None
        return float(np.mean([self.heart_at(at) for at in np.linspace(time_s - WINDOW_S, time_s, 17)]))

    def true_breaths_per_minute(self, time_s: float) -> float | None:
        if not self.infant or not self.breaths_per_minute or self.during("away", time_s):
            return None
        return float(
            np.mean([self.breathing_at(at) for at in np.linspace(time_s - BREATHING_WINDOW_S, time_s, 17)])
        )

    def _envelope(self, spell: Spell, time_s: float) -> float:
        at = max(time_s, 0) % self.repeat_s
        return max(0, min(1, (at - spell.start_s) / spell.ramp_s, 1 + (spell.end_s - at) / spell.ramp_s))

    @cached_property
    def _by_kind(self) -> dict[Kind, list[Spell]]:
        return {
            kind: [each for each in self.spells if each.kind == kind]
            for kind in {s.kind for s in self.spells}
        }

    @cached_property
    def _rhythms(self) -> tuple[PretermHeart, SmoothNoise]:
        rng = np.random.default_rng([self.seed, 1])
        return PretermHeart(rng), SmoothNoise(rng, 0.01, 0.25)
