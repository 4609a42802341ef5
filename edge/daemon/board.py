"""The computer's own state. Each figure is None where this machine does not give it."""

import re
from pathlib import Path

ROOT = Path("/")


def temperature_c(root: Path = ROOT) -> float | None:
    """The hottest zone. A Jetson's PMIC always claims 100 °C, and a zone that is switched off cannot be read."""
    zones = [
        (_read(zone / "type"), _read(zone / "temp")) for zone in root.glob("sys/class/thermal/thermal_zone*")
    ]
    return max(
        (int(temp) / 1000 for kind, temp in zones if "PMIC" not in kind and temp.isdecimal()), default=None
    )


def memory_mb(process: int | str = "self", field: str = "VmRSS") -> float | None:
    found = re.search(rf"{field}:\s*(\d+)", _read(ROOT / f"proc/{process}/status"))
    return found and round(int(found[1]) / 1024, 1)


def power_mode(root: Path = ROOT) -> str | None:
    if (mode := re.search(r"pmode:0*(\d+)", _read(root / "var/lib/nvpmodel/status"))) is None:
        return None
    named = re.search(
        rf"^<\s*POWER_MODEL\s+ID={mode[1]}\s+NAME=(\S+)", _read(root / "etc/nvpmodel.conf"), re.M
    )
    return named[1] if named else mode[1]


def model(root: Path = ROOT) -> str:
    processor = re.search(r"model name\s*: (.+)", _read(root / "proc/cpuinfo"))
    return _read(root / "proc/device-tree/model").strip("\0") or (processor[1] if processor else "unknown")


def _read(path: Path) -> str:
    try:
        return path.read_bytes().decode(errors="replace").strip()
    except (OSError, AttributeError):  # A driver that is not ready gives None.
        return ""
