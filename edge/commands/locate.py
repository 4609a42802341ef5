"""`nicu-edge locate`: the detector on still pictures."""

import json
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from edge.cameras.stills import read_picture
from edge.config.backends import open_backend
from edge.config.settings import Settings
from edge.inference.network import InferenceError
from edge.reporting.errors import InputError
from edge.scene.detection.detector import Detector


def main(settings: Settings, args: Namespace) -> None:
    """A bad picture does not cost the others their lines."""
    mistakes = []
    with closing(open_backend(settings)) as backend:
        detector = Detector(backend.load(settings.options.detector_model))
        for image in args.images:
            try:
                found = detector(read_picture(Path(image)))
            except (InputError, InferenceError) as error:
                mistakes.append(f"{image}: {error}")
                continue
            detections = [
                {"label": each.label, "score": round(each.score, 3), "box": each.box} for each in found
            ]
            print(json.dumps({"image": image, "detections": detections}))
    if mistakes:
        raise InputError("\n".join(mistakes))
