"""The Jetson's own camera port, through GStreamer and Argus. It has not run on hardware."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from fractions import Fraction
from tempfile import TemporaryFile

import av

from edge.cameras.camera import Camera, CameraError, half_cycles_ms
from edge.cameras.decoding import Player
from edge.config.settings import CameraSettings
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError

_WIDTH, _HEIGHT, _EXPOSURE_MS = 960, 540, 20
_DAYLIGHT = 5


class Csi(Camera):
    def __init__(self, sensor: str, settings: CameraSettings) -> None:
        super().__init__()
        if not sensor.isdecimal():
            raise InputError(f"csi:{sensor} names no camera. Use csi:0 or csi:1.")
        self._sensor, self._wanted = int(sensor), settings
        self.warnings = [
            "The CSI camera is untried on hardware. Its exposure and gain are fixed by the settings."
        ]

    def frames(self) -> Iterator[Frame]:
        if (program := shutil.which("gst-launch-1.0")) is None:
            raise InputError("A CSI camera needs a Jetson's gst-launch-1.0, and there is none here.")
        # Argus prints to standard output, so the pictures get a pipe of their own.
        reading, writing = os.pipe()
        with open(reading, "rb", buffering=0) as pipe, TemporaryFile() as said:
            try:
                words = [program, "-q", *self._pipeline(), "!", "fdsink", f"fd={writing}", "sync=false"]
                child = subprocess.Popen(words, stdout=said, stderr=said, pass_fds=[writing])
            finally:
                os.close(writing)
            try:
                player = Player()
                with av.open(pipe, "r", format="matroska") as container:
                    for picture in container.decode(video=0):
                        yield player.frame(picture, picture.time)
            except av.FFmpegError:
                pass  # What GStreamer said tells more.
            finally:
                child.kill()
                child.wait()
            said.seek(0)
            last = " ".join(said.read().decode(errors="replace").split())[-300:]
        raise CameraError(
            f"CSI camera {self._sensor} sends no frames. Check its ribbon and nvargus-daemon. {last}"
        )

    def _pipeline(self) -> list[str]:
        """Each automatic control is given a range of one value. Matroska carries the sensor's own times."""
        wanted = self._wanted
        exposure_ms = half_cycles_ms(wanted.exposure_ms or _EXPOSURE_MS, wanted.mains_hz, wanted.fps)
        nanoseconds, gain = round(1e6 * exposure_ms), round(10 ** ((wanted.gain_db or 0) / 20), 2)
        width, height = wanted.width or _WIDTH, wanted.height or _HEIGHT
        rate = Fraction(wanted.fps).limit_denominator(1001)
        self.settings = {"sensor": self._sensor, "exposure_ms": exposure_ms, "gain": gain, "read back": False}
        return [
            "nvarguscamerasrc", f"sensor-id={self._sensor}", "aelock=true", "awblock=true", f"wbmode={_DAYLIGHT}",
            f"exposuretimerange={nanoseconds} {nanoseconds}", f"gainrange={gain:g} {gain:g}",
            "ispdigitalgainrange=1 1", "tnr-mode=0", "ee-mode=0",
            "!", f"video/x-raw(memory:NVMM),framerate={rate.numerator}/{rate.denominator}",
            "!", "nvvidconv", "!", f"video/x-raw,format=I420,width={width},height={height}",
            "!", "matroskamux", "streamable=true",
        ]  # fmt: skip
