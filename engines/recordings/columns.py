"""Which columns of a monitor's export hold the pulse and the time."""

import logging
import re
from dataclasses import dataclass
from itertools import islice

import numpy as np

from edge.reporting.errors import InputError, did_you_mean
from engines.recordings import clock
from engines.recordings.reference import ReferenceOptions
from engines.recordings.table import Table, number, plain

log = logging.getLogger(__name__)

_RATE = re.compile(
    r"\b(hr|pr|hf|fc|bpm|heart ?rate\w*|(puls|pleth|ppg|beat|ecg|ekg)\w* ?rate|pulse? (1 )?min|pulse ?numerical"
    r"|(pleth|ppg|spo2|sp o2) pulse?|herzfrequenz|pouls|frequence cardiaque|frecuencia cardiaca)\b(?! (wave|signal))"
    r"|^(pulse?|rate)$"
)
_WAVE = re.compile(r"\b(ppg\w*|pleth\w*|bvp|wave ?(form)?|pulse (signal|wave))\b")
_OTHER = re.compile(r"\b(resp\w*|rr|breath\w*|alarm|alert|reminder|limit|quality|status|source|low|high)\b")
_OF_THE_ECG = (
    re.compile(r"\b(ecg|ekg)"),
    re.compile(r"^(?!.*\b(pleth|ppg|puls|sp ?o2|art|abp)).*\b(hr|hf|fc|heart|herzfrequenz|cardia)"),
)
"""By name, and then by custom: monitors call the ECG's rate the heart rate, and any other the pulse."""
_TIME = re.compile(r"\b(time\w*|datetime|zeit\w*|uhrzeit|temps|heure|hora|elapsed|sec\w*)\b|^(t|t m?s|m?s)$")
_DATE = re.compile(r"^(date|datum|fecha)$")


@dataclass(frozen=True)
class Columns:
    line: int  # Of the headings; 0 without any.
    headings: list[str]
    value: int
    kind: str | None
    time: int | None
    date: int | None = None

    @property
    def time_words(self) -> str:
        return plain(self.headings[self.time]) if self.headings and self.time is not None else ""


def kind_of(heading: str) -> str | None:
    words = plain(heading)
    if _OTHER.search(words):
        return None
    return "rate" if _RATE.search(words) else "wave" if _WAVE.search(words) else None


def is_word(cell: str) -> bool:
    return not re.match(r"[-+.,]?\d", cell)


def find_columns(table: Table, options: ReferenceOptions) -> Columns:
    top = list(islice(table.rows(), 100))
    if not top:
        raise InputError("it is empty. Export it again.")
    worded = [(line, cells) for line, cells in top if all(map(is_word, cells))]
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
        return Columns(0, [], len(top[-1][1]) - 1, None, 0 if len(top[-1][1]) == 2 else None)
    line, headings = named[0]
    rows = [cells + [""] * len(headings) for at, cells in top if at > line and not all(map(is_word, cells))]
    value = _value_column(table, headings, options)
    words = [plain(each) for each in headings]
    dates = [at for at, each in enumerate(words) if _DATE.search(each)]
    times = [at for at, each in enumerate(words) if _TIME.search(each) and at != value] or dates
    if options.time_column:
        times = [at for at, each in enumerate(words) if each == plain(options.time_column)][:1]
        if not times:
            raise InputError(
                f"no column is named {options.time_column}. {did_you_mean(options.time_column, headings)}"
            )
    time = _time_column(times, headings, rows) if times else None
    return Columns(
        line, headings, value, kind_of(headings[value]), time, next((at for at in dates if at != time), None)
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
    raise _could_each_be_meant(found, headings, "--column")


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
        raise _could_each_be_meant(found, headings, "--time-column")
    return (clocks or found)[0]


def _could_each_be_meant(found: list[int], headings: list[str], option: str) -> InputError:
    return InputError(f"{' and '.join(headings[at] for at in found)} could each be meant. Give {option}.")
