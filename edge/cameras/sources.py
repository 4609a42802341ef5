"""From a `--source` to its camera. Nothing is opened, or even imported, until it is chosen."""

from pathlib import Path

from edge.cameras.camera import Camera
from edge.config.settings import CameraSettings
from edge.errors import InputError


def camera_for(source: str, settings: CameraSettings) -> Camera:
    kind, colon, detail = source.partition(":")
    kind = kind.lower()
    if kind in ("basler", "basler-emulator"):
        from edge.cameras.basler import Basler

        return Basler(settings, serial=detail) if kind == "basler" else Basler(settings, folder=Path(detail))
    if kind == "usb":
        from edge.cameras.usb import Usb

        return Usb(detail or "0", settings)
    from edge.cameras.played import Playback, Simulated

    if kind == "sim":
        return Simulated(detail, settings)
    if colon and not Path(source).exists():
        raise InputError(
            f"{kind} is not a kind of source. Use basler[:SERIAL], basler-emulator:FOLDER, usb:INDEX, "
            "usb:DEVICE, sim[:SCENARIO] or a video file."
        )
    return Playback(Path(source))
