"""How often `doctor` and the live view object to real photographs, as they are and once they are spoiled."""

from collections import defaultdict

import cv2
import numpy as np

from benchmarks.page import data_folder, run_sections
from edge.diagnosis.aim import check_focus, check_framing
from edge.inference.onnx_runtime import OnnxRuntime
from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.reporting.table import markdown
from edge.scene.detection.detector import Detector
from edge.signals.arrays import Array
from edge.vitals.options import Options

_PHOTOGRAPHS = 60


def aiming() -> str:
    detector, rng = Detector(OnnxRuntime().load(Options().detector_model)), np.random.default_rng(0)

    def infant_in(picture: Array) -> Box | None:
        found = detector(Frame(np.ascontiguousarray(picture), 0))
        return next((each.box for each in found if each.label == "infant"), None)

    paths = sorted((data_folder() / "detector/infant-photos/images").iterdir())
    objections = defaultdict[str, list[bool]](list)
    for path in rng.choice(np.array(paths), _PHOTOGRAPHS, replace=False):
        if (infant := infant_in(picture := cv2.cvtColor(cv2.imread(str(path)), cv2.COLOR_BGR2RGB))) is None:
            continue
        length, middle = max(infant[2:]), infant.grown(-0.45)
        for share in (0, 0.005, 0.01, 0.02):
            soft = cv2.GaussianBlur(picture, (0, 0), share * length) if share else picture
            noisy = np.clip(soft + rng.normal(0, 2, soft.shape), 0, 255).astype(np.uint8)
            name = f"Focus, blurred by {share:.1%} of the infant's length" if share else "Focus, as taken"
            objections[name].append(check_focus(noisy, infant, middle).result != "ok")
        upright, box = (picture, infant) if infant.height > infant.width else _transposed(picture, infant)
        for cut in (upright[box.y + length // 4 :], upright[: box.bottom - length // 4]):
            cut = cut if upright is picture else cut.swapaxes(0, 1)
            is_refused = (seen := infant_in(cut)) is None or check_framing(cut, seen).result != "ok"
            objections["Aim, with a quarter of the infant cut off at either end"].append(is_refused)
    rows = [[name, f"{sum(each)} of {len(each)}"] for name, each in objections.items()]
    return markdown([["Real photographs of infants", "Objected to"], *rows])


def _transposed(picture: Array, box: Box) -> tuple[Array, Box]:
    return picture.swapaxes(0, 1), Box(box.y, box.x, box.height, box.width)


if __name__ == "__main__":
    run_sections("install.md", {"aiming": aiming})
