"""Tables of text as monitors and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from itertools import islice
from math import isfinite, nan
from pathlib import Path

from edge.files.text import read_blocks
from edge.reporting.errors import InputError

MAX_MB = 256
_SEPARATORS = "\t;|, "  # A comma may be a decimal mark, and a space part of a date, so they come last.
_SAMPLE_LINES = 200
_BLOCK = 1 << 16
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_NUMBER = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:e[-+]?\d+)?)(?:bpm|/min|1/min|s|ms|sec|%)?")


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    text: str | None = field(default=None, repr=False)  # In place of the file's own, for a workbook.
    largest_mb: int = MAX_MB

    def rows(self, whole_blocks: Container[int] | None = None) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and trimmed cells, without empty rows and comments.

        Given `whole_blocks`, the others yield only their first and last lines.
        """
        return ((line, cells) for _, line, cells in self.rows_by_block(whole_blocks))

    def rows_by_block(self, whole_blocks: Container[int] | None) -> Iterator[tuple[int, int, list[str]]]:
        block = line = 0

        def lines() -> Iterator[str]:
            nonlocal block, line
            before = 0
            for block, text in enumerate(self.blocks()):
                text = text.removesuffix("\n")
                count = text.count("\n") + 1
                if whole_blocks is None or block in whole_blocks:
                    numbered = list(enumerate(text.split("\n"), before + 1))
                else:
                    numbered = [
                        (before + 1, text.partition("\n")[0]),
                        (before + count, text.rpartition("\n")[2]),
                    ]
                for line, each in numbered:
                    if line > 1 or not _DECLARED.match(f"{each}\n"):
                        yield each.strip() if self.separator == " " else f"{each}\n"
                before += count

        try:
            for row in csv.reader(lines(), delimiter=self.separator, skipinitialspace=self.separator != "\t"):
                cells = [cell.strip().removeprefix("=").strip("'\"") for cell in row]
                if any(cells) and not (cells[0].startswith("#") and line > _SAMPLE_LINES):
                    yield block, line, cells
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line}: {error}. Is it a CSV file?") from None

    def blocks(self, characters: int = _BLOCK) -> Iterator[str]:
        """The text, in whole lines."""
        if self.text is None:
            yield from read_blocks(self.path, self.largest_mb << 20, characters)
            return
        text = io.StringIO(self.text)
        while block := text.read(characters):
            yield block + text.readline()


def check_size(path: Path, size_bytes: int, largest_mb: int = MAX_MB) -> None:
    if size_bytes > largest_mb << 20:
        raise InputError(
            f"{path} is larger than the limit of {largest_mb} MB. Export only the recording's part."
        )


def read_table(path: Path, largest_mb: int = MAX_MB) -> Table:
    text = next(read_blocks(path, largest_mb << 20, _BLOCK), "")
    if text.startswith(("PK\3\4", "\ufffd\ufffd\x11")):
        raise InputError(f"{path} is a spreadsheet of a kind that is not read. Save it as .xlsx or CSV.")
    if declared := _DECLARED.match(text):
        return Table(path, declared[1], largest_mb=largest_mb)
    for separator in _SEPARATORS:
        table = Table(path, separator, largest_mb=largest_mb)
        widths = Counter(len(cells) for _, cells in islice(table.rows(), _SAMPLE_LINES))
        if widths[1] < widths.total() / 2:
            return table
    return Table(path, "\t", largest_mb=largest_mb)


def plain(heading: str) -> str:
    """Lower-case words without accents or punctuation: `HeartRate (bpm)` gives `heart rate bpm`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKD", heading))
    return " ".join(re.findall(r"[a-z0-9]+", spaced.encode("ascii", "ignore").decode().lower()))


def number(cell: str, grouped: bool = False) -> float:
    """NaN where there is no reading, such as `--` or `LEADS OFF`. Raises ValueError for a garbled number.

    With `grouped`, a lone point or comma before three digits parts thousands.
    """
    if grouped and re.fullmatch(r"\d{1,3}([.,]\d{3})+", cell):
        return float(re.sub("[.,]", "", cell))
    try:
        return value if isfinite(value := float(cell)) else nan
    except ValueError:
        cell = re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", cell)).lower().replace("−", "-")
    if cell in ("apn", "apnea", "apnoea", "apnoe"):  # What monitors show for a respiratory rate of 0.
        return 0
    is_questioned = re.fullmatch(r"[?*]+[\d.,]+|[\d.,]+[?*]+", cell)  # The monitor doubts it.
    if is_questioned or cell.startswith("#") or not re.search(r"\d", cell.replace("spo2", "")):
        return nan
    if (match := _NUMBER.fullmatch(cell)) is None:
        raise ValueError(cell)
    whole, mark, fraction = match[1].replace(",", ".").rpartition(".")
    if "." in whole and not re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+", whole):
        raise ValueError(cell)
    if "." in whole and not ("," in match[1] and "." in match[1]):
        mark = ""  # The same mark twice can only part thousands.
    return float(whole.replace(".", "") + mark + fraction)
