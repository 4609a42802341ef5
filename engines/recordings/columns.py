"""Which columns of a monitor's export hold the pulse, the respiration and the time."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby, islice

import numpy as np

from edge.reporting.errors import InputError, did_you_mean
from engines.recordings import clock
from engines.recordings.reference import ReferenceOptions
from engines.recordings.table import Table, number, plain

log = logging.getLogger(__name__)

_RATE = re.compile(
    r"\b(hr|pr|hf|fc|bpm|heart ?rate\w*|(puls|pleth|ppg|beat|ecg|ekg)\w* ?rate|pulse ?numerical"
    r"|(pulse?|beats?) (1 |per )?min\w*"
    r"|(pleth|ppg|spo2|sp o2) pulse?|herzfrequenz|pouls|frequence cardiaque|frecuencia cardiaca)\b(?! (wave|signal))"
    r"|^(pulse?|rate)$"
)
_WAVE = re.compile(r"\b(ppg\w*|pleth\w*|bvp|wave ?(form)?|pulse (signal|wave))\b")
_OTHER = re.compile(
    r"\b(resp\w*|rr|breath\w*|alarm|alert|reminder|limit|quality|status|source|low|high|lo|hi|lim|lower|upper|max"
    r"|variab\w*|variation|index|pvi|pi|perf\w*|amplitude|gain|scale)\b"
)
_OF_THE_ECG = (
    re.compile(r"\b(ecg|ekg)"),
    re.compile(r"^(?!.*\b(pleth|ppg|puls|sp ?o2|art|abp)).*\b(hr|hf|fc|heart|herzfrequenz|cardia)"),
)
"""By name, and then by custom: monitors call the ECG's rate the heart rate, and any other the pulse."""
_RESPIRATORY_RATE = re.compile(
    r"\b((aw|co2|imp)?rr[ap]?|fr|af|rpm|brpm|(resp\w*|breath\w*) ?(rate|freq\w*|numeric\w*)"
    r"|(breaths?|resps?|respirations?) (per |1 )?min\w*|resp\w* bpm|atemfrequenz|fr\w+ resp\w*)\b"
)
_RESPIRATION = re.compile(r"\b(resp|resps|respirat\w+|breathing|atmung)\b")
_RESPIRATION_WAVE = re.compile(
    r"\b(impedance|impedanz|ohms?|atemkurve|(resp\w*|breath\w*) ?(wave\w*|signal|trace|curve|imp))\b"
    r"|^(abdomen|thorax|chest)$"
)
_NOT_RESPIRATION = re.compile(
    r"\b(alarm\w*|alert|reminder|limits?|lim|\w*grenze|limite|threshold|quality|status|source|lead|lo|low|lower"
    r"|hi|high|upper|max|set|setting|mode|support|score|time|ms|msec|interval\w*|intervall|ibi"
    r"|hr|hf|heart|herz\w*|pulse?|mm ?hg|sys\w*|dia\w*)\b|\brr (s|sec\w*)$|^min "
)
"""Limits and settings; the heart's rate and RR interval; and blood pressure, which is RR in German."""
_SATURATION = re.compile(r"\b(s[ap] ?o2|sat|saturation)\b")
_TIME = re.compile(r"\b(time\w*|datetime|zeit\w*|uhrzeit|temps|heure|hora|elapsed|sec\w*)\b|^(t|t m?s|m?s)$")
BED_HEADING = r"^(bed|bett|cot|room|patient|subject)( (id|no|name|label|number))?$"
_SERIES = re.compile(
    rf"{BED_HEADING}|^(param|parameter|variable|signal|measure|measurement)( (id|name|label))?$"
)
_DATE = re.compile(r"^(date|datum|fecha)$")


_UNHEADED_ROWS = 2000
_MIN_COUNTED = 250  # No vital sign rises by so much.

Row = tuple[int, list[str]]


class NoHeartReferenceError(InputError):
    """The file has no heart rate and no pulse wave. It may still have a respiration reference."""


@dataclass(frozen=True)
class Columns:
    line: int  # Of the headings; 0 without any.
    headings: list[str]
    value: int | None  # None in a list of times.
    kind: str | None
    time: int | None
    date: int | None = None

    @property
    def value_heading(self) -> str:
        return self.headings[self.value] if self.headings and self.value is not None else ""

    @property
    def is_utc(self) -> bool:
        return self.time is not None and bool(self.headings) and says_utc(self.headings[self.time])

    @property
    def time_words(self) -> str:
        return plain(self.headings[self.time]) if self.headings and self.time is not None else ""


def kind_of(heading: str) -> str | None:
    words = plain(heading)
    if _OTHER.search(words) or respiration_kind_of(heading):
        return None
    return "rate" if _RATE.search(words) else "wave" if _WAVE.search(words) else None


