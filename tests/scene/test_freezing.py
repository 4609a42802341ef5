import numpy as np
import pytest

from benchmarks.camera_chains import h264
from edge.scene.sampling.freezing import FreezeDetector
from edge.scene.sampling.grid import Grid
from engines.scenes.camera import Camera, capture


def states(frames):
    detector, grid = FreezeDetector(), None
    for frame in frames:
        grid = grid or Grid(frame)
        detector.update(frame.time_s, grid.reduce(frame))
        yield detector.is_frozen, detector.stale_s


def still_scene(noise, encoders=(), clock=False, level=None):
    rng = np.random.default_rng(0)
    picture = np.kron(rng.uniform(60, 200, (16, 16)), np.ones((12, 12))).astype(np.float32)
    picture = picture if level is None else 0 * picture + level
    return capture(Camera((192, 192), 10, True, noise, 0, clock, encoders), [picture] * 250, rng)


@pytest.mark.parametrize(
    "encoders", [(), (h264(23, 20),), (h264(33, 50, "qp"),)], ids=["raw", "H.264", "starved"]
)
def test_a_still_scene_is_never_frozen(encoders):
    frozen, stale_s = zip(*states(still_scene(2, encoders)), strict=True)
    assert not any(frozen) and max(stale_s) < 6


@pytest.mark.parametrize("clock", [False, True])
def test_a_raw_sensor_that_freezes_is_caught_in_a_second_though_its_clock_ticks(clock):
    frames = [*list(still_scene(2, clock=clock))[:30], *list(still_scene(0, clock=clock))[30:]]
    frozen, _ = zip(*states(frames), strict=True)
    assert not any(frozen[:40]) and all(frozen[41:])


def test_a_camera_that_is_frozen_from_the_start_is_caught_once_a_key_frame_is_overdue():
    frozen, _ = zip(*states(still_scene(0)), strict=True)
    assert not any(frozen[:60]) and all(frozen[61:])


def test_a_frozen_sensors_key_frames_are_nothing_new():
    assert list(states(still_scene(0, (h264(28, 20, "qp"),))))[-1][1] > 15


@pytest.mark.parametrize("level", [0, 255])
def test_a_blank_picture_is_not_the_cameras_fault(level):
    assert set(states(still_scene(0, level=level))) == {(False, 0)}
