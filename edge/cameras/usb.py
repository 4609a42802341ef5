"""USB cameras, through V4L2."""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2

from edge.cameras.camera import Camera, CameraError, half_cycles_ms
from edge.cameras.clock import CameraClock
from edge.config.settings import CameraSettings
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError

STABLE_FOLDERS = (Path("/dev/v4l/by-id"), Path("/dev/v4l/by-path"))
_WIDTH, _HEIGHT = 640, 480
_USB_2_BYTES_PER_S = 24e6
_FORMATS = ("YUYV", "MJPG", "Y16 ", "Y12 ", "Y10 ", "GREY")
"""In the order of choice. The last four are a monochrome camera's."""
_DEEP_BITS = {"Y16 ": 16, "Y12 ": 12, "Y10 ": 10}
_MANUAL, _AUTOMATIC = 1, 3
_SETTLE_FRAMES = 30


class Usb(Camera):
    def __init__(self, device: str, settings: CameraSettings) -> None:
        super().__init__()
        if not device.isdecimal() and not device.startswith("/"):
            raise InputError(f"usb:{device} names no camera. Use usb:0, or a path under /dev/v4l/by-id.")
        if settings.pixel_format and settings.pixel_format.upper().ljust(4) not in _FORMATS:
            raise InputError(
                f"A USB camera's camera.pixel_format is YUYV, MJPG, GREY, Y10, Y12 or Y16, not {settings.pixel_format}."
            )
        self._path, self._wanted = Path(f"/dev/video{device}" if device.isdecimal() else device), settings
        self.finds_exposure = settings.exposure_ms is None
        self._size = [0, 0]
        self._bits: int | None = None

    def frames(self) -> Iterator[Frame]:
        os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", "2")
        # A camera that is plugged in again may get another number, and its number another camera.
        self._path = _stable(self._path)
        device = cv2.VideoCapture(str(self._path), cv2.CAP_V4L2)
        try:
            if not device.isOpened():
                raise CameraError(
                    f"The USB camera {self._path} cannot be opened. Check its cable, that no other program "
                    "has it, and that this user is in the group video."
                )
            self.warnings = []
            self._choose_format(device)
            self._lock(device)
            yield from self._read_on(device)
        finally:
            device.release()

    def _read(self, device: Any) -> Any:
        got, pixels = device.read()
        if not got:
            raise CameraError(f"The USB camera {self._path} stopped sending frames. Check its cable.")
        # Unconverted, some releases of OpenCV give a deep picture as one row of bytes.
        return pixels.ravel().view("<u2").reshape(self._size[1], -1) if self._bits else pixels

    def _read_on(self, device: Any) -> Iterator[Frame]:
        clock, last_s, period_s = CameraClock(), None, None
        while True:
            pixels = self._read(device)
            time_s = clock(round(1000 * device.get(cv2.CAP_PROP_POS_MSEC)), time.monotonic())
            if last_s is not None and clock.follows_camera:
                period_s = period_s or time_s - last_s
                self.lost_frames += max(0, int((time_s - last_s) / period_s - 0.75))
                period_s += 0.1 * (min(time_s - last_s, 2 * period_s) - period_s)
            last_s = time_s
            yield Frame(pixels, time_s, "bgr" if pixels.ndim == 3 else "mono", self._bits)

    def _choose_format(self, device: Any) -> None:
        """JPEG's loss is larger than the pulse, so it is used only when the plain picture does not fit."""
        wanted = self._wanted
        width, height = wanted.width or _WIDTH, wanted.height or _HEIGHT
        for name in [wanted.pixel_format.upper().ljust(4)] if wanted.pixel_format else _FORMATS:
            code = cv2.VideoWriter_fourcc(*name)
            for control, value in (
                ("FOURCC", code),
                ("FRAME_WIDTH", width),
                ("FRAME_HEIGHT", height),
                ("FPS", wanted.fps),
            ):
                device.set(getattr(cv2, f"CAP_PROP_{control}"), value)
            if device.get(cv2.CAP_PROP_FOURCC) == code and device.get(cv2.CAP_PROP_FPS) >= 0.74 * wanted.fps:
                break
        name = (int(device.get(cv2.CAP_PROP_FOURCC)) % 2**32).to_bytes(4, "little").decode("ascii", "replace")
        size = [int(device.get(each)) for each in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)]
        self._size, self._bits = size, _DEEP_BITS.get(name)
        device.set(cv2.CAP_PROP_CONVERT_RGB, self._bits is None)  # Converting would leave 8 bits.
        self.settings = {
            "device": str(self._path),
            "format": name,
            "size": size,
            "fps": device.get(cv2.CAP_PROP_FPS),
        }
        if name == "MJPG":
            smaller = " Try a smaller camera.width and camera.height." * (
                2 * width * height * wanted.fps > _USB_2_BYTES_PER_S
            )
            self.warnings.append(f"The camera sends JPEG, which weakens the pulse.{smaller}")
        if wanted.width and size != [width, height]:
            self.warnings.append(f"The camera gives {size[0]}×{size[1]}, not {width}×{height}.")

    def _lock(self, device: Any) -> None:
        wanted = self._wanted
        device.set(cv2.CAP_PROP_AUTO_EXPOSURE, _AUTOMATIC)
        device.set(cv2.CAP_PROP_AUTO_WB, 1)
        for _ in range(_SETTLE_FRAMES):
            level = self._read(device).mean()
        exposure_ms = wanted.exposure_ms or max(0.1, device.get(cv2.CAP_PROP_EXPOSURE) / 10)
        warmth = device.get(cv2.CAP_PROP_WB_TEMPERATURE)
        self._hold(device, "automatic exposure", cv2.CAP_PROP_AUTO_EXPOSURE, _MANUAL)
        if self.settings["format"] not in _FORMATS[2:]:
            self._hold(device, "automatic white balance", cv2.CAP_PROP_AUTO_WB, 0)
        if warmth > 0:
            self._hold(device, "white balance", cv2.CAP_PROP_WB_TEMPERATURE, warmth)
        device.set(cv2.CAP_PROP_AUTOFOCUS, 0)
        fps = max(wanted.fps, device.get(cv2.CAP_PROP_FPS))
        if wanted.exposure_ms is None:
            # Many cameras do not report what their automatic mode chose, so its brightness is matched.
            for _ in range(2):
                device.set(cv2.CAP_PROP_EXPOSURE, round(10 * exposure_ms))
                reached = [self._read(device) for _ in range(5)][-1].mean()
                exposure_ms = min(950 / fps, exposure_ms * min(8, (level + 1) / (reached + 1)))
        whole_ms = half_cycles_ms(exposure_ms, wanted.mains_hz, fps)
        if wanted.exposure_ms is None and whole_ms > 1.5 * exposure_ms:
            self.warnings.append(
                "The light is too bright to expose for a mains half-cycle, so lamps may flicker."
            )
            whole_ms = exposure_ms
        self._hold(device, "exposure", cv2.CAP_PROP_EXPOSURE, max(1, round(10 * whole_ms)))

    def _hold(self, device: Any, name: str, control: int, value: float) -> None:
        device.set(control, value)
        self.settings[name] = taken = device.get(control)
        if abs(taken - value) > 0.03 * value:
            self.warnings.append(
                f"The camera ignores its {name} control ({value:g} reads back as {taken:g})."
            )


def _stable(path: Path) -> Path:
    links = (link for folder in STABLE_FOLDERS for link in sorted(folder.glob("*")))
    return path if path.is_symlink() else next((link for link in links if link.resolve() == path), path)
