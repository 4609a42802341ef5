"""A reference's times, as seconds since the video's first frame."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.recordings.span import Span

log = logging.getLogger(__name__)

FIRST_ROW = "first-row"
_DAY_S = 86400
_CLOCK = re.compile(
    r"(.*?)[\sT,]*(\d{1,2}):(\d\d)(?::(\d\d))?([.,]\d+)?\s*(?:([ap])\.?m\b\.?)?\s*(z|utc|[-+]\d\d:?\d\d)?"
    r"(?:[\s,]+(\w[\w\s,./-]*\d))?",
    re.I,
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
        if is_a_number(video_start):
            return seconds - float(video_start) / (1000 if float(video_start) > 1e11 else 1)
        return seconds - (seconds[0] if video_start == FIRST_ROW else _instant(video_start))
    if 20000 < values[0] < 80000 and np.ptp(values) < 3:
        raise InputError(
            "its times are a spreadsheet's day numbers. Format them as times, and save it again."
        )
    if unit is None and len(values) > 1 and np.median(np.diff(values[:200])) >= 4:
        raise InputError("its times may be seconds or milliseconds. Give --time-unit s or ms.")
    return from_elapsed(values / {"ms": 1000, "min": 1 / 60}.get(unit or "s", 1), video_start)


def from_elapsed(seconds: Array, video_start: str | None) -> Array:
    """Seconds on a count of the file's own, on which the video starts at 0 unless that is given."""
    if video_start is None:
        return seconds
    if video_start == FIRST_ROW:
        return seconds - min(seconds[0], seconds[-1])
    if is_a_number(video_start):
        return seconds - float(video_start)
    day, start_s, *_ = parts_of(video_start)
    counts_from_midnight = seconds[0] > 3600 and abs(seconds[0] - start_s) < 3600
    if counts_from_midnight or (not day and start_s <= seconds.max()):
        return seconds - start_s
    log.warning(
        "A reference counts seconds and has no clock, so its 0 is taken as the video's first frame. If it is "
        "not, give --video-start with the count at that frame."
    )
    return seconds


def second_of_day(cell: str) -> float:
    _, seconds, offset_s, _ = parts_of(cell)
    return (seconds - (offset_s or 0)) % _DAY_S


def dated(time: str, day: str) -> str:
    return time if day in time else f"{day} {time}"


def is_a_number(written: str) -> bool:
    return bool(re.fullmatch(r"-?\d+(\.\d+)?", written))


def from_clock(
    cells: Sequence[str], video_start: str | None, date_order: str | None, elapsed: bool = False
) -> Array:
    """Times of day, with or without dates, or times such as 00:01:05 whose heading says that they are `elapsed`."""
    days, seconds, zones, whole = zip(*map(parts_of, cells), strict=True)
    if not all(whole):
        if any(days) or (seconds[0] >= 3600 and not elapsed) or "." not in cells[-1].replace(",", "."):
            raise InputError(f"a time such as {cells[0]} has no seconds. Export the times as HH:MM:SS.")
        minutes_and_seconds = [  # From the first hour on, such a count has hours too.
            each if has_hours else (each // 3600) * 60 + each % 3600 // 60 + each % 1
            for each, has_hours in zip(seconds, whole, strict=True)
        ]
        return from_elapsed(np.array(minutes_and_seconds), video_start)
    times = np.array(seconds)
    if not any(days) and (elapsed or (times[0] <= 1 and video_start is None)):
        return from_elapsed(times, video_start)
    if video_start is None:
        maybe = " If they count from the video's start, give --video-start 00:00:00."
        raise InputError(_NO_START + maybe * (not any(days) and bool(times[0] < 3600)))
    if video_start != FIRST_ROW and not parts_of(video_start)[3] and not parts_of(video_start)[0]:
        log.warning("--video-start %s has no seconds, and is taken as on the minute.", video_start)
    start_day, start_s, start_zone, _ = parts_of(cells[0] if video_start == FIRST_ROW else video_start)
    if None not in zones:
        times -= np.array(zones) - (zones[0] if start_zone is None else start_zone)
    if not all(days):
        times = np.unwrap(times, period=_DAY_S) - start_s
        return times - _DAY_S * round(times[0] / _DAY_S)
    readings = []
    for order in [date_order] if date_order else ["dmy", "mdy"]:
        try:
            dated = times - start_s + _DAY_S * np.array([day_number(day, order) for day in days])
            since = day_number(start_day, order) if start_day else round(dated[0] / _DAY_S)
        except ValueError:
            continue
        readings.append(dated - _DAY_S * since)
    if not readings:
        raise InputError(f"{days[0]} is not a date that can be read. Write dates as 2026-12-31.")
    near = [each for each in readings if each.min() < _DAY_S and each.max() > -_DAY_S] or readings
    if not np.array_equal(near[0], near[-1]):
        raise InputError(f"a date such as {days[-1]} has two readings. Give --date-order dmy or mdy.")
    return near[0]


def span_of(times: Array, first_stamp: str | float, video_start: str | None) -> Span:
    """`times` are since the video's first frame, and `first_stamp` is as the file has it."""
    first_s, last_s = float(np.nanmin(times)), float(np.nanmax(times))
    is_count = not isinstance(first_stamp, str) and first_stamp <= 1e9
    if is_count or video_start in (None, FIRST_ROW) or is_a_number(str(video_start)):
        return Span(first_s, last_s)
    day, seconds, offset_s, _ = parts_of(str(video_start))
    start: datetime | timedelta = timedelta(seconds=seconds)
    with suppress(ValueError):
        zone = None if offset_s is None else timezone(timedelta(seconds=offset_s))
        start = datetime.fromordinal(day_number(day, "dmy")).replace(tzinfo=zone) + timedelta(seconds=seconds)
    if not isinstance(first_stamp, str) or parts_of(first_stamp)[2] is not None:  # Unix time is in UTC.
        return Span(first_s, last_s, start, "reference" if offset_s is None else "both")
    return Span(first_s, last_s, start, "neither" if offset_s is None else "video")


def parts_of(cell: str) -> tuple[str, float, float | None, bool]:
    """The date as written, the seconds of the day, the zone's offset, and whether seconds were given."""
    if (match := _CLOCK.fullmatch(cell.strip().strip("[]"))) is None:
        raise InputError(f"{cell!r} is not a time. Write it as 14:05:09 or 2026-12-31 14:05:09.")
    day, hour, minute, second, fraction, half, zone, day_after = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0") + (fraction or "").replace(",", "."))
    offset_s = None if zone is None else 0
    if zone and zone[0] in "+-":
        offset_s = int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:]))
    return day.strip() or day_after or "", seconds, offset_s, second is not None


@lru_cache(maxsize=64)
def day_number(written: str, order: str) -> int:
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
    day, seconds, offset_s, _ = parts_of(written)
    try:
        moment = datetime.fromordinal(day_number(day, "dmy")) + timedelta(seconds=seconds)
    except ValueError:
        raise InputError("--video-start needs a date here, as in 2026-12-31T14:05:09Z.") from None
    return (
        moment.timestamp() if offset_s is None else (moment - datetime(1970, 1, 1)).total_seconds() - offset_s
    )
