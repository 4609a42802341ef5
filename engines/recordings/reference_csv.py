"""The heart's reference as monitors export it: a rate or a waveform."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.signals.window import WINDOW_S
from engines.recordings.columns import NoHeartReferenceError, find_columns
from engines.recordings.formats import open_table
from engines.recordings.packets import spread_evenly
from engines.recordings.reference import Reference, ReferenceOptions, Series
from engines.recordings.rows import first_at_each_time, naming, read_spanned_column, rows_per_second

log = logging.getLogger(__name__)

PLAUSIBLE_BPM = (20, 350)
_MIN_WAVE_HZ = 10
_MIN_PULSE_WAVE_BPM = 80  # A slower wave with no name may be the breathing's.
_MIN_CODE_BPM, _MAX_STEP_BPM = 250, 20
_TRIED_S = 120


def read_reference(path: Path, options: ReferenceOptions, video_s: float | None = None) -> Reference:
    """Given the video's length, only that part of a long file is read."""
    table = open_table(path)
    with naming(path):
        columns = find_columns(table, options)
        times, values, span = read_spanned_column(table, columns, options, video_s)
        kind = options.kind or columns.kind
        if not options.kind and kind != "wave" and _is_a_pulse_wave(times, values):
            log.info(
                "%s: %s is read as a pulse wave. --kind chooses.", path, columns.value_heading or "its column"
            )
            kind = "wave"
        return replace(_as_reference(times, values, kind), span=span)


def _is_a_pulse_wave(times: Array, values: Array) -> bool:
    """A rate that is exported at a waveform's pace holds each value for many rows."""
    if rows_per_second(times) < _MIN_WAVE_HZ or (np.diff(values[np.isfinite(values)]) == 0).mean() > 0.5:
        return False
    times = spread_evenly(times)
    from_s = np.clip(0, times[0], max(times[0], times[-1] - _TRIED_S))
    tried = (times >= from_s) & (times < from_s + _TRIED_S)
    if tried.sum() < 2:
        return False
    rates = Reference(wave=Series(times[tried], values[tried])).rate_bpm(
        np.arange(from_s + WINDOW_S, times[tried][-1])
    )
    return bool(len(rates) > 2 and (rates >= _MIN_PULSE_WAVE_BPM).mean() > 0.5)


def _as_reference(times: Array, values: Array, kind: str | None) -> Reference:
    rows_hz = rows_per_second(times)
    if kind is None and rows_hz > 4:
        raise InputError("its values may be a rate or a waveform. Give --kind rate or wave.")
    if kind == "wave":
        if rows_hz < _MIN_WAVE_HZ:
            raise InputError(
                f"a waveform needs {_MIN_WAVE_HZ} rows a second, and it has {rows_hz:.2g}. "
                + ("If it is a rate, give --kind rate." if 0.1 < rows_hz < 4 else "Check --time-unit.")
            )
        return Reference(wave=Series(spread_evenly(times), values))
    rate, coded = rate_series(times, values), values[np.isfinite(values) & ~is_a_reading(values)]
    if not coded.any():  # Every monitor's 0 needs no note.
        return Reference(rate)
    codes = ", ".join(f"{each:g}" for each in np.unique(coded.round())[:4])
    return Reference(
        rate, notes=(f"{len(coded)} of its rows hold {codes}, which is taken as no reading: a gap.",)
    )


def rate_series(times: Array, values: Array) -> Series:
    if not (is_read := is_a_reading(values)).any():
        raise NoHeartReferenceError(
            "it has no heart rate from 20 to 350 a minute. Check --column and --kind."
        )
    return first_at_each_time(times, np.where(is_read, values, np.nan))


def is_a_reading(values: Array) -> Array:
    """Monitors write 0, -1, 255 or 511 where they have none. A heart can reach 255, but has rates near it too."""
    plausible = (values >= PLAUSIBLE_BPM[0]) & (values <= PLAUSIBLE_BPM[1])
    rows = np.flatnonzero(plausible)
    firsts = np.flatnonzero(np.diff(values[rows], prepend=np.inf))
    held = values[rows[firsts]]
    is_far = np.abs(np.diff(held, prepend=0, append=0)) > _MAX_STEP_BPM
    is_code = (held >= _MIN_CODE_BPM) & is_far[:-1] & is_far[1:]
    plausible[rows] = ~is_code.repeat(np.diff(firsts, append=len(rows)))
    return plausible
