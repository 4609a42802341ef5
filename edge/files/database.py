"""Opening the SQLite files of the state folder."""

import logging
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from itertools import count
from pathlib import Path

from edge.reporting.errors import InputError

log = logging.getLogger(__name__)


def open_database(
    path: Path, schema: str, version: int, page_bytes: int = 4096, upgrades: Mapping[int, str] | None = None
) -> sqlite3.Connection:
    """Private to its owner. Each commit survives a killed process without waiting for the disk.

    `upgrades` hold the statements that take a file of that version to the next, once `schema` has run.
    """
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        path.touch(0o600)
    database = sqlite3.connect(path, timeout=0.5, check_same_thread=False)
    try:
        if (found := database.execute("PRAGMA user_version").fetchone()[0]) > version:
            raise InputError(f"{path} was written by a newer nicu-edge. Upgrade, or use another --state-dir.")
        if 0 < found < version:
            _save_copy(database, Path(f"{path}.version-{found}"))
        steps = "".join(f"{(upgrades or {})[each]};" for each in range(found or version, version))
        database.executescript(
            f"PRAGMA page_size = {page_bytes}; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            f"BEGIN; {schema}; {steps} PRAGMA user_version = {version}; COMMIT;"
        )
    except BaseException:
        database.close()
        raise
    return database


def _save_copy(database: sqlite3.Connection, path: Path) -> None:
    """For the release before, should it have to come back."""
    (partial := Path(f"{path}.partial")).touch(0o600)
    with closing(sqlite3.connect(partial)) as copy:
        database.backup(copy)
    partial.replace(path)


def is_damage(error: Exception) -> bool:
    """As opposed to a full, locked or read-only disk, which leaves the file whole."""
    return type(error) is sqlite3.DatabaseError


def unused_name(path: Path) -> Path:
    """For a damaged file that is kept."""
    return next(each for n in count(1) if not (each := Path(f"{path}.damaged-{n}")).exists())


def set_aside(path: Path, error: Exception) -> Path:
    aside = unused_name(path)
    for ending in ("", "-wal", "-shm"):
        if Path(f"{path}{ending}").exists():
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    log.error(
        "%s is damaged (%s). It is kept as %s, and what can be read of it is copied.", path, error, aside.name
    )
    return aside
