import json
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from benchmarks.cots import backend as processor
from benchmarks.rig import wait_for
from edge import InputError
from edge.config.backends import open_backend
from edge.config.loading import load_settings
from edge.daemon.serving import BackgroundBackend
from edge.inference.gpu import TensorRt
from edge.inference.network import MODELS, InferenceError, shipped
from edge.inference.reference import disagreement, probe
from tests.docs.pages import documented
from tests.making import assert_refused, command, python_36

CELLNET = shipped("cellnet")
WINDOW = probe((1, 3, 128, 8, 8))


@pytest.fixture
def start(tmp_path, stack):
    return lambda python=sys.executable, **more: stack.enter_context(
        closing(TensorRt(python, tmp_path / "engines", **more))
    )


def check_against_the_processor(backend, models):
    for model in models:
        network = backend.load(model)
        for scale in (1, 0.7):
            batch = scale * probe(network.input_shape)
            assert disagreement(network(batch), processor().load(model)(batch)) < 0.03


@pytest.mark.parametrize(
    ("version", "old"), [("8.2.1.9", True), ("8.2.1.9", False), ("8.5.2.2", False), ("10.3.0", False)]
)
def test_each_generation_gives_the_processors_answers(gpu, start, monkeypatch, version, old):
    monkeypatch.setenv("DOUBLE_TENSORRT", version)
    backend = start((python_36() or pytest.skip("There is no Python 3.6 here.")) if old else sys.executable)
    check_against_the_processor(backend, [CELLNET, shipped("rateprobest")])
    assert gpu.builds == ["build fp32", "build fp32 with timings"]
    assert gpu.events.count("allocate") == 4
    backend.close()
    assert gpu.events[-1] == "clean exit"


@pytest.mark.gpu
def test_the_real_library_gives_the_processors_answers_and_recovers(tmp_path):
    try:
        backend = open_backend(load_settings(None, {"backend": "tensorrt", "state_dir": tmp_path}))
    except InputError as error:
        pytest.skip(f"It needs a GPU: {error}")
    with closing(backend):
        check_against_the_processor(backend, sorted(MODELS.glob("*.onnx")))
        backend.worker.process.kill()
        with pytest.raises(InferenceError):
            backend.load(CELLNET)(WINDOW)
        wait_for(lambda: backend.worker, 600)
        check_against_the_processor(backend, [CELLNET])


def test_engines_are_kept_for_each_version_and_gpu(gpu, start, monkeypatch, tmp_path):
    for name, value in (
        ("DOUBLE_GPU", "Orin"),
        ("DOUBLE_GPU", "Orin"),
        ("DOUBLE_GPU", "Nano"),
        ("DOUBLE_TENSORRT", "10.3.0"),
    ):
        monkeypatch.setenv(name, value)
        start().load(CELLNET)
    assert len(gpu.builds) == len(list(tmp_path.glob("engines/*.engine"))) == 3
    assert not list(tmp_path.glob("engines/*.partial"))


@pytest.mark.parametrize(
    "spoil",
    [lambda plan: plan[:99], lambda plan: plan.replace(b"8.2.1", b"7.1.3"), lambda _: b"poison"],
    ids=["truncated", "foreign", "crashing"],
)
def test_a_bad_engine_is_built_again_once(gpu, start, spoil):
    path = start().load(CELLNET).engine.path
    path.write_bytes(spoil(path.read_bytes()))
    check_against_the_processor(start(), [CELLNET])
    start().load(CELLNET)
    assert len(gpu.builds) == 2


def test_an_engine_with_wrong_answers_is_never_used(gpu, start, caplog):
    gpu.fault("wrong")
    with pytest.raises(InputError, match="differ from the reference"):
        start().load(CELLNET)
    lenient = start(fall_back=True)
    check_against_the_processor(lenient, [CELLNET])
    assert "FALLING BACK" in caplog.text
    assert lenient.name == "tensorrt, with cellnet.onnx on onnxruntime"


@pytest.mark.parametrize(("fault", "precision"), [("none", "fp16"), ("fp16-wrong", "fp32")])
def test_fp16_is_used_only_where_it_agrees(gpu, start, fault, precision):
    gpu.fault(fault)
    assert [start(precision="fp16").load(CELLNET).engine.precision for _ in range(2)] == [precision] * 2
    assert len(gpu.builds) == 2


@pytest.mark.parametrize("fault", ["hang.once", "die.once"])
def test_a_worker_that_hangs_or_dies_is_restarted(gpu, start, fault):
    network = (backend := start()).load(CELLNET)
    before = network(WINDOW)
    gpu.fault(fault)
    with pytest.raises(InferenceError):
        network(WINDOW)
    wait_for(lambda: backend.worker)
    assert np.array_equal(network(WINDOW), before)


def test_several_threads_share_the_one_context(gpu, start):
    network = start().load(CELLNET)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda scale: network(scale * WINDOW), range(1, 13)))
    assert all(
        disagreement(answer, processor().load(CELLNET)(scale * WINDOW)) < 1e-3
        for scale, answer in enumerate(answers, 1)
    )


