"""Reading what is left of a damaged SQLite file."""

import sqlite3
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

_MAX_SEEK = 2**40


def open_damaged(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=0, check_same_thread=False)
    database.text_factory = lambda data: data.decode(errors="replace")
    with suppress(sqlite3.Error):
        # With this, SQLite also opens a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
    return database


def readable_rows(
    database: sqlite3.Connection, table: str, columns: str, key: str
) -> Iterator[tuple[Any, ...]]:
    """Some may come twice. `key` is `rowid`, or the first column of the primary key of a table without one.

    A scan stops at a bad page. It goes on from a later key, and reads backwards from there to the same page.
    """

    def scan(where: str, order: str) -> Generator[tuple[Any, ...], None, tuple[Any, bool]]:
        last = None
        try:
            for row in database.execute(
                f"SELECT {key}, {columns} FROM {table} {where} ORDER BY {key} {order}"
            ):
                last = row[0]
                yield row[1:]
        except sqlite3.Error:
            return last, False
        return last, True

    last, is_whole = yield from scan("", "ASC")
    if not is_whole and not isinstance(last or 0, int):
        yield from scan("", "DESC")
        return
    position, step = last or 0, 1
    while not is_whole and step < _MAX_SEEK:
        start = position + step
        last, is_whole = yield from scan(f"WHERE {key} >= {start}", "ASC")
        if last is None and not is_whole:
            step *= 2
            continue
        yield from scan(f"WHERE {key} >= {position} AND {key} < {start}", "DESC")
        position, step = max(start, last if isinstance(last, int) else start), 1
