"""Marked breaths: a table with one breath's time in each row."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.reporting.errors import InputError
from engines.recordings.clock import FIRST_ROW
from engines.recordings.columns import (
    Columns,
    columns_around,
    heading_row,
    is_time,
    is_word,
    respiration_kind_of,
    top_rows,
)
from engines.recordings.formats import open_table
from engines.recordings.reference import ReferenceOptions
from engines.recordings.respiration import RespirationReference
from engines.recordings.rows import naming, read_column, stated_time_unit
from engines.recordings.table import Table, plain

USUAL_INTERVAL_S = (0.3, 10)
MIN_INTERVAL_S = 0.15  # Closer marks are one breath, marked twice.
_UNITS = ("s", "sec", "ms")
_ADD_HEADING = "Give the column of times the heading breath_time_s."


def read_breaths(path: Path, options: ReferenceOptions, video_s: float | None = None) -> RespirationReference:
    table = open_table(path)
    with naming(path):
        table = _rejoined(table)
        columns = _time_columns(table, options)
        # These options may be meant for the monitor's export beside this file.
        options = replace(options, time_unit=stated_time_unit(columns) or options.time_unit)
        if options.video_start == FIRST_ROW:  # The first breath is not the first frame.
            options = replace(options, video_start=None)
        try:
            times, _ = read_column(table, columns, options, video_s)
        except InputError as error:
            raise InputError(re.sub(f", or --video-start {FIRST_ROW}[^.]*", "", str(error))) from None
        times = times[np.isfinite(times)]
        if len(intervals := np.diff(np.unique(times))) == 0:
            raise InputError(
                "it has fewer than two breaths. Write the time of each breath in a row of its own."
            )
        if not USUAL_INTERVAL_S[0] <= (usual_s := np.median(intervals)) <= USUAL_INTERVAL_S[1]:
            raise InputError(
                f"its rows are {usual_s:.3g} s apart, which breaths are not. Write each breath's time in a row of "
                "its own, with no thousands separator, under the heading breath_time_s or breath_time_ms."
            )
        if not is_time(columns.time_words) and len(intervals) > 1 and np.allclose(intervals, 1):
            raise InputError(f"its rows count up by one, so they may be the breaths' numbers. {_ADD_HEADING}")
        return RespirationReference.from_breath_times(
            times[np.diff(times, prepend=-np.inf) >= MIN_INTERVAL_S]
        )


def _rejoined(table: Table) -> Table:
    """In a single column, a decimal comma, or the space after a date or before a unit, passes for a separator."""
    top, worded, _ = top_rows(table)
    line, headings = heading_row(worded, is_time) or (worded[0] if worded else (0, []))
    rows = [cells for at, cells in top if at > line and not all(map(is_word, cells))]
    decimal_commas = table.separator == "," and len(headings) == 1 and any(any(row[1:]) for row in rows)
    spaced = table.separator == " " and any(":" in cell or cell in _UNITS for row in rows for cell in row)
    return Table(table.path, "\t") if decimal_commas or spaced else table


def _time_columns(table: Table, options: ReferenceOptions) -> Columns:
    top, worded, _ = top_rows(table)
    named = plain(options.time_column or "")
    if named and (row := heading_row(worded, lambda heading: plain(heading) == named)):
        return columns_around(None, row, top, options)
    if row := heading_row(worded, is_time):
        columns = columns_around(None, row, top, replace(options, time_column=None))
        if "breath" not in columns.time_words and any(map(respiration_kind_of, row[1])):
            raise InputError(
                f"it seems to hold a rate or a waveform. If so, name it reference.csv. If not: {_ADD_HEADING}"
            )
        return columns
    numbers = [(line, cells) for line, cells in top if not all(map(is_word, cells))]
    if any(any(cells[1:]) for _, cells in numbers):
        raise InputError(f"no column is known as the time of a breath. {_ADD_HEADING}")
    above = [row for row in worded if not numbers or row[0] < numbers[0][0]]
    line, headings = above[-1] if above else (0, [])
    return Columns(line, headings, None, None, 0)
