"""Who is in the cot, from the detector's looks and from what changes between them."""

from collections import deque

import cv2
import numpy as np

from edge.arrays import Array
from edge.box import Box
from edge.scene.detector import SURE, Detection
from edge.scene.movement import changed_cells

_ARM_FOR_S = 40
_PLAINLY_A_HAND = 0.7


class Presence:
    """Follows one infant. Boxes are in the source's pixels."""

    def __init__(self) -> None:
        self.infant: Box | None = None
        self.last_seen: Box | None = None
        self.others: list[Box] = []
        self.hands: list[Box] = []
        self.doubtful: list[Box] = []  # Perhaps hands: not care, but not to be measured either.
        self._fixtures: deque[Box] = deque(maxlen=8)
        self.looked_s: float | None = None

    def update(self, time_s: float, detections: list[Detection], undisturbed: bool, upheaval: bool) -> None:
        """If `undisturbed` since the last look, the infant cannot have left. After an `upheaval` it may have."""
        infants = [each for each in detections if each.label == "infant"]
        sure = [each.box for each in infants if each.score >= SURE]
        known = self.last_seen
        same = [
            each.box
            for each in infants
            if known
            and each.box.overlap(known) > 0.3
            and ((self.infant and not upheaval) or each.score >= SURE)
        ]
        # A neighbour that stays when our infant is lifted out does not inherit the bed's readings.
        new = [box for box in sure if not any(box.overlap(other) > 0.3 for other in self.others)]
        if known and same:
            self.infant = max(same, key=known.overlap)
        elif new:
            self.infant = new[0]
        elif not undisturbed:
            self.infant = None
        ours = self.last_seen = self.infant or known
        self.others = [
            box for box in sure if ours and box is not ours and box.within(ours).area < 0.5 * box.area
        ]
        self._sort_hands([each for each in detections if each.label == "hand"], ours, undisturbed)
        self.looked_s = time_s

    def _sort_hands(self, found: list[Detection], infant: Box | None, undisturbed: bool) -> None:
        """A tube or a toy can look like a hand, and would silence the bed for good. But it never came in."""
        before, self.hands, self.doubtful = self.hands, [], []
        for each in found:
            touching = each.box.within(infant.grown(0.08)).area / max(1, each.box.area) if infant else 0
            fixture = any(each.box.overlap(box) > 0.5 for box in self._fixtures)
            came = self.looked_s is not None and not undisturbed and not fixture
            stayed = any(each.box.overlap(box) > 0.3 for box in before)
            plain = each.score >= _PLAINLY_A_HAND and touching > 0.3
            if each.score >= SURE and touching > 0.1 and (plain or came or stayed):
                self.hands.append(each.box)
                continue
            if each.score >= SURE:
                self.doubtful.append(each.box)
            if not fixture and (undisturbed or self.looked_s is None):
                self._fixtures.append(each.box)


class Intrusion:
    """Sees an arm that the detector misses: something new that reaches the infant from the picture's edge."""

    def __init__(self) -> None:
        self._calm: Array | None = None
        self._since_s: float | None = None

    def present(self, time_s: float, cells: Array, infant: Box | None, moving: bool) -> bool:
        if self._calm is None or infant is None:
            self._calm, self._since_s = cells, None
            return False
        reaching = (moving or self._since_s is not None) and _reaches(
            changed_cells(self._calm, cells).max(2), infant
        )
        self._since_s = (self._since_s or time_s) if reaching else None
        if self._since_s is not None and time_s - self._since_s > _ARM_FOR_S:
            self._since_s = None  # A tube or a cloth, then. The detector still watches for hands.
        if self._since_s is None and not moving:
            self._calm = cells
        return self._since_s is not None


def _reaches(changed: Array, infant: Box) -> bool:
    if changed.mean() > 0.35:
        return False
    solid = cv2.morphologyEx(changed.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3)))
    _, parts = cv2.connectedComponents(cv2.morphologyEx(solid, cv2.MORPH_OPEN, np.ones((3, 3))))
    edge = np.ones(parts.shape, bool)
    edge[1:-1, 1:-1] = False
    edge[infant.grown(0.08).within(Box(0, 0, *parts.shape[::-1])).slices] = False
    for part in np.unique(parts[edge]):
        narrow = 0 < np.sum(parts[edge] == part) < 0.35 * min(parts.shape)
        if part and narrow and np.mean(parts[infant.slices] == part) > 0.03:
            return True
    return False
