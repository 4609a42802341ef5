"""Pictures in files of their own: one, or a folder that is a video."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from edge.cameras.decoding import bits_used
from edge.pictures.frame import MAX_SIDE, Frame, check_size
from edge.reporting.errors import InputError

_SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".webp"}


def read_picture(path: Path, time_s: float = 0, least_bits: int | None = None) -> Frame:
    if not path.is_file():
        raise InputError("there is no such file. Check the path.")
    _check_header(path)
    try:
        pixels = cv2.imread(bytes(path), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_COLOR)
    except cv2.error:
        pixels = None
    if pixels is None or pixels.dtype not in (np.uint8, np.uint16):
        raise InputError("it is empty, or cannot be decoded as a picture. Give a PNG or a JPEG.")
    return Frame(pixels, time_s, "bgr", bits_used(pixels, least_bits) if pixels.dtype == np.uint16 else None)


def _check_header(path: Path) -> None:
    """A small file can hold a picture that fills the memory."""
    from PIL import Image

    size = None
    try:
        with warnings.catch_warnings(), suppress(OSError):  # OpenCV knows a few formats more.
            warnings.simplefilter("ignore")
            with Image.open(path) as picture:
                size = picture.size
    except Image.DecompressionBombError:
        raise InputError(f"it is past the limit of {MAX_SIDE} pixels a side. Scale it.") from None
    if size:
        check_size(*size)


def pictures_in(folder: Path) -> list[Path]:
    """In the order of their numbers: 9 before 10."""
    found = (each for each in folder.iterdir() if each.suffix.lower() in _SUFFIXES and each.name[0] != ".")
    return sorted(found, key=lambda each: re.sub(r"\d+", lambda run: run[0].zfill(24), each.name.lower()))


def play_pictures(pictures: list[Path], fps: float) -> Iterator[Frame]:
    """Where the names count the frames, a missing number is a missing frame."""
    numbers = np.array([float([0, *re.findall(r"\d+", each.stem)][-1]) for each in pictures])
    steps = np.diff(numbers)
    if not (len(steps) and steps.min() > 0 and np.median(steps) == 1):
        numbers = np.arange(len(pictures))
    bits = None
    for number, path in zip(numbers - numbers[0], pictures, strict=True):
        try:
            frame = read_picture(path, float(number) / fps, bits)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        bits = frame.bits
        yield frame
