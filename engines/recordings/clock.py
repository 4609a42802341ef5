"""A reference's times, as seconds since the video's first frame."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np

from edge.arrays import Array
from edge.errors import InputError

FIRST_ROW = "first-row"
_DAY_S = 86400
_CLOCK = re.compile(
    r"(.*?)[\sT,]*(\d{1,2}):(\d\d)(?::(\d\d))?([.,]\d+)?\s*(?:([ap])\.?m\.?)?\s*(z|utc|[-+]\d\d:?\d\d)?", re.I
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NO_START = (
    "its times are clock times, and the video's start is not known. Give --video-start with the monitor's "
    f"time at the first frame, or --video-start {FIRST_ROW} if both began together."
)


def from_numbers(values: Array, unit: str | None, video_start: str | None) -> Array:
    """Seconds or milliseconds, since the video's start or since 1970."""
    if values[0] > 1e9:
        seconds = values / (1000 if values[0] > 1e11 else 1)
        if video_start is None:
            raise InputError(_NO_START)
        return seconds - (seconds[0] if video_start == FIRST_ROW else _instant(video_start))
    if 20000 < values[0] < 80000 and np.ptp(values) < 3:
        raise InputError(
            "its times are a spreadsheet's day numbers. Format them as times, and save it again."
        )
    if unit is None and len(values) > 1 and np.median(np.diff(values)) >= 4:
        raise InputError("its times may be seconds or milliseconds. Give --time-unit s or ms.")
    return values / {"ms": 1000, "min": 1 / 60}.get(unit or "s", 1)


def from_clock(cells: Sequence[str], video_start: str | None, date_order: str | None) -> Array:
    """Times of day, with or without dates, or elapsed times such as 00:01:05."""
    days, seconds, zones, whole = zip(*map(_parts, cells), strict=True)
    if not all(whole):
        if any(days) or seconds[0] >= 3600 or "." not in cells[-1].replace(",", "."):
            raise InputError(f"a time such as {cells[0]} has no seconds. Export the times as HH:MM:SS.")
        return np.array([(each // 3600) * 60 + each % 3600 // 60 + each % 1 for each in seconds])  # MM:SS.s
    times = np.array(seconds)
    if not any(days) and times[0] < 600 and video_start is None:
        return times
    if video_start is None:
        raise InputError(_NO_START)
    start_day, start_s, start_zone, _ = _parts(cells[0] if video_start == FIRST_ROW else video_start)
    if None not in zones:
        times -= np.array(zones) - (zones[0] if start_zone is None else start_zone)
    if not all(days):
        times = np.unwrap(times, period=_DAY_S) - start_s
        return times - _DAY_S * round(times[0] / _DAY_S)
    readings = []
    for order in [date_order] if date_order else ["dmy", "mdy"]:
        try:
            dated = times - start_s + _DAY_S * np.array([_day(day, order) for day in days])
            since = _day(start_day, order) if start_day else round(dated[0] / _DAY_S)
        except ValueError:
            continue
        readings.append(dated - _DAY_S * since)
    if not readings:
        raise InputError(f"{days[0]} is not a date that can be read. Write dates as 2026-12-31.")
    near = [each for each in readings if each.min() < _DAY_S and each.max() > -_DAY_S] or readings
    if not np.array_equal(near[0], near[-1]):
        raise InputError(f"a date such as {days[-1]} has two readings. Give --date-order dmy or mdy.")
    return near[0]


def _parts(cell: str) -> tuple[str, float, float | None, bool]:
    """The date as written, the seconds of the day, the zone's offset, and whether seconds were given."""
    if (match := _CLOCK.fullmatch(cell.strip())) is None:
        raise InputError(f"{cell!r} is not a time. Write it as 14:05:09 or 2026-12-31 14:05:09.")
    day, hour, minute, second, fraction, half, zone = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0") + (fraction or "").replace(",", "."))
    offset_s = None if zone is None else 0
    if zone and zone[0] in "+-":
        offset_s = int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:]))
    return day.strip(), seconds, offset_s, second is not None


@lru_cache(maxsize=64)
def _day(written: str, order: str) -> int:
    numbers = [int(each) for each in re.findall(r"\d+", written)]
    month = next((at for at, name in enumerate(_MONTHS, 1) if name in written.lower()), None)
    if month is not None:
        day, year = numbers[::-1] if numbers and numbers[0] > 31 else numbers
    elif len(numbers) == 1:
        year, month, day = numbers[0] // 10000, numbers[0] // 100 % 100, numbers[0] % 100
    elif numbers and numbers[0] > 31:
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "dmy" else [*numbers[1::-1], *numbers[2:]]
    return date(year + 2000 * (year < 100), month, day).toordinal()


def _instant(written: str) -> float:
    day, seconds, offset_s, _ = _parts(written)
    try:
        moment = datetime.fromordinal(_day(day, "dmy")) + timedelta(seconds=seconds)
    except ValueError:
        raise InputError("--video-start needs a date here, as in 2026-12-31T14:05:09Z.") from None
    return (
        moment.timestamp() if offset_s is None else (moment - datetime(1970, 1, 1)).total_seconds() - offset_s
    )
