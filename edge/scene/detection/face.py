"""Finding an adult's face, for public data sets and for trying the monitor on yourself."""

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.scene.detection.detector import Detection
from edge.signals.arrays import Array

_WIDTH = 320


class FaceFinder:
    """A Viola–Jones cascade, with each box then trimmed to its skin. The face stands in for the infant."""

    def __init__(self) -> None:
        try:
            from skimage import data, feature
        except ImportError:
            raise InputError(
                "--roi face needs scikit-image. Install nicu-edge with its [face] extra."
            ) from None
        self._cascade = feature.Cascade(data.lbp_frontal_face_cascade_filename())

    def __call__(self, frame: Frame, _threshold: float = 0) -> list[Detection]:
        scale = min(1, _WIDTH / max(frame.size))
        picture = cv2.resize(frame.picture(), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        largest = min(picture.shape[:2])
        found = self._cascade.detect_multi_scale(picture, 1.15, 1, (24, 24), (largest, largest), 3)
        faces = [Box(face["c"], face["r"], face["width"], face["height"]) for face in found]
        trimmed = [_skin_of(picture, face) for face in sorted(faces, key=lambda face: -face.area)[:1]]
        return [Detection("infant", 1.0, Box(*(round(value / scale) for value in box))) for box in trimmed]


def _skin_of(picture: Array, face: Box) -> Box:
    """The rows and columns that mostly share the colour of the face's middle, whatever its tone."""
    chroma = cv2.cvtColor(picture[face.slices], cv2.COLOR_RGB2YCrCb)[..., 1:].astype(np.float32)
    middle = chroma[len(chroma) // 3 : -len(chroma) // 3, len(chroma) // 3 : -len(chroma) // 3]
    skin = np.linalg.norm(chroma - np.median(middle, axis=(0, 1)), axis=2) < 14
    columns, rows = (np.flatnonzero(skin.mean(axis) > 0.4) for axis in (0, 1))
    if min(len(columns), len(rows)) < face.width / 3:
        return face
    return Box.between(
        *map(int, (face.x + columns[0], face.y + rows[0], face.x + columns[-1] + 1, face.y + rows[-1] + 1))
    )
