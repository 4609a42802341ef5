"""Whether a chest that was seen breathing is still, and for how long it has been."""

from collections import deque
from dataclasses import dataclass
from enum import Enum, auto

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.scene.blocks import BLOCK
from edge.signals.arrays import Array, middle
from edge.vitals.trunk import BREATH_HZ, DELAY_S, Paths

_LAGS = (3, 6, 11)
"""In samples: over one of these, a breath at any rate in the band travels most of its way."""
_USUAL_TRAVEL = 2 * 2**0.5
_STILL, _BREATH = 0.27, 0.58
"""Of the usual travel. Between them lie a shallow breath and a heartbeat, which prove nothing."""
_LONGEST_HIDDEN_S, _MOST_HIDDEN = 6.5, 0.35
"""How much of a pause a squirm may hide, in all and as a share, before breaths could have passed under it."""
_PLAINLY, _ROUGHLY = 0.82, 0.55
"""The share of the movement that has a breath's shape: in the whole box, and in its middle."""
_STIRRING_FOR_S = 4
"""Longer than any twitch."""
_STILL_RUN = 6
_LIKENESS = 0.75
_FURTHEST_CELLS = 8


class State(Enum):
    BREATHING = auto()
    STIRRING = auto()  # The chest moves much as in a breath, and other parts move too.
    STILL = auto()
    HIDDEN = auto()


@dataclass(frozen=True)
class Chest:
    """How the blocks move in a usual breath."""

    blocks: Box
    pattern: Array  # `[2, blocks]`, in cells, for a waveform of unit variance.
    depth_cells: float
    look: Array  # The brightness of their cells.
    was_detected: bool  # The detector saw the infant, so it was not under a blanket.
    under_hands: float  # The share of the movement that was.

    def is_filled_by(self, travel_cells: float) -> bool:
        return travel_cells > _BREATH * _USUAL_TRAVEL * self.depth_cells

    def found_in(self, brightness: Array) -> Box | None:
        """Its blocks now, if it still looks as it did: not covered, blurred, or lifted out."""
        x, y = BLOCK * self.blocks.x, BLOCK * self.blocks.y
        padded = cv2.copyMakeBorder(_detail(brightness), *[_FURTHEST_CELLS] * 4, cv2.BORDER_CONSTANT)
        height, width = self.look.shape
        around = padded[y : y + height + 2 * _FURTHEST_CELLS, x : x + width + 2 * _FURTHEST_CELLS]
        weights = cv2.resize(np.hypot(*self.pattern).reshape(self.blocks.height, -1), (width, height))
        look = self.look * weights
        _, best, _, (left, top) = cv2.minMaxLoc(cv2.matchTemplate(around, look * weights, cv2.TM_CCORR))
        now = np.linalg.norm(around[top : top + height, left : left + width] * weights)
        was = np.linalg.norm(look)
        if best <= _LIKENESS * now * was or now < 0.6 * was:
            return None
        across, down = (round((each - _FURTHEST_CELLS) / BLOCK) for each in (left, top))
        rows, columns = (-(-each // BLOCK) for each in brightness.shape)
        return self.blocks._replace(
            x=min(max(0, self.blocks.x + across), columns - self.blocks.width),
            y=min(max(0, self.blocks.y + down), rows - self.blocks.height),
        )

    def states(self, paths: Paths, with_heart: Paths) -> list[State]:
        """For each sample of the last second. `with_heart` are the paths before the heartbeat was taken out."""
        traces, usual = paths.weighed(paths.cells[-3 * BREATH_HZ :]), paths.weighed(self.pattern)
        moves = np.array([traces[-BREATH_HZ:] - traces[-BREATH_HZ - lag : -lag] for lag in _LAGS])
        plain = usual / (usual.dot(usual) + 1e-20)
        # The quiet part of the trunk counts most: a kicking leg spoils its own blocks and no others.
        weights = plain
        for _ in range(2):
            misfit = ((moves - (moves @ weights)[..., None] * usual) ** 2).mean((0, 1))
            weights = usual / (misfit + middle(misfit) + 0.02 * usual * usual + 1e-20)
            weights /= weights.dot(usual) + 1e-20
        travel = np.abs(moves @ weights).max(0) / _USUAL_TRAVEL
        shaped, moved = (((moves @ plain)[..., None] * usual) ** 2).sum((0, 1)), (moves * moves).sum((0, 1))
        trunk = np.tile(paths.centrality, 2)
        moving = State.STIRRING if shaped @ trunk > _ROUGHLY * moved @ trunk else State.HIDDEN
        if shaped.sum() > _PLAINLY * moved.sum() and travel.max() < 2:
            moving = State.BREATHING
        # A heart that keeps time with the breathing takes the breaths out with it.
        whole = np.ptp(paths.weighed(with_heart.cells[-2 * BREATH_HZ :]) @ weights) / _USUAL_TRAVEL
        resting = State.STILL if whole < max(0.8, 3 * travel.max()) else State.HIDDEN
        return [moving if each > _BREATH else resting if each < _STILL else State.HIDDEN for each in travel]


def look_of(brightness: Array, blocks: Box) -> Array:
    return _detail(brightness)[Box(*(BLOCK * each for each in blocks)).slices]


def _detail(brightness: Array) -> Array:
    """What neither a lamp nor a small turn changes."""
    logs = np.log(brightness + 0.01)
    return cv2.GaussianBlur(logs, (0, 0), 1) - cv2.blur(logs, (11, 11))


class PauseClock:
    """Runs from the last breath, and through a squirm or a twitch that is too short to have hidden another."""

    def __init__(self) -> None:
        self._still: deque[bool] = deque(maxlen=620 * BREATH_HZ)
        self._pause_s = 0.0
        self._stirring_s = 0

    def update(self, states: list[State]) -> float | None:
        """The seconds since the last breath; None if that is not known."""
        self._stirring_s = self._stirring_s + 1 if State.STIRRING in states else 0
        if self._stirring_s >= _STIRRING_FOR_S:
            states = [State.BREATHING if each is State.STIRRING else each for each in states]
        for state in states:
            if state is State.BREATHING:
                self._still.clear()
                self._pause_s = 0
            else:
                self._still.append(state is State.STILL)
        if State.BREATHING in states:
            return 0.0
        still = np.array(self._still)[::-1]
        # A shallow breath is still for a moment as it turns, so a pause begins and ends with more than that.
        lasts = np.convolve(still, np.ones(_STILL_RUN))[: len(still)] == _STILL_RUN
        if not lasts[_STILL_RUN - 1 : _STILL_RUN].any():
            return None
        hidden_s, length_s = np.cumsum(~still) / BREATH_HZ, np.arange(1, len(still) + 1) / BREATH_HZ
        credible = lasts & (hidden_s <= np.minimum(_LONGEST_HIDDEN_S, _MOST_HIDDEN * length_s))
        pause_s = float(length_s[credible][-1]) + DELAY_S + _LAGS[1] / BREATH_HZ
        if pause_s < self._pause_s:
            return None  # The count has started again, and only a breath may end an apnoea.
        self._pause_s = pause_s
        return pause_s
