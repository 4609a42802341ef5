"""A frame with the infant's box, and the skin and the chest in use, for aiming the camera."""

from pathlib import Path

import cv2
import numpy as np

from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.vitals.reading import Reading


def check_picture_path(path: Path, endings: tuple[str, ...] = (".png", ".jpg", ".jpeg")) -> None:
    """Before the work, so that a slip does not waste it."""
    if path.suffix.lower() not in endings:
        raise InputError(f"{path} must end in {' or '.join(endings)}.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to save {path.name} in.")


def save_snapshot(path: Path, frame: Frame, reading: Reading, caption: str) -> None:
    picture = cv2.cvtColor(frame.picture(), cv2.COLOR_RGB2BGR)
    size = max(frame.size) / 700
    for words, box, colour in (
        ("infant", reading.infant_box, (0, 220, 255)),
        ("skin", reading.skin_box, (80, 255, 80)),
        ("chest", reading.chest_box, (255, 194, 201)),
    ):
        if box is not None:
            corner = box.x + 4, box.y + round(20 * size) if words != "skin" else box.bottom - 5
            for ink, weight in (((0, 0, 0), round(2 * size) + 2), (colour, max(1, round(2 * size)))):
                cv2.rectangle(picture, box[:2], (box.right - 1, box.bottom - 1), ink, weight)
                cv2.putText(
                    picture, words, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.7 * size, ink, weight, cv2.LINE_AA
                )
    strip = np.zeros((round(36 * size) + 8, *picture.shape[1:]), np.uint8)
    cv2.putText(
        strip,
        caption,
        (4, len(strip) * 2 // 3),
        cv2.FONT_HERSHEY_SIMPLEX,
        0.7 * size,
        (255,) * 3,
        1,
        cv2.LINE_AA,
    )
    picture = np.vstack([picture, strip])
    path.touch(0o600)  # It may show a patient.
    path.write_bytes(cv2.imencode(path.suffix, picture)[1].tobytes())
