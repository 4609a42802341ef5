"""The heart's reference as monitors export it: a rate or a waveform, in CSV."""

from pathlib import Path

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.recordings.columns import NoHeartReferenceError, find_columns
from engines.recordings.reference import Reference, ReferenceOptions, Series
from engines.recordings.rows import first_at_each_time, naming, read_column, rows_per_second, spread_evenly
from engines.recordings.table import read_table

PLAUSIBLE_BPM = (20, 350)


def read_reference(path: Path, options: ReferenceOptions, video_s: float | None = None) -> Reference:
    """Given the video's length, only that part of a long file is read."""
    table = read_table(path)
    with naming(path):
        columns = find_columns(table, options)
        return _as_reference(*read_column(table, columns, options, video_s), options.kind or columns.kind)


def _as_reference(times: Array, values: Array, kind: str | None) -> Reference:
    rows_hz = rows_per_second(times)
    if kind is None and rows_hz > 4:
        raise InputError("its values may be a rate or a waveform. Give --kind rate or wave.")
    if kind == "wave":
        if rows_hz < 10:
            raise InputError(
                f"a waveform needs 10 rows a second, and it has {rows_hz:.2g}. "
                + ("If it is a rate, give --kind rate." if 0.1 < rows_hz < 4 else "Check --time-unit.")
            )
        return Reference(wave=Series(spread_evenly(times), values))
    return Reference(rate=rate_series(times, values))


def rate_series(times: Array, values: Array) -> Series:
    """Monitors write 0, -1 or 511 where they have no reading."""
    plausible = (values >= PLAUSIBLE_BPM[0]) & (values <= PLAUSIBLE_BPM[1])
    if not plausible.any():
        raise NoHeartReferenceError(
            "it has no heart rate from 20 to 350 a minute. Check --column and --kind."
        )
    return first_at_each_time(times, np.where(plausible, values, np.nan))
