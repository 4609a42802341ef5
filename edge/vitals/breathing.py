"""Breathing, from the movement that the quiet part of the trunk shares."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from edge.pictures.box import Box
from edge.scene.blocks import BLOCK
from edge.scene.movement import KEPT_SAMPLES
from edge.scene.view import View
from edge.signals.arrays import Array, mean, middle, spread
from edge.signals.spectrum import crossings
from edge.signals.window import BREATHING_WINDOW_S, SAMPLE_HZ, SAMPLES
from edge.vitals.apnoea import Chest, PauseClock, State, look_of
from edge.vitals.reading import Rate
from edge.vitals.trunk import BREATH_HZ, Mode, Paths, paths_of, shared_mode, without_heartbeat

LOWEST, HIGHEST = 15, 100
_SHORTEST_S = 6
_CLEAR = 2.2
"""The clarity that noise does not reach."""
_ALONE, _NOT_AT_THE_RIM = 0.88, 0.8
"""The dominance and the centrality of a breath in an infant who lies still."""
_ONE_WAVEFORM, _IN_THE_MIDDLE, _EVEN = 0.7, 1.45, 0.22
"""The purity, the centrality and the unevenness that set a breath apart from the limbs that move beside it."""
_PURE = 0.92
"""No fidget is this much one waveform, so the breaths may be of any depth."""
_OFF_THE_BEDDING = 1.15
"""The centrality of a breath that is smaller than the camera's movement. What that leaves lies evenly on the box."""
_KNOWN_AFTER_S = 4
"""Seconds with a rate, in a row, before a chest is trusted to stop. A head that sways once is no chest."""
_ALIKE = 0.7
"""The likeness to the known chest at which a movement need not last so long."""
_HARMONICS = 0.15
"""Of a shaking's size. At 20 samples a second, the harmonics of a ventilator near 10 Hz alias into the band."""
_LEAST_CELLS = 0.008
"""The pulse's colour at the skin's edge, and a flickering lamp, seem to shift a block by less."""
_SHALLOW = 0.6
"""Of the usual depth. A heartbeat that nobody hears can move the chest by nearly this."""
_UPHEAVAL = 2
"""Times the usual depth: no breath is so deep."""
_DEEPEST_AMONG_FIDGETS = 1.7
_COVERED = 0.4
_SKIPPED = 1.5
_LEARNING = 0.1
_WORTH_LEARNING = 0.33
"""The unevenness past which a window holds a twitch or a pause, and no longer shows the usual breath."""
_NO_RATE_AFTER_S = 4
_DWARFED, _RAGGED = 3, 0.11
"""The camera's movement over a breath's depth, and the interval's half over the rate."""


@dataclass(frozen=True)
class Breath:
    rate: Rate | None = None
    breathless_s: float | None = None  # Since the last breath; None unless we would have seen one.
    seen: bool = False  # The place has breathed in the last seconds.


