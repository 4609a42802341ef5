"""Dates and times of day as Unix time, for millions of rows and across changes of the clocks."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from edge.config.times import local_time, zone_named
from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.recordings import clock
from engines.recordings.exports.blocks import Block, cleaned, runs_of
from engines.recordings.reference import ReferenceOptions
from engines.recordings.table import number

DAY_S = 86400
_EPOCH = datetime(1970, 1, 1)
_COLON, _ZERO = ord(":"), ord("0")
_MIN_CLOCK_CHANGE_S = 1200
_FRACTION_DIGITS = 9


@dataclass(frozen=True)
class Timebase:
    """A recording's times are seconds since `origin_s`."""

    origin_s: float | None = None  # Unix time. None for a video whose date is not known.
    zone: tzinfo | None = None  # None is this machine's.
    length_s: float = DAY_S  # It tells which way round a date is.

    @classmethod
    def of_video(cls, options: ReferenceOptions) -> "Timebase":
        zone: tzinfo | None = zone_named(options.zone)
        with suppress(ValueError):
            day, seconds, offset_s, _ = clock.parts_of(options.video_start or "")
            zone = zone or (None if offset_s is None else timezone(timedelta(seconds=offset_s)))
            midnight = datetime.fromordinal(clock.day_number(day, options.date_order or "dmy"))
            own = zone if offset_s is None else timezone(timedelta(seconds=offset_s))
            return cls((midnight + timedelta(seconds=seconds)).replace(tzinfo=own).timestamp(), zone)
        return cls(None, zone)

    def moment(self, time_s: float) -> datetime | None:
        return None if self.origin_s is None else local_time(round(self.origin_s + time_s), self.zone)

    def written(self, time_s: float) -> str:
        moment = self.moment(time_s)
        return moment.isoformat(" ") if moment else f"{time_s:.0f} s"

    def between(self, first_s: float, last_s: float) -> str:
        return f"{self.written(first_s)} to {self.written(last_s)}"


