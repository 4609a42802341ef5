import numpy as np
import pytest

from edge.inference.network import shipped
from edge.inference.onnx_runtime import OnnxRuntime
from edge.vitals.heart.extractor import load_extractor
from edge.vitals.heart.rate.calibration import load_calibration
from engines.cli import main
from engines.data.clips import pool_of
from engines.export.calibrate import collect_trials, fit_calibration, simulated_runs


def test_a_few_clips_adjust_a_calibration_without_being_learned_by_heart():
    backend, start = OnnxRuntime(), load_calibration(shipped("cellnet"))
    networks = [load_extractor("cellnet", backend)], backend.load(shipped("rateprobest"))
    with pool_of(None, 120, seed=5) as pool:
        few, others = (
            collect_trials(simulated_runs(pool, 200, aside), *networks, True) for aside in (False, True)
        )
    (risk, half), (risk_before, half_before) = (
        fit_calibration(few, start)(others.evidence),
        start(others.evidence),
    )
    assert np.abs(risk - risk_before).mean() < 0.1
    assert np.abs(np.log(half / half_before)).mean() < 0.8


def test_a_kept_calibration_is_scored_and_stays_as_it_was(tmp_path):
    out = tmp_path / "again.onnx"
    assert (
        main(["export", str(shipped("cellnet")), "--out", str(out), "--windows=80", "--keep-calibration"])
        == 0
    )
    assert load_calibration(out).hidden == pytest.approx(load_calibration(shipped("cellnet")).hidden)
    assert "Their 95% interval holds" in out.with_suffix(".md").read_text()
