"""What happens in a simulated cot, and the true rates that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from edge.arrays import Array
from edge.simulator.figures import Dress
from edge.simulator.rhythm import PretermHeart, Wander
from edge.vitals import breathing
from edge.vitals.window import WINDOW_S

Kind = Literal[
    "away", "dark", "movement", "care", "feeding", "blanket", "blur", "phototherapy", "saturation",
    "heart", "apnoea", "frozen", "gap",
]  # fmt: skip


@dataclass(frozen=True)
class Spell:
    """Something that lasts a while. It takes `ramp_s` to come, and as long to go after its end."""

    kind: Kind
    start_s: float
    end_s: float
    amount: float = 1  # For `heart`, the rate that is reached; for `movement`, its vigour.
    ramp_s: float = 0.5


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
    screen_depth: float = 0  # Restless coloured light from one side, as a share of the light.
    rocking_hz: float = 0  # Of the whole picture.
    rocking_px: float = 0.4
    jitter_px: float = 0
    spells: tuple[Spell, ...] = ()
    repeat_s: float = np.inf  # The spells come round again after this long.
    side: int = 500
    fps: float = 20
    photo: Array | None = field(default=None, compare=False, repr=False)  # RGB, in place of the drawing.
    chest: Callable[[float], float] | None = None  # A recorded breathing trace, with an amplitude near 1.

    def during(self, kind: Kind, time_s: float) -> float:
        """How far a spell of this kind has come, from 0 to 1, times its amount."""
        return max(
            (spell.amount * self._share(spell, time_s) for spell in self._by_kind.get(kind, ())), default=0
        )

    def heart_at(self, time_s: float) -> float:
        rate = self.heart_bpm
        for spell in self._by_kind.get("heart", ()):
            rate += (spell.amount - self.heart_bpm) * self._share(spell, time_s)
        return rate * float(self._rhythms[0](time_s))

    def breathing_at(self, time_s: float) -> float:
        pace = 1 if self.ventilated else 1 + 0.09 * float(self._rhythms[1](time_s))
        return self.breaths_per_minute * pace * (self.during("apnoea", time_s) < 0.5)

    def true_heart_bpm(self, time_s: float) -> float | None:
        """The mean over the window that ends at `time_s`; None if no heart is in the cot."""
        if not self.infant or not self.heart_bpm or self.during("away", time_s):
            return None
        return float(np.mean([self.heart_at(at) for at in np.linspace(time_s - WINDOW_S, time_s, 17)]))

    def true_breaths_per_minute(self, time_s: float) -> float | None:
        if not self.infant or not self.breaths_per_minute or self.during("away", time_s):
            return None
        return float(
            np.mean([self.breathing_at(at) for at in np.linspace(time_s - breathing.WINDOW_S, time_s, 17)])
        )

    def _share(self, spell: Spell, time_s: float) -> float:
        at = max(time_s, 0) % self.repeat_s
        return max(0, min(1, (at - spell.start_s) / spell.ramp_s, 1 + (spell.end_s - at) / spell.ramp_s))

    @cached_property
    def _by_kind(self) -> dict[Kind, list[Spell]]:
        return {
            kind: [each for each in self.spells if each.kind == kind]
            for kind in {s.kind for s in self.spells}
        }

    @cached_property
    def _rhythms(self) -> tuple[PretermHeart, Wander]:
        rng = np.random.default_rng([self.seed, 1])
        return PretermHeart(rng), Wander(rng, 0.01, 0.25)