def respiration_kind_of(heading: str) -> str | None:
    """`rate`, `wave`, or `either` for a heading such as Resp, which monitors give to both."""
    words = plain(heading)
    if _NOT_RESPIRATION.search(words):
        return None
    if _RESPIRATORY_RATE.search(words):
        return "rate"
    return "wave" if _RESPIRATION_WAVE.search(words) else "either" if _RESPIRATION.search(words) else None


def is_saturation(heading: str) -> bool:
    return bool(_SATURATION.search(plain(heading))) and not _OTHER.search(plain(heading))


def is_time(heading: str) -> bool:
    return bool(_TIME.search(plain(heading)))


def says_utc(heading: str) -> bool:
    if re.search(r"(utc|gmt) ?[-+] ?0*[1-9]", heading, re.I):
        raise InputError(f"the heading {heading} states an offset. Take that out of it, and give --zone.")
    return bool(re.search(r"\b(utc|gmt)\b", plain(heading)))


def is_word(cell: str) -> bool:
    return not re.match(r"[-+.,]?\d", cell)


def top_rows(table: Table) -> tuple[list[Row], list[Row], list[Row]]:
    """The first rows; those of them that are all words; and those of these that name a time and more."""
    top = list(islice(table.rows(), 100))
    if not top:
        raise InputError("it is empty. Export it again.")
    worded = [(line, cells) for line, cells in top if all(map(is_word, cells))]
    return top, worded, [row for row in worded if len(row[1]) > 1 and any(map(is_time, row[1]))]


def heading_row(rows: list[Row], is_wanted: Callable[[str], object]) -> Row | None:
    """Of the rows with a wanted cell, that with the most known headings. A title comes before the headings."""
    distinct = {tuple(cells): line for line, cells in reversed(rows) if any(map(is_wanted, cells))}

    def known_headings(cells: tuple[str, ...]) -> int:
        return sum(bool(is_wanted(each) or is_time(each) or kind_of(each)) for each in cells)

    best = max(distinct, key=lambda cells: (known_headings(cells), distinct[cells]), default=None)
    return None if best is None else (distinct[best], list(best))


def find_columns(table: Table, options: ReferenceOptions) -> Columns:
    """The heart's."""
    top, worded, timed = top_rows(table)
    named = [
        (line, cells)
        for line, cells in timed + worded
        if (plain(options.column) in map(plain, cells) if options.column else any(map(kind_of, cells)))
    ]
    if not named:
        has_respiration = any(_is_respiration(row, options) for row in _without_titles(worded, top))
        if worded and (
            options.column
            or any(sum(map(bool, cells)) > 1 for _, cells in timed or worded[:1])
            or has_respiration
        ):
            headings = list(filter(None, (timed or worded)[0][1]))
            wanted = (
                f"is named {options.column}" if options.column else "is known as a heart rate or a pulse wave"
            )
            raise (InputError if options.column else NoHeartReferenceError)(
                f"no column {wanted}. Give --column. {did_you_mean(options.column or '', headings)}"
            )
        return _without_headings(table)
    return columns_around(_value_column(table, named[0][1], options), named[0], top, options)


def _without_headings(table: Table) -> Columns:
    """A time comes first. Of several columns after it, all but one must be clocks or counters, as VSCapture's are."""
    rows = [cells for _, cells in islice(table.rows(), _UNHEADED_ROWS) if not all(map(is_word, cells))] or [
        [""]
    ]
    width = max(at + 1 for cells in rows for at, cell in enumerate(cells) if cell or not at)
    found = [
        at
        for at in range(1, width)
        if width == 2 or _rises_and_falls([(*row, *[""] * at)[at] for row in rows])
    ]
    if width > 1 and len(found) != 1:
        raise InputError("its columns have no headings. Add a first line such as time_s,heart_rate_bpm.")
    return Columns(0, [], found[0] if found else 0, None, 0 if found else None)


def _rises_and_falls(cells: list[str]) -> bool:
    """Or does anything else that a clock or a counter would not."""
    if ":" in cells[0]:
        return False
    try:
        values = np.array([number(each) for each in cells])
    except ValueError:
        return True
    values = values[np.isfinite(values)]
    return bool(len(values)) and bool((np.diff(values) < 0).any() or values[-1] - values[0] < _MIN_COUNTED)


def _without_titles(worded: list[Row], top: list[Row]) -> list[Row]:
    """A lone cell is no heading where each row of readings has several."""
    widths = [len(cells) for _, cells in top if not all(map(is_word, cells))]
    return [row for row in worded if len(row[1]) > 1 or min(widths, default=1) == 1]


