"""A spreadsheet's cells as a table of text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from edge.reporting.errors import InputError
from engines.recordings.columns import is_time, kind_of, respiration_kind_of
from engines.recordings.extra import library
from engines.recordings.table import Table

MAX_UNPACKED_MB = 64
_MAX_COLUMNS, _HEADING_ROWS = 256, 100


def read_workbook(path: Path) -> Table:
    status = path.stat()
    return Table(path, "\t", _text(path, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=1)
def _text(path: Path, *_version: int) -> str:
    """Kept, as the heart's and the respiration's readers each ask, and a workbook is slow to read."""
    openpyxl = library("openpyxl", path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_MB << 20:
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_UNPACKED_MB} MB. Save it as CSV."
                )
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which do not matter here.
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            rows = list(_rows(_sheet_of_readings(path, sheets)))
    except InputError:
        raise
    except Exception as error:  # Its errors have no common base.
        raise InputError(
            f"{path} cannot be read as an .xlsx workbook ({error}). Save it again, or as CSV."
        ) from None
    timed = {
        at
        for row in rows
        for at, cell in enumerate(row)
        if isinstance(cell, datetime) and cell.time() != time()
    }
    return "".join(
        "\t".join(_written(cell, at in timed) for at, cell in enumerate(row)) + "\n" for row in rows
    )


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Exporters often state them wrongly.
    return (tuple(row[:_MAX_COLUMNS]) for row in sheet.iter_rows(values_only=True))


def _sheet_of_readings(path: Path, sheets: list[Any]) -> Any:
    def has_headings(row: tuple[Any, ...]) -> bool:
        words = [cell for cell in row if isinstance(cell, str)]
        return any(map(is_time, words)) and any(kind_of(each) or respiration_kind_of(each) for each in words)

    filled = [sheet for sheet in sheets if any(map(any, islice(_rows(sheet), _HEADING_ROWS)))]
    known = [sheet for sheet in filled if any(map(has_headings, islice(_rows(sheet), _HEADING_ROWS)))]
    if len(found := known or filled) > 1:
        names = " and ".join(sheet.title for sheet in found)
        raise InputError(f"{path}: the sheets {names} could each be meant. Keep only one.")
    return (found or sheets)[0]


def _written(cell: Any, has_time: bool) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ", "milliseconds") if has_time else cell.date().isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if cell is None else re.sub(r'[\s"]+', " ", str(cell))
