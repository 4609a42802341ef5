"""How the light on the cot changes: a lamp's flicker, a screen's glow, a camera's gain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.pictures.box import Box
from edge.scene.history import History
from edge.signals import spectrum
from edge.signals.arrays import Array, over_time
from edge.signals.nuisance import Nuisance
from edge.signals.window import SAMPLES, detrender

_PATCHES = 6
"""Along the picture's shorter side."""
_FEWEST_BESIDE = 5
_FAINTEST_PERCENT = 0.012
"""A quarter of the faintest pulse that is read. Less is left in."""
_CODEC_PERCENT, _ONE_TONE = 0.2, 0.5
"""A restless change under this may be a codec's, and differ from place to place. Taking it out would put it in."""
_FAINTEST_BEAT_PERCENT = 0.04
_NOTICEABLE_BEAT_PERCENT, _NOTICEABLE_GLOW_PERCENT = 0.15, 0.4
"""From here a nurse is told. A codec's noise is as restless as a glow of nearly 0.4%."""
_DRIFT_BPM, _PURE_TONE = 50, 0.8
"""What the filter leaves of any slow drift peaks below this rate, so a lamp there must be this share of all change."""
_UNEVENNESS = 2.5
"""A lamp's change can be this many times as deep on the skin as on the bedding."""


@dataclass(frozen=True)
class Lighting:
    changes: Nuisance  # In per cent.
    flickers: bool  # Enough to tell a nurse of.
    patches: Array  # `[128, patches]`: the brightness of each part of the picture, in per cent.

    def removed_from(self, traces: Array) -> Array:
        return self._beyond_doubt.removed_from(traces, _UNEVENNESS / 100 * traces[-1])

    @property
    def is_in_doubt(self) -> bool:
        return len(self._beyond_doubt.sizes) < len(self.changes.sizes)

    @cached_property
    def _beyond_doubt(self) -> Nuisance:
        if self.changes.sizes.max(initial=0) > _CODEC_PERCENT * SAMPLES**0.5:
            return self.changes
        return self.changes.only(_is_steady(self.changes))

    def depth_everywhere(self, beat: Array) -> float:
        """The depth of a beat, in per cent, that three quarters of the picture reach. A lamp's is its whole."""
        wave = beat.real / (np.linalg.norm(beat.real) + 1e-9)
        depths = -(wave @ detrender()) @ self.patches * (2 / SAMPLES) ** 0.5
        return float(np.sort(depths)[len(depths) // 4])


def lighting_of(history: History, infant: Box | None, hands: Array, may_be_all_skin: bool) -> Lighting:
    """From the bedding beside the infant, or from the picture's rim while its place is unknown."""
    whole = history.whole
    side = max(1, min(whole.width, whole.height) // _PATCHES)
    across, down = whole.width // side, whole.height // side
    colours = history.cut(Box(0, 0, across * side, down * side), down, across).reshape(SAMPLES, -1, 3)
    level = over_time(colours)
    percent = (colours - level) * (100 / (level + np.float32(0.002)))
    patches = percent @ (level.sum(0) / (level.sum() + 1e-9))
    beside = np.ones((down, across), bool)
    if infant is None:
        beside[1:-1, 1:-1] = False
    else:
        beside[infant.y // side : -(-infant.bottom // side), infant.x // side : -(-infant.right // side)] = (
            False
        )
    bare = beside & ~hands[: down * side, : across * side].reshape(down, side, across, side).any((1, 3))
    beside = bare if bare.sum() >= _FEWEST_BESIDE else beside  # An arm has a pulse.
    lit = level.mean(0) > 0.14 * level.mean(0).max()
    if may_be_all_skin or beside.sum() < _FEWEST_BESIDE:
        return Lighting(*_steady_beat(_shared(percent) * lit), patches)
    return Lighting(*_any_change(_shared(percent[:, beside.ravel()]) * lit), patches)


def _shared(percent: Array) -> Array:
    """`[128, 3]`: the course of the middle third of the patches, whatever happens in the others."""
    steps = np.sort((percent[1:] - percent[:-1]).transpose(0, 2, 1))
    third = steps.shape[2] // 3
    course = np.zeros((SAMPLES, 3), np.float32)
    course[1:] = steps[..., third : steps.shape[2] - third].mean(2).cumsum(0)
    return course


def _lasting_percent(colours: Array) -> tuple[float, float]:
    """The amplitude in the window's calmest third and in its wildest. A lamp that is switched has only one."""
    thirds = 2**0.5 * colours[1:-1].reshape(3, -1, 3).std(1).max(1)
    return float(thirds.min()), float(thirds.max())


def _is_steady(changes: Nuisance) -> Array:
    return spectrum.power(changes.shapes.T).max(1, initial=0) * SAMPLES > _ONE_TONE


def _any_change(course: Array) -> tuple[Nuisance, bool]:
    """Bedding has no pulse, so all that it shares is the light's: steady or restless, white or coloured."""
    changes = Nuisance.of(course, detrender(), _FAINTEST_PERCENT)
    percent = _lasting_percent(detrender() @ course)[0]
    steady = percent > _NOTICEABLE_BEAT_PERCENT and _is_steady(changes)[:1].any()
    return changes, bool(steady or percent > _NOTICEABLE_GLOW_PERCENT)


def _steady_beat(course: Array) -> tuple[Nuisance, bool]:
    """Where all may be skin, only a steady beat in another colour than blood's is known to be a lamp."""
    colours = detrender() @ course
    powers = spectrum.power(colours.T)
    peak = int(powers.sum(0).argmax())
    red, green, blue = amplitudes = np.sqrt(2 * powers[:, peak])
    calmest, wildest = _lasting_percent(colours)
    tone = _PURE_TONE if spectrum.RATES_BPM[peak] < _DRIFT_BPM else 0.4
    steady = powers[:, peak].sum() >= tone * colours.var(0).sum() and calmest >= 0.45 * wildest
    like_blood = red <= 0.82 * green and blue <= 1.25 * green  # It darkens green most, and red far less.
    # Without colour, only a depth that no pulse has tells the two apart.
    colourless = np.ptp(amplitudes[amplitudes > 0]) < 0.01 * amplitudes.max() if amplitudes.any() else True
    least = 4 * _NOTICEABLE_BEAT_PERCENT if colourless else _FAINTEST_BEAT_PERCENT
    if not steady or like_blood or amplitudes.max() < least:
        return Nuisance.of(np.zeros((SAMPLES, 1)), detrender()), False
    beat = spectrum.periodic_part(course[:, amplitudes.argmax()], float(spectrum.RATES_BPM[peak]))
    return Nuisance.of(beat[:, None], detrender()), bool(amplitudes.max() > _NOTICEABLE_BEAT_PERCENT)