class StampReader:
    """Give it one file's blocks in order. `is_dense` says that its rows leave no day out, as a log's may."""

    def __init__(
        self,
        timebase: Timebase,
        date_order: str | None,
        is_dense: bool = True,
        is_utc: bool = False,
        needs_seconds: bool = True,
    ) -> None:
        self._timebase, self._is_dense = timebase, is_dense
        self._is_utc, self._needs_seconds = is_utc, needs_seconds
        self._orders = [date_order] if date_order else ["dmy", "mdy"]
        self._repeated: dict[int, tuple[float, bool]] = {}  # By day: its last time, and if that went back.
        self.assumed_zone = False

    def unix_s(self, block: Block, time: int, date: int | None = None) -> Array:
        """NaN for a row that has no time, such as a note or a total."""
        stamps = block.cells[time]
        if date is not None and b":" not in block.cells[date][0] and block.cells[date][0] not in stamps[0]:
            stamps = np.strings.add(np.strings.add(block.cells[date], b" "), stamps)
        hours, into_hour_s = _without_minutes(stamps)
        found, is_timed = np.full(len(stamps), np.nan), np.isfinite(into_hour_s)
        if is_timed.any():
            found[is_timed] = self._from_clock(
                block, stamps[is_timed], hours[is_timed], into_hour_s[is_timed]
            )
        if not is_timed.all():
            found[~is_timed] = _from_numbers(block, block.cells[time][~is_timed], bool(is_timed.any()))
        return found

    def _from_clock(self, block: Block, stamps: Array, hours: Array, into_hour_s: Array) -> Array:
        distinct, which = runs_of(hours)
        examples = stamps[np.unique(which, return_index=True)[1]].tolist()
        for each in examples:
            block.parsed(each, self._check)
        days, hours_s, offsets_s, _ = zip(*(clock.parts_of(cleaned(each)) for each in distinct), strict=True)
        naive_s = self._midnights_s(days) + hours_s
        stated = np.array([0 if each is None and self._is_utc else each for each in offsets_s], float)
        first, second = np.array(
            [[self._offset_s(each, fold) for each in naive_s.tolist()] for fold in (0, 1)]
        )
        self.assumed_zone |= bool(np.isnan(stated).any())
        times_s, offset_s = naive_s[which] + into_hour_s, np.where(np.isnan(stated), first, stated)[which]
        for hour in np.flatnonzero(np.isnan(stated) & (first > second)):
            rows = np.flatnonzero(which == hour)
            is_second = self._is_second_pass(times_s[rows], times_s[0] > times_s[-1] + 3600)
            offset_s[rows[is_second]] = second[hour]
        return times_s - offset_s

    def _check(self, stamp: str) -> None:
        day, _, _, has_seconds = clock.parts_of(stamp)
        if self._needs_seconds and not has_seconds:
            raise InputError(f"a time such as {stamp} has no seconds. Export the times as HH:MM:SS.")
        if not day:
            raise InputError(f"{stamp} has no date. Write it as 2026-12-31 14:05:09, or add a column Date.")
        if not (orders := [each for each in self._orders if _is_a_date(day, each)]):
            raise InputError(f"{day} is not a date that can be read. Write dates as 2026-12-31.")
        self._orders = orders

    def _midnights_s(self, days: tuple[str, ...]) -> Array:
        """Where both orders give dates, the one whose days follow on, or lie in the recording."""
        readings = {
            order: DAY_S
            * (np.array([clock.day_number(day, order) for day in days], float) - _EPOCH.toordinal())
            for order in self._orders
        }
        if len({tuple(each) for each in readings.values()}) > 1:
            origin_s, length_s = self._timebase.origin_s or math.nan, self._timebase.length_s
            merits = {
                order: (
                    -np.ptp(each) * self._is_dense,
                    bool(np.all((each > origin_s - 2 * DAY_S) & (each < origin_s + length_s + DAY_S))),
                )
                for order, each in readings.items()
            }
            if merits["dmy"] == merits["mdy"]:
                raise InputError(f"a date such as {days[-1]} has two readings. Give --date-order dmy or mdy.")
            self._orders = [max(merits, key=merits.__getitem__)]
        return readings[self._orders[0]]

    def _offset_s(self, naive_s: float, fold: int) -> float:
        moment = (_EPOCH + timedelta(seconds=naive_s)).replace(tzinfo=self._timebase.zone, fold=fold)
        return naive_s - moment.timestamp()

    def _is_second_pass(self, times_s: Array, is_reversed: bool) -> Array:
        """When the clocks go back, an hour comes twice. Only the order of the rows tells the two apart."""
        last_s, has_turned = self._repeated.get(day := int(times_s[0] // DAY_S), (times_s[0], False))
        steps_s = np.diff(times_s, prepend=last_s) * (-1 if is_reversed else 1)
        turned = np.logical_or.accumulate(steps_s < -_MIN_CLOCK_CHANGE_S) | has_turned
        self._repeated[day] = times_s[-1], bool(turned[-1])
        return turned != is_reversed


def _without_minutes(stamps: Array) -> tuple[Array, Array]:
    """Each stamp with its minutes and seconds zeroed, which then changes once an hour; and those, in seconds."""
    spare = np.zeros((len(stamps), _FRACTION_DIGITS + 8), np.uint8)
    letters = np.hstack([stamps.view(np.uint8).reshape(len(stamps), -1), spare])
    colons, seconds = (letters == _COLON).argmax(1), np.full(len(stamps), np.nan)
    for at in (places := np.unique(colons))[places > 0].tolist():
        rows = slice(None) if len(places) == 1 else np.flatnonzero(colons == at)
        part = np.ascontiguousarray(letters[rows, at : at + _FRACTION_DIGITS + 7].T)
        digits = part - np.uint8(_ZERO)
        is_digit = digits < 10
        has_minutes = is_digit[1] & is_digit[2] & (digits[1] < 6)
        has_seconds = has_minutes & (part[3] == _COLON) & is_digit[4] & is_digit[5]
        taken = {
            1: (has_minutes, 600.0),
            2: (has_minutes, 60.0),
            4: (has_seconds, 10.0),
            5: (has_seconds, 1.0),
        }
        goes_on = has_seconds & ((part[6] == ord(".")) | (part[6] == ord(",")))
        for place in range(1, _FRACTION_DIGITS + 1):
            if not (goes_on := goes_on & is_digit[6 + place]).any():
                break
            taken[6 + place] = goes_on, 10.0**-place
        total = sum(digits[offset] * chosen * worth for offset, (chosen, worth) in taken.items())
        seconds[rows] = np.where(has_minutes, total, np.nan)
        for offset, (chosen, _) in taken.items():
            letters[rows, at + offset] = np.where(chosen, _ZERO, part[offset])
    return letters.view(f"S{letters.shape[1]}").ravel(), seconds


def _from_numbers(block: Block, stamps: Array, has_clocks: bool) -> Array:
    def parse(cell: str) -> float:
        if not re.match(r"[-+.,]?\d", cell):
            return math.nan
        with suppress(ValueError):
            if not has_clocks and 1e9 < (value := number(cell)) < 1e13:
                return value
        raise InputError(f"{cell} is not a date and time. Write it as 2026-12-31 14:05:09.")

    values = None
    with suppress(ValueError):
        values = stamps.astype(float)
    if values is None or has_clocks or not np.all((values > 1e9) & (values < 1e13)):
        values = np.array([block.parsed(each, parse) for each in stamps.tolist()])
    return np.where(values > 1e11, values / 1000, values)


def _is_a_date(written: str, order: str) -> bool:
    with suppress(ValueError, OverflowError):
        return _EPOCH.toordinal() < clock.day_number(written, order) < _EPOCH.toordinal() + 365 * 500
    return False
