"""A few columns of a very long table, a block of rows at a time. Each distinct cell is parsed once."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.recordings.columns import is_word
from engines.recordings.table import Table, number

MAX_MB = 16384
NUMBER_BYTES, STAMP_BYTES = 16, 48
BLOCK_CHARACTERS = 2 << 20

Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Block:
    text: str
    first_line: int
    cells: dict[int, Array]  # Each wanted column's, as UTF-8 bytes.

    def numbers(self, column: int) -> Array:
        """NaN where there is no reading."""
        halves = self.cells[column].view(np.uint64)
        if halves[1::2].any():
            distinct, which = np.unique(self.cells[column], return_inverse=True)
        else:  # Integers sort far faster than text.
            keys = np.unique(halves[::2])
            distinct, which = keys.view("S8"), np.searchsorted(keys, halves[::2])
        try:
            return np.array(list(map(_remembered_number, distinct.tolist())))[which]
        except InputError:
            return np.array([self.parsed(each, _number) for each in distinct.tolist()])[which]

    def parsed(self, cell: bytes, parse: Callable[[str], Parsed]) -> Parsed:
        """An input error is given the cell's line."""
        written = cleaned(cell)
        try:
            return parse(written)
        except InputError as error:
            line = self.first_line + self.text.count("\n", 0, max(0, self.text.find(written)))
            raise InputError(f"line {line}: {error}") from None


def cleaned(cell: bytes) -> str:
    return cell.decode(errors="replace").strip().removeprefix("=").strip("'\"")


def runs_of(cells: Array) -> tuple[list[bytes], Array]:
    """The distinct cells, and which of them each row has. It is quick where neighbours are alike."""
    starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
    numbers: dict[bytes, int] = {}
    which = [numbers.setdefault(each, len(numbers)) for each in cells[starts].tolist()]
    return list(numbers), np.repeat(which, np.diff(starts, append=len(cells)))


def read_blocks(
    table: Table, heading_line: int, headings: list[str], widths: Mapping[int, int]
) -> Iterator[Block]:
    """`widths` gives the most bytes that are kept of each wanted column. Rows of headings or notes are passed over."""
    line = 1
    for text in table.blocks(BLOCK_CHARACTERS):
        if line <= heading_line:
            text, line = "".join(text.split("\n", heading_line)[heading_line:]), heading_line + 1
        lines = text.count("\n")
        if text and not text.isspace():
            rows = _regular_rows(text, lines, table.separator, len(headings), widths)
            if rows is None:
                rows = _any_rows(Table(table.path, table.separator, text), line, headings, widths)
            if len(rows):
                yield Block(text, line, {at: np.ascontiguousarray(rows[str(at)]) for at in widths})
        line += lines


def _row_type(widths: Mapping[int, int]) -> list[tuple[str, str]]:
    return [(str(at), f"S{width}") for at, width in widths.items()]


def _regular_rows(
    text: str, lines: int, separator: str, width: int, widths: Mapping[int, int]
) -> Array | None:
    """None unless every line has as many cells as there are headings."""
    spare = text.count(separator) - (lines + (not text.endswith("\n"))) * (width - 1)
    if separator == " " or not text.isascii() or (spare and spare != text.count(f"{separator}\n")):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.loadtxt(
                text.split("\n"),
                _row_type(widths),
                None,
                separator,
                usecols=list(widths),
                ndmin=1,
                quotechar='"',
            )
    except ValueError:
        return None


def _any_rows(table: Table, first_line: int, headings: list[str], widths: Mapping[int, int]) -> Array:
    rows = []
    for line, cells in table.rows():
        if any(cells[len(headings) :]) and not is_word(cells[0]):
            raise InputError(
                f"line {first_line + line - 1} has more cells than there are headings. If its commas are decimal "
                "marks, save it with semicolons between the columns."
            )
        cells += [""] * len(headings)
        rows.append(tuple(cells[at].encode() for at in widths))
    return np.array(rows, _row_type(widths))


@lru_cache(maxsize=1 << 14)
def _remembered_number(cell: bytes) -> float:
    return _number(cleaned(cell))


def _number(cell: str) -> float:
    try:
        return number(cell)
    except ValueError:
        raise InputError(f"{cell} is not a number. Mend or empty that cell.") from None
