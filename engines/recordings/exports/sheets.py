"""Short tables that people keep by hand, or that list events: a heading row, and spans of time."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.files.text import UNREADABLE
from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.recordings import clock
from engines.recordings.columns import is_word, says_utc
from engines.recordings.exports.blocks import STAMP_BYTES, Block
from engines.recordings.exports.stamps import DAY_S, StampReader, Timebase
from engines.recordings.formats import open_table
from engines.recordings.table import number, plain

MAX_MB = 32
_START = r"\b(start\w*|begin\w*|from|onset|von|debut)\b"
_END = r"\b(end\w*|stop\w*|to|until|bis|fin)\b"
_TIME = r"\b(time\w*|datetime|zeit\w*|uhrzeit|heure|hora)\b"
_DATE = r"^(date|datum|fecha)$"
_SERIAL_DATES = (43831, 54789)  # The years 2020 to 2049.
_UNITS_S = {r"\bmin": 60, r"\b(ms|msec|millis\w*)\b": 0.001, r"\b(h|hours?)$": 3600}
_DURATION = r"\b(duration|dauer|duree|length)\b"


@dataclass(frozen=True)
class Sheet:
    headings: list[str]
    lines: list[int]
    rows: list[list[str]]  # Each as long as the headings.
    needs_seconds: bool = False

    def find(self, pattern: str, but: str = "^$") -> int | None:
        words = [plain(each) for each in self.headings]
        return next(
            (at for at, each in enumerate(words) if re.search(pattern, each) and not re.search(but, each)),
            None,
        )

    def column(self, at: int) -> list[str]:
        """Its cells, as labels that may be shown."""
        for line, row in zip(self.lines, self.rows, strict=True):
            if UNREADABLE in row[at]:
                raise InputError(f"line {line} has a letter in a legacy code page. Save the file as UTF-8.")
        return [unicodedata.normalize("NFC", " ".join(row[at].split())) for row in self.rows]

    @property
    def time_columns(self) -> set[int | None]:
        return {self.find(each) for each in (_START, _END, _TIME, _DATE, _DURATION)}

    def spans(self, timebase: Timebase, date_order: str | None) -> tuple[Array, Array]:
        """Each row's start and end on the timebase. NaN where it has none."""
        start = next(
            (at for each in (_START, _TIME, _DATE) if (at := self.find(each, _END)) is not None), None
        )
        if start is None:
            raise InputError("no column is known as the time. Name one start or time.")
        starts_s, ends_s = self._times_s(start, timebase, date_order), np.full(len(self.rows), np.nan)
        if (end := self.find(_END)) is not None:
            ends_s = self._times_s(end, timebase, date_order)
            if self.find(_DATE) is not None:  # One date serves both, so an end may be the next day's.
                ends_s[ends_s < starts_s] += DAY_S
        elif (duration := self.find(_DURATION)) is not None:
            words = plain(self.headings[duration])
            unit_s = next((each for says, each in _UNITS_S.items() if re.search(says, words)), 1)
            cells = zip(self.lines, self.rows, strict=True)
            ends_s = starts_s + [_length_s(row[duration], unit_s, line) for line, row in cells]
        if len(wrong := np.flatnonzero(ends_s < starts_s)):
            raise InputError(f"line {self.lines[wrong[0]]} ends before it starts. Mend its times.")
        return starts_s, ends_s

    def _times_s(self, at: int, timebase: Timebase, date_order: str | None) -> Array:
        """Clock times, or seconds since the recording's start."""
        cells, date = [row[at] for row in self.rows], self.find(_DATE)
        if all(
            is_word(each) or re.fullmatch(r"\d{1,8}([.,]\d+)?", each) for each in cells
        ) and ":" not in "".join(cells):
            return self._seconds(cells)
        if timebase.origin_s is None:
            raise InputError(
                "it has clock times, and the video's date is not known. Give --video-start with its date."
            )
        if date not in (None, at):
            cells = [
                each and clock.dated(each, row[date or 0]) for each, row in zip(cells, self.rows, strict=True)
            ]
        numbered = dict(zip(self.lines, cells, strict=True))
        text = "\n".join(numbered.get(line, "") for line in range(1, self.lines[-1] + 1))
        block = Block(text, 1, {0: np.array([each.encode() for each in cells], f"S{STAMP_BYTES}")})
        stamps = StampReader(timebase, date_order, False, says_utc(self.headings[at]), self.needs_seconds)
        return stamps.unix_s(block, 0) - timebase.origin_s

    def _seconds(self, cells: list[str]) -> Array:
        seconds = np.array([np.nan if is_word(each) else number(each) for each in cells], float)
        known, written = seconds[np.isfinite(seconds)], [each for each in cells if not is_word(each)]
        if written and all(re.fullmatch(r"([01]?\d|2[0-3])\.[0-5]\d", each) for each in written):
            raise InputError(
                f"{written[0]} may be a time of day. Write it as 2026-12-31 14:05, or in whole seconds."
            )
        if (
            len(known)
            and (known % 1).any()
            and _SERIAL_DATES[0] <= known.min() <= known.max() < _SERIAL_DATES[1]
        ):
            raise InputError(
                f"a time such as {known[0]:.4f} may be a spreadsheet's serial date. Format that column as a date and "
                "time, or give whole seconds."
            )
        return seconds


def read_sheet(path: Path, heading: str, example: str) -> Sheet:
    """The headings are the first row of two or more words in which one matches `heading`."""
    rows = list(open_table(path, MAX_MB).rows())
    for at, (_, cells) in enumerate(rows[:100]):
        filled = [each for each in cells if each]
        if (
            len(filled) > 1
            and all(map(is_word, filled))
            and any(re.search(heading, plain(each)) for each in filled)
        ):
            body = [
                (line, row) for line, row in rows[at + 1 :] if row != cells and not row[0].startswith("#")
            ]
            if long := [line for line, row in body if any(row[len(cells) :])]:
                raise InputError(
                    f"line {long[0]} has more cells than there are headings. Put quotes around its text."
                )
            padded = [(row + [""] * len(cells))[: len(cells)] for _, row in body]
            return Sheet(cells, [line for line, _ in body], padded)
    raise InputError(f"it has no row of headings. Begin it with one such as {example}.")


def read_timed_sheet(path: Path, example: str) -> Sheet:
    return read_sheet(path, "|".join((_START, _TIME, _DATE)), example)


def _length_s(cell: str, unit_s: float, line: int) -> float:
    try:
        parts = [number(each) for each in cell.split(":")]
    except ValueError:
        raise InputError(f"line {line}: {cell} is not a duration. Write it in seconds.") from None
    return parts[0] * unit_s if len(parts) == 1 else sum(each * 60**at for at, each in enumerate(parts[::-1]))
