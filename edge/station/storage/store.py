"""The history's file. Any thread may call."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from edge.files.database import is_damage, open_database, set_aside
from edge.reporting.errors import InputError
from edge.station.storage.schema import SCHEMA, UPGRADES, VERSION


class Store:
    def __init__(self, folder: Path) -> None:
        self._path, self.lock = folder / "history.sqlite3", threading.RLock()
        try:
            try:
                self._database = open_database(self._path, SCHEMA, VERSION, 1024, UPGRADES)
            except sqlite3.Error as error:
                if not is_damage(error):
                    raise
                set_aside(self._path, error)
                self._database = open_database(self._path, SCHEMA, VERSION, 1024, UPGRADES)
        except sqlite3.Error as error:
            raise InputError(
                f"{self._path} cannot be opened ({error}). Check the folder and its free space."
            ) from None

    def drop_old_copies(self, before_s: float) -> None:
        """Those that a migration left. They may not outlast the longest that anything is kept."""
        for each in self._path.parent.glob(f"{self._path.name}.version-*"):
            with suppress(OSError):
                if each.stat().st_mtime < before_s:
                    each.unlink()

    def close(self) -> None:
        with self.lock:
            self._database.close()

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        with self.lock, self._database:
            yield self._database

    def few(self, query: str, *values: object) -> list[Any]:
        with self.lock:
            return self._database.execute(query, values).fetchall()

    def many(self, query: str, *values: object) -> Iterator[Any]:
        """On a connection of its own, so that a long query holds up no writing."""
        with closing(sqlite3.connect(self._path, check_same_thread=False)) as database:
            yield from database.execute(query, values)