def _is_respiration(row: Row, options: ReferenceOptions) -> bool:
    return any(
        respiration_kind_of(each) or plain(each) == plain(options.respiration_column or "resp")
        for each in row[1]
    )


def find_respiration_columns(table: Table, options: ReferenceOptions) -> list[Columns]:
    """Each that its heading suggests. Only the values tell a respiratory rate from an RR interval."""
    top, worded, timed = top_rows(table)
    name = options.respiration_column

    def is_wanted(heading: str) -> bool:
        return plain(heading) == plain(name) if name else respiration_kind_of(heading) is not None

    untimed = _without_titles(worded, top) if name or not timed else []
    row = heading_row(timed, is_wanted) or heading_row(untimed, is_wanted)
    if row is None:
        if name:
            headings = (timed or worded or top)[0][1]
            raise InputError(
                f"no column is named {name}. Check --respiration-column. {did_you_mean(name, headings)}"
            )
        return []
    return [
        replace(columns_around(at, row, top, options), kind=respiration_kind_of(heading) or "either")
        for at, heading in enumerate(row[1])
        if is_wanted(heading)
    ]


def columns_around(value: int | None, heading: Row, top: list[Row], options: ReferenceOptions) -> Columns:
    """Finds the time and the date that go with a column of values. `value` is None in a list of times."""
    line, headings = heading
    rows = [cells + [""] * len(headings) for at, cells in top if at > line and not all(map(is_word, cells))]
    words = [plain(each) for each in headings]
    _check_one_series(headings, rows)
    dates = [at for at, each in enumerate(words) if _DATE.search(each)]
    times = [at for at, each in enumerate(words) if _TIME.search(each) and at != value] or dates
    if options.time_column:
        times = [at for at, each in enumerate(words) if each == plain(options.time_column)][:1]
        if not times:
            raise InputError(
                f"no column is named {options.time_column}. {did_you_mean(options.time_column, headings)}"
            )
    time = _time_column(times, headings, rows) if times else None
    kind = None if value is None else kind_of(headings[value])
    return Columns(line, headings, value, kind, time, next((at for at in dates if at != time), None))


def _check_one_series(headings: list[str], rows: list[list[str]]) -> None:
    """An infant may change beds once, but rows that take turns are of several series."""
    for at in (at for at, each in enumerate(headings) if _SERIES.search(plain(each))):
        turns = [name for name, _ in groupby(row[at] for row in rows if row[at])]
        if len(turns) > len(names := sorted({*turns})):
            raise InputError(
                f"its rows take turns in the column {headings[at]} ({', '.join(names[:5])}). Save one bed in a file, "
                "with a column for each vital."
            )


def _value_column(table: Table, headings: list[str], options: ReferenceOptions) -> int:
    if options.column:
        return [plain(each) for each in headings].index(plain(options.column))
    kinds = [kind_of(each) for each in headings]
    kind = options.kind if options.kind in kinds and options.kind else "rate" if "rate" in kinds else "wave"
    found = [at for at, each in enumerate(kinds) if each == kind]
    if len(found) == 1:
        return found[0]
    for says_ecg in _OF_THE_ECG if kind == "rate" else ():
        if len(chosen := [at for at in found if says_ecg.search(plain(headings[at]))]) == 1:
            log.info(
                "%s: %s is used, as the ECG's rate. --column chooses another.",
                table.path,
                headings[chosen[0]],
            )
            return chosen[0]
    raise could_each_be_meant([headings[at] for at in found], "--column")


def _time_column(found: list[int], headings: list[str], rows: list[list[str]]) -> int:
    """A clock says more than a counter. Several of a kind must tell the same time."""
    rows = [each for each in rows if ":" in each[found[0]] or not is_word(each[found[0]])]  # No totals.
    if len(found) == 1 or not rows:
        return found[0]
    clocks = [at for at in found if ":" in rows[0][at]]
    try:
        if clocks:
            times = np.array([[clock.second_of_day(row[at]) for at in clocks] for row in rows[:20]])
            agree = (np.abs(times - times[:, :1]) <= 1).all()
        else:
            times = np.array([[number(row[at]) for at in found] for row in rows[:20]])
            agree = all(
                any(
                    np.allclose(each * unit, times[:, 0], 0.001, 0.01)
                    for unit in (1, 1000, 0.001, 60, 1 / 60)
                )
                for each in times.T
            )
    except ValueError:
        agree = False
    if not agree:
        raise could_each_be_meant([headings[at] for at in found], "--time-column")
    return (clocks or found)[0]


def could_each_be_meant(headings: list[str], option: str) -> InputError:
    return InputError(f"{' and '.join(headings)} could each be meant. Give {option}.")