class Breathing:
    def __init__(self) -> None:
        self._chest: Chest | None = None
        self._clock = PauseClock()
        self._beat = np.zeros(KEPT_SAMPLES, np.complex64)
        self._visible_s = self._counted_s = self._still_s = 0

    def skip(self) -> Breath:
        """A second passes in which the chest cannot be seen."""
        self._remember(None)
        self._visible_s = self._still_s = 0
        self._clock.update([State.HIDDEN] * BREATH_HZ)
        return Breath()

    def measure(self, view: View, beat: Array | None) -> Breath:
        """Once a second. `beat` is the window's heartbeat, if it was heard."""
        self._remember(beat)
        self._visible_s += 1
        if self._visible_s < 5:
            self._clock.update([State.HIDDEN] * BREATH_HZ)
            return Breath()
        brightness, blocks = view.history.picture.mean(0), view.movement.blocks_of(view.place)
        samples = min(self._visible_s - 1, BREATHING_WINDOW_S) * BREATH_HZ
        with_heart, paths = self._paths(view, blocks, samples)
        mode = shared_mode(paths, self._trunk(paths))
        if (
            self._chest
            and mode.depth_cells > _UPHEAVAL * self._chest.depth_cells
            and self._still_s >= _SHORTEST_S
        ):
            # A squirm fills the window, and may have moved the chest from where it is watched. Look at the calm alone.
            samples = min(samples, self._still_s * BREATH_HZ)
            with_heart, paths = self._paths(view, blocks, samples)
            mode = shared_mode(paths, paths.centrality)
        breathes = samples >= _SHORTEST_S * BREATH_HZ and _is_a_breath(mode, paths.camera_cells)
        rate = _rate(mode) if breathes else None
        shallow = self._chest is not None and mode.depth_cells < _SHALLOW * self._chest.depth_cells
        self._counted_s = self._counted_s + 1 if rate else 0
        if rate and not self._is_the_chests(mode, paths, view, brightness):
            rate = None
        if rate and self._is_worth_learning(mode, paths):
            self._learn(mode, blocks, view, brightness)
        states = [State.HIDDEN] * BREATH_HZ
        if (
            rate
            and self._chest
            and self._chest.is_filled_by(np.ptp(mode.wave[-BREATH_HZ:]) * mode.depth_cells)
        ):
            states = [State.BREATHING]
        elif (
            self._chest
            and self._is_in_view(self._chest, view)
            and (found := self._chest.found_in(brightness))
        ):
            if found != blocks:
                with_heart, paths = self._paths(view, found, samples)
            states = self._chest.states(paths, with_heart)
        breathless_s = self._clock.update(states)
        self._still_s = self._still_s + 1 if State.STILL in states and State.BREATHING not in states else 0
        if (breathless_s or 0) > _NO_RATE_AFTER_S or (shallow and not self._beat[-samples:].all()):
            rate = None
        seen = rate is not None or breathless_s == 0
        return Breath(None if rate and _may_be_miscounted(rate, mode, paths) else rate, breathless_s, seen)

    def _is_the_chests(self, mode: Mode, paths: Paths, view: View, brightness: Array) -> bool:
        """A few even kicks look like breaths, and so does a window in which the infant was lifted out."""
        if self._chest is None:
            return True
        if mode.dominance < _ALONE and mode.depth_cells > _DEEPEST_AMONG_FIDGETS * self._chest.depth_cells:
            return False
        if view.unchanged_for_s < len(mode.wave) / BREATH_HZ and not self._chest.found_in(brightness):
            return False
        return (
            self._counted_s >= _KNOWN_AFTER_S
            or _likeness(self._chest, mode, paths, self._trunk(paths)) > _ALIKE
        )

    def _is_worth_learning(self, mode: Mode, paths: Paths) -> bool:
        has_lasted = self._counted_s >= _KNOWN_AFTER_S
        if self._chest is None:
            return has_lasted
        alike = has_lasted or _likeness(self._chest, mode, paths, np.ones(paths.blocks.area)) > _ALIKE
        return alike and _unevenness(mode.wave) < _WORTH_LEARNING

    def _is_in_view(self, chest: Chest, view: View) -> bool:
        """Bedding and a resting hand are still too, and can look much as the chest did."""
        has_left = chest.was_detected and view.infant is None and not self._beat[-SAMPLE_HZ:].any()
        return not has_left and _under_hands(chest.blocks, chest.pattern, view) < chest.under_hands + _COVERED

    def _remember(self, beat: Array | None) -> None:
        self._beat = np.concatenate([self._beat[SAMPLE_HZ:], np.zeros(SAMPLE_HZ, np.complex64)])
        if beat is not None:
            # A window's first second is less sure than the last window's hearing of it.
            start = SAMPLE_HZ if self._beat[-SAMPLES] else 0
            self._beat[start - SAMPLES :] = (beat / (np.abs(beat) + 1e-9))[start:]

    def _paths(self, view: View, blocks: Box, samples: int) -> tuple[Paths, Paths]:
        """With the heartbeat, and without."""
        paths = paths_of(view.movement, blocks, samples)
        return paths, without_heartbeat(paths, self._beat)

    def _trunk(self, paths: Paths) -> Array:
        """How likely each block is to be of the trunk: it is in the middle, and has breathed."""
        if self._chest is None:
            return paths.centrality
        sizes = np.hypot(*_moved(self._chest, paths.blocks))
        return paths.centrality * (0.1 + np.minimum(1, sizes / self._chest.depth_cells))

    def _learn(self, mode: Mode, blocks: Box, view: View, brightness: Array) -> None:
        depth = mode.depth_cells
        if self._chest is not None:
            depth = self._chest.depth_cells + _LEARNING * (
                min(depth, 2 * self._chest.depth_cells) - self._chest.depth_cells
            )
        self._chest = Chest(
            blocks,
            mode.pattern * (depth / mode.depth_cells),
            depth,
            look_of(brightness, blocks),
            was_detected=view.infant is not None,
            under_hands=_under_hands(blocks, mode.pattern, view),
        )


