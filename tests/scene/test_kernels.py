"""Each compiled loop against its twin in numpy, and the core on a machine with no compiler."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import Box, Frame
from edge.scene.detection.occlusion import changed_cells
from edge.scene.history import History
from edge.scene.motion.optical_flow import estimate_flow
from edge.scene.sampling.grid import Grid
from edge.signals import kernels

cells, seeds = st.integers(3, 75), st.integers(0, 999)
MEASURE = """
from edge import Monitor, Options
from edge.signals.kernels import compiled
from tests.making import skin
last = list(Monitor(Options("full")).watch(skin((at / 20 for at in range(200)), side=32)))[-1]
print(len(compiled()), round(last.heart_rate.value))
"""


def both_ways(work):
    assert kernels.compiled(), "These tests need a C compiler."
    with patch.object(kernels, "compiled", dict):
        plain = work()
    return work(), plain


def drifting(seed, rows, columns, count):
    rng = np.random.default_rng(seed)
    picture = cv2.GaussianBlur(rng.random((rows, columns, 3), np.float32), (0, 0), 1.2)
    moves = [np.hstack([np.eye(2), each[:, None]]) for each in rng.normal(0, 0.1, (count, 2)).cumsum(0)]
    moved = [cv2.warpAffine(picture, each, (columns, rows), borderMode=cv2.BORDER_REFLECT) for each in moves]
    return np.array(moved).transpose(0, 3, 1, 2)


@given(
    st.sampled_from(["rgb", "bgr", "mono", "rggb", "gbrg"]),
    st.sampled_from([8, 12, 16]),
    st.integers(24, 1100),
    st.integers(24, 700),
    st.integers(0, 7),
    st.sampled_from([1, -1]),
)
def test_frames_reduce_alike(layout, bits, width, height, margin, direction):
    shape = (height, width, 3) if len(layout) == 3 else (height, width)
    pixels = np.random.default_rng(width).integers(0, 1 << bits, shape, np.uint8 if bits == 8 else np.uint16)
    frame, region = (
        Frame(pixels[::direction], 0, layout, bits),
        Box(margin, margin, width - margin, height - margin),
    )
    assert np.allclose(*both_ways(lambda: Grid(frame, region).reduce(frame)), atol=1e-5)


@given(seeds, cells, cells, st.integers(2, 21))
def test_light_and_movement_split_alike(seed, rows, columns, count):
    grids = drifting(seed, rows, columns, count)
    ours, plain = both_ways(lambda: estimate_flow(grids))
    assert np.allclose(ours.shift, plain.shift, atol=2e-3)
    assert np.allclose(ours.texture, plain.texture, rtol=1e-3, atol=1e-7)
    assert np.allclose(ours.moments, plain.moments, rtol=1e-2, atol=1e-5)
    assert np.allclose(ours.change, plain.change, atol=2e-4)


@given(seeds, cells, cells, st.integers(0, 2), st.integers(1, 20), st.integers(1, 20))
def test_windows_are_cut_alike(seed, rows, columns, margin, down, across):
    def cuts():
        history, region = History(rows, columns), Box(margin, margin, columns - margin, rows - margin)
        for steps in np.random.default_rng(seed).normal(0, 0.01, (9, 20, 3, rows, columns)):
            history.append(steps, drifting(seed, rows, columns, 1)[0].copy())
            yield history.cut(region, down, across)

    assert np.allclose(*both_ways(lambda: list(cuts())), atol=1e-5)


@given(seeds, cells, cells)
def test_the_same_cells_have_changed(seed, rows, columns):
    before = drifting(seed, rows, columns, 1)[0]
    after = 1.3 * before * np.random.default_rng(seed).lognormal(0, 0.1, before.shape).astype(np.float32)
    ours, plain = both_ways(lambda: changed_cells(before, after))
    assert (ours != plain).sum() <= 1


@pytest.mark.parametrize("compiler", ["no-such-cc", "false", "true"])
def test_without_a_working_compiler_it_measures_and_says_so(tmp_path, compiler):
    project = Path(__file__).parents[2]
    shutil.copytree(project / "edge", tmp_path / "edge", ignore=shutil.ignore_patterns("*.so", "*.onnx"))
    for model in (project / "edge" / "models").glob("*.onnx"):
        (tmp_path / "edge" / "models" / model.name).symlink_to(model)
    env = os.environ | {"CC": compiler, "PYTHONPATH": str(project)}
    result = subprocess.run(
        [sys.executable, "-c", MEASURE], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert result.stdout.split() == ["0", "150"], result.stderr
    assert "Install gcc" in result.stderr


def test_a_truncated_library_is_refused_and_does_not_kill_the_process(tmp_path):
    (tmp_path / "small.c").write_text("int table[9999] = {1};")
    with patch.object(kernels, "SOURCE", tmp_path / "small.c"):
        kernels._built(tmp_path / "whole.so")
    (tmp_path / "cut.so").write_bytes((tmp_path / "whole.so").read_bytes()[:4096])
    load = "import sys; from edge.signals import kernels; kernels._opened(kernels.Path(sys.argv[1]))"
    whole, cut = (
        subprocess.run([sys.executable, "-c", load, tmp_path / name], capture_output=True, text=True)
        for name in ("whole.so", "cut.so")
    )
    assert (whole.returncode, cut.returncode) == (0, 1) and "is damaged" in cut.stderr
