"""Finding infants and hands with a YOLO."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import cv2
import numpy as np

from edge.inference.network import InferenceError, Network
from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.scene.detection.exposure import brightened
from edge.scene.detection.yolo_layouts import class_names, decoded, layout_of
from edge.signals.arrays import Array

CONFIDENT_SCORE = 0.55
"""The score at which a detection is accepted without other evidence."""
MIN_SCORE = 0.25
_FOREIGN_CONFIDENT_SCORE = 0.25
"""The threshold with which the exporters run their own models."""

_INFANT_NAMES = ("infant", "baby", "person")
_MAX_DETECTIONS = 20


@dataclass(frozen=True)
class Detection:
    label: str
    score: float
    box: Box
    sure: bool = True  # Its score is high enough to accept it without other evidence.


Detect = Callable[[Frame, float], list[Detection]]
"""What is in a frame with at least this score."""


class Detector:
    def __init__(self, network: Network) -> None:
        self._network = network
        names = class_names(network.metadata.get("names", ""))
        self._layout = layout_of(network, len(names))
        infant = next((names.index(name) for name in _INFANT_NAMES if name in names), None if names else 0)
        if infant is None:
            raise InputError(
                f"The detector has no class infant, baby or person, only {', '.join(names[:10])}."
            )
        self._labels = {infant: "infant"} | {at: name for at, name in enumerate(names) if name == "hand"}
        self._is_ours = "nicu_edge_version" in network.metadata
        if self._is_ours:  # A fine-tuned one may know more classes.
            self._labels = dict(enumerate(names))
        self._turns = 0

    def __call__(self, frame: Frame, threshold: float = CONFIDENT_SCORE) -> list[Detection]:
        """Best first, with boxes in the frame's pixels."""
        picture = frame.picture()
        if self._is_ours:
            return self._detect(picture, 0, threshold)
        # Other detectors learned upright people, and an infant lies any way round. What worked is tried first.
        attempts = []
        for turns in dict.fromkeys((self._turns, 0, 1, 3, 2)):
            attempts.append(found := self._detect(picture, turns, threshold))
            if any(each.label == "infant" and each.sure for each in found):
                self._turns = turns
                return found
        return max(attempts, key=lambda found: max((each.score for each in found), default=0))

    def _detect(self, picture: Array, turns: int, threshold: float) -> list[Detection]:
        turned = np.ascontiguousarray(np.rot90(picture, turns))
        batch, scale, offset = self._letterboxed(turned)
        output = self._network(batch)[0]
        if not np.isfinite(output).all():
            raise InferenceError("The detector gave numbers that are not finite.")
        corners, scores = decoded(output, self._layout, (batch.shape[3], batch.shape[2]), list(self._labels))
        height, width = turned.shape[:2]
        corners = np.clip((corners - np.tile(offset, 2)) / scale, 0, (width, height) * 2)
        for _ in range(turns):  # Back, clockwise.
            left, top, right, bottom = corners.T
            corners, width, height = np.stack([height - bottom, left, height - top, right], 1), height, width
        leniency = 1 if self._is_ours else _FOREIGN_CONFIDENT_SCORE / CONFIDENT_SCORE
        found = [
            Detection(label, score, box, sure=score >= leniency * CONFIDENT_SCORE)
            for column, label in zip(scores.T, self._labels.values(), strict=True)
            for score, box in _non_maximum_suppression(corners, column, leniency * threshold)
        ]
        return sorted(found, key=lambda detection: -detection.score)

    def _letterboxed(self, picture: Array) -> tuple[Array, float, Array]:
        size, wanted = np.array(picture.shape[1::-1]), np.array(self._network.input_shape[:1:-1])
        scale = float((wanted / size).min())
        width, height = np.maximum(1, np.round(size * scale)).astype(int)
        while picture.shape[1] >= 2 * width and picture.shape[0] >= 2 * height:
            # Halving is far quicker than area averaging by an odd factor, and leaves little to alias.
            picture = cv2.resize(
                picture, (picture.shape[1] // 2, picture.shape[0] // 2), interpolation=cv2.INTER_AREA
            )
        small = cv2.resize(picture, (width, height)).astype(np.float32) / 255
        left, top = offset = (wanted - (width, height)) // 2
        batch = np.full(self._network.input_shape, 114 / 255, np.float32)
        lit = brightened(small) if self._is_ours else small
        batch[0, :, top : top + height, left : left + width] = lit.transpose(2, 0, 1)
        return batch, scale, offset


def _non_maximum_suppression(corners: Array, scores: Array, threshold: float) -> list[tuple[float, Box]]:
    """Non-maximum suppression, with each kept box averaged with those that nearly match it."""
    order = np.argsort(-scores)[:300]
    order = order[scores[order] >= min(threshold, MIN_SCORE) / 2]
    areas = (corners[:, 2:] - corners[:, :2]).prod(1)
    kept: list[tuple[float, Box]] = []
    while len(order) and scores[order[0]] >= threshold and len(kept) < _MAX_DETECTIONS:
        best, rest = corners[order[0]], corners[order]
        shared = np.clip(np.minimum(best[2:], rest[:, 2:]) - np.maximum(best[:2], rest[:, :2]), 0, None).prod(
            1
        )
        overlap = shared / (areas[order[0]] + areas[order] - shared + 1e-6)
        inside = shared / (np.minimum(areas[order[0]], areas[order]) + 1e-6)
        if areas[order[0]] >= 1:
            box = np.average(rest, axis=0, weights=scores[order] ** 2 * (overlap > 0.6))
            kept.append((float(scores[order[0]]), Box.between(*box.tolist())))
        order = order[1:][(overlap[1:] < 0.45) & (inside[1:] < 0.75)]
    return kept


class DetectorRunner(Protocol):
    """Runs the detector, at once or in the background."""

    def submit(self, frame: Frame, time_s: float) -> None: ...

    def result(self) -> tuple[float, list[Detection]] | None:
        """A finished detection and its frame's time, once. Raises InferenceError if it failed."""


class InlineDetectorRunner:
    def __init__(self, detect: Detect) -> None:
        self._detect = detect
        self._waiting: tuple[Frame, float] | None = None

    def submit(self, frame: Frame, time_s: float) -> None:
        self._waiting = frame, time_s

    def result(self) -> tuple[float, list[Detection]] | None:
        if self._waiting is None:
            return None
        (frame, time_s), self._waiting = self._waiting, None
        return time_s, self._detect(frame, MIN_SCORE)
