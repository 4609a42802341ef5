"""From heart scenes to a quality model and its card."""

import numpy as np
import pytest

from benchmarks.cots import backend
from edge import InputError
from edge.vitals.heart.analyser import FEATURE_NAMES
from edge.vitals.heart.extractor import load_extractor
from edge.vitals.heart.status import INPUT_SHAPE, Pulse
from engines.cli import main
from engines.scenes.heart_pool import heart_scene_paths, read_heart_scene, write_heart_scene
from engines.training.heart_quality import Seconds, labelled_seconds
from engines.training.scene_windows import with_scene_windows


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("heart")
    assert main(["scenes", str(folder), "--heart", "--count", "2", "--seed", "8"]) == 0
    return folder


def test_a_scene_follows_from_its_number(scenes, tmp_path):
    path = heart_scene_paths(scenes)[0]
    write_heart_scene(tmp_path / path.name, int(path.stem.removeprefix("heart-")), [])
    assert np.array_equal(read_heart_scene(tmp_path / path.name).cells, read_heart_scene(path).cells)


def test_the_truth_is_in_step_with_the_filmed_pulse(scenes):
    errors_bpm = np.concatenate([labelled_seconds(each).error_bpm for each in heart_scene_paths(scenes)])
    assert np.sum(errors_bpm < 2) >= 20
    draw, rng = with_scene_windows(lambda _: None, scenes, grey=False), np.random.default_rng(0)
    examples = [each for each in (draw(rng) for _ in range(200)) if each and each.rate_bpm]
    extract = load_extractor("cellnet", backend()).extract
    fits = [np.corrcoef(extract(each.cells), each.wave)[0, 1] for each in examples]
    assert np.quantile(fits, 0.75) > 0.8


@pytest.mark.parametrize(
    ("read_bpm", "hand_share", "status"),
    [(150, 0, Pulse.ABSENT), (75, 0, Pulse.UNREADABLE), (150, 0.5, Pulse.UNREADABLE)],
)
def test_only_the_infants_own_pulse_on_skin_in_plain_view_can_be_absent(read_bpm, hand_share, status):
    features = np.full((6, len(FEATURE_NAMES)), -9, np.float32)
    features[:, [FEATURE_NAMES.index(each) for each in ("support", "reference_hand_share")]] = 9, hand_share
    seconds = Seconds(features, np.full(6, read_bpm), np.full(6, 150), np.arange(6) >= 4)
    assert seconds.status[-1] == status


def test_the_shipped_quality_model_trains_on_and_exports_with_its_scores(scenes, tmp_path):
    out = tmp_path / "quality.pt"
    assert (
        main(
            [
                "train",
                "heart-quality",
                "--scenes",
                str(scenes),
                "--steps=3",
                "--out",
                str(out),
                "--from=shipped",
            ]
        )
        == 0
    )
    assert main(["export", str(out), "--scenes", str(scenes)]) == 0
    assert backend().load(out.with_suffix(".onnx")).input_shape == INPUT_SHAPE
    assert "Rates without a pulse" in out.with_suffix(".md").read_text()


def test_a_folder_of_other_scenes_is_refused_with_the_command_that_makes_these(tmp_path):
    with pytest.raises(InputError, match="--heart"):
        heart_scene_paths(tmp_path)