def _under_hands(blocks: Box, pattern: Array, view: View) -> float:
    """The share of a chest's movement."""
    sizes = (pattern * pattern).sum(0)
    return float(sizes @ view.hands.cells[::BLOCK, ::BLOCK][blocks.slices].ravel() / (sizes.sum() + 1e-20))


def _is_a_breath(mode: Mode, camera_cells: float) -> bool:
    central = _OFF_THE_BEDDING if mode.depth_cells < camera_cells else _NOT_AT_THE_RIM
    alone = mode.dominance > _ALONE and mode.centrality > central
    is_one = mode.purity > _PURE or (mode.purity > _ONE_WAVEFORM and _unevenness(mode.wave) < _EVEN)
    among_fidgets = is_one and mode.centrality > _IN_THE_MIDDLE
    least_cells = max(_LEAST_CELLS, _HARMONICS * mode.shaking_cells)
    return mode.clarity > _CLEAR and mode.depth_cells > least_cells and (alone or among_fidgets)


def _may_be_miscounted(rate: Rate, mode: Mode, paths: Paths) -> bool:
    """Ragged breaths are believed in a quiet cot. Other movement has more likely added or hidden one."""
    disturbed = mode.dominance < _ALONE or paths.camera_cells > _DWARFED * mode.depth_cells
    return disturbed and rate.high - rate.value > _RAGGED * rate.value


def _unevenness(wave: Array) -> float:
    """How the size of a wave varies from one second and a half to the next."""
    sizes = np.ptp(wave[len(wave) % 15 :].reshape(-1, 15), axis=1)
    return spread(sizes) / mean(sizes)


def _moved(chest: Chest, blocks: Box) -> Array:
    """The chest's pattern on other blocks."""
    whole = np.zeros(
        (2, max(chest.blocks.bottom, blocks.bottom), max(chest.blocks.right, blocks.right)), np.float32
    )
    whole[(..., *chest.blocks.slices)] = chest.pattern.reshape(2, chest.blocks.height, -1)
    return whole[(..., *blocks.slices)].reshape(2, -1)


def _likeness(chest: Chest, mode: Mode, paths: Paths, weights: Array) -> float:
    """The cosine between the way that the blocks move and the way that the chest did, with a weight for each block."""
    scale = np.sqrt(np.tile(weights, 2))
    was, now = (scale * paths.weighed(each) for each in (_moved(chest, paths.blocks), mode.pattern))
    return abs(float(was @ now)) / float(np.linalg.norm(was) * np.linalg.norm(now) + 1e-20)


def _breaths_in(wave: Array) -> tuple[list[list[float]], Array]:
    """When it rises and when it falls, and the length of each whole breath, in seconds."""
    margin = 0.3 * max(middle(np.abs(wave)), 0.7)
    starts = [(crossings(side, margin) / BREATH_HZ).tolist() for side in (wave, -wave)]
    return starts, np.array([after - before for each in starts for before, after in pairwise(each)])


def _rate(mode: Mode) -> Rate | None:
    """Counts breaths: an infant's pace changes too quickly for a spectral peak to give its mean."""
    wave = mode.wave
    starts, lengths = _breaths_in(wave)
    if len(lengths) >= 3 and lengths.max() > _SKIPPED * middle(lengths):
        # A slow drift can lift a whole breath clear of the line. Its mean over each breath is that drift.
        span = np.ones(max(3, round(middle(lengths) * BREATH_HZ)))
        level = wave - np.convolve(wave, span, "same") / np.convolve(np.ones(len(wave)), span, "same")
        starts, lengths = _breaths_in(level / (spread(level) + 1e-9))
    if len(lengths) < 3:
        return None
    usual_s, spread_s = mean(lengths), spread(lengths)
    window_s = len(wave) / BREATH_HZ
    pause_s = max(after - before for before, after in pairwise(sorted([0, window_s, *starts[0], *starts[1]])))
    value = 60 / usual_s
    if not LOWEST - 2 <= value <= HIGHEST + 5 or spread_s > 0.4 * usual_s or pause_s > 1.2 * usual_s + 0.8:
        return None
    # The spread says how far off the part-breaths at either end may be, and how likely a miscount is.
    half = 0.7 + value * (
        0.01 + 1.6 * spread_s / window_s + 0.9 * (spread_s / usual_s) ** 2 + 0.04 / mode.clarity
    )
    return Rate(round(value, 1), round(value - half, 1), round(value + half, 1))
