"""From a `--source` to its camera. Nothing is opened, or even imported, until it is chosen."""

import re
from pathlib import Path

from edge.cameras.camera import Camera
from edge.config.settings import CameraSettings
from edge.reporting.errors import InputError


def camera_for(source: str, settings: CameraSettings, fps: float | None = None) -> Camera:
    """`fps` is for a file or a folder that has no times of its own."""
    if re.match(r"/dev/(video\d|v4l/)", source) or (source.isdecimal() and not Path(source).exists()):
        source = f"usb:{source}"
    kind, colon, detail = source.partition(":")
    kind = kind.lower()
    if kind in ("basler", "basler-emulator"):
        from edge.cameras.basler import Basler

        return Basler(settings, serial=detail) if kind == "basler" else Basler(settings, folder=Path(detail))
    if kind == "usb":
        from edge.cameras.usb import Usb

        return Usb(detail or "0", settings)
    if kind in ("rtsp", "rtsps"):
        from edge.cameras.rtsp import Rtsp

        return Rtsp(source)
    if kind == "csi":
        from edge.cameras.csi import Csi

        return Csi(detail or "0", settings)
    from edge.cameras.played import Playback, Simulated

    if kind == "sim":
        return Simulated(detail, settings)
    if colon and not Path(source).exists():
        raise InputError(
            f"{Path(kind).name} is not a kind of source. Use basler[:SERIAL], basler-emulator:FOLDER, usb:INDEX, "
            "usb:DEVICE, csi[:SENSOR], rtsp://HOST/PATH, sim[:SCENARIO], a video file or a folder of pictures."
        )
    return Playback(Path(source), fps)
