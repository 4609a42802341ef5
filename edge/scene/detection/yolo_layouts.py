"""The ways in which YOLO exports lay out their boxes, and telling which one a file has."""

import ast
import re
from enum import Enum

import numpy as np

from edge.inference.network import InferenceError, Network
from edge.reporting.errors import InputError
from edge.signals.arrays import Array

_UNIT_BOXES_UNDER = 2.5
"""No box in pixels is this small and this near the corner, so such numbers are shares of the picture."""


class Layout(Enum):
    V8 = "[1, 4 + classes, N]"  # Centre, size and each class's score.
    V5 = "[1, N, 5 + classes]"  # Centre, size, objectness, and each class's score given that.
    FINAL = "[1, N, 6]"  # Corners, score and class: with NMS built in, or end to end.


def class_names(written: str) -> list[str]:
    """The class names in a YOLO's metadata, which holds a Python list or dictionary as text."""
    try:
        names = ast.literal_eval(written)
        if isinstance(names, dict):
            names = [names[key] for key in sorted(names, key=int)]
        return [str(name).strip().lower() for name in names]
    except (ValueError, SyntaxError, TypeError):
        return []


def layout_of(network: Network, classes: int) -> Layout:
    """By the file's metadata, then by its shape, then by its answer to a probe. `classes` is 0 if it names none."""
    shapes = f"The detector takes {list(network.input_shape)} and gives {list(network.output_shape)}"
    known = ", ".join(each.value for each in Layout)
    if len(network.input_shape) != 4 or network.input_shape[1] != 3 or len(network.output_shape) != 3:
        raise InputError(
            f"{shapes}; a YOLO takes [1, 3, H, W] and gives one of {known}. Export a detection model."
        )
    _, first, second = network.output_shape
    said = network.metadata
    if second == 6 and (
        said.get("end2end", "").lower() == "true" or re.search(r"nms['\"]: ?[Tt]rue", said.get("args", ""))
    ):
        return Layout.FINAL
    if first == 4 + classes > 4 or (not classes and 5 <= first <= second):
        return Layout.V8
    if second == 6:
        return Layout.FINAL if classes > 1 else _by_probe(network, shapes)
    if second == 5 + classes > 5 or (not classes and second > 6):
        return Layout.V5
    raise InputError(
        f"{shapes}, which for its {classes} classes is none of {known}. Export a detection model."
    )


def decoded(output: Array, layout: Layout, size: tuple[int, int], classes: list[int]) -> tuple[Array, Array]:
    """Corners in the pixels of an input of `size`, and a column of scores for each of `classes`."""
    rows = output.T if layout is Layout.V8 else output
    if layout is Layout.FINAL:
        corners, scores = rows[:, :4], rows[:, 4:5] * (rows[:, 5:] == classes)
    else:
        corners = np.hstack([rows[:, :2] - rows[:, 2:4] / 2, rows[:, :2] + rows[:, 2:4] / 2])
        scores = rows[:, 4:][:, classes] if layout is Layout.V8 else rows[:, 5:][:, classes] * rows[:, 4:5]
    return corners * (size * 2 if np.abs(corners).max(initial=0) < _UNIT_BOXES_UNDER else 1), scores


def _by_probe(network: Network, shapes: str) -> Layout:
    """Six columns are a v5 with one class, whose last is a score; or final boxes, whose last is a whole number."""
    try:
        rows = network(np.random.default_rng(0).random(network.input_shape, np.float32))[0]
    except InferenceError as error:
        raise InputError(f"{error} Export it again.") from None
    height, width = network.input_shape[2:]
    whole, ordered = (rows[:, 5] % 1 == 0).all(), (rows[:, 2:4] >= rows[:, :2]).all()
    if not whole or len(rows) == sum(3 * (height // stride) * (width // stride) for stride in (8, 16, 32)):
        return Layout.V5
    if ordered and (np.diff(rows[:, 4]) <= 0).all() and not (rows[:, 5] == 1).all():
        return Layout.FINAL
    raise InputError(
        f"{shapes}, which could be a YOLOv5 with one class or boxes after NMS, and neither its metadata nor its "
        "answers say which. Export it with its metadata, or without NMS."
    )
