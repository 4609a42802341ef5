"""One column of a table, with each row's time since the video's first frame."""

import logging
import re
from array import array
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.recordings import clock
from engines.recordings.columns import Columns, is_word
from engines.recordings.reference import ReferenceOptions, Series
from engines.recordings.table import Table, number

log = logging.getLogger(__name__)

_UNITS = {
    "ms": r"\b(ms|msec|millis\w*)\b|timems",
    "min": r"\bmin(ute)?s?\b",
    "s": r"\b(s|secs?|seconds?)\b|^times$",
}
_ELAPSED = re.compile(r"\b(elapsed|relative|duration|offset|since)\b")
_LONG_BYTES = 2 << 20
_SPARE_S = 300
"""Kept either side of the video, for a delay or a length that the file understates."""


class _Rows(NamedTuple):
    times: Array
    values: Array
    blocks: Array  # The part of the file that each is from.


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before the message of an input error."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def read_column(
    table: Table, columns: Columns, options: ReferenceOptions, video_s: float | None
) -> tuple[Array, Array]:
    """Times, rising, and values. Given the video's length, only that part of a long file is read."""
    if video_s is None or table.path.stat().st_size < _LONG_BYTES:
        times, values, _ = _read_rows(table, columns, options)
    else:
        spare_s = _SPARE_S + (0 if options.delay == "auto" else abs(float(options.delay)))
        times, values, _ = _rows_between(table, columns, options, -spare_s, 1.1 * video_s + spare_s)
    if times[0] > times[-1]:
        times, values = times[::-1], values[::-1]
    order = np.argsort(times, kind="stable")
    return times[order], values[order]


def rows_per_second(times: Array) -> float:
    return float((len(times) - 1) / (np.ptp(times) or 1))


def spread_evenly(times: Array) -> Array:
    """The rows of a waveform that is stamped to the second share it evenly."""
    if (np.diff(times) == 0).mean() <= 0.5:
        return times
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    return np.interp(np.arange(len(times)), [*firsts, len(times)], [*times[firsts], times[-1] + 1])


def first_at_each_time(times: Array, values: Array) -> Series:
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    return Series(times[firsts], values[firsts])


def stated_time_unit(columns: Columns) -> str | None:
    return next((name for name, says in _UNITS.items() if re.search(says, columns.time_words)), None)


def _rows_between(
    table: Table, columns: Columns, options: ReferenceOptions, from_s: float, to_s: float
) -> _Rows:
    """The first and the last line of each block say which blocks are worth reading."""
    if columns.time is None:
        return _read_rows(table, columns, options, most=round(to_s * (options.sample_hz or 1)))
    times, _, blocks = _read_rows(table, columns, options, {0})
    touching = (np.minimum(times[:-1], times[1:]) <= to_s) & (np.maximum(times[:-1], times[1:]) >= from_s)
    spans = zip(blocks[:-1][touching], blocks[1:][touching], strict=True)
    wanted = {each for first, last in spans for each in range(first, last + 1)}
    rows = _read_rows(table, columns, options, {0, *wanted})
    kept = np.isin(rows.blocks, list(wanted) or [0])
    return _Rows(*(each[kept] for each in rows))


def _read_rows(
    table: Table,
    columns: Columns,
    options: ReferenceOptions,
    whole_blocks: Container[int] | None = None,
    most: int | None = None,
) -> _Rows:
    values, stamps, grouped, blocks = array("d"), array("d"), array("d"), array("i")
    clocks: list[str] = []
    untimed: list[tuple[int, int]] = []  # Lines, each with the number of readings before it.
    for block, line, cells in table.rows_by_block(whole_blocks):
        if len(values) == most:
            break
        if line <= columns.line or cells == columns.headings:
            continue
        if columns.headings and any(cells[len(columns.headings) :]) and not is_word(cells[0]):
            raise InputError(
                f"line {line} has more cells than there are headings. If its commas are decimal marks, "
                "save it with semicolons between the columns."
            )
        cells += [""] * max(2, len(columns.headings))
        stamp = "0" if columns.time is None else cells[columns.time]
        if is_word(stamp) and not re.search(r"\d:\d\d", stamp):
            untimed.append((line, len(values)))
            continue  # A title, a row of units, a note or a total.
        try:
            values.append(0 if columns.value is None else number(cells[columns.value]))
            if ":" in stamp:
                clocks.append(stamp if columns.date is None else clock.dated(stamp, cells[columns.date]))
            else:
                stamps.append(number(stamp))
                grouped.append(number(stamp, grouped=True) if len(stamp) > 4 else stamps[-1])
        except ValueError as error:
            raise InputError(f"line {line}: {error} is not a number. Mend or empty that cell.") from None
        blocks.append(block)
    if not values or (clocks and stamps):
        raise InputError("it mixes seconds and clock times." if values else "it has no rows of readings.")
    if columns.value is None and (lines := [line for line, before in untimed if 0 < before < len(values)]):
        log.warning(
            "%s: rows with no time are passed over: %d, from line %d. If one stands for a breath, the rate "
            "around it is too low.",
            table.path,
            len(lines),
            lines[0],
        )
    # 1,000 after 999 is a thousand.
    thousands = (np.diff(stamps) < 0).any() and (np.diff(grouped) >= 0).all()
    times = _times(np.array(grouped if thousands else stamps), clocks, columns, options)
    return _Rows(times, np.array(values), np.array(blocks))


def _times(numbers: Array, clocks: list[str], columns: Columns, options: ReferenceOptions) -> Array:
    if clocks:
        elapsed = bool(_ELAPSED.search(columns.time_words))
        return clock.from_clock(clocks, options.video_start, options.date_order, elapsed)
    if columns.time is None:
        if not options.sample_hz:
            raise InputError("no column is known as the time. Give --time-column, or --sample-hz.")
        return clock.from_elapsed(np.arange(len(numbers)) / options.sample_hz, options.video_start)
    return clock.from_numbers(numbers, options.time_unit or stated_time_unit(columns), options.video_start)
