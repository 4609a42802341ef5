"""Opening a station's history from another process, while the station runs."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from edge.reporting.errors import InputError
from edge.station.storage.history import History
from edge.station.storage.schema import VERSION
from edge.station.storage.seconds import Second
from edge.station.storage.store import FILE_NAME

_READ_AT_ONCE_S = 6 * 3600


def history_file(folder: Path) -> Path:
    if not (path := folder / FILE_NAME).is_file():
        raise InputError(f"{folder} holds no station's history. Give the station's --config or --state-dir.")
    path.open("rb").close()  # SQLite would not say that the cause is a permission.
    return path


@contextmanager
def read_history(folder: Path) -> Iterator[History]:
    path = history_file(folder)
    try:
        history = History(folder, 0, read_only=True)
        with closing(history.store):
            if (version := history.store.fetch_all("PRAGMA user_version")[0][0]) != VERSION:
                remedy = (
                    "Upgrade to read it." if version > VERSION else "Start this release's station on it once."
                )
                raise InputError(f"{path} was written by another release. {remedy}")
            yield history
    except sqlite3.Error as error:
        raise InputError(f"{path} cannot be read ({error}). Start the station, which repairs it.") from None


def seconds_of(history: History, stay: str, start_s: float, end_s: float) -> Iterator[Second]:
    """Some hours at a time, as the station can neither shorten its journal nor delete a stay during a query."""
    while (first_s := history.seconds.first_s(stay, start_s, end_s)) is not None:
        start_s = min(end_s, first_s + _READ_AT_ONCE_S)
        yield from history.seconds.of(stay, first_s, start_s)
