"""A scene's still picture: a photograph or a drawing of an infant, and where its parts lie."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from edge.inference.network import shipped
from edge.inference.onnx_runtime import OnnxRuntime
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.scene.detection.detector import MIN_SCORE, Detector
from edge.signals.arrays import Array
from edge.simulator import figures
from edge.simulator.materials import cloth, darkened, skin_coloured, smooth_field
from engines.data.pictures import INFANT, label_rows
from engines.data.ward import crumpled
from engines.scenes.script import Script

_DRAWN_PROBABILITY = 0.25
_RUN_LENGTH, _HELD_OUT_ONE_IN = 38, 5
"""One infant's photographs are numbered in a row, so they are held out in runs."""


@dataclass(frozen=True)
class Backdrop:
    """Pictures are RGB from 0 to 1."""

    picture: Array
    empty: Array  # Without the infant.
    skin: Array  # From 0 to 1.
    body: Array  # From 0 to 1.
    place: Array  # The affine map from body coordinates (the unit square, head up) to pixels.
    chest: Array  # In body coordinates. In a photograph it is not known, and is drawn near the middle.


def find_photographs(folder: Path, held_out: bool = False) -> list[Path]:
    """Those under a folder that may show an infant: all but those whose YOLO labels show none."""
    found = [
        path
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() in (".jpg", ".jpeg", ".png")
        and (path.parent.name != "images" or _labelled_box(path) is not None)
    ]
    if not found:
        raise InputError(f"{folder} has no JPEG or PNG photographs of infants. Check the path.")
    kept = [each for at, each in enumerate(found) if (at // _RUN_LENGTH % _HELD_OUT_ONE_IN == 2) == held_out]
    return kept or found


def read_photograph(path: Path) -> Array:
    """8-bit RGB."""
    if (pixels := cv2.imread(str(path))) is None:
        raise InputError(f"{path} is not a picture that can be decoded. Remove or replace it.")
    return pixels[..., ::-1].copy()


def draw_backdrop(script: Script, size: tuple[int, int], photographs: list[Path]) -> Backdrop:
    rng = script.rng("backdrop")
    bedding = np.clip(cloth(rng, size[1], size[0]) * crumpled(rng, max(size))[: size[1], : size[0]], 0, 1)
    if rng.random() < _DRAWN_PROBABILITY or not photographs:
        return _drawn(rng, bedding.astype(np.float32) if rng.random() < 0.3 else cloth(rng, size[1], size[0]))
    return _photographed(rng, photographs[rng.integers(len(photographs))], bedding.astype(np.float32))


def _drawn(rng: np.random.Generator, bedding: Array) -> Backdrop:
    size = np.array(bedding.shape[1::-1])
    side, picture = int(size.min()), bedding.copy()
    pose = size * rng.uniform(0.43, 0.57, 2), side * rng.uniform(0.58, 1.05), rng.uniform(0, 360)
    infant = figures.draw_infant(rng, side, rng.random(), figures.DRESSES[rng.integers(4)])
    warped = figures.composite(picture, infant, figures.placement(side, *pose))
    body = (
        cv2.dilate(warped[..., figures.ALPHA], np.ones((7, 7)))
        if rng.random() < 0.5
        else np.ones_like(warped[..., 0])
    )
    return Backdrop(
        picture,
        bedding,
        warped[..., figures.SKIN],
        body,
        figures.placement(1, *pose),
        rng.normal(0.5, 0.02, 2),
    )


def _photographed(rng: np.random.Generator, path: Path, bedding: Array) -> Backdrop:
    pixels, size = read_photograph(path), np.array(bedding.shape[1::-1])
    box = _labelled_box(path)
    centre, extent = np.split(
        (_detected_box(pixels) if box is None else box) * np.tile(pixels.shape[1::-1], 2), 2
    )
    scale = size.min() * rng.uniform(0.55, 1.25) / extent.max()
    degrees = 90 * rng.integers(4) + rng.uniform(-15, 15) if rng.random() < 0.7 else rng.uniform(0, 360)
    matrix = cv2.getRotationMatrix2D(centre.tolist(), degrees, scale)
    matrix[:, 2] += size * rng.uniform(0.42, 0.58, 2) - centre
    skin = skin_coloured(pixels)
    photo = pixels / np.float32(255)
    photo = darkened(photo, skin, rng.uniform(0.3, 1)) if rng.random() < 0.25 else photo
    photo = cv2.GaussianBlur(photo, (0, 0), max(0.3, 0.4 / scale))
    inside = cv2.blur(np.pad(np.ones(np.subtract(skin.shape, 16), np.float32), 8), (15, 15))
    photo, skin, inside = (cv2.warpAffine(each, matrix, size.tolist()) for each in (photo, skin, inside))
    picture = bedding + inside[..., None] * (photo - bedding)
    # The long side of its box runs from head to foot, and a body fills about half of the unit square's width.
    axes = np.diag(extent * [1.5, 1]) if extent[1] > extent[0] else np.diag(extent * [1, 1.5])[:, ::-1]
    axes = axes * rng.choice([-1, 1])
    place = matrix @ np.vstack([np.c_[axes, centre - axes.sum(1) / 2], [0, 0, 1]])
    coordinates = body_coordinates(place, size, size)
    body = np.exp(-((((coordinates - 0.5) / (0.36, 0.52)) ** 2).sum(-1) ** 4)).astype(np.float32)
    mattress = cv2.blur(picture, (41, 41)) * bedding / bedding.mean((0, 1)) if rng.random() < 0.6 else bedding
    mattress = mattress * (1 + 0.05 * smooth_field(rng, size[1], size[0], 6))[..., None]
    empty = picture + np.minimum(1, 3 * body)[..., None] * (mattress - picture)
    return Backdrop(picture, empty, skin * inside * body, body, place, 0.5 + rng.normal(0, (0.07, 0.11)))


def body_coordinates(place: Array, size: Array, samples: Array) -> Array:
    """The body coordinates of evenly spaced points in a frame of this size."""
    across, down = (
        (np.arange(count) + 0.5) * side / count for side, count in zip(size, samples, strict=True)
    )
    inverse = cv2.invertAffineTransform(place)
    return np.stack(np.meshgrid(across, down), -1) @ inverse[:, :2].T + inverse[:, 2]


def _labelled_box(path: Path) -> Array | None:
    """Its centre and size, from 0 to 1. A set of hands or of rooms has none."""
    rows = label_rows(path.parent.parent / "labels" / f"{path.stem}.txt")
    return next((numbers for label, numbers in rows if label == INFANT and len(numbers) == 4), None)


def _detected_box(pixels: Array) -> Array:
    found = [each.box for each in _detector()(Frame(pixels, 0), MIN_SCORE) if each.label == "infant"]
    if not found:
        return np.array([0.5, 0.5, 0.8, 0.8])
    x, y, width, height = found[0]
    return np.array([x + width / 2, y + height / 2, width, height]) / np.tile(pixels.shape[1::-1], 2)


@cache
def _detector() -> Detector:
    return Detector(OnnxRuntime().load(shipped("detector")))
