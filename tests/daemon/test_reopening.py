from pathlib import Path

import pytest

from edge import Flag, Rate, Reading
from edge.cameras.basler import Basler
from edge.cameras.usb import Usb
from edge.config.settings import CameraSettings
from edge.daemon.reopening import ReopenPolicy

DARK, BRIGHT = (Reading(0, flags=(flag,)) for flag in (Flag.TOO_DARK, Flag.OVEREXPOSED))
READ_IN_GLARE = Reading(0, Rate(150, 147, 153), flags=(Flag.OVEREXPOSED,))


def tries(camera, readings):
    reopening = ReopenPolicy(camera)
    return [second for second, each in enumerate(readings, 1) if reopening.is_due(each)]


def test_tries_grow_rarer_through_a_dark_night_and_are_quick_again_when_the_lamp_comes_on():
    assert tries(Basler(CameraSettings()), [DARK] * 500 + [BRIGHT] * 12) == [10, 30, 70, 150, 310, 470, 510]


def test_a_camera_is_left_alone_while_it_gives_a_rate_or_the_dark_is_brief():
    assert not tries(Usb("0", CameraSettings()), [READ_IN_GLARE] * 60 + ([DARK] * 9 + [Reading(0)]) * 6)


@pytest.mark.parametrize(
    "camera",
    [
        Usb("0", CameraSettings(exposure_ms=20)),
        Basler(CameraSettings(exposure_ms=20, gain_db=3)),
        Basler(CameraSettings(pfs_file=Path(__file__))),
    ],
)
def test_an_exposure_that_the_engineer_fixed_is_kept(camera):
    assert not tries(camera, [DARK] * 60)
