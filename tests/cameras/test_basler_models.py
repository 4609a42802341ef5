"""The families of camera that the emulator does not imitate, as node maps in pylon's own GenApi."""

import math
from types import SimpleNamespace
from uuid import uuid4

import pytest
from pypylon import genicam

from edge.cameras.basler_setup import Nodes, configure, lock_exposure
from edge.config.settings import CameraSettings

# An enumeration's entries, its default first; or a number's default and limits.
AUTO = ["Off", "Once", "Continuous"]
COMMON = {
    **dict.fromkeys(("Width", "Height"), (1024, 8, 1024)),
    **dict.fromkeys(("OffsetX", "OffsetY"), (0, 0, 1024)),
    **dict.fromkeys(("ExposureAuto", "GainAuto", "BalanceWhiteAuto"), AUTO),
    "PixelFormat": ["BayerRG8", "BayerRG12"],
    "Gamma": (1.0, 0.25, 4.0),
}
USB = COMMON | {
    "AcquisitionFrameRate": (100.0, 1.0, 200.0),
    "ExposureTime": (5000.0, 20.0, 1e6),
    "AutoExposureTimeUpperLimit": (1e5, 20.0, 1e6),
    "Gain": (0.0, 0.0, 24.0),
    "AutoFunctionProfile": ["MinimizeExposureTime", "MinimizeGain"],
}
FAMILIES = {
    "ace": USB | {"LightSourcePreset": ["Daylight5000K", "Off"]},
    "ace 2": USB | {"BslLightSourcePreset": ["Daylight5000K", "Off"], "BslColorSpace": ["sRgb", "Off"]},
    "dart": USB | {"LightSourcePreset": ["Daylight5000K", "Off"], "BslColorSpaceMode": ["sRGB", "RGB"]},
    "classic GigE": COMMON
    | {
        "AcquisitionFrameRateAbs": (100.0, 1.0, 200.0),
        "ExposureTimeAbs": (5000.0, 20.0, 1e6),
        "AutoExposureTimeAbsUpperLimit": (1e5, 20.0, 1e6),
        "GainRaw": (300, 300, 850),
        "GammaEnable": True,
        "LightSourceSelector": ["Daylight", "Off"],
        "AutoFunctionProfile": ["ExposureMinimum", "GainMinimum"],
    },
}
DB_PER_RAW = 0.0359


def node_xml(name, about):
    if isinstance(about, bool):
        return f'<Boolean Name="{name}"><Value>{str(about).lower()}</Value></Boolean>'
    if isinstance(about, list):
        entries = "".join(
            f'<EnumEntry Name="{each}"><Value>{at}</Value></EnumEntry>' for at, each in enumerate(about)
        )
        return f'<Enumeration Name="{name}">{entries}<Value>0</Value></Enumeration>'
    kind = "Integer" if isinstance(about[0], int) else "Float"
    return '<{0} Name="{1}"><Value>{2}</Value><Min>{3}</Min><Max>{4}</Max></{0}>'.format(kind, name, *about)


class Model:
    """Its automatic functions leave the first 15 images alone, and then move a third of the way in each."""

    def __init__(self, family, needed_us):
        self.features, self.needed_us, self.frames = FAMILIES[family], needed_us, 0
        self.map = genicam.CNodeMapRef()
        self.map._LoadXMLFromString(
            '<RegisterDescription ModelName="Model" VendorName="Vendor" StandardNameSpace="None" '
            'SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0" MajorVersion="1" '
            f'MinorVersion="0" SubMinorVersion="0" ProductGuid="{uuid4()}" VersionGuid="{uuid4()}" '
            'xmlns="http://www.genicam.org/GenApi/Version_1_1"><Category Name="Root"/>'
            f"{''.join(node_xml(*each) for each in self.features.items())}</RegisterDescription>"
        )

    def node(self, start):
        return self.map.GetNode(min((name for name in self.features if name.startswith(start)), key=len))

    @property
    def gain(self):
        raw = "GainRaw" in self.features
        return 10 ** (
            ((self.node("GainRaw").Value - 300) * DB_PER_RAW if raw else self.node("Gain").Value) / 20
        )

    @property
    def brightness(self):
        return self.node("ExposureTime").Value * self.gain / self.needed_us

    def next_frame(self):
        self.frames += 1
        if self.frames <= 15 or abs(self.brightness - 1) < 0.03:
            return
        exposure, total_us = self.node("ExposureTime"), self.needed_us * self.brightness ** (2 / 3)
        if self.node("ExposureAuto").Value != "Off":
            share = 1 if "Gain" in self.node("AutoFunctionProfile").Value else 1 / 8
            exposure.Value = min(share * total_us, self.node("AutoExposureTime").Value)
        if self.node("GainAuto").Value != "Off":
            gain_db = max(0, 20 * math.log10(total_us / exposure.Value))
            if "GainRaw" in self.features:
                self.node("GainRaw").Value = 300 + round(gain_db / DB_PER_RAW)
            else:
                self.node("Gain").Value = gain_db


def locked(family, needed_us, **settings):
    model, wanted = Model(family, needed_us), CameraSettings(**settings)
    nodes = Nodes(SimpleNamespace(GetNodeMap=lambda: model.map))
    configure(nodes, wanted, None)
    lock_exposure(nodes, wanted, model.next_frame)
    return model, nodes.warnings


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("needed_us", "exposure_us"), [(16_000, 10_000), (90_000, 40_000)])
def test_each_family_ends_linear_locked_and_well_exposed_with_the_least_gain(family, needed_us, exposure_us):
    model, warnings = locked(family, needed_us)
    assert (model.node("ExposureTime").Value, warnings) == (exposure_us, [])
    assert model.brightness == pytest.approx(1, abs=0.05)
    assert (
        model.node("AutoExposureTime").Value == 40_000 and "Gain" in model.node("AutoFunctionProfile").Value
    )
    for name in model.features:
        if name.endswith(("Auto", "Enable")) or "LightSource" in name or "ColorSpace" in name:
            assert model.node(name).Value in ("Off", "RGB", False), name


def test_a_gain_in_decibels_is_set_or_named_as_impossible():
    assert locked("ace 2", 20_000, gain_db=6)[0].gain == pytest.approx(2, rel=0.01)
    assert locked("classic GigE", 20_000, gain_db=0)[1] == []
    assert "no gain in dB" in locked("classic GigE", 20_000, gain_db=6)[1][0]
