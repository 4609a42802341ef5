import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from benchmarks.cots import backend
from edge import Frame, InputError
from edge.inference.network import shipped
from edge.scene.detector import Detector
from engines.data.pictures import read_pictures, split
from engines.evaluation.detection import score_detector


def foreign_yolo(path, layout, kind, names):
    """Always sees class 1 at (32, 32), 20 wide and 10 high, and class 0 at (10, 24), in a 64-pixel input."""
    rows = np.zeros((50, 6), kind)
    rows[:3] = [[32, 32, 20, 10, 0, 0.9], [32, 32, 21, 10, 0, 0.1], [10, 24, 8, 8, 0.8, 0]]
    answer = np.insert(rows, 4, 1, axis=1) if layout == "v5" else rows.T
    element = helper.np_dtype_to_tensor_dtype(np.dtype(kind))
    graph = helper.make_graph(
        [helper.make_node("Identity", ["answer"], ["output0"])],
        "yolo",
        [helper.make_tensor_value_info("images", element, [1, 3, 64, 64])],
        [helper.make_tensor_value_info("output0", element, [1, *answer.shape])],
        [numpy_helper.from_array(answer[None], "answer")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)
    helper.set_model_props(model, {"names": names} if names else {})
    onnx.save(model, path)
    return Detector(backend().load(path))


@pytest.mark.parametrize("layout", ["v5", "v8"])
@pytest.mark.parametrize("kind", [np.float32, np.float16])
@pytest.mark.parametrize(
    ("names", "box"), [("{0: 'cat', 1: 'Person'}", (220, 110, 200, 100)), (None, (60, 40, 80, 80))]
)
def test_other_yolos_give_boxes_in_the_frames_own_pixels(tmp_path, layout, kind, names, box):
    found = foreign_yolo(tmp_path / "yolo.onnx", layout, kind, names)(
        Frame(np.zeros((320, 640, 3), np.uint8), 0)
    )
    assert [(each.label, each.box) for each in found] == [("infant", box)]


def test_a_yolo_that_knows_no_infant_is_refused(tmp_path):
    with pytest.raises(InputError, match="no class infant"):
        foreign_yolo(tmp_path / "yolo.onnx", "v8", np.float32, "['cat', 'dog']")


def test_the_shipped_detector_meets_its_floors_on_held_out_pictures(data):
    hits = score_detector(
        Detector(backend().load(shipped("detector"))), split(read_pictures(data / "detector"))[1]
    )
    assert np.mean(hits["Infant found: infant-photos"] + hits["Infant found: infant-generated"]) >= 0.9
    assert all(np.mean(each) <= 0.05 for kind, each in hits.items() if "none" in kind)
