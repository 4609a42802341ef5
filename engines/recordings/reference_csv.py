"""References as monitors export them: a rate or a waveform, in CSV."""

import re
from array import array
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from edge.arrays import Array
from edge.errors import InputError, did_you_mean
from engines.recordings import clock
from engines.recordings.reference import Reference, ReferenceOptions, Series
from engines.recordings.table import Table, number, plain, read_table

_RATE = re.compile(
    r"\b(hr|pr|hf|fc|bpm|heart ?rate\w*|pulse ?rate|pulse? (1 )?min|pulse ?numerical|herzfrequenz|pouls"
    r"|frequence cardiaque|frecuencia cardiaca)\b|^(pulse?|rate)$"
)
_WAVE = re.compile(r"\b(ppg\w*|pleth\w*|bvp|wave ?(form)?|pulse (signal|wave))\b")
_OTHER = re.compile(r"\b(resp\w*|rr|breath\w*|alarm|limit|quality|low|high)\b")
_TIME = re.compile(r"\b(time\w*|datetime|zeit\w*|uhrzeit|temps|heure|hora|elapsed|sec\w*)\b|^(t|t m?s|m?s)$")
_DATE = re.compile(r"^(date|datum|fecha)$")
_UNITS = {
    "ms": r"\b(ms|msec|millis\w*)\b|timems",
    "min": r"\bmin(ute)?s?\b",
    "s": r"\b(s|secs?|seconds?)\b|^times$",
}
_PLAUSIBLE_BPM = (20, 350)


@dataclass(frozen=True)
class _Columns:
    line: int  # Of the headings; 0 without any.
    headings: list[str]
    value: int
    kind: str | None
    time: int | None
    date: int | None = None


def read_reference(path: Path, options: ReferenceOptions) -> Reference:
    table = read_table(path)
    try:
        columns = _find_columns(table, options)
        times, values = _read_rows(table, columns, options)
        return _as_reference(times, values, options.kind or columns.kind)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def kind_of(heading: str) -> str | None:
    words = plain(heading)
    if _OTHER.search(words):
        return None
    return "rate" if _RATE.search(words) else "wave" if _WAVE.search(words) else None


def _find_columns(table: Table, options: ReferenceOptions) -> _Columns:
    top = list(islice(table.rows(), 100))
    if not top:
        raise InputError("it is empty. Export it again.")
    worded = [(line, cells) for line, cells in top if all(map(_is_word, cells))]
    timed = [row for row in worded if len(row[1]) > 1 and any(_TIME.search(plain(each)) for each in row[1])]
    named = [
        (line, cells)
        for line, cells in timed + worded
        if (plain(options.column) in map(plain, cells) if options.column else any(map(kind_of, cells)))
    ]
    if not named:
        if worded and (options.column or len(worded[0][1]) > 1):
            headings = (timed or worded)[0][1]
            wanted = (
                f"is named {options.column}" if options.column else "is known as a heart rate or a pulse wave"
            )
            raise InputError(
                f"no column {wanted}. Give --column. {did_you_mean(options.column or '', headings)}"
            )
        if len(top[-1][1]) > 2:
            raise InputError("its columns have no headings. Add a first line such as time_s,heart_rate_bpm.")
        return _Columns(0, [], len(top[-1][1]) - 1, None, 0 if len(top[-1][1]) == 2 else None)
    line, headings = named[0]
    words = [plain(each) for each in headings]
    if options.column:
        values = [words.index(plain(options.column))]
    else:
        kinds = [kind_of(each) for each in headings]
        kind = (
            options.kind if options.kind in kinds and options.kind else "rate" if "rate" in kinds else "wave"
        )
        values = [at for at, each in enumerate(kinds) if each == kind]
    dates = [at for at, each in enumerate(words) if _DATE.search(each)]
    times = [at for at, each in enumerate(words) if _TIME.search(each) and at not in values] or dates
    if options.time_column:
        times = [at for at, each in enumerate(words) if each == plain(options.time_column)]
        if not times:
            raise InputError(
                f"no column is named {options.time_column}. {did_you_mean(options.time_column, headings)}"
            )
    for found, option in ((values, "--column"), (times, "--time-column")):
        if len(found) > 1:
            raise InputError(
                f"{' and '.join(headings[at] for at in found)} could each be meant. Give {option}."
            )
    date = dates[0] if dates and dates != times else None
    return _Columns(
        line, headings, values[0], kind_of(headings[values[0]]), times[0] if times else None, date
    )


def _is_word(cell: str) -> bool:
    return not re.match(r"[-+.,]?\d", cell)


def _read_rows(table: Table, columns: _Columns, options: ReferenceOptions) -> tuple[Array, Array]:
    values, stamps, grouped = array("d"), array("d"), array("d")
    clocks: list[str] = []
    for line, cells in table.rows():
        if line <= columns.line or cells == columns.headings:
            continue
        if columns.headings and any(cells[len(columns.headings) :]) and not _is_word(cells[0]):
            raise InputError(
                f"line {line} has more cells than there are headings. If its commas are decimal marks, "
                "save it with semicolons between the columns."
            )
        cells += [""] * max(2, len(columns.headings))
        stamp = "0" if columns.time is None else cells[columns.time]
        if _is_word(stamp) and not re.search(r"\d:\d\d", stamp):
            continue  # A title, a row of units, a note or a total.
        try:
            values.append(number(cells[columns.value]))
            if ":" in stamp:
                clocks.append(stamp if columns.date is None else f"{cells[columns.date]} {stamp}")
            else:
                stamps.append(number(stamp))
                grouped.append(number(stamp, grouped=True))
        except ValueError as error:
            raise InputError(f"line {line}: {error} is not a number. Mend or empty that cell.") from None
    if not values or (clocks and stamps):
        raise InputError("it mixes seconds and clock times." if values else "it has no rows of readings.")
    if columns.time is None:
        if not options.sample_hz:
            raise InputError("no column is known as the time. Give --time-column, or --sample-hz.")
        return np.arange(len(values)) / options.sample_hz, np.array(values)
    if clocks:
        return clock.from_clock(clocks, options.video_start, options.date_order), np.array(values)
    heading = plain(columns.headings[columns.time]) if columns.headings else ""
    unit = options.time_unit or next(
        (name for name, says in _UNITS.items() if re.search(says, heading)), None
    )
    # 1,000 after 999 is a thousand.
    thousands = (np.diff(stamps) < 0).any() and (np.diff(grouped) >= 0).all()
    return clock.from_numbers(
        np.array(grouped if thousands else stamps), unit, options.video_start
    ), np.array(values)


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
                f"a waveform needs 10 rows a second, and it has {rows_hz:.2g}. Check --time-unit."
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
