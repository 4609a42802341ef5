import logging
import os
import sys
from contextlib import ExitStack
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings
from playwright.sync_api import expect, sync_playwright

from benchmarks.rig import MessageLog, Mosquitto, Process, nicu_edge, program, search_path
from edge.signals.kernels import compiled
from edge.simulator.cot import Cot
from edge.simulator.film import film
from tests.making import write_video

compiled()
expect.set_options(timeout=70_000)
os.environ["PATH"] = search_path()
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("APPARMOR_DIR", str(tmp_path / "apparmor.d"))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")


@pytest.fixture(autouse=True)
def process_left_as_found():
    """What one test changes for the whole process fails another, and only in some orders."""

    def state():
        umask = os.umask(0o022)
        os.umask(umask)
        return {"denormals": sys.float_info.min / 2 > 0, "errors": np.geterr(), "umask": umask}

    before, loggers = state(), [logging.getLogger(name) for name in ("edge", "edge.ward", "edge.daemon")]
    yield
    for each in loggers:  # A command that ran in this process has set their levels.
        each.setLevel(logging.NOTSET)
    assert state() == before


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("NICU_EDGE_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "pulse").is_dir():
        pytest.skip("Set NICU_EDGE_DATA to the checking data; see docs/development.md.")
    return folder


@pytest.fixture(scope="session")
def cot_video(tmp_path_factory):
    """Twelve seconds at about 150 bpm."""
    return write_video(tmp_path_factory.mktemp("video") / "cot.mkv", film(Cot(seed=1, side=144), 12))


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def broker(tmp_path, stack):
    return stack.enter_context(Mosquitto(tmp_path))


@pytest.fixture
def ward(broker, stack):
    return stack.enter_context(MessageLog(broker.url))


@pytest.fixture
def start_box(tmp_path, stack):
    def start(url, *more, source="sim:calm:1", name="box", env=None):
        words = [
            "run",
            "--source",
            source,
            "--broker",
            url,
            "--ward",
            "a",
            "--bed",
            "7",
            "--state-dir",
            tmp_path / name,
        ]
        small = {} if str(source).startswith("basler") else {"NICU_EDGE_CAMERA_WIDTH": "144"}
        return stack.enter_context(
            Process(nicu_edge(*words, *more), tmp_path / f"{name}.log", small | (env or {}))
        )

    return start


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program("chromium"), args=["--autoplay-policy=document-user-activation-required"]
        )


class Gpu:
    """Controls the doubles of TensorRT and pycuda."""

    def __init__(self, folder):
        self.folder = folder

    def fault(self, name):
        (self.folder / name).touch()

    @property
    def events(self):
        return (self.folder / "events").read_text().splitlines() if (self.folder / "events").exists() else []

    @property
    def builds(self):
        return [each for each in self.events if each.startswith("build")]


@pytest.fixture
def gpu(tmp_path, monkeypatch):
    (folder := tmp_path / "gpu").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent / "doubles" / "gpu"))
    monkeypatch.setenv("DOUBLE_FOLDER", str(folder))
    monkeypatch.setenv("DOUBLE_PYTHON", sys.executable)
    monkeypatch.setenv("DOUBLE_TENSORRT", "8.2.1.9")
    monkeypatch.setenv("NICU_EDGE_TENSORRT_PYTHON", sys.executable)
    yield (double := Gpu(folder))
    assert not [each for each in double.events if each.startswith("misuse")]
