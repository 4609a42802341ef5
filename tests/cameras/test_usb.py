from itertools import islice

import cv2
import numpy as np
import pytest

from edge.cameras import usb
from edge.cameras.camera import CameraError
from edge.config.settings import CameraSettings

YUYV, MJPG = (cv2.VideoWriter_fourcc(*name) for name in ("YUYV", "MJPG"))


class Webcam:
    """A V4L2 device on USB 2, whose automatic exposure settles at 21 ms and does not say so."""

    def __init__(self):
        self.controls = {cv2.CAP_PROP_EXPOSURE: 156, cv2.CAP_PROP_WB_TEMPERATURE: 4600}
        self.ignored, self.opened, self.frames, self.plugged = set(), [], 0, True

    def __call__(self, path, api):
        assert api == cv2.CAP_V4L2
        self.opened.append(path)
        return self

    def isOpened(self):
        return self.plugged

    def set(self, control, value):
        automatic = control == cv2.CAP_PROP_EXPOSURE and self.get(cv2.CAP_PROP_AUTO_EXPOSURE) != 1
        if control not in self.ignored and not automatic:
            self.controls[control] = value

    def get(self, control):
        if (
            control == cv2.CAP_PROP_FPS
            and self.get(cv2.CAP_PROP_FOURCC) == YUYV
            and self.get(cv2.CAP_PROP_FRAME_WIDTH) > 640
        ):
            return 10
        return self.controls.get(control, -1)

    def read(self):
        self.frames += 1
        exposure = self.get(cv2.CAP_PROP_EXPOSURE) if self.get(cv2.CAP_PROP_AUTO_EXPOSURE) == 1 else 210
        return self.plugged, np.full((48, 64, 3), exposure // 2, np.uint8)

    def release(self):
        self.released = True


@pytest.fixture
def webcam(monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", device := Webcam())
    return device


def opened(device="0", **settings):
    camera = usb.Usb(device, CameraSettings(**settings))
    next(camera.frames())
    return camera


@pytest.mark.parametrize(("name", "full_scale"), [("GREY", 255), ("Y10 ", 1023), ("Y16 ", 65535)])
def test_a_monochrome_camera_gives_all_its_bits(webcam, name, full_scale):
    webcam.ignored.add(cv2.CAP_PROP_FOURCC)
    webcam.controls[cv2.CAP_PROP_FOURCC] = cv2.VideoWriter_fourcc(*name)
    raw, converted = (
        np.full((480, 640), 777, "<u2").view(np.uint8).reshape(1, -1),
        np.full((480, 640, 3), 3, np.uint8),
    )
    webcam.read = lambda: (True, converted if webcam.get(cv2.CAP_PROP_CONVERT_RGB) else raw)
    frame = next(usb.Usb("0", CameraSettings()).frames())
    assert (frame.size, frame.full_scale, frame.pixels.max()) == (
        (640, 480),
        full_scale,
        3 if name == "GREY" else 777,
    )


def test_controls_settle_and_are_locked_at_whole_half_cycles(webcam):
    camera = opened()
    assert (camera.settings["format"], camera.settings["exposure"], camera.warnings) == ("YUYV", 200, [])
    assert [webcam.get(each) for each in (cv2.CAP_PROP_AUTO_EXPOSURE, cv2.CAP_PROP_AUTO_WB)] == [1, 0]
    assert opened(mains_hz=60).settings["exposure"] == 167


def test_jpeg_is_used_only_when_the_plain_picture_does_not_fit(webcam):
    camera = opened(width=1280, height=720)
    assert webcam.get(cv2.CAP_PROP_FOURCC) == MJPG
    assert "JPEG" in camera.warnings[0]


def test_an_ignored_control_is_a_warning(webcam):
    webcam.ignored = {cv2.CAP_PROP_AUTO_WB}
    assert "ignores its automatic white balance" in opened().warnings[0]


def test_a_number_becomes_a_stable_path(webcam, tmp_path, monkeypatch):
    (link := tmp_path / "usb-Acme-video-index0").symlink_to("/dev/video3")
    monkeypatch.setattr(usb, "STABLE_FOLDERS", (tmp_path,))
    opened("3")
    assert webcam.opened == [str(link)]


def test_unplugging_is_an_error_and_releases_the_device(webcam):
    frames = (camera := usb.Usb("0", CameraSettings())).frames()
    assert all(np.diff([frame.time_s for frame in islice(frames, 5)]) > 0)
    webcam.plugged = False
    with pytest.raises(CameraError, match="stopped sending"):
        next(frames)
    assert webcam.released
    with pytest.raises(CameraError, match="group video"):
        next(camera.frames())
