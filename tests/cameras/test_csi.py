import os
import sys
import time
from itertools import islice
from pathlib import Path

import pytest

from edge.cameras import csi
from edge.cameras.camera import CameraError
from edge.cameras.sources import camera_for
from edge.config.settings import CameraSettings
from tests.making import seconds


@pytest.fixture
def opened(tmp_path, monkeypatch, stack):
    double = Path(__file__).parents[1] / "doubles" / "csi"
    monkeypatch.setenv("PATH", f"{double}:{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("DOUBLE_FOLDER", str(tmp_path))
    monkeypatch.setattr(csi, "ARGUS_SOCKET", tmp_path / "argus_socket")
    monkeypatch.setattr(csi, "_STOPPING_S", 30)

    def open_camera(**settings):
        camera = camera_for("csi:1", CameraSettings(**{"width": 320, "height": 240, "fps": 50} | settings))
        stack.callback((frames := camera.frames()).close)
        return camera, frames, next(frames), (tmp_path / "events").read_text().splitlines()

    return open_camera


def test_it_is_locked_and_its_stamps_do_not_wait_for_a_slow_reader(opened):
    camera, frames, first, events = opened(exposure_ms=12)
    time.sleep(0.2)
    assert [first.time_s, *(each.time_s for each in islice(frames, 24))] == pytest.approx(seconds(0.5, 50))
    assert {"sensor-id=1", "aelock=true", "awblock=true", "exposuretimerange=10000000 10000000"} <= set(
        events
    )
    assert (first.size, events[-1], len(camera.warnings)) == ((320, 240), "sensor reads 320x240", 1)


def test_controls_stay_fixed_past_their_limits_and_closing_does_not_wedge_argus(opened, tmp_path):
    camera, frames, _, events = opened(gain_db=40, exposure_ms=0.001, mains_hz=0)
    assert not [each for each in events if "automatic" in each]
    assert "24 dB" in camera.warnings[1] and "maximum gain: 10.625" in camera.warnings[2]
    time.sleep(0.1)  # Its pipe fills.
    frames.close()
    assert not (tmp_path / "wedged").exists()


def test_a_sensor_that_stalls_is_an_error_and_not_a_hung_thread(opened, monkeypatch, tmp_path):
    monkeypatch.setenv("DOUBLE_FAULT", "stall")
    monkeypatch.setattr(csi, "_SILENT_S", 0.3)
    frames = opened()[1]
    with pytest.raises(CameraError, match=r"nvargus-daemon.*run install\.sh again"):
        list(frames)
    assert not (tmp_path / "wedged").exists()


def test_one_that_ignores_the_interrupt_is_killed_and_what_argus_then_says_is_shown(opened, monkeypatch):
    monkeypatch.setenv("DOUBLE_FAULT", "deaf")
    monkeypatch.setattr(csi, "_STOPPING_S", 0.1)
    opened()[1].close()
    with pytest.raises(CameraError, match="CaptureSession"):
        opened()
