"""The respiration reference in a monitor's export: a rate or a waveform."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.recordings.breath_detection import breath_trains
from engines.recordings.columns import (
    Columns,
    could_each_be_meant,
    find_respiration_columns,
    is_saturation,
    kind_of,
)
from engines.recordings.formats import open_table
from engines.recordings.packets import spread_evenly
from engines.recordings.reference import ReferenceOptions, Series
from engines.recordings.reference_csv import PLAUSIBLE_BPM
from engines.recordings.respiration import RespirationReference
from engines.recordings.rows import first_at_each_time, naming, read_column, rows_per_second
from engines.recordings.table import Table, plain

log = logging.getLogger(__name__)

MAX_RATE_PER_MIN = 200  # Above lie RR intervals in ms, and codes for no reading, such as 255.
MIN_USUAL_RATE_PER_MIN = 3  # Below lie RR intervals in seconds, and flags.
MIN_WAVE_HZ = 5
MIN_RATE_HOLD_S = 0.3  # A value that changes sooner is a waveform's.
_PLAUSIBLE_SPO2 = (1, 100)


def read_respiration(
    path: Path, options: ReferenceOptions, video_s: float | None = None
) -> RespirationReference | None:
    """None if no column holds one. A waveform is taken before a rate, which a monitor smooths and delays."""
    table = open_table(path)
    with naming(path):
        found = [
            (columns.value_heading, reference)
            for columns in find_respiration_columns(table, options)
            if (reference := _read(table, columns, options, video_s)) is not None
        ]
        found = [each for each in found if each[1].has_breath_times] or found
        if len(found) > 1:
            raise could_each_be_meant([heading for heading, _ in found], "--respiration-column")
    return found[0][1] if found else None


def _read(
    table: Table, columns: Columns, options: ReferenceOptions, video_s: float | None
) -> RespirationReference | None:
    times, values = read_column(table, columns, options, video_s)
    if columns.kind == "wave" or (columns.kind == "either" and _is_a_waveform(times, values)):
        is_dense = rows_per_second(times) >= MIN_WAVE_HZ
        if is_dense and (trains := breath_trains(Series(spread_evenly(times), values))):
            return RespirationReference.from_trains(trains)
        cause = f"has no breaths in it, as a waveform of {MIN_WAVE_HZ} rows a second or more"
    elif is_a_rate(values):
        usable = (values >= 0) & (values <= MAX_RATE_PER_MIN)
        if (values == 0).any():
            usable &= (values > 0) | ~_others_are_missing(table, columns, options, video_s, times)
        filled = filled_rows(values)
        rate = first_at_each_time(times[filled], np.where(usable, values, np.nan)[filled])
        return RespirationReference.from_rate(rate)
    else:
        cause = f"has no respiratory rate from {MIN_USUAL_RATE_PER_MIN} to {MAX_RATE_PER_MIN} a minute"
    if options.respiration_column:
        raise InputError(f"{columns.value_heading} {cause}. Check --respiration-column and --time-unit.")
    log.warning("%s: %s %s, and is not used.", table.path, columns.value_heading, cause)
    return None


def _is_a_waveform(times: Array, values: Array) -> bool:
    """An export at a waveform's pace repeats each rate, or leaves the rows between empty."""
    if rows_per_second(times) < 1 / MIN_RATE_HOLD_S:
        return False
    known = np.isfinite(values)
    changes_s = spread_evenly(times)[known][1:][np.diff(values[known]) != 0]
    if len(changes_s) < 2:
        return bool(known.mean() > 0.5)  # A constant may as well be a lead that is off.
    return bool(np.median(np.diff(changes_s)) < MIN_RATE_HOLD_S)


def is_a_rate(values: Array) -> bool:
    """Each value counts once, so that a long run of a code for no reading does not decide."""
    distinct = np.unique(values[values > 0])
    plausible = (distinct >= MIN_USUAL_RATE_PER_MIN) & (distinct <= MAX_RATE_PER_MIN)
    return bool(plausible.any() and plausible.mean() >= 0.5)


def filled_rows(values: Array) -> Array:
    """Where a rate is written only in every so many rows, the empty ones between are no gaps."""
    known = np.flatnonzero(np.isfinite(values))
    return known if len(known) > 2 and np.diff(known).min() > 1 else np.arange(len(values))


def _others_are_missing(
    table: Table, columns: Columns, options: ReferenceOptions, video_s: float | None, times: Array
) -> Array:
    """Rows in which the monitor has lost its heart rate and its saturation too: there, 0 is no apnoea."""
    measured = []
    for at, heading in enumerate(columns.headings):
        is_rate = kind_of(heading) == "rate" or (
            options.column and options.kind != "wave" and plain(heading) == plain(options.column)
        )
        if at != columns.value and (is_rate or is_saturation(heading)):
            low, high = PLAUSIBLE_BPM if is_rate else _PLAUSIBLE_SPO2
            own_s, values = read_column(table, replace(columns, value=at), options, video_s)
            if len(own_s) != len(times):  # A channel with a sample rate of its own.
                values = Series(own_s, values).at(times)
            measured.append((values >= low) & (values <= high))
    measured = [each for each in measured if each.any()]
    return ~np.any(measured, axis=0) if measured else np.array(False)
