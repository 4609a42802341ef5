import cv2
import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from benchmarks.cots import backend
from edge import Frame, InputError
from edge.inference.network import shipped
from edge.scene.detection.detector import Detector
from engines.data.pictures import read_pictures, split
from engines.evaluation.detection import score_detector


def foreign_yolo(path, layout, kind, names):
    """Always sees class 1 at (32, 32), 20 wide and 10 high, and class 0 at (10, 24), in a 64-pixel input."""
    rows = np.zeros((50, 6), kind)
    rows[:3] = [[32, 32, 20, 10, 0, 0.9], [32, 32, 21, 10, 0, 0.1], [10, 24, 8, 8, 0.8, 0]]
    answer = np.insert(rows, 4, 1, axis=1) if layout == "v5" else rows.T
    return yolo_of(path, answer, {"names": names} if names else {})


def yolo_of(path, answer, metadata):
    kind = answer.dtype
    element = helper.np_dtype_to_tensor_dtype(np.dtype(kind))
    graph = helper.make_graph(
        [helper.make_node("Identity", ["answer"], ["output0"])],
        "yolo",
        [helper.make_tensor_value_info("images", element, [1, 3, 64, 64])],
        [helper.make_tensor_value_info("output0", element, [1, *answer.shape])],
        [numpy_helper.from_array(answer[None], "answer")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)
    helper.set_model_props(model, metadata)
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


@pytest.mark.parametrize(
    ("rows", "turned", "metadata"),
    [
        ([[22, 27, 42, 37, 0.9, 0]], False, {"names": "{0: 'infant'}", "args": "{'nms': True}"}),
        ([[22, 27, 42, 37, 0.9, 0]], False, {"names": "{0: 'infant'}", "end2end": "True"}),
        ([[2, 20, 9, 29, 0.95, 1], [22, 27, 42, 37, 0.9, 0]], False, {"names": "['person', 'cat']"}),
        ([[22, 27, 42, 37, 0.9, 0]], False, {}),
        ([[22 / 64, 27 / 64, 42 / 64, 37 / 64, 0.9, 0]], False, {}),
        ([[32, 32, 20, 10, 0.9, 0.9]], False, {"names": "['baby']"}),
        ([[32, 32, 20, 10, 0.55, 0.55]], False, {}),
        ([[0.5, 0.5, 20 / 64, 10 / 64, 0.9]], True, {"names": "['baby']"}),
    ],
    ids=[
        "nms",
        "end to end",
        "two classes",
        "bare",
        "unit corners",
        "v5 of one class",
        "v5 at 0.3",
        "unit boxes",
    ],
)
def test_todays_exports_are_told_apart(tmp_path, rows, turned, metadata):
    answer = np.pad(np.array(rows, np.float32), ((0, 40), (0, 0)))
    found = yolo_of(tmp_path / "yolo.onnx", answer.T.copy() if turned else answer, metadata)
    assert [each.box for each in found(Frame(np.zeros((320, 640, 3), np.uint8), 0))] == [(220, 110, 200, 100)]


def test_an_export_that_stays_ambiguous_is_refused(tmp_path):
    with pytest.raises(InputError, match="could be a YOLOv5 with one class or boxes after NMS"):
        yolo_of(tmp_path / "yolo.onnx", np.tile(np.float32([10, 10, 30, 30, 0.5, 1]), (40, 1)), {})


@pytest.mark.parametrize("turns", range(4))
def test_a_yolo_that_knows_only_upright_people_is_shown_the_picture_turned(turns):
    class Upright:
        """A person is a red head above a green body."""

        input_shape, output_shape, metadata, calls = (1, 3, 64, 64), (1, 5, 8), {"names": "['person']"}, 0

        def __call__(self, batch):
            self.calls += 1
            head, body = (np.argwhere(batch[0, channel] > 0.9) for channel in (0, 1))
            (top, left), (bottom, right) = head.min(0), body.max(0) + 1
            answer = np.zeros(self.output_shape, np.float32)
            answer[0, :, 0] = (
                (left + right) / 2,
                (top + bottom) / 2,
                right - left,
                bottom - top,
                head[:, 0].max() < body[:, 0].min(),
            )
            return answer

    picture = np.zeros((48, 64, 3), np.uint8)
    picture[4:12, 40:50, 0] = picture[12:30, 40:50, 1] = 255
    lying, detector = np.rot90(picture, turns).copy(), Detector(network := Upright())
    assert [each.box for each in detector(Frame(lying, 0))] == [cv2.boundingRect(lying.max(2))]
    network.calls = 0
    detector(Frame(lying, 0))
    assert network.calls == 1


def test_a_yolo_that_knows_no_infant_is_refused(tmp_path):
    with pytest.raises(InputError, match="no class infant"):
        foreign_yolo(tmp_path / "yolo.onnx", "v8", np.float32, "['cat', 'dog']")


def test_the_shipped_detector_meets_its_floors_on_held_out_pictures(data):
    hits = score_detector(
        Detector(backend().load(shipped("detector"))), split(read_pictures(data / "detector"))[1]
    )
    assert np.mean(hits["Infant found: infant-photos"] + hits["Infant found: infant-generated"]) >= 0.9
    assert sum(hits.pop("Infant claimed where there is none: empty-rooms")) <= 1  # Of 14, as its card says.
    assert np.mean(hits.pop("Infant claimed where there is none: cots with their infant painted out")) <= 0.06
    assert all(np.mean(each) <= 0.05 for kind, each in hits.items() if "none" in kind)
