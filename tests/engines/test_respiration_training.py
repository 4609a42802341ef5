import numpy as np
import pytest
import torch

from benchmarks.cots import backend
from edge import Options, read_video
from edge.inference.network import shipped
from edge.vitals.monitor import Monitor
from edge.vitals.respiration.tracker import ChestTracker
from edge.vitals.respiration.waveform import INPUT, OUTPUT
from engines.cli import main
from engines.networks import weights
from engines.recordings.layouts import find_recordings
from engines.recordings.reference import ReferenceOptions
from engines.scenes.camera import Camera
from engines.scenes.pool import scene_sources, write_scenes
from engines.scenes.recordings import write_recording
from engines.scenes.scene import Scene
from engines.scenes.script import Script
from engines.tuning.respiration import recorded_scenes
from tests.making import assert_refused, engines


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    write_scenes(folder := tmp_path_factory.mktemp("scenes"), 3, (), 0)
    return folder


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed in (2, 4):
        scene = Scene(Script(seed, 30, frozenset()), (), Camera((128, 128), 10, True, 1), 0.8)
        write_recording(scene, folder / f"infant-{seed}")
    return folder


def test_both_networks_train_from_nothing_and_export_together(scenes, tmp_path):
    checkpoint, common = str(tmp_path / "new.pt"), ["--scenes", str(scenes), "--steps", "1", "--batch", "4"]
    assert main(["train", "respiration", "--out", checkpoint, *common]) == 0
    assert_refused(engines("export", checkpoint), "no quality model", "--teacher")
    assert main(["train", "respiration-quality", "--teacher", checkpoint, *common]) == 0
    assert main(["export", checkpoint, "--scenes", str(scenes)]) == 0
    assert "| All: 3 |" in (tmp_path / "new.md").read_text()
    assert Monitor(Options(respiration=tmp_path / "new.onnx")).wait().respiration == "unreadable"


def test_the_shipped_file_gives_back_its_weights_and_ignores_the_flows_axes(scenes):
    network, model = backend().load(shipped("respiration")), weights.load(shipped("respiration"))[0]
    tracker = ChestTracker(network)
    inputs = [tracker.update(each) for each in scene_sources(scenes)[0]().observations[:14]][-1][0].inputs
    with torch.no_grad():
        assert np.allclose(
            model(torch.from_numpy(INPUT.pack(inputs))), network(INPUT.pack(inputs)), atol=0.02
        )
    turned = inputs | {name: inputs[name][[1, 0, 2]] for name in ("steps", "pattern") if name in inputs}
    one, other = (OUTPUT.unpack(network(INPUT.pack(each)))["waveform"] for each in (inputs, turned))
    assert np.allclose(one, other, atol=0.02)


def test_marks_that_lag_the_chest_are_put_in_step(study, tmp_path):
    (tmp_path / "late").mkdir()
    (tmp_path / "late" / "video.mkv").symlink_to(study / "infant-2" / "video.mkv")
    marks_s = np.loadtxt(study / "infant-2" / "breaths.csv", skiprows=1)
    late_s = marks_s + 0.15 * np.diff(marks_s).mean()
    np.savetxt(tmp_path / "late" / "breaths.csv", late_s, "%.2f", header="breath_time_s", comments="")
    (on_time,), (late,) = (
        recorded_scenes(find_recordings(each, ReferenceOptions())[0], Options(), backend())
        for each in (study, tmp_path)
    )
    count = min(len(on_time.truth.breaths), len(late.truth.breaths))
    same_start = on_time.observations[0].moments.sum() == late.observations[0].moments.sum()
    assert same_start and np.abs(on_time.truth.breaths[:count] - late.truth.breaths[:count]).mean() < 0.06


def test_it_is_tuned_on_recordings_and_the_result_runs(study, scenes, tmp_path):
    words = [
        "--recordings",
        study,
        "--scenes",
        scenes,
        "--steps",
        2,
        "--batch",
        4,
        "--out",
        tmp_path / "ours.pt",
    ]
    tuned = engines("train", "respiration", *words)
    assert tuned.returncode == 0, tuned.stderr
    assert all(part in tuned.stdout for part in ("| shipped |", "| this one |", "recordings of 1 subjects"))
    monitor = Monitor(Options(respiration=tmp_path / "ours.onnx"))
    assert list(monitor.watch(read_video(study / "infant-2" / "video.mkv")))[-1].respiratory_rate


def test_rates_alone_cannot_tune_it(study, tmp_path):
    for subject in study.iterdir():
        (tmp_path / subject.name).mkdir()
        for name in ("video.mkv", "reference.csv"):
            (tmp_path / subject.name / name).symlink_to(subject / name)
    refused = engines("train", "respiration", "--recordings", tmp_path, "--out", tmp_path / "ours.pt")
    assert_refused(refused, "time of each breath", "breaths.csv")
