import json
import os
import re
import time

import cv2
import numpy as np
import pytest

from edge import Frame
from edge.cli import main
from edge.config.settings import Settings
from edge.diagnosis import speed
from edge.diagnosis.checks import check_board
from edge.scene.sampling.grid import Grid
from edge.simulator.cot import Cot
from edge.simulator.film import film
from tests.making import assert_refused, command, lines_of, write_video


def test_analyse_prints_one_message_a_second_and_draws_them(cot_video, tmp_path):
    messages = lines_of(command("analyse", cot_video, "--plot", tmp_path / "chart.png"))
    assert [(each["seq"], each["stream_time_s"]) for each in messages] == [(at, at + 1) for at in range(12)]
    assert messages[-1]["heart_rate"]["value"] == pytest.approx(Cot(seed=1).true_heart_bpm(12), abs=2)
    assert (messages[0]["respiration"], messages[0]["respiration_flags"][0]) == ("unreadable", "warming_up")
    assert cv2.imread(str(tmp_path / "chart.png")).std() > 20


def test_a_video_cut_short_gives_its_readings_and_a_warning(cot_video, tmp_path):
    (cut := tmp_path / "cut.mkv").write_bytes(cot_video.read_bytes()[: cot_video.stat().st_size * 3 // 4])
    result = command("analyse", cut)
    assert len(lines_of(result)) in (8, 9)
    assert "cut short" in result.stderr


RUN = "run --source sim --broker mqtt://127.0.0.1:1 --ward a --check --bed"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("analyse missing.mp4", "no video at missing.mp4"),
        ("analyse empty.mp4", "is empty"),
        ("analyse junk.mp4", "cannot be decoded"),
        ("analyse cot.mkv --roi 500,500,20,20", "inside the 144×144 frame"),
        ("analyse cot.mkv --roi 1,2,3", "--roi: 1,2,3 is not a region"),
        ("analyse cot.mkv --config typo.toml", "Did you mean camera.fps?"),
        ("analyse cot.mkv --extractor junk.onnx", "damaged or is not ONNX"),
        ("analyse cot.mkv --detector huge.onnx", "limit of 512 MB"),
        ("analyse cot.mkv --plot chart.doc", "must end in"),
        ("locate junk.mp4", "cannot be decoded"),
        ("run --source sim", "--broker, --ward, --bed"),
        (f"{RUN} 7/8", "'/'"),
        (f"{RUN} 7+", "'+'"),
        (f"{RUN} #7", "'#'"),
        (f"{RUN} 7 --source sim:apnea", "Did you mean apnoea?"),
        (f"{RUN} 7 --broker 127.0.0.1", "mqtt://HOST:PORT"),
        (f"{RUN} 7 --source ftp://127.0.0.1/cot", "not a kind of source"),
        ("station --broker mqtt://127.0.0.1:1 --listen 8080", "HOST:PORT"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause(words, cause, cot_video, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, content in {
        "empty.mp4": "",
        "junk.mp4": "junk" * 99,
        "junk.onnx": "junk",
        "huge.onnx": "",
        "typo.toml": "camera.fsp = 1",
    }.items():
        (tmp_path / name).write_text(content)
    os.truncate("huge.onnx", 2**30)
    os.symlink(cot_video, "cot.mkv")
    assert main(words.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, cause in printed.err) == ("", True), printed.err


@pytest.mark.parametrize(
    ("more", "cause"),
    [(["--roi", "900,900,20,20"], "inside the"), (["--source", "basler:2209"], "found 0815-0000")],
)
def test_run_refuses_what_only_the_camera_can_show(broker, monkeypatch, more, cause):
    monkeypatch.setenv("PYLON_CAMEMU", "1")
    assert_refused(
        command("run", "--source", "sim", "--broker", broker.url, "--ward", "a", "--bed", "7", *more), cause
    )


def test_locate_gives_a_line_for_each_image(tmp_path):
    for name, infant in (("infant.png", True), ("empty.png", False)):
        cv2.imwrite(str(tmp_path / name), next(film(Cot(1, infant))).pixels[..., ::-1])
    found, empty = lines_of(command("locate", tmp_path / "infant.png", tmp_path / "empty.png"))
    x, y, width, height = found["detections"][0]["box"]
    assert found["detections"][0]["label"] == "infant"
    assert x < 250 < x + width <= 500
    assert y < 250 < y + height <= 500
    assert empty == {"image": str(tmp_path / "empty.png"), "detections": []}


def test_the_demo_ends_by_itself():
    result = command("demo", "--beds", 1, "--seconds", 1, "--listen", "127.0.0.1:0")
    assert (result.returncode, result.stderr) == (0, "")


def test_an_unusual_limit_is_taken_with_a_warning(tmp_path):
    (config := tmp_path / "bed.toml").write_text('ward = "a"\nbed = "7"\n[alarms]\napnoea_s = 200')
    checked = command(
        "run", "--check", "--config", config, "--source", "sim", "--broker", "mqtt://127.0.0.1:1"
    )
    assert checked.returncode == 0 and "apnoea_s is 200, outside the usual 10 to 30" in checked.stderr


def test_doctor_checks_a_good_box_and_saves_a_snapshot(broker, cot_video, tmp_path):
    words = [
        "--source",
        cot_video,
        "--broker",
        broker.url,
        "--ward",
        "a",
        "--bed",
        "7",
        "--snapshot",
        tmp_path / "aim.png",
    ]
    results = {
        each["check"]: each["result"] for each in json.loads(command("doctor", "--json", *words).stdout)
    }
    assert {
        results[name]
        for name in (
            "configuration",
            "engines",
            "camera",
            "frame rate",
            "light",
            "pulse light",
            "focus",
            "aim",
            "pulse",
            "broker",
        )
    } == {"ok"}
    assert {"GPU", "clock", "disk", "power mode", "heat"} <= set(results)
    assert cv2.imread(str(tmp_path / "aim.png")).shape[1:] == (144, 3)


def test_doctor_gives_remedies_for_a_bad_one(broker, tmp_path):
    broker.kill()
    result = command("doctor", "--source", f"usb:{tmp_path}/absent", "--broker", broker.url)
    assert result.returncode == 1
    assert re.search(r"failed +camera .*Check its cable", result.stdout)
    assert re.search(r"failed +broker .*Connection refused", result.stdout)


@pytest.mark.parametrize(("noise", "result"), [(0, "ok"), (6, "warning")])
def test_doctor_says_whether_a_night_camera_has_light_enough(tmp_path, noise, result):
    rng = np.random.default_rng(0)
    frames = (
        Frame(
            np.clip(each.picture() + rng.normal(0, noise, (144, 144, 1)), 0, 255).astype(np.uint8),
            each.time_s,
        )
        for each in film(Cot(seed=1, side=144, monochrome=True), 4)
    )
    said = command(
        "doctor", "--source", write_video(tmp_path / "grey.mkv", frames), "--broker", "mqtt://127.0.0.1:1"
    )
    assert re.search(rf"{result} +pulse light +Read from brightness alone", said.stdout)


def test_doctor_reads_a_hot_throttled_nano(tmp_path):
    files = {
        "var/lib/nvpmodel/status": "pmode:0001 fmode:quiet",
        "etc/nvpmodel.conf": "< POWER_MODEL ID=0 NAME=MAXN >\n< POWER_MODEL ID=1 NAME=5W >",
    }
    for number, (kind, heat) in enumerate([("CPU-therm", "85500"), ("PMIC-Die", "100000")]):
        files |= {
            f"sys/class/thermal/thermal_zone{number}/{name}": text
            for name, text in (("type", kind), ("temp", heat))
        }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert [(each.result, each.detail) for each in check_board(None, tmp_path)] == [
        ("warning", "5W"),
        ("warning", "86 °C"),
    ]


def test_bench_covers_each_back_end_and_stage(gpu):
    (report,) = lines_of(command("bench", "--json", "--seconds", 3, "--roi", "full"))
    rows = {(each["name"], each["backend"], each["precision"]) for each in report["timings"]}
    assert {
        ("cellnet", "onnxruntime", "fp32"),
        ("cellnet", "tensorrt", "fp32"),
        ("cellnet", "tensorrt", "fp16"),
    } <= rows
    assert {"reduce", "pulse", "frame to subscriber"} <= {name for name, _, _ in rows}
    assert all(each["median_ms"] <= each["p95_ms"] <= each["p99_ms"] for each in report["timings"])
    verdict = report["verdict"]
    assert verdict["margin"] == pytest.approx(
        1 / max(verdict["measuring_share"], verdict["processor_share"]), abs=0.01
    )


def test_bench_says_when_a_box_does_not_keep_up(broker, monkeypatch):
    monkeypatch.setattr(speed, "WARM_UP_S", 1)
    monkeypatch.setattr(Grid, "reduce", lambda *given, reduce=Grid.reduce: time.sleep(0.15) or reduce(*given))
    verdict = speed.judge_daemon(Settings(backend="onnxruntime", roi="full"), broker.url, 4)[1]
    assert not verdict.keeps_up and "smaller stream" in verdict.describe(is_network_camera=True)
    assert "margin of 4.0 times" in speed.Verdict(0.25, 0.1, 0).describe(is_network_camera=False)


def test_pulsemap_draws_its_map(cot_video, tmp_path):
    assert main(["pulsemap", str(cot_video), str(tmp_path / "map.png")]) == 0
    assert cv2.imread(str(tmp_path / "map.png")).std() > 20
