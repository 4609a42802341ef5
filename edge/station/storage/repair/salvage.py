"""Copying what can be read of a damaged history into the new one, while the station goes on writing to that."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from edge.files.salvage import open_damaged, readable_rows

log = logging.getLogger(__name__)

_FIRST = ("beds", "places", "stay_changes", "stays", "suspensions", "wishes", "runs", "hours")
"""New rows refer to these or add to them."""
_LATER = ("episodes", "spells", "acts", "box_reports", "readings", "waveforms", "health")
_KEYS = {"readings": "run", "hours": "stay"}
_ROWS_AT_ONCE = 2000


class Salvage:
    """A marker file names the damaged one until all is copied, so that a restart goes on with it."""

    def __init__(self, path: Path) -> None:
        self._marker = path.with_name(f"{path.name}.salvaging")
        self._source: Path | None = None
        self._rows: Iterator[tuple[str, tuple[Any, ...]]] | None = None
        self._batch: list[tuple[str, tuple[Any, ...]]] = []
        with suppress(OSError, ValueError):
            self._source = path.with_name(self._marker.read_text())

    @property
    def is_unfinished(self) -> bool:
        return self._source is not None

    def begin(self, source: Path) -> None:
        self._source = source
        with suppress(OSError):
            self._marker.write_text(source.name)

    def copy_first(self, database: sqlite3.Connection) -> None:
        """Whenever the new file is opened. What is there already is newer, and stays."""
        if self._source is None:
            return
        if not self._source.is_file():
            return self._finish()
        with closing(open_damaged(self._source)) as damaged, database:
            for (name,) in readable_rows(damaged, "station", "name", "rowid"):
                database.execute("UPDATE station SET name = coalesce(?, name)", (name,))
            for table in _FIRST:
                columns = _shared_columns(damaged, database, table)
                database.executemany(_insert(table, columns), _rows(damaged, table, columns))
            columns_of = {table: _shared_columns(damaged, database, table) for table in _LATER}
            # A reading whose run was lost would go to the next run with its number, which may be another bed's.
            runs = {*database.execute("SELECT id, ward, bed, run FROM runs")}
            runs &= {*readable_rows(damaged, "runs", "id, ward, bed, run", "rowid")}
        self._rows, self._batch = _later_rows(self._source, columns_of, {each[0] for each in runs}), []

    def copy_some(self, database: sqlite3.Connection) -> None:
        """A batch that could not be written is tried again."""
        self._batch = self._batch or list(islice(self._rows or (), _ROWS_AT_ONCE))
        with database:
            for statement, row in self._batch:
                database.execute(statement, row)
        if len(self._batch) < _ROWS_AT_ONCE:
            log.warning("All that could be read of the damaged history has been copied.")
            self._finish()
        self._batch = []

    def _finish(self) -> None:
        self._source = self._rows = None
        with suppress(OSError):
            self._marker.unlink()


def _later_rows(
    source: Path, columns_of: dict[str, list[str]], runs: set[int]
) -> Iterator[tuple[str, tuple[Any, ...]]]:
    with suppress(sqlite3.Error), closing(open_damaged(source)) as damaged:
        for table, columns in columns_of.items():
            statement = _insert(table, columns)
            for row in _rows(damaged, table, columns):
                if table != "readings" or row[0] in runs:
                    yield statement, row


def _shared_columns(damaged: sqlite3.Connection, database: sqlite3.Connection, table: str) -> list[str]:
    """The damaged file may be of an earlier version."""
    ours = [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
    with suppress(sqlite3.Error):
        theirs = {row[1] for row in damaged.execute(f"PRAGMA table_info({table})")}
        return [each for each in ours if each in theirs] or ours
    return ours


def _rows(damaged: sqlite3.Connection, table: str, columns: list[str]) -> Iterator[tuple[Any, ...]]:
    return readable_rows(damaged, table, ", ".join(columns), _KEYS.get(table, "rowid"))


def _insert(table: str, columns: list[str]) -> str:
    values = ", ".join(f"?{number}" for number in range(1, len(columns) + 1))
    # `acts` has no key by which to tell a row that is there already.
    is_new = (
        "WHERE NOT EXISTS (SELECT * FROM acts WHERE stay = ?1 AND time = ?2 AND act = ?6 AND detail = ?7)"
    )
    return (
        f"INSERT OR IGNORE INTO {table} ({', '.join(columns)}) SELECT {values} {is_new * (table == 'acts')}"
    )
