"""The Jetson's own camera port, through GStreamer and Argus. It has not run on hardware."""

import os
import re
import select
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import av

from edge.cameras.camera import Camera, CameraError, half_cycles_ms
from edge.cameras.decoding import FrameConverter
from edge.config.settings import CameraSettings
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError

ARGUS_SOCKET = Path("/tmp/argus_socket")
_WIDTH, _HEIGHT, _EXPOSURE_MS = 960, 540, 20
_DAYLIGHT = 5
_MAX_GAIN, _MIN_EXPOSURE_MS = 16, 0.034
"""JetPack 4 ignores a range that goes beyond these, and leaves the control automatic."""
_OPENING_S, _SILENT_S, _STOPPING_S = 12.0, 3.0, 2.0
_UNTRIED = "The CSI camera is untried on hardware. Its exposure and gain are fixed by the settings."


class _TimedPipe:
    """A pipe that ends when its writer falls silent."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self.timeout_s = pipe, _OPENING_S

    def read(self, size: int) -> bytes:
        if select.select([self._pipe], [], [], self.timeout_s)[0]:
            return self._pipe.read(size)
        self.timeout_s = 0
        return b""


class Csi(Camera):
    def __init__(self, sensor: str, settings: CameraSettings) -> None:
        super().__init__()
        if not sensor.isdecimal():
            raise InputError(f"csi:{sensor} names no camera. Use csi:0 or csi:1.")
        self._sensor, self._wanted = int(sensor), settings
        self.warnings = [_UNTRIED]

    def frames(self) -> Iterator[Frame]:
        if (program := shutil.which("gst-launch-1.0")) is None:
            raise InputError("A CSI camera needs a Jetson's gst-launch-1.0, and there is none here.")
        # Argus prints to standard output, so the pictures get a pipe of their own.
        reading, writing = os.pipe()
        with open(reading, "rb", buffering=0) as pipe, TemporaryFile("a+b") as said:
            try:
                words = [program, "-q", *self._pipeline(), "!", "fdsink", f"fd={writing}", "sync=false"]
                child = subprocess.Popen(words, stdout=said, stderr=said, pass_fds=[writing])
            finally:
                os.close(writing)
            try:
                with suppress(av.FFmpegError):  # What GStreamer said tells more.
                    yield from self._decode(_TimedPipe(pipe), said)
            finally:
                _stop(child, pipe)
            last = " ".join(_text_of(said).split())[-300:]
        hidden = " Its socket is not in sight: if the source was changed to csi, run install.sh again."
        raise CameraError(
            f"CSI camera {self._sensor} sends no frames. Check its ribbon and nvargus-daemon."
            f"{hidden * (not ARGUS_SOCKET.exists())} {last}"
        )

    def _decode(self, pipe: _TimedPipe, said: IO[bytes]) -> Iterator[Frame]:
        player = FrameConverter(keeps_yuv=True)
        with av.open(pipe, "r", format="matroska", options={"probesize": "32"}) as container:
            for number, picture in enumerate(container.decode(video=0)):
                if not number:
                    pipe.timeout_s = _SILENT_S
                    self.warnings += [
                        f"Argus says: {each}" for each in re.findall(r"Invalid .*", _text_of(said))
                    ]
                yield player.frame(picture, picture.time)

    def _pipeline(self) -> list[str]:
        """Each automatic control is given a range of one value.

        Frames are stamped as they leave Argus, so a queue keeps a slow reader from delaying that.
        """
        wanted = self._wanted
        exposure_ms = half_cycles_ms(wanted.exposure_ms or _EXPOSURE_MS, wanted.mains_hz, wanted.fps)
        exposure_ms, gain = max(exposure_ms, _MIN_EXPOSURE_MS), round(10 ** ((wanted.gain_db or 0) / 20), 2)
        self.warnings = [_UNTRIED] + ["A CSI camera's gain ends at 24 dB. Lower camera.gain_db."] * (
            gain > _MAX_GAIN
        )
        nanoseconds, gain = round(1e6 * exposure_ms), min(gain, _MAX_GAIN)
        size = f"width={wanted.width or _WIDTH},height={wanted.height or _HEIGHT}"
        rate = Fraction(wanted.fps).limit_denominator(1001)
        self.settings = {"sensor": self._sensor, "exposure_ms": exposure_ms, "gain": gain, "read back": False}
        return [
            "nvarguscamerasrc", f"sensor-id={self._sensor}", "aelock=true", "awblock=true", f"wbmode={_DAYLIGHT}",
            f"exposuretimerange={nanoseconds} {nanoseconds}", f"gainrange={gain:g} {gain:g}",
            "ispdigitalgainrange=1 1", "tnr-mode=0", "ee-mode=0",
            "!", f"video/x-raw(memory:NVMM),{size},framerate={rate.numerator}/{rate.denominator}",
            "!", "nvvidconv", "!", f"video/x-raw,format=I420,{size}",
            "!", "queue", "leaky=downstream", "max-size-buffers=10", "max-size-bytes=0", "max-size-time=0",
            "!", "matroskamux", "streamable=true",
        ]  # fmt: skip


def _stop(child: "subprocess.Popen[bytes]", pipe: IO[bytes]) -> None:
    """A client that is killed can wedge nvargus-daemon. To end by itself, it must be able to finish its write."""
    child.send_signal(signal.SIGINT)
    give_up_s = time.monotonic() + _STOPPING_S
    while child.poll() is None and time.monotonic() < give_up_s:
        if select.select([pipe], [], [], 0.02)[0] and not pipe.read(1 << 20):
            time.sleep(0.02)
    child.kill()
    child.wait()


def _text_of(said: IO[bytes]) -> str:
    said.seek(0)
    return said.read(1 << 20).decode(errors="replace")
