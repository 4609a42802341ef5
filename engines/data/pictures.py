"""Labelled pictures in YOLO's text format, split so that near-duplicates stay on one side."""

import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from scipy.sparse.csgraph import connected_components

from edge.files.text import read_text
from edge.reporting.errors import InputError
from edge.signals.arrays import Array

INFANT, HAND = 0, 1
HELD_OUT_LIST = "held-out.txt"
"""A line SOURCE/NAME for each picture to hold out. A source with many lines is split by them alone."""
_SUFFIXES = {".jpg", ".jpeg", ".png", ".bmp"}
_MAX_SIDE_PX = 288
_HELD_OUT_ONE_IN = 7
_MIN_DUPLICATE_CORRELATION = 0.8
# An infant rarely reaches the corners of its box, so a rotated box is drawn around this shape.
_UNIT_OCTAGON = np.array([[0, 0.2], [0.2, 0], [0.8, 0], [1, 0.2], [1, 0.8], [0.8, 1], [0.2, 1], [0, 0.8]])


@dataclass(frozen=True)
class Shape:
    label: int
    outline: Array  # Points in pixels; the box is drawn around them.


@dataclass(frozen=True)
class Picture:
    source: str
    pixels: Array  # RGB, 8 bits.
    shapes: list[Shape]
    traced: bool  # The outlines are segmentation polygons, so the body can be cut out.
    name: str = ""
    held_out: bool = False  # By the folder's own list.


def read_pictures(folder: Path) -> list[Picture]:
    """Every picture under an `images` folder below `folder`, with its labels."""
    paths = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in _SUFFIXES and "images" in path.relative_to(folder).parts
    )
    if not paths:
        raise InputError(f"{folder} has no pictures. Put them in images/ and their YOLO labels in labels/.")
    listed = read_text(folder / HELD_OUT_LIST).split() if (folder / HELD_OUT_LIST).exists() else []
    pictures = map(_read, paths)
    return [replace(each, held_out=f"{each.source}/{each.name}" in listed) for each in pictures]


def split(pictures: list[Picture]) -> tuple[list[Picture], list[Picture]]:
    """Training and held-out pictures. Near-duplicates, even rotated or mirrored, go together."""
    small = np.stack([cv2.resize(p.pixels, (12, 12), interpolation=cv2.INTER_AREA).mean(2) for p in pictures])
    small -= small.mean((1, 2), keepdims=True)
    small /= np.linalg.norm(small, axis=(1, 2), keepdims=True) + 1e-6
    flat = small.reshape(len(small), -1)
    views = [np.rot90(side, turns, (1, 2)) for side in (small, small[:, ::-1]) for turns in range(4)]
    correlation = np.max([flat @ view.reshape(len(small), -1).T for view in views], axis=0)
    sources = np.array([picture.source for picture in pictures])
    _, groups = connected_components(
        (correlation > _MIN_DUPLICATE_CORRELATION) & (sources == sources[:, None]), directed=False
    )
    listed = np.array([picture.held_out for picture in pictures])
    by_list = {source for source in set(sources) if listed[sources == source].mean() > 0.5 / _HELD_OUT_ONE_IN}
    held = [
        own or (source not in by_list and zlib.crc32(str(group).encode()) % _HELD_OUT_ONE_IN == 0)
        for own, source, group in zip(listed, sources, groups, strict=True)
    ]
    return (
        [picture for picture, out in zip(pictures, held, strict=True) if not out],
        [picture for picture, out in zip(pictures, held, strict=True) if out],
    )


def _read(path: Path) -> Picture:
    pixels = cv2.imread(str(path))
    if pixels is None:
        raise InputError(f"{path} is not a picture that can be decoded. Remove or replace it.")
    scale = min(1, _MAX_SIDE_PX / max(pixels.shape))
    pixels = cv2.resize(pixels, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)[..., ::-1].copy()
    size = np.array(pixels.shape[1::-1])
    images = next(parent for parent in path.parents if parent.name == "images")
    name = path.relative_to(images).with_suffix(".txt")
    boxes, outlines = (
        label_rows(images.parent / "labels" / name),
        label_rows(images.parent / "outlines" / name),
    )
    # An infant behind bars is traced in pieces, and only its box is of use.
    traced = len(outlines) == len(boxes) > 0
    shapes = []
    for label, numbers in outlines if traced else boxes:
        points = (
            numbers[:2] + (_UNIT_OCTAGON - 0.5) * numbers[2:] if len(numbers) == 4 else numbers.reshape(-1, 2)
        )
        shapes.append(Shape(label, points * size))
    return Picture(images.parent.name, pixels, shapes, traced, path.stem)


def label_rows(path: Path) -> list[tuple[int, Array]]:
    rows = []
    for number, line in enumerate(read_text(path).splitlines() if path.exists() else [], 1):
        if not line.strip():
            continue
        try:
            label, *rest = (float(word) for word in line.replace(",", ".").split())
        except ValueError:
            label, rest = -1, []
        if (
            label < 0
            or label % 1
            or len(rest) < 4
            or len(rest) % 2
            or not all(-0.1 <= v <= 1.1 for v in rest)
        ):
            raise InputError(
                f"{path}, line {number}: expected a class number, then x y width height from 0 to 1."
            )
        rows.append((int(label), np.array(rest)))
    return rows


def class_list(folder: Path) -> list[str]:
    """The classes by number: infant and hand, then any others that `classes.txt` names after them."""
    path = next((each for each in folder.glob("*") if each.name.lower() == "classes.txt"), None)
    if path is None:
        return ["infant", "hand"]
    names = [line.strip().lower() for line in read_text(path).splitlines() if line.strip()]
    if names[:2] not in (["infant", "hand"], ["baby", "hand"], ["infant"], ["baby"]):
        raise InputError(
            f"{path} must begin with infant, then hand, one a line. Further classes follow them."
        )
    return ["infant", "hand", *names[2:]]
