"""Setting a Basler camera up, and locking everything that would otherwise move the picture's brightness."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pypylon import genicam, pylon

from edge.cameras.camera import half_cycles_ms
from edge.config.settings import CameraSettings
from edge.pictures.frame import Layout
from edge.reporting.errors import InputError

_SIDE = 500
_MOSAICS: dict[str, Layout] = {"RG": "rggb", "BG": "bggr", "GR": "grbg", "GB": "gbrg"}
FORMATS: dict[str, tuple[Layout, int]] = {
    **{f"Bayer{name}{bits}": (layout, bits) for bits in (12, 10, 8) for name, layout in _MOSAICS.items()},
    **{"RGB8": ("rgb", 8), "RGB8Packed": ("rgb", 8), "BGR8": ("bgr", 8), "BGR8Packed": ("bgr", 8)},
    **{"Mono12": ("mono", 12), "Mono8": ("mono", 8)},
}
"""Best first."""
_AUTOMATIC = ("ExposureAuto", "GainAuto", "BalanceWhiteAuto")
_DESCRIBED = (
    "Width", "Height", "OffsetX", "OffsetY", "BinningHorizontal", "PixelFormat", "AcquisitionFrameRate",
    "ExposureTime", "Gain", "Gamma", "LightSourcePreset", "LightSourceSelector", "BlackLevel", "UserSetSelector",
    "UserSetDefault", "GainRaw", "GammaEnable", "BslColorSpace", "BslColorSpaceMode", *_AUTOMATIC,
)  # fmt: skip
_OTHER_NAMES = {
    "AcquisitionFrameRate": "AcquisitionFrameRateAbs",  # Classic GigE.
    "AutoExposureTimeUpperLimit": "AutoExposureTimeAbsUpperLimit",
    "BalanceRatio": "BalanceRatioAbs",
    "ExposureTime": "ExposureTimeAbs",
    "Gain": "GainAbs",
    "LightSourcePreset": "BslLightSourcePreset",  # ace 2, boost and dart R.
}
_LINEAR = (
    ("LightSourcePreset", "Off"), ("LightSourceSelector", "Off"), ("BslColorSpace", "Off"),
    ("BslColorSpaceMode", "RGB"), ("GammaEnable", False), ("Gamma", 1.0),
)  # fmt: skip
_MAX_SETTLING_S, _STEADY_S = 4, 0.3
_MAX_REACTION_S = 1.2
"""An automatic function may leave the first images alone, so a value that has not moved yet has not settled."""
_MAX_EXCESS_DB = 3


class Nodes:
    """A camera's features. Models and pypylon releases differ in which exist, and in how they say so."""

    def __init__(self, device: Any) -> None:
        self.device = device
        self.warnings: list[str] = []

    def find(self, name: str) -> Any:
        for each in filter(None, (name, _OTHER_NAMES.get(name))):
            try:
                node = self.device.GetNodeMap().GetNode(each)
                if node is not None and genicam.IsReadable(node):
                    return node
            except (genicam.GenericException, TypeError):
                continue
        return None

    def get(self, name: str) -> Any:
        node = self.find(name)
        return None if node is None else node.Value

    def set(self, name: str, value: Any, needed: bool = False) -> None:
        """Numbers are brought within the feature's range and onto its steps."""
        node, taken = self.find(name), None
        try:
            if node is not None and genicam.IsWritable(node):
                allowed = value
                if not isinstance(value, bool | str):
                    allowed = min(max(value, node.Min), node.Max)
                    allowed -= (allowed - node.Min) % node.Inc if isinstance(node.Min, int) else 0
                node.Value = allowed
                taken = node.Value
        except genicam.GenericException:
            pass
        near = isinstance(taken, int | float) and math.isclose(taken, value, rel_tol=0.04)
        if needed and taken != value and not near:
            self.warnings.append(f"The camera did not take {name} = {value}; it has {self.get(name)}.")

    def describe(self) -> dict[str, object]:
        info = self.device.GetDeviceInfo()
        values = {name: value for name in _DESCRIBED if (value := self.get(name)) is not None}
        return {"model": info.GetModelName(), "serial": info.GetSerialNumber(), **values}


def configure(nodes: Nodes, wanted: CameraSettings, folder: Path | None) -> tuple[Layout, int]:
    """A `.pfs` file comes first, and then only what the configuration sets overrides it."""
    saved = wanted.pfs_file is not None
    if saved:
        try:
            pylon.FeaturePersistence.Load(str(wanted.pfs_file), nodes.device.GetNodeMap(), True)
        except genicam.GenericException as error:
            cause = re.split(r" : |\n", str(error))[0]
            raise InputError(
                f"{wanted.pfs_file} does not fit this camera ({cause}). Save it again from it."
            ) from None
    else:
        _load_factory_settings(nodes)
    if folder is not None:
        for name, value in (
            ("TestImageSelector", "Off"),
            ("ImageFileMode", "On"),
            ("ImageFilename", str(folder)),
        ):
            nodes.set(name, value, needed=True)
    nodes.set("TriggerMode", "Off")
    for axis, size, offset, length, start in (
        ("Horizontal", "Width", "OffsetX", wanted.width, wanted.offset_x),
        ("Vertical", "Height", "OffsetY", wanted.height, wanted.offset_y),
    ):
        if not saved or wanted.binning > 1:
            nodes.set(f"Binning{axis}Mode", "Average")
            nodes.set(f"Binning{axis}", wanted.binning, needed=wanted.binning > 1)
        if not saved or length or start is not None:
            nodes.set(offset, 0)
            room = nodes.find(size).Max
            nodes.set(size, length or (nodes.get(size) if saved else _SIDE), needed=length is not None)
            start = (room - nodes.get(size)) // 2 if start is None else start
            nodes.set(offset, start - start % 2, needed=bool(wanted.offset_x or wanted.offset_y))
    chosen = _pixel_format(nodes, wanted.pixel_format or (nodes.get("PixelFormat") if saved else None))
    nodes.set("PixelFormat", chosen, needed=True)
    if not saved:
        _make_linear(nodes)
    if not saved or "fps" in wanted.model_fields_set:
        nodes.set("AcquisitionFrameRateEnable", True)
        nodes.set("AcquisitionFrameRate", wanted.fps, needed=True)
    return FORMATS[nodes.get("PixelFormat")]


