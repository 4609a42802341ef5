"""Who is in the cot, from the detector's looks and from what changes between them."""

import cv2
import numpy as np

from edge.arrays import Array
from edge.box import Box
from edge.scene.detector import SURE, Detection
from edge.scene.movement import changed_cells

_ARM_FOR_S = 40


class Presence:
    """Follows one infant. Boxes are in the source's pixels."""

    def __init__(self) -> None:
        self.infant: Box | None = None
        self.last_seen: Box | None = None
        self.others: list[Box] = []
        self.hands = False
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
        self.hands = ours is not None and any(
            each.label == "hand"
            and each.score >= SURE
            and each.box.within(ours.grown(0.08)).area > 0.1 * each.box.area
            for each in detections
        )
        self.looked_s = time_s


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
