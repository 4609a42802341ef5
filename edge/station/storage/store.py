"""The history's file. Any thread may call. While it cannot be used, each call raises `sqlite3.Error`."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from edge.files.database import is_damage, open_database, set_aside
from edge.station.storage.repair.rollback import rejoin
from edge.station.storage.repair.salvage import Salvage
from edge.station.storage.schema import PAGE_BYTES, READINGS_INDEX, SCHEMA, UPGRADES, VERSION

FILE_NAME = "history.sqlite3"
BACKUP_MANIFEST = "nicu-edge-backup.json"
"""`restore` leaves it beside the file, until the station has started."""
_COPIES = ("version", "until", "damaged")
_CHECKPOINT_TRIES = 10


class Store:
    def __init__(self, folder: Path, read_only: bool = False) -> None:
        """Raises InputError only for a file of a newer release. `read_only` is safe beside a running station."""
        self._path, self.lock = folder / FILE_NAME, threading.RLock()
        self._database: sqlite3.Connection | None = None
        self._uri, self._salvage = self._path.absolute().as_uri(), Salvage(self._path)
        self._mode = "mode=rw"
        self._error: Exception | None = sqlite3.OperationalError("it is not open")
        self.damage: Exception | None = None  # Found by any query, and mended by `reopen`.
        self.repairs = 0
        if read_only:
            self._error = sqlite3.OperationalError("it is open only for reading")
            return self._open_for_reading()
        with suppress(OSError):
            rejoin(self._path)
        if self._is_bare_copy():
            self.damage = sqlite3.DatabaseError(
                "it is empty, as a copy is that was made without its -wal file. Use `nicu-edge backup`"
            )
        with suppress(sqlite3.Error):
            self.reopen()

    @property
    def is_writable(self) -> bool:
        return self._error is None and self.damage is None

    @property
    def is_salvaging(self) -> bool:
        return self._salvage.is_unfinished

    def reopen(self) -> None:
        """A damaged file is set aside. One that cannot be written is opened for reading, if that can be done."""
        with self.lock:
            self.close()
            try:
                self._database, self._mode, self._error = self._open_or_replace(), "mode=rw", None
            except (sqlite3.Error, OSError) as error:
                self._error = sqlite3.OperationalError(getattr(error, "strerror", None) or str(error))
                self._open_for_reading()
                raise self._error from None

    def check(self) -> None:
        """Looks for damage that no query has met. It reads the whole file, and holds up no writing."""
        repairs = self.repairs
        if (
            self.is_writable
            and [*self.iterate("PRAGMA quick_check(1)")] != [("ok",)]
            and repairs == self.repairs
        ):
            self.damage = sqlite3.DatabaseError("it fails SQLite's check")

    def checkpoint(self) -> None:
        """Brings the file itself up to date with its journal, so that even a plain copy of it is recent."""
        if self.is_writable:
            self.fetch_all("PRAGMA wal_checkpoint(PASSIVE)")

    def salvage_some(self) -> None:
        """Copies a little more of a damaged file's past."""
        with self.writing() as database:
            self._salvage.copy_some(database)

    def copies(self) -> list[Path]:
        """Those that a migration, a rollback or damage left."""
        found = (each for kind in _COPIES for each in self._path.parent.glob(f"{self._path.name}.{kind}-*"))
        return [each for each in found if not each.name.endswith(("-wal", "-shm"))]

    def empty_journal(self) -> None:
        """It holds earlier states of each page, and so what has since been deleted."""
        for _ in range(_CHECKPOINT_TRIES):
            if not self.fetch_all("PRAGMA wal_checkpoint(TRUNCATE)")[0][0]:
                return
            time.sleep(0.05)
        raise sqlite3.OperationalError("an export is still reading it")

    def drop_old_copies(self, before_s: float) -> None:
        """They may not outlast the longest that anything is kept."""
        for kind in _COPIES:
            for each in self._path.parent.glob(f"{self._path.name}.{kind}-*"):
                with suppress(OSError):
                    if each.stat().st_mtime < before_s:
                        each.unlink()

    def close(self) -> None:
        with self.lock:
            if self._database is not None:
                self._database.close()
            self._database, self._error = None, self._error or sqlite3.OperationalError("it is closed")

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        with self.lock:
            if self._database is None or self._error:
                raise sqlite3.OperationalError(str(self._error))
            try:
                with self._database:
                    yield self._database
            except sqlite3.Error as error:
                self.damage = error if is_damage(error) else self.damage
                raise

    def fetch_all(self, query: str, *values: object) -> list[Any]:
        with self.lock, self._noting_damage():
            if self._database is None:
                raise sqlite3.OperationalError(str(self._error))
            return self._database.execute(query, values).fetchall()

    def iterate(self, query: str, *values: object) -> Iterator[Any]:
        """On a connection of its own, so that a long query holds up no writing."""
        with self._noting_damage(), closing(self._connect(self._mode)) as database:
            yield from database.execute(query, values)

    def _connect(self, mode: str) -> sqlite3.Connection:
        return _lenient(
            sqlite3.connect(f"{self._uri}?{mode}", uri=True, timeout=0.5, check_same_thread=False)
        )

    def _is_bare_copy(self) -> bool:
        """Earlier releases left even the tables in the journal until that had grown."""
        with suppress(OSError):
            return self._path.stat().st_size == PAGE_BYTES and not Path(f"{self._path}-wal").exists()
        return False

    def _open_or_replace(self) -> sqlite3.Connection:
        if self.damage is None:
            try:
                return self._open()
            except sqlite3.Error as error:
                if not is_damage(error):
                    raise
                self.damage = error
        self._salvage.begin(set_aside(self._path, self.damage))
        self.damage, self.repairs = None, self.repairs + 1
        return self._open()

    def _open(self) -> sqlite3.Connection:
        database = _lenient(open_database(self._path, SCHEMA, VERSION, PAGE_BYTES, UPGRADES))
        try:
            database.executescript(f"PRAGMA secure_delete = ON; {READINGS_INDEX}")
            self._salvage.copy_first(database)
            database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        except BaseException:
            database.close()
            raise
        return database

    def _open_for_reading(self) -> None:
        """Where not even the journal's index can be made, the file is read without its journal."""
        for mode in ("mode=ro", "mode=ro&immutable=1"):
            try:
                self._database, self._mode = self._connect(mode), mode
                self._database.execute("SELECT * FROM station").fetchall()
                return
            except sqlite3.Error:
                self.close()

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        repairs = self.repairs
        try:
            yield
        except sqlite3.Error as error:
            if is_damage(error) and repairs == self.repairs:
                self.damage = error
            raise


def _lenient(database: sqlite3.Connection) -> sqlite3.Connection:
    """One bad byte must not make a whole query fail."""
    database.text_factory = lambda data: data.decode(errors="replace")
    return database
