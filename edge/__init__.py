"""Contact-free vital signs for newborn intensive care. A research tool, not a medical device.

The names below are the whole public interface; every module inside the package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from edge.compatibility import former_names
from edge.version import __version__ as __version__

if TYPE_CHECKING:
    from edge.cameras.file import read_video
    from edge.pictures.box import Box
    from edge.pictures.frame import Frame
    from edge.reporting.errors import InputError
    from edge.vitals.alarms import AlarmLimits
    from edge.vitals.flags import Flag
    from edge.vitals.monitor import Monitor
    from edge.vitals.options import Options
    from edge.vitals.reading import Alarm, Rate, Reading, Respiration

__all__ = [
    "Alarm",
    "AlarmLimits",
    "Box",
    "Flag",
    "Frame",
    "InputError",
    "Monitor",
    "Options",
    "Rate",
    "Reading",
    "Respiration",
    "read_video",
]

# Loaded on first use, so that a command imports only what it needs.
_HOMES = {
    "Alarm": "vitals.reading",
    "AlarmLimits": "vitals.alarms",
    "Box": "pictures.box",
    "Flag": "vitals.flags",
    "Frame": "pictures.frame",
    "InputError": "reporting.errors",
    "Monitor": "vitals.monitor",
    "Options": "vitals.options",
    "Rate": "vitals.reading",
    "Reading": "vitals.reading",
    "Respiration": "vitals.reading",
    "read_video": "cameras.file",
}
former_names.keep()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'edge' has no attribute {name!r}")
    return getattr(import_module(f"edge.{_HOMES[name]}"), name)
