"""Basler cameras and pylon's emulator, through the calls that pypylon 2.3 and current releases share."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
from pypylon import genicam, pylon

from edge.cameras.basler_setup import Nodes, configure, lock_exposure
from edge.cameras.camera import Camera, CameraError
from edge.cameras.clock import CameraClock
from edge.config.settings import CameraSettings
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError

_STALL_MS = 2000
_NO_BLOCK_ID = 2**64 - 1
_BUFFERS = 10
_MAX_FAILED_GRABS = 200


class Basler(Camera):
    """By serial, or the only one there is; with `folder`, the emulator playing its pictures."""

    def __init__(self, settings: CameraSettings, serial: str = "", folder: Path | None = None) -> None:
        super().__init__()
        self._wanted, self._serial, self._folder = settings, serial.strip(), folder
        self.device: Any = None
        fixed = settings.pfs_file is not None or None not in (settings.exposure_ms, settings.gain_db)
        self.finds_exposure = folder is None and not fixed
        if settings.pfs_file and not settings.pfs_file.is_file():
            raise InputError(f"camera.pfs_file: there is no file at {settings.pfs_file}.")
        if folder is not None:
            first = next((cv2.imread(str(each)) for each in sorted(folder.glob("*.png"))), None)
            if first is None:
                raise InputError(f"{folder} has no PNG pictures for the emulator to play. Check the path.")
            whole = {"width": first.shape[1], "height": first.shape[0], "offset_x": 0, "offset_y": 0}
            self._wanted = settings.model_copy(update=whole | settings.model_dump(exclude_none=True))
            os.environ.setdefault("PYLON_CAMEMU", "1")

    def frames(self) -> Iterator[Frame]:
        device = None
        try:
            self.device = device = pylon.InstantCamera(
                pylon.TlFactory.GetInstance().CreateDevice(self._find())
            )
            device.Open()
            yield from self._grab(device)
        except genicam.GenericException as error:
            cause = str(error).split(" : ")[0].strip()
            raise CameraError(
                f"The Basler camera failed ({cause}). Check its cable, and that no other program has it."
            ) from None
        finally:
            if device is not None:
                with suppress(genicam.GenericException):
                    device.StopGrabbing()  # After unplugging this can hang; the daemon then leaves this thread behind.
                with suppress(genicam.GenericException):
                    device.DestroyDevice()

    def _find(self) -> Any:
        """Only the layers that are asked for are searched, as GigE's search is a broadcast."""
        kinds = ["BaslerCamEmu"] * ("PYLON_CAMEMU" in os.environ)
        if self._folder is None:
            kinds += ["BaslerUsb", *["BaslerGigE"] * self._wanted.gige]
        factory = pylon.TlFactory.GetInstance()
        found: dict[str, Any] = {}
        for kind in kinds:
            # With no USB bus, pypylon 2.3 raises and later releases give None.
            with suppress(ValueError):
                if (layer := factory.CreateTl(kind)) is not None:
                    found |= {info.GetSerialNumber(): info for info in layer.EnumerateDevices()}
        if not found:
            wanted = f" with serial {self._serial}" * bool(self._serial)
            raise CameraError(
                f"No Basler camera{wanted} is connected. Check its cable, then run `nicu-edge doctor`."
            )
        if self._serial and self._serial not in found:
            raise InputError(
                f"No Basler camera with serial {self._serial}; found {', '.join(found)}. Correct the source."
            )
        if not self._serial and self._folder is None and len(found) > 1:
            raise InputError(f"Several Basler cameras are connected: {', '.join(found)}. Use basler:SERIAL.")
        return found[self._serial or min(found)]

    def _grab(self, device: Any) -> Iterator[Frame]:
        nodes = Nodes(device)
        self.warnings = nodes.warnings
        layout, bits = configure(nodes, self._wanted, self._folder)
        device.MaxNumBuffer.Value = _BUFFERS
        device.StartGrabbing(pylon.GrabStrategy_OneByOne)
        lock_exposure(nodes, self._wanted, lambda: self._next(device).Release())
        self.settings = nodes.describe()
        clock, failed, last_block = CameraClock(), 0, None
        while True:
            result = self._next(device)
            try:
                arrival_s = time.monotonic()
                if not result.GrabSucceeded():
                    self.lost_frames, failed = self.lost_frames + 1, failed + 1
                    if failed > _MAX_FAILED_GRABS:
                        raise CameraError(
                            "The Basler camera's frames keep failing. Use a shorter USB 3 cable."
                        )
                    continue
                block = result.GetBlockID()
                if last_block is not None and last_block < block < _NO_BLOCK_ID:
                    self.lost_frames += max(0, block - last_block - 1 - failed)
                failed, last_block = 0, block
                frame = Frame(result.GetArray(), clock(result.GetTimeStamp(), arrival_s), layout, bits)
            finally:
                result.Release()
            yield frame

    @staticmethod
    def _next(device: Any) -> Any:
        if device.IsCameraDeviceRemoved():
            raise CameraError("The Basler camera was unplugged. Check its cable.")
        try:
            return device.RetrieveResult(_STALL_MS, pylon.TimeoutHandling_ThrowException)
        except genicam.TimeoutException:
            raise CameraError("The Basler camera stopped sending frames. Check its cable.") from None
