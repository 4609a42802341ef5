"""`nicu-edge locate`: the detector on still pictures."""

import json
from argparse import Namespace
from contextlib import closing
from pathlib import Path

import cv2

from edge.config.settings import Settings
from edge.errors import InputError
from edge.frame import Frame
from edge.inference.backends import open_backend
from edge.inference.network import InferenceError
from edge.scene.detector import Detector


def main(settings: Settings, args: Namespace) -> None:
    """A bad picture does not cost the others their lines."""
    mistakes = []
    with closing(open_backend(settings)) as backend:
        detector = Detector(backend.load(settings.options.detector_model))
        for image in args.images:
            try:
                found = detector(_read(Path(image)))
            except (InputError, InferenceError) as error:
                mistakes.append(f"{image}: {error}")
                continue
            detections = [
                {"label": each.label, "score": round(each.score, 3), "box": each.box} for each in found
            ]
            print(json.dumps({"image": image, "detections": detections}))
    if mistakes:
        raise InputError("\n".join(mistakes))


def _read(path: Path) -> Frame:
    if not path.is_file():
        raise InputError("there is no such file. Check the path.")
    try:
        pixels = cv2.imread(bytes(path))
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError("it is empty, or cannot be decoded as a picture. Give a PNG or a JPEG.")
    return Frame(pixels, 0, "bgr")
