import json
from datetime import datetime, timedelta

import pytest

from benchmarks.rig import Process, nicu_edge, wait_for
from tests.making import engines, lines_of, seconds, skin, write_pictures


def test_record_evaluate_fine_tune_from_rates_and_run_with_the_result(
    tmp_path, broker, ward, start_box, stack
):
    infants, study, recorders = {"infant-a": 120, "infant-b": 150}, tmp_path / "study", []
    for name, bpm in infants.items():
        pictures = write_pictures(tmp_path / name, skin(seconds(18), bpm, side=64, seed=bpm))
        words = nicu_edge("record", study / name, "--source", f"basler-emulator:{pictures}", "--seconds", 16)
        recorders.append(
            stack.enter_context(
                Process(words, tmp_path / f"{name}.log", {"NICU_EDGE_RECORD_KEEP_FREE_GB": "0"})
            )
        )
    assert [each.process.wait(120) for each in recorders] == [0, 0]
    for name, bpm in infants.items():
        started = datetime.fromisoformat(json.loads((study / name / "recording.json").read_text())["started"])
        rows = "".join(
            f"{started + timedelta(seconds=at):%d.%m.%Y %H:%M:%S};{bpm},0\r\n" for at in range(-5, 25)
        )
        (study / name / "reference.csv").write_text(
            f"Bedside monitor\r\nZeit;HF\r\n{rows}", encoding="utf-16"
        )

    (before,) = lines_of(engines("evaluate", study, "--roi", "full", "--json"))
    assert before["subjects"] == 2
    assert before["mae_bpm"] < 4

    tuned = engines(
        "train",
        "cellnet",
        "--recordings",
        study,
        "--roi",
        "full",
        "--steps",
        10,
        "--batch",
        8,
        "--out",
        tmp_path / "ours.pt",
    )
    assert tuned.returncode == 0, tuned.stderr
    assert all(row in tuned.stdout for row in ("| shipped |", "| this one |", "recordings of 1 subjects"))
    assert {each.name for each in tmp_path.glob("ours.*")} >= {
        "ours.onnx",
        "ours.rate.onnx",
        "ours.calibration.json",
        "ours.md",
    }

    start_box(broker.url, "--extractor", tmp_path / "ours.onnx", "--roi", "full", source=study / "infant-b")
    rate = wait_for(lambda: [each["heart_rate"] for each in ward.of("vitals") if each["heart_rate"]])[0]
    assert rate["value"] == pytest.approx(150, abs=5)
    assert ward.of("status")[0]["extractor"] == "ours.onnx"
