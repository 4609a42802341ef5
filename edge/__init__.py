"""Contact-free vital signs for newborn intensive care. A research tool, not a medical device.

The names below are the whole public interface; every module inside the package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge.box import Box
    from edge.cameras.file import read_video
    from edge.errors import InputError
    from edge.frame import Frame
    from edge.vitals.alarms import AlarmLimits
    from edge.vitals.flags import Flag
    from edge.vitals.monitor import Monitor
    from edge.vitals.options import Options
    from edge.vitals.reading import Alarm, Rate, Reading

__version__ = "0.2.0"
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
    "read_video",
]

# Loaded on first use, so that a command imports only what it needs.
_HOMES = {
    "Alarm": "vitals.reading",
    "AlarmLimits": "vitals.alarms",
    "Box": "box",
    "Flag": "vitals.flags",
    "Frame": "frame",
    "InputError": "errors",
    "Monitor": "vitals.monitor",
    "Options": "vitals.options",
    "Rate": "vitals.reading",
    "Reading": "vitals.reading",
    "read_video": "cameras.file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'edge' has no attribute {name!r}")
    return getattr(import_module(f"edge.{_HOMES[name]}"), name)
