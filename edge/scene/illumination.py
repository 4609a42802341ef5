"""Changes of illumination: a lamp's flicker, a screen's glow, a camera's gain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.pictures.box import Box
from edge.scene.history import History
from edge.signals import spectrum
from edge.signals.arrays import Array, time_mean
from edge.signals.nuisance import Nuisance
from edge.signals.window import LEVEL_OFFSET, SAMPLES, detrending_matrix

_PATCHES = 6
"""Along the picture's shorter side."""
_MIN_BACKGROUND_PATCHES = 5
_MIN_CHANGE_PERCENT = 0.012
"""A quarter of the faintest pulse that is read. Less is left in."""
_MAX_CODEC_PERCENT, _MIN_PERIODIC_SHARE = 0.2, 0.5
"""An aperiodic change under this may be codec noise, which differs across the frame. Regressing it out would add it."""
_MIN_FLICKER_PERCENT = 0.04
_FLAGGED_FLICKER_PERCENT, _FLAGGED_APERIODIC_PERCENT = 0.15, 0.4
"""From here `flicker` is flagged. Codec noise can equal an aperiodic change of nearly 0.4%."""
_MAX_DRIFT_BPM, _MIN_SLOW_FLICKER_SHARE = 50, 0.8
"""After detrending, drift peaks below this rate, so a flicker there must be this share of all change."""
_MAX_SKIN_GAIN = 2.5
"""A lamp's change can be this many times as deep on the skin as on the bedding."""


@dataclass(frozen=True)
class Illumination:
    changes: Nuisance  # In per cent.
    flickers: bool  # Enough to flag.
    patches: Array  # `[128, patches]`: the brightness of each part of the picture, in per cent.

    def removed_from(self, traces: Array) -> Array:
        return self._certain_changes.removed_from(traces, _MAX_SKIN_GAIN / 100 * traces[-1])

    @property
    def is_in_doubt(self) -> bool:
        return len(self._certain_changes.magnitudes) < len(self.changes.magnitudes)

    @cached_property
    def _certain_changes(self) -> Nuisance:
        if self.changes.magnitudes.max(initial=0) > _MAX_CODEC_PERCENT * SAMPLES**0.5:
            return self.changes
        return self.changes.only(_is_periodic(self.changes))

    def depth_everywhere(self, beat: Array) -> float:
        """The amplitude in phase with the pulse, in per cent, that three quarters of the frame reach."""
        wave = beat.real / (np.linalg.norm(beat.real) + 1e-9)
        depths = -(wave @ detrending_matrix()) @ self.patches * (2 / SAMPLES) ** 0.5
        return float(np.sort(depths)[len(depths) // 4])


def estimate_illumination(
    history: History, infant: Box | None, hands: Array, may_be_all_skin: bool
) -> Illumination:
    """From the bedding beside the infant, or from the picture's rim while its place is unknown."""
    whole = history.whole
    side = max(1, min(whole.width, whole.height) // _PATCHES)
    across, down = whole.width // side, whole.height // side
    colours = history.cut(Box(0, 0, across * side, down * side), down, across).reshape(SAMPLES, -1, 3)
    level = time_mean(colours)
    percent = (colours - level) * (100 / (level + np.float32(LEVEL_OFFSET)))
    patches = percent @ (level.sum(0) / (level.sum() + 1e-9))
    background = np.ones((down, across), bool)
    if infant is None:
        background[1:-1, 1:-1] = False
    else:
        background[
            infant.y // side : -(-infant.bottom // side), infant.x // side : -(-infant.right // side)
        ] = False
    bare = background & ~hands[: down * side, : across * side].reshape(down, side, across, side).any((1, 3))
    background = bare if bare.sum() >= _MIN_BACKGROUND_PATCHES else background  # An arm has a pulse.
    lit = level.mean(0) > 0.14 * level.mean(0).max()
    if may_be_all_skin or background.sum() < _MIN_BACKGROUND_PATCHES:
        return Illumination(*_coloured_flicker(_common_change(percent) * lit), patches)
    return Illumination(*_background_changes(_common_change(percent[:, background.ravel()]) * lit), patches)


def _common_change(percent: Array) -> Array:
    """`[128, 3]`: the trimmed mean of the patches' changes, over their middle third."""
    steps = np.sort((percent[1:] - percent[:-1]).transpose(0, 2, 1))
    third = steps.shape[2] // 3
    course = np.zeros((SAMPLES, 3), np.float32)
    course[1:] = steps[..., third : steps.shape[2] - third].mean(2).cumsum(0)
    return course


def _amplitude_range_percent(colours: Array) -> tuple[float, float]:
    """The least and the greatest amplitude among the window's thirds. A lamp that is switched shows in only one."""
    thirds = 2**0.5 * colours[1:-1].reshape(3, -1, 3).std(1).max(1)
    return float(thirds.min()), float(thirds.max())


def _is_periodic(changes: Nuisance) -> Array:
    return spectrum.power(changes.basis.T).max(1, initial=0) * SAMPLES > _MIN_PERIODIC_SHARE


def _background_changes(course: Array) -> tuple[Nuisance, bool]:
    """Bedding has no pulse, so all its common change is illumination: periodic or not, white or coloured."""
    changes = Nuisance.of(course, detrending_matrix(), _MIN_CHANGE_PERCENT)
    percent = _amplitude_range_percent(detrending_matrix() @ course)[0]
    steady = percent > _FLAGGED_FLICKER_PERCENT and _is_periodic(changes)[:1].any()
    return changes, bool(steady or percent > _FLAGGED_APERIODIC_PERCENT)


def _coloured_flicker(course: Array) -> tuple[Nuisance, bool]:
    """Where all may be skin, only a periodic change in another colour than blood's is known to be a lamp."""
    colours = detrending_matrix() @ course
    powers = spectrum.power(colours.T)
    peak = int(powers.sum(0).argmax())
    red, green, blue = amplitudes = np.sqrt(2 * powers[:, peak])
    weakest, strongest = _amplitude_range_percent(colours)
    tone = _MIN_SLOW_FLICKER_SHARE if spectrum.RATES_BPM[peak] < _MAX_DRIFT_BPM else 0.4
    steady = powers[:, peak].sum() >= tone * colours.var(0).sum() and weakest >= 0.45 * strongest
    like_blood = red <= 0.82 * green and blue <= 1.25 * green  # It darkens green most, and red far less.
    # Without colour, only a depth that no pulse has tells the two apart.
    colourless = np.ptp(amplitudes[amplitudes > 0]) < 0.01 * amplitudes.max() if amplitudes.any() else True
    least = 4 * _FLAGGED_FLICKER_PERCENT if colourless else _MIN_FLICKER_PERCENT
    if not steady or like_blood or amplitudes.max() < least:
        return Nuisance.of(np.zeros((SAMPLES, 1)), detrending_matrix()), False
    beat = spectrum.harmonic_fit(course[:, amplitudes.argmax()], float(spectrum.RATES_BPM[peak]))
    return Nuisance.of(beat[:, None], detrending_matrix()), bool(amplitudes.max() > _FLAGGED_FLICKER_PERCENT)
