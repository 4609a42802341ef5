"""Finding infants and hands with a YOLO, in the v5 or the v8/11 layout."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import cv2
import numpy as np

from edge.arrays import Array
from edge.box import Box
from edge.errors import InputError
from edge.frame import Frame
from edge.inference.network import InferenceError, Network
from edge.scene.exposure import brightened

SURE = 0.42
"""The score at which a detection is believed without other evidence."""
PLAUSIBLE = 0.25

_INFANT_NAMES = ("infant", "baby", "person")
_MOST_DETECTIONS = 20


@dataclass(frozen=True)
class Detection:
    label: str
    score: float
    box: Box


Find = Callable[[Frame, float], list[Detection]]
"""What is in a frame with at least this score."""


class Detector:
    def __init__(self, network: Network) -> None:
        self._network = network
        if len(network.input_shape) != 4 or network.input_shape[1] != 3 or len(network.output_shape) != 3:
            raise InputError(
                f"The detector takes {list(network.input_shape)} and gives {list(network.output_shape)}; a YOLO "
                "takes [1, 3, H, W] and gives [1, 4 + classes, N] or [1, N, 5 + classes]. Export it without NMS."
            )
        names = class_names(network.metadata.get("names", ""))
        _, first, second = network.output_shape
        self._v5 = (
            second == 5 + len(names) if names and first != 4 + len(names) else not names and first > second
        )
        if (names and not self._v5 and first != 4 + len(names)) or min(first, second) < 5 + self._v5:
            raise InputError(
                f"The detector's output {list(network.output_shape)} fits neither the v5 nor the v8 layout for "
                f"its {len(names)} classes. Export a detection model without NMS."
            )
        infant = next((names.index(name) for name in _INFANT_NAMES if name in names), None if names else 0)
        if infant is None:
            raise InputError(
                f"The detector has no class infant, baby or person, only {', '.join(names[:10])}."
            )
        self._labels = {infant: "infant"} | {at: name for at, name in enumerate(names) if name == "hand"}
        self._ours = "nicu_edge_version" in network.metadata
        if self._ours:  # A fine-tuned one may know more classes.
            self._labels = dict(enumerate(names))

    def __call__(self, frame: Frame, threshold: float = SURE) -> list[Detection]:
        """Best first, with boxes in the frame's pixels."""
        batch, scale, offset = self._letterboxed(frame.picture())
        output = self._network(batch)[0]
        if not np.isfinite(output).all():
            raise InferenceError("The detector gave numbers that are not finite.")
        rows = output if self._v5 else output.T
        scores = rows[:, 5:] * rows[:, 4:5] if self._v5 else rows[:, 4:]
        centres, sizes = (rows[:, :2] - offset) / scale, rows[:, 2:4] / scale
        corners = np.hstack([centres - sizes / 2, centres + sizes / 2])
        corners = np.clip(corners, 0, frame.size * 2)
        found = [
            Detection(label, score, box)
            for index, label in self._labels.items()
            for score, box in _merged(corners, scores[:, index], threshold)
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
        lit = brightened(small) if self._ours else small
        batch[0, :, top : top + height, left : left + width] = lit.transpose(2, 0, 1)
        return batch, scale, offset


def class_names(written: str) -> list[str]:
    """The class names in a YOLO's metadata, which holds a Python list or dictionary as text."""
    try:
        names = ast.literal_eval(written)
        if isinstance(names, dict):
            names = [names[key] for key in sorted(names, key=int)]
        return [str(name).strip().lower() for name in names]
    except (ValueError, SyntaxError, TypeError):
        return []


def _merged(corners: Array, scores: Array, threshold: float) -> list[tuple[float, Box]]:
    """Non-maximum suppression, with each kept box averaged with those that nearly match it."""
    order = np.argsort(-scores)[:300]
    order = order[scores[order] >= min(threshold, PLAUSIBLE) / 2]
    areas = (corners[:, 2:] - corners[:, :2]).prod(1)
    kept: list[tuple[float, Box]] = []
    while len(order) and scores[order[0]] >= threshold and len(kept) < _MOST_DETECTIONS:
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


class Lookout(Protocol):
    """Runs the detector, at once or in the background."""

    def submit(self, frame: Frame, time_s: float) -> None: ...

    def result(self) -> tuple[float, list[Detection]] | None:
        """A finished look and its frame's time, once. Raises InferenceError if it failed."""


class ImmediateLookout:
    def __init__(self, find: Find) -> None:
        self._find = find
        self._waiting: tuple[Frame, float] | None = None

    def submit(self, frame: Frame, time_s: float) -> None:
        self._waiting = frame, time_s

    def result(self) -> tuple[float, list[Detection]] | None:
        if self._waiting is None:
            return None
        (frame, time_s), self._waiting = self._waiting, None
        return time_s, self._find(frame, PLAUSIBLE)