def test_the_daemon_says_inference_fault_while_its_worker_is_down(gpu, broker, ward, start_box):
    box = start_box(broker.url, "--backend", "tensorrt")
    wait_for(lambda: any(each["heart_rate"] for each in ward.of("vitals")))
    assert ward.of("status")[-1]["backend"] == "tensorrt"
    gpu.fault("die.once")
    fault = wait_for(lambda: [each for each in ward.of("vitals") if "inference_fault" in each["flags"]])[0]
    assert fault["heart_rate"] is None
    wait_for(lambda: (last := ward.of("vitals")[-1])["heart_rate"] and last["seq"] > fault["seq"])
    gpu.fault("slow")
    wait_for(lambda: "stalled" in gpu.events)
    box.process.send_signal(signal.SIGTERM)
    assert box.process.wait(30) == 0
    assert "Traceback" not in box.log


def test_build_engines_names_each_engine_or_the_reason(gpu, tmp_path):
    built = command("build-engines", "--state-dir", tmp_path / "good")
    assert [line.split(",")[0] for line in built.stdout.splitlines()] == [
        "detector: fp16",
        "cellnet: fp32",
        "cellnet-grey: fp32",
        "rateprobest: fp32",
        "heart-quality: fp32",
        "respiration: fp32",
        "respiration.quality: fp32",
    ]
    gpu.fault("unsupported")
    assert_refused(command("build-engines", "--state-dir", tmp_path / "bad"), "Mystery", "opset 13")


def test_a_failure_costs_the_others_nothing_and_is_not_tried_again_unasked(gpu, tmp_path):
    gpu.fault("wrong")
    for _ in range(2):
        assert_refused(command("build-engines", "--state-dir", tmp_path), "detector.onnx", "rateprobest.onnx")
    assert len(gpu.builds) == 7
    (gpu.folder / "wrong").unlink()
    (config := tmp_path / "bed.toml").write_text('state_dir = "."')
    words = [config if each.endswith("bed.toml") else each for each in documented("build-engines --config")]
    assert "--retry" in words and command(*words).returncode == 0


def test_a_build_that_is_killed_for_memory_is_tried_again_at_the_next_start(gpu, start):
    gpu.fault("no-memory-for-building")
    with pytest.raises(InputError, match="want of memory"):
        start().load(CELLNET)
    (gpu.folder / "no-memory-for-building").unlink()
    check_against_the_processor(start(), [CELLNET])
    assert not list(gpu.folder.glob("uses * 400 libraries"))


@pytest.mark.parametrize("backend", ["auto", "tensorrt"])
def test_a_nano_of_2_gb_runs_networks_that_need_cudnn_in_one_worker(
    gpu, monkeypatch, tmp_path, stack, backend
):
    monkeypatch.setenv("DOUBLE_MEMORY_MB", "1971")
    gpu.fault("needs-cudnn")
    settings = load_settings(None, {"backend": backend, "state_dir": tmp_path, "tensorrt.precision": "fp32"})
    serving = stack.enter_context(closing(BackgroundBackend(settings)))
    models = [settings.options.detector_model, CELLNET]
    for model in models:
        serving.load(model)
    serving.compile_in_background(lambda: None)
    wait_for(lambda: serving.name == "tensorrt" or "killed for memory" in gpu.events)
    check_against_the_processor(serving, models)
    assert "killed for memory" not in gpu.events


def test_the_daemon_measures_first_and_moves_to_the_gpu_and_off_it_without_a_gap(
    gpu, broker, ward, start_box
):
    gpu.fault("building")
    start_box(broker.url)
    wait_for(lambda: any(each["heart_rate"] for each in ward.of("vitals")))
    assert ward.of("status")[-1]["backend"] == "onnxruntime"
    (gpu.folder / "building").unlink()
    wait_for(lambda: ward.of("status")[-1]["backend"] == "tensorrt")
    gpu.fault("die.once")
    count = len(ward.of("vitals"))
    wait_for(lambda: len(ward.of("vitals")) > count + 3 and not (gpu.folder / "die.once").exists())
    assert not [each for each in ward.of("vitals") if "inference_fault" in each["flags"]]


def test_doctors_report_tells_all_and_holds_no_secret(gpu, cot_video, tmp_path, monkeypatch):
    monkeypatch.setenv("NICU_EDGE_MQTT_USERNAME", "box")
    monkeypatch.setenv("NICU_EDGE_MQTT_PASSWORD", "s3cret")
    command(
        "doctor",
        "--source",
        cot_video,
        "--broker",
        "mqtt://127.0.0.1:1",
        "--report",
        path := tmp_path / "report.json",
    )
    report = json.loads(path.read_text())
    assert report["gpu"]["tensorrt"] == "8.2.1.9"
    assert report["networks"]["cellnet.onnx"]["disagreement"] < 0.01
    assert any(name.endswith("fp16.built") for name in report["builds"])
    assert {"camera", "pulse", "heat"} <= {each["check"] for each in report["findings"]}
    assert "s3cret" not in path.read_text()


def test_with_no_gpu_tensorrt_is_refused_and_auto_says_why(gpu, cot_video):
    gpu.fault("no-gpu")
    assert_refused(
        command("analyse", cot_video, "--backend", "tensorrt"),
        "no CUDA-capable device",
        "--backend onnxruntime",
    )
    fallen = command("analyse", cot_video)
    assert fallen.returncode == 0
    assert "FALLING BACK" in fallen.stderr
    assert "no CUDA-capable device" in fallen.stderr
