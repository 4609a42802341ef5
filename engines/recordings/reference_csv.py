"""References as monitors export them: a rate or a waveform, in CSV."""

import re
from array import array
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.recordings import clock
from engines.recordings.columns import Columns, find_columns, is_word
from engines.recordings.reference import Reference, ReferenceOptions, Series
from engines.recordings.table import Table, number, read_table

_UNITS = {
    "ms": r"\b(ms|msec|millis\w*)\b|timems",
    "min": r"\bmin(ute)?s?\b",
    "s": r"\b(s|secs?|seconds?)\b|^times$",
}
_ELAPSED = re.compile(r"\b(elapsed|relative|duration|offset|since)\b")
_PLAUSIBLE_BPM = (20, 350)
_LONG_BYTES = 2 << 20
_SPARE_S = 300
"""Kept either side of the video, for a delay or a length that the file understates."""


class _Rows(NamedTuple):
    times: Array
    values: Array
    blocks: Array  # The part of the file that each is from.


def read_reference(path: Path, options: ReferenceOptions, video_s: float | None = None) -> Reference:
    """Given the video's length, only that part of a long file is read."""
    table = read_table(path)
    try:
        columns = find_columns(table, options)
        if video_s is None or path.stat().st_size < _LONG_BYTES:
            rows = _read_rows(table, columns, options)
        else:
            spare_s = _SPARE_S + (0 if options.delay == "auto" else abs(float(options.delay)))
            rows = _rows_between(table, columns, options, -spare_s, 1.1 * video_s + spare_s)
        return _as_reference(rows.times, rows.values, options.kind or columns.kind)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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
            continue  # A title, a row of units, a note or a total.
        try:
            values.append(number(cells[columns.value]))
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
    said = (name for name, says in _UNITS.items() if re.search(says, columns.time_words))
    return clock.from_numbers(numbers, options.time_unit or next(said, None), options.video_start)


def _as_reference(times: Array, values: Array, kind: str | None) -> Reference:
    if times[0] > times[-1]:
        times, values = times[::-1], values[::-1]
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    rows_hz = (len(times) - 1) / (np.ptp(times) or 1)
    if kind is None and rows_hz > 4:
        raise InputError("its values may be a rate or a waveform. Give --kind rate or wave.")
    if kind == "wave":
        if rows_hz < 10:
            raise InputError(
                f"a waveform needs 10 rows a second, and it has {rows_hz:.2g}. "
                + ("If it is a rate, give --kind rate." if 0.1 < rows_hz < 4 else "Check --time-unit.")
            )
        if (np.diff(times) == 0).mean() > 0.5:  # Stamped to the second: the rows share it evenly.
            firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
            times = np.interp(np.arange(len(times)), [*firsts, len(times)], [*times[firsts], times[-1] + 1])
        return Reference(wave=Series(times, values))
    return Reference(rate=rate_series(times, values))


def rate_series(times: Array, values: Array) -> Series:
    """Monitors write 0, -1 or 511 where they have no reading."""
    plausible = (values >= _PLAUSIBLE_BPM[0]) & (values <= _PLAUSIBLE_BPM[1])
    if not plausible.any():
        raise InputError("it has no heart rate from 20 to 350 a minute. Check --column and --kind.")
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    return Series(times[firsts], np.where(plausible, values, np.nan)[firsts])
