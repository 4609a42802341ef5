from itertools import islice

import numpy as np
import pytest
from pypylon import pylon

from benchmarks.rig import wait_for
from edge import InputError
from edge.cameras.basler import Basler
from edge.cameras.camera import CameraError
from edge.config.settings import CameraSettings
from edge.daemon.capture import Capture
from edge.simulator.cot import Cot
from edge.simulator.film import film
from tests.making import seconds, skin, write_pictures


@pytest.fixture(autouse=True)
def emulator(monkeypatch):
    monkeypatch.setenv("PYLON_CAMEMU", "1")


@pytest.fixture
def playing(tmp_path, stack):
    def play(**settings):
        folder = tmp_path / "pictures"
        camera = Basler(
            CameraSettings(**settings),
            folder=folder if folder.exists() else write_pictures(folder, skin(seconds(1), side=64)),
        )
        stack.callback((frames := camera.frames()).close)
        return camera, frames

    return play


def test_the_default_is_500_square_at_20_fps_with_everything_locked(stack):
    camera = Basler(CameraSettings(exposure_ms=23), serial="0815-0000")
    stack.callback((frames := camera.frames()).close)
    assert next(frames).size == (500, 500)
    assert camera.settings["AcquisitionFrameRate"] == 20
    assert camera.settings["ExposureTime"] == 20000
    assert {camera.settings.get(name, "Off") for name in ("ExposureAuto", "GainAuto")} == {"Off"}


def test_twelve_bits_stay_twelve_and_red_stays_red(playing):
    frame = next(playing()[1])
    assert (frame.layout, frame.bits, frame.pixels.dtype) == ("rggb", 12, np.uint16)
    assert frame.picture().mean((0, 1)) == pytest.approx([200, 150, 120], abs=4)


@pytest.mark.parametrize("count", [3, 60])
def test_failed_buffers_are_counted(playing, count):
    camera, frames = playing(fps=100)
    next(frames)
    camera.device.ForceFailedBufferCount.Value = count
    camera.device.ForceFailedBuffer.Execute()
    assert len(list(islice(frames, 25))) == 25
    assert camera.lost_frames == count


def test_a_pfs_file_is_loaded_and_the_configuration_wins_over_it(playing, tmp_path):
    camera, frames = playing(width=48, height=32, pixel_format="rgb8packed")
    next(frames)
    camera.device.StopGrabbing()
    pylon.FeaturePersistence.Save(str(tmp_path / "saved.pfs"), camera.device.GetNodeMap())
    frames.close()
    camera = Basler(CameraSettings(pfs_file=tmp_path / "saved.pfs", height=16), serial="0815-0000")
    (frame,) = islice(camera.frames(), 1)
    assert (frame.size, frame.layout) == ((48, 16), "rgb")


def test_a_wrong_serial_format_file_or_folder_is_named(playing, tmp_path):
    with pytest.raises(InputError, match=r"serial 2209; found 0815-0000"):
        next(Basler(CameraSettings(), serial="2209").frames())
    with pytest.raises(InputError, match=r"BayerRG12p cannot be used.*BayerRG12"):
        next(playing(pixel_format="BayerRG12p")[1])
    (tmp_path / "junk.pfs").write_text("junk")
    with pytest.raises(InputError, match=r"junk\.pfs does not fit"):
        next(playing(pfs_file=tmp_path / "junk.pfs")[1])
    with pytest.raises(InputError, match="no PNG"):
        Basler(CameraSettings(), folder=tmp_path)


def test_a_stall_is_a_camera_error(playing):
    camera, frames = playing()
    next(frames)
    camera.device.TriggerMode.Value = "On"
    with pytest.raises(CameraError, match="stopped sending"):
        list(islice(frames, 100))


def test_an_unplugged_camera_is_opened_again(playing, stack):
    capture = Capture(camera := playing()[0])
    stack.callback(capture.stop, 5)
    capture.start()
    wait_for(lambda: capture.frames)
    camera.device.FirePnPCallback.Execute()
    wait_for(lambda: capture.failed)
    assert "unplugged" in capture.state.problem
    wait_for(lambda: not capture.failed)


def test_bayer_frames_through_the_emulator_give_the_rate_at_mosquitto(tmp_path, broker, ward, start_box):
    cot = Cot(seed=1, side=144)
    start_box(broker.url, source=f"basler-emulator:{write_pictures(tmp_path / 'cot', film(cot, 20))}")
    found = wait_for(lambda: [each for each in ward.of("vitals") if each["heart_rate"]])[0]
    assert found["heart_rate"]["value"] == pytest.approx(cot.true_heart_bpm(found["stream_time_s"]), rel=0.05)
    assert wait_for(lambda: ward.of("health"))[0]["lost_frames"] == 0
