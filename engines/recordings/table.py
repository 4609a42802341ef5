"""Tables of text as monitors and spreadsheets save them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import isfinite, nan
from pathlib import Path

from edge.errors import InputError
from edge.text import read_text

LARGEST_MB = 256
_SEPARATORS = "\t;|, "  # A comma may be a decimal mark, and a space part of a date, so they come last.
_SAMPLE_LINES = 200
_NUMBER = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:e[-+]?\d+)?)(?:bpm|/min|1/min|s|ms|sec|%)?")


@dataclass(frozen=True)
class Table:
    path: Path
    text: str
    separator: str

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and trimmed cells, without empty rows and comments."""
        lines = (match.group() for match in re.finditer(r"[^\n]*\n?", self.text))
        if self.separator == " ":
            lines = (line.strip() for line in lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=self.separator != "\t")
        try:
            for row in reader:
                cells = [cell.strip().removeprefix("=").strip("'\"") for cell in row]
                if any(cells) and not (cells[0].startswith("#") and reader.line_num > _SAMPLE_LINES):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"{self.path}, line {reader.line_num}: {error}. Is it a CSV file?") from None


def read_table(path: Path) -> Table:
    text = read_text(path, LARGEST_MB << 20)
    if text.startswith(("PK\3\4", "\ufffd\ufffd\x11")):
        raise InputError(f"{path} is a spreadsheet, not text. Save it as CSV.")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return Table(path, "\n" + text[declared.end() :], declared[1])
    for separator in _SEPARATORS:
        table = Table(path, text, separator)
        widths = Counter(len(cells) for _, cells in islice(table.rows(), _SAMPLE_LINES))
        if widths[1] < widths.total() / 2:
            return table
    return Table(path, text, "\t")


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
    if cell.startswith("#") or not re.search(r"\d", cell.replace("spo2", "")):
        return nan
    if (match := _NUMBER.fullmatch(cell)) is None:
        raise ValueError(cell)
    whole, mark, fraction = match[1].replace(",", ".").rpartition(".")
    if "." in whole and not re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+", whole):
        raise ValueError(cell)
    if "." in whole and not ("," in match[1] and "." in match[1]):
        mark = ""  # The same mark twice can only part thousands.
    return float(whole.replace(".", "") + mark + fraction)
