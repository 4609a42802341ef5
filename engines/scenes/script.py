"""What happens in a scene: which kinds of thing, and the random numbers and times that each draws."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from edge.reporting.errors import InputError, did_you_mean
from edge.signals.arrays import Array

KIND_PROBABILITIES = {
    # The infant.
    "apnoea": 0.5, "periodic-breathing": 0.15, "shallow-breathing": 0.12, "ventilator": 0.07, "no-breaths": 0.05,
    "heartbeat-shake": 0.14, "bradycardia": 0.2, "tachycardia": 0.06, "no-pulse": 0.08, "arrest": 0.04,
    "fading-pulse": 0.04,
    "limbs": 0.3, "kicking": 0.1, "head": 0.15, "twitch": 0.25, "squirm": 0.25, "turn": 0.12,
    "change-of-pace": 0.15, "crying": 0.08, "tachypnoea": 0.06, "squirm-before-apnoea": 0.1,
    # Equipment on it and around it.
    "hose": 0.16, "bubble-cpap": 0.08, "oscillator": 0.05, "curtain": 0.08, "rocking": 0.06,
    # Carers.
    "hands": 0.1, "blanket": 0.05, "lifted-out": 0.06, "plain-cloth": 0.12, "empty": 0.06,
    # Light.
    "alarm-lamp": 0.13, "shadow": 0.13, "rolling-bands": 0.07, "flicker": 0.06, "screen": 0.05, "dimming": 0.08,
    "glare": 0.03, "exposure-hunting": 0.15, "face-lamp": 0.03,
    # The camera.
    "sway": 0.09, "vibration": 0.07, "bump": 0.05, "defocus": 0.04, "stalls": 0.08,
}  # fmt: skip
"""Each kind, and the share of scenes that have it. They are drawn independently."""
MIMICS = (
    "hose", "alarm-lamp", "shadow", "rolling-bands", "bubble-cpap", "heartbeat-shake", "kicking", "sway", "rocking",
)  # fmt: skip
"""What most readily passes for breathing."""
ILLNESS = frozenset({"apnoea", "no-breaths", "bradycardia", "tachycardia", "arrest", "empty"})
"""What a scene of an infant who is well leaves out."""
_OVERSAMPLED_MIMICS = ("heartbeat-shake", "heartbeat-shake", "shadow")
TRUTH_HZ = 100
MIN_DURATION_S, MAX_DURATION_S = 30, 3600


@dataclass(frozen=True)
class Script:
    """Each part of a scene has its own random stream, so a new kind leaves the others as they were."""

    seed: int
    seconds: int
    kinds: frozenset[str]
    onset_s: float | None = None  # Of an apnoea that lasts to the end. None: it is drawn, with its length.

    def __post_init__(self) -> None:
        if not MIN_DURATION_S <= self.seconds <= MAX_DURATION_S:
            raise InputError(
                f"A scene lasts from {MIN_DURATION_S} to {MAX_DURATION_S} seconds, not {self.seconds}."
            )
        _check(self.kinds)

    @classmethod
    def random(cls, seed: int, seconds: int) -> "Script":
        """Half of the scenes are calmer than KIND_PROBABILITIES says, as a sleeping infant's cot is.

        Half of those have an apnoea and one mimic for certain: hard negatives, which would otherwise be too rare.
        """
        streams = cls(seed, seconds, frozenset())
        calm = streams.rng("calm").random() < 1 / 2
        kinds = {
            kind
            for kind, probability in KIND_PROBABILITIES.items()
            if streams.rng(f"has {kind}").random()
            < (probability / 3 if calm and kind != "apnoea" else probability)
        }
        if calm and (rng := streams.rng("mimic")).random() < 1 / 2:
            kinds |= {"apnoea", mimic := str(rng.choice([*MIMICS, *_OVERSAMPLED_MIMICS]))}
            kinds |= {"bradycardia"} if mimic == "heartbeat-shake" else set()
            kinds |= {"no-breaths"} if rng.random() < 0.1 else set()
        return cls(seed, seconds, frozenset(kinds))

    def __contains__(self, kind: str) -> bool:
        return kind in self.kinds

    def rng(self, part: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(part.encode())])

    @cached_property
    def time_s(self) -> Array:
        """The sample times of every signal: so finely spaced that any frame rate can read from them."""
        return np.arange((self.seconds + 1) * TRUTH_HZ) / TRUTH_HZ

    def noise(self, rng: np.random.Generator, smoothing_s: float) -> Array:
        """Low-pass Gaussian noise of unit variance."""
        step_s = smoothing_s / 3
        knots = gaussian_filter1d(rng.standard_normal(int(self.time_s[-1] / step_s) + 26), 3)[12:-12]
        return np.interp(self.time_s, np.arange(len(knots)) * step_s, knots) * (6 * np.pi**0.5) ** 0.5

    def gate(self, start_s: float, end_s: float, ramp_s: float = 0.3) -> Array:
        """1 between two times, and 0 outside them."""
        return np.clip(np.minimum(self.time_s - start_s, end_s + ramp_s - self.time_s) / ramp_s, 0, 1)

    def episodes(
        self, rng: np.random.Generator, shortest_s: float, longest_s: float, mean_gap_s: float
    ) -> Iterator[tuple[float, float]]:
        """The start and end of each. The first begins within the first minute."""
        start_s = rng.uniform(0, min(self.seconds, 60) - 4)
        while start_s < self.seconds:
            yield start_s, (end_s := start_s + rng.uniform(shortest_s, longest_s))
            start_s = end_s + rng.uniform(0.3, 1.7) * mean_gap_s

    def distractor_phase(self, rng: np.random.Generator, breaths: Array) -> Array:
        """A distractor's phase in cycles. Its frequency is mostly its own, and sometimes at or near the breaths'."""
        hertz = np.exp(rng.uniform(np.log(0.25), np.log(2.2)))
        if (draw := rng.random()) < 0.3 and breaths[12 * TRUTH_HZ] > breaths[0]:
            hertz = (breaths[12 * TRUTH_HZ] - breaths[0]) / 12 * (1 if draw < 0.15 else 2 * draw + 0.55)
        relative_rate = np.exp(rng.choice([0, 0.02, 0.1]) * self.noise(rng, rng.uniform(1, 5)))
        return rng.random() + hertz * np.cumsum(relative_rate) / TRUTH_HZ

    def distractor_gate(self, rng: np.random.Generator) -> Array:
        """1 while a distractor is active: throughout, from some moment on, or in episodes."""
        if (draw := rng.random()) < 0.55:
            return np.ones_like(self.time_s)
        if draw < 0.85:
            return self.gate(rng.uniform(10, min(self.seconds, 60) - 10), np.inf)
        return np.max([self.gate(*each) for each in self.episodes(rng, 5, 25, 20)], 0)


def parse_kinds(text: str) -> frozenset[str]:
    kinds = frozenset(text.lower().replace(",", " ").replace("_", "-").split())
    if "calm" in kinds and len(kinds) > 1:
        raise InputError("calm means no kinds at all. Give it alone, or leave it out.")
    kinds -= {"calm"}
    _check(kinds)
    return kinds


def _check(kinds: frozenset[str]) -> None:
    for kind in sorted(kinds - set(KIND_PROBABILITIES)):
        raise InputError(f"{kind} is not a kind of scene. {did_you_mean(kind, KIND_PROBABILITIES)}")
