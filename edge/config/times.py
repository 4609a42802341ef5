"""Time zones and moments, as people write them on a command line."""

import os
import re
import time
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from edge.reporting.errors import InputError

_AGO = re.compile(r"(\d+(?:\.\d+)?) ?(s|min|h|d)( ago)?")
_UNITS_S = {"s": 1, "min": 60, "h": 3600, "d": 86400}


def zone_named(name: str | None) -> ZoneInfo | None:
    """In any letter case. None stands for this machine's zone."""
    if name is None:
        return None
    if (known := _zones().get(name.strip().lower())) is None:
        raise InputError(f"{name} is not a time zone. Give its name, as Europe/London or UTC.")
    return ZoneInfo(known)


def local_zone_name() -> str | None:
    written = os.environ.get("TZ") or str(Path("/etc/localtime").resolve())
    return _zones().get(written.removeprefix(":").rpartition("zoneinfo/")[2].lower())


def local_time(epoch_s: float, zone: tzinfo | None = None) -> datetime:
    return datetime.fromtimestamp(epoch_s, zone).astimezone(zone)


def parse_moment(written: str, option: str, zone: tzinfo | None = None) -> float:
    """Unix time, from `2026-12-31 03:12`, the latest `03:12`, or an age such as `2h`."""
    now = time.time()
    if ago := _AGO.fullmatch(written.strip().lower()):
        return now - float(ago[1]) * _UNITS_S[ago[2]]
    if (of_day := time_of_day(written)) is not None:
        today = datetime.fromtimestamp(now, zone).replace(hour=0, minute=0, second=0, microsecond=0) + of_day
        return (today if today.timestamp() <= now else today - timedelta(days=1)).timestamp()
    return parse_date_time(written, option, zone).timestamp()


def parse_date_time(written: str, option: str, zone: tzinfo | None = None) -> datetime:
    """`zone` is for one that states none."""
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(written.strip().upper().replace("Z", "+00:00"))
        return moment if moment.tzinfo else moment.replace(tzinfo=zone).astimezone(zone)
    raise InputError(f"{option} {written} is not a date and time. Write it as 2026-12-31T03:12:00.")


def time_of_day(written: str) -> timedelta | None:
    if match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", written.strip()):
        return timedelta(hours=int(match[1]), minutes=int(match[2]), seconds=int(match[3] or 0))
    return None


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