def _load_factory_settings(nodes: Nodes) -> None:
    nodes.set("UserSetSelector", "Default")
    if nodes.get("UserSetSelector") == "Default":
        try:
            nodes.device.GetNodeMap().GetNode("UserSetLoad").Execute()
        except (genicam.GenericException, AttributeError):
            nodes.warnings.append("The camera did not load its factory settings.")


def _make_linear(nodes: Nodes) -> None:
    """A light preset and sRGB bring a gamma and a colour matrix, which mix the pulse's colours and make it depend on
    brightness. Which of these features a camera offers depends on its pixel format."""
    for name, plain in _LINEAR:
        nodes.set(name, plain, needed=nodes.find(name) is not None)


def _pixel_format(nodes: Nodes, wanted: str | None) -> str:
    offered = nodes.find("PixelFormat").Symbolics
    usable = [name for name in FORMATS if name in offered]
    if wanted is None and nodes.get("ImageFileMode") == "On":
        wanted = "BayerRG12"  # The emulator offers every order of mosaic; a real camera has one.
    chosen = [name for name in usable if wanted is None or name.lower() == wanted.lower()]
    if not chosen:
        raise InputError(
            f"The pixel format {wanted or ', '.join(offered)} cannot be used with this camera. "
            f"Set camera.pixel_format to one of {', '.join(usable) or 'the unpacked Bayer formats'}."
        )
    return chosen[0]


def lock_exposure(nodes: Nodes, wanted: CameraSettings, next_frame: Callable[[], None]) -> None:
    """Lets the camera find its exposure, gain and white balance, and then holds them."""
    fps = nodes.get("AcquisitionFrameRate") or wanted.fps
    nodes.set("AutoExposureTimeUpperLimit", 1000 * half_cycles_ms(1000, wanted.mains_hz, fps))
    for least_gain in ("MinimizeGain", "GainMinimum"):
        nodes.set("AutoFunctionProfile", least_gain)
    fixed = {"ExposureAuto": wanted.exposure_ms, "GainAuto": wanted.gain_db}
    for name in _AUTOMATIC:
        if wanted.pfs_file is None or fixed.get(name) is not None:
            nodes.set(name, "Continuous" if fixed.get(name) is None else "Off")
    if wanted.exposure_ms is not None:
        nodes.set(
            "ExposureTime", 1000 * half_cycles_ms(wanted.exposure_ms, wanted.mains_hz, fps), needed=True
        )
    if wanted.gain_db is not None:
        _fix_gain(nodes, wanted.gain_db)
    _settle(nodes, fps, next_frame)
    if wanted.exposure_ms is None and (settled_us := nodes.get("ExposureTime")):
        whole_us = 1000 * half_cycles_ms(settled_us / 1000, wanted.mains_hz, fps)
        is_changed = _round_exposure(nodes, settled_us, whole_us, wanted)
        if is_changed and wanted.gain_db is None and nodes.find("Gain") is None:
            nodes.set(
                "GainAuto", "Continuous"
            )  # Raw steps differ from model to model, so the camera finds them.
            _settle(nodes, fps, next_frame)


def _fix_gain(nodes: Nodes, gain_db: float) -> None:
    if nodes.find("Gain") is not None or (raw := nodes.find("GainRaw")) is None:
        return nodes.set("Gain", gain_db, needed=True)
    nodes.set("GainRaw", raw.Min, needed=True)
    if gain_db:
        nodes.warnings.append(
            "This camera takes no gain in dB, so it has its least. Remove camera.gain_db, or use a camera.pfs_file."
        )


def _settle(nodes: Nodes, fps: float, next_frame: Callable[[], None]) -> None:
    """Waits for the automatic functions that are on, and then switches them off."""
    seen: list[tuple[object, ...]] = []
    is_on = (
        any(nodes.get(name) not in (None, "Off") for name in _AUTOMATIC)
        and nodes.get("ImageFileMode") != "On"
    )
    while is_on and len(seen) < _MAX_SETTLING_S * fps:
        next_frame()
        seen.append(tuple(nodes.get(name) for name in ("ExposureTime", "Gain", "GainRaw", "BalanceRatio")))
        if len(seen) > _MAX_REACTION_S * fps and len(set(seen[-math.ceil(_STEADY_S * fps) :])) == 1:
            break
    for name in _AUTOMATIC:
        nodes.set(name, "Off", needed=nodes.find(name) is not None)


def _round_exposure(nodes: Nodes, settled_us: float, whole_us: float, wanted: CameraSettings) -> bool:
    """Whether the exposure was changed."""
    gain_db = (nodes.get("Gain") or 0) + 20 * math.log10(settled_us / whole_us)
    if gain_db < -_MAX_EXCESS_DB:
        nodes.warnings.append(
            f"The light is too bright for an exposure of {whole_us / 1000:.3g} ms, so mains lamps may flicker. "
            "Close the lens's aperture a little."
        )
        return False
    nodes.set("ExposureTime", whole_us, needed=True)
    if wanted.gain_db is None:
        nodes.set("Gain", gain_db)
    return not math.isclose(settled_us, whole_us, rel_tol=0.02)
