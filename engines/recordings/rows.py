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
from engines.recordings.signal_files import SignalFile
from engines.recordings.span import Span
from engines.recordings.table import Table, number

log = logging.getLogger(__name__)

_UNITS = {
    "ms": r"\b(ms|msec|millis\w*)\b|timems",
    "min": r"\bmin(ute)?s?\b",
    "s": r"\b(s|secs?|seconds?)\b|^times$",
}
_ELAPSED = re.compile(r"\b(elapsed|relative|duration|offset|since)\b")
_LONG_BYTES, _LONG_SAMPLES = 2 << 20, 200_000
_SPARE_S = 300
"""Kept either side of the video, for a delay or a length that the file understates."""


class _Rows(NamedTuple):
    times: Array
    values: Array
    blocks: Array  # The part of the file that each is from.
    span: Span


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
    return read_spanned_column(table, columns, options, video_s)[:2]


def read_spanned_column(
    table: Table, columns: Columns, options: ReferenceOptions, video_s: float | None
) -> tuple[Array, Array, Span]:
    """As `read_column`, with the span of the whole file."""
    spare_s = _SPARE_S + (0 if options.delay == "auto" else abs(float(options.delay)))
    wanted_s = (-np.inf, np.inf) if video_s is None else (-spare_s, 1.1 * video_s + spare_s)
    if isinstance(table, SignalFile):
        return _read_channel(table, columns, options, *wanted_s)
    if video_s is None or table.path.stat().st_size < _LONG_BYTES:
        times, values, _, span = _read_rows(table, columns, options)
    else:
        times, values, _, span = _rows_between(table, columns, options, *wanted_s)
    if times[0] > times[-1]:
        times, values = times[::-1], values[::-1]
    order = np.argsort(times, kind="stable")
    return times[order], values[order], span


def _read_channel(
    record: SignalFile, columns: Columns, options: ReferenceOptions, from_s: float, to_s: float
) -> tuple[Array, Array, Span]:
    if not columns.value or not (channel := record.channels[columns.value - 1]).count:
        raise InputError("it has no samples in a channel that is known. Give --column.")
    length_s = (channel.count - 1) / channel.sample_hz
    if record.start is None or clock.is_a_number(options.video_start or ""):
        first_s = clock.from_elapsed(np.array([0, length_s]), options.video_start)[0]
        span = Span(first_s, first_s + length_s)
    else:
        first_s = clock.from_clock([record.start], options.video_start, options.date_order)[0]
        span = clock.span_of(np.array([first_s, first_s + length_s]), record.start, options.video_start)
    if channel.count < _LONG_SAMPLES:
        from_s, to_s = -np.inf, np.inf
    first, last = np.clip((np.array([from_s, to_s]) - first_s) * channel.sample_hz, 0, channel.count).astype(
        int
    )
    if first == last:  # Nothing of it lies near the video, which its span will show.
        first, last = 0, min(channel.count, _LONG_SAMPLES)
    return first_s + np.arange(first, last) / channel.sample_hz, channel.read(int(first), int(last)), span


def rows_per_second(times: Array) -> float:
    return float((len(times) - 1) / (np.ptp(times) or 1))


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
    times, _, blocks, span = _read_rows(table, columns, options, {0})
    touching = (np.minimum(times[:-1], times[1:]) <= to_s) & (np.maximum(times[:-1], times[1:]) >= from_s)
    spans = zip(blocks[:-1][touching], blocks[1:][touching], strict=True)
    wanted = {each for first, last in spans for each in range(first, last + 1)}
    rows = _read_rows(table, columns, options, {0, *wanted})
    kept = np.isin(rows.blocks, list(wanted) or [0])
    return _Rows(rows.times[kept], rows.values[kept], rows.blocks[kept], span)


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
    if clocks and columns.is_utc and clock.parts_of(clocks[0])[2] is None:
        clocks = [
            re.sub(r"\d:\d\d[\d:.,]*( ?[ap]\.?m\.?)?", r"\g<0>Z", each, count=1, flags=re.I)
            for each in clocks
        ]
    times = _times(np.array(grouped if thousands else stamps), clocks, columns, options)
    if clocks and not _ELAPSED.search(columns.time_words):
        span = clock.span_of(times, clocks[0], options.video_start)
    else:
        span = clock.span_of(times, stamps[0] if stamps else 0, options.video_start)
    return _Rows(times, np.array(values), np.array(blocks), span)


def _times(numbers: Array, clocks: list[str], columns: Columns, options: ReferenceOptions) -> Array:
    if clocks:
        elapsed = bool(_ELAPSED.search(columns.time_words))
        return clock.from_clock(clocks, options.video_start, options.date_order, elapsed)
    if columns.time is None:
        if not options.sample_hz:
            raise InputError("no column is known as the time. Give --time-column, or --sample-hz.")
        return clock.from_elapsed(np.arange(len(numbers)) / options.sample_hz, options.video_start)
    return clock.from_numbers(numbers, options.time_unit or stated_time_unit(columns), options.video_start)
