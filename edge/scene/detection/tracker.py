"""Tracking the infant and hands across detections. Boxes are in the source's pixels."""

from dataclasses import dataclass

from edge.pictures.box import Box
from edge.scene.detection.detector import Detection

_MIN_IOU = 0.3
"""The intersection over union at which two boxes are of one object."""
_CONFIRMING_HAND_SCORE = 0.7
"""A hand with this score is confirmed even if it was not seen to enter."""
_MIN_CONTACT_SHARE = 0.1
"""The share of a hand's box that must lie at the infant."""
_STATIC_HAND_S = 60
"""A hand that never came in, and has lain this long inside the infant's box, is a nappy or a limb."""


@dataclass(frozen=True)
class Interval:
    """What happened between two detections."""

    changed: bool  # Enough of the infant's box for it to have left.
    entered: bool  # Something came in from the picture's edge.


@dataclass(frozen=True)
class Hand:
    box: Box
    since_s: float
    came_in: bool
    is_confirmed: bool  # It is flagged as care. Unconfirmed hands are only kept out of the ROI.


class InfantTracker:
    """Tracks one infant."""

    def __init__(self) -> None:
        self.infant: Box | None = None
        self.score = 0.0
        self.last_seen: Box | None = None
        self.others: list[Box] = []
        self.detected_s: float | None = None
        self.has_a_likely_hand = False  # At the infant, in the last detection, even with a low score.
        self._hands: list[Hand] = []

    @property
    def hands(self) -> list[Hand]:
        return [each for each in self._hands if not self._is_static(each)]

    def update(self, time_s: float, detections: list[Detection], since: Interval) -> None:
        infants = [each for each in detections if each.label == "infant"]
        sure = [each for each in infants if each.sure]
        known = self.last_seen
        # A low score is enough for an infant that cannot have left.
        still_there = infants if self.infant and not since.changed else sure
        same = [each for each in still_there if known and each.box.overlap(known) > _MIN_IOU]
        # A neighbour that stays when our infant is lifted out does not inherit the bed's readings.
        new = [each for each in sure if not any(each.box.overlap(other) > _MIN_IOU for other in self.others)]
        if (
            found := max(same, key=lambda each: each.box.overlap(known))
            if known and same
            else next(iter(new), None)
        ):
            self.infant, self.score = found.box, found.score
        elif since.changed:
            self.infant, self.score = None, 0
        ours = self.last_seen = self.infant or known
        self.others = [
            each.box
            for each in sure
            if ours and each.box is not ours and each.box.within(ours).area < 0.5 * each.box.area
        ]
        hands = [each for each in detections if each.label == "hand"]
        self.has_a_likely_hand = any(self._share_at_infant(each.box) > _MIN_CONTACT_SHARE for each in hands)
        self._hands = [self._tracked(each, time_s, since) for each in hands if each.sure]
        self.detected_s = time_s

    def _tracked(self, found: Detection, time_s: float, since: Interval) -> Hand:
        before = next((each for each in self._hands if each.box.overlap(found.box) > _MIN_IOU), None)
        came_in = before.came_in if before else since.entered
        touching = self._share_at_infant(found.box) > _MIN_CONTACT_SHARE
        is_confirmed = touching and (
            came_in or found.score >= _CONFIRMING_HAND_SCORE or bool(before and before.is_confirmed)
        )
        return Hand(found.box, before.since_s if before else time_s, came_in, is_confirmed)

    def _is_static(self, hand: Hand) -> bool:
        lain_s = (self.detected_s or 0) - hand.since_s
        return not hand.came_in and lain_s >= _STATIC_HAND_S and self._share_at_infant(hand.box) > 0.8

    def _share_at_infant(self, box: Box) -> float:
        return box.within(self.last_seen.grown(0.08)).area / max(1, box.area) if self.last_seen else 0
