"""Messages that the broker has not yet acknowledged, on disk. A disk that fails never stops the caller."""

import fcntl
import json
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import IO, NamedTuple

from edge.files.database import is_damage, open_database, set_aside
from edge.files.salvage import open_damaged, readable_rows
from edge.reporting.errors import InputError

log = logging.getLogger(__name__)

VERSION = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS messages
    (id INTEGER PRIMARY KEY, alarm INTEGER NOT NULL, topic TEXT NOT NULL, payload TEXT NOT NULL);
CREATE INDEX IF NOT EXISTS alarms ON messages (id) WHERE alarm = 1"""
_PAGE_BYTES = 512
"""Each commit writes whole pages, so small ones spare the card."""
_MAX_IN_MEMORY = 3600
_RETRY_S = 10
_SALVAGE_ROWS = 2000
"""For each message that is added, so that copying a damaged file never holds up a live one."""
_SALVAGED_ID_SHIFT = 2**40
_REPORT_DAMAGE_FOR_S = 3600


class SpooledMessage(NamedTuple):
    id: int
    alarm: bool
    topic: str
    payload: str


class Spool:
    """Bounded by count, as a box's clock may jump. Use it from one thread."""

    def __init__(self, folder: Path, most: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._path, self._most, self._clock = folder / "spool.sqlite3", most, clock
        self._database: sqlite3.Connection | None = None
        self._lock: IO[str] | None = None
        self._memory: dict[int, SpooledMessage] = {}
        self._undeleted: set[int] = set()  # Acknowledged, but still in a file that could not be written.
        self._salvage: Iterator[SpooledMessage] | None = None
        self._on_disk = self._last_id = self.dropped = self.salvaged = 0
        self._damaged_s = -math.inf
        self._retry_s = clock()
        self.problem: str | None = None
        with self._guarded():
            self._open()

    @property
    def depth(self) -> int:
        return max(0, self._on_disk - len(self._undeleted)) + len(self._memory)

    @property
    def damage(self) -> str | None:
        if self._clock() - self._damaged_s < _REPORT_DAMAGE_FOR_S:
            return "The spool was damaged, and some readings from an outage may be lost. Check the card."
        return None

    @property
    def last_id(self) -> int:
        return self._last_id

    def add(self, topic: str, payload: str, alarm: bool = False) -> int:
        if self._database is None and self._clock() >= self._retry_s:
            with self._guarded():
                self._open()
        self._last_id += 1
        self._memory[self._last_id] = SpooledMessage(self._last_id, alarm, topic, payload)
        if self._database is not None and self._clock() >= self._retry_s:
            with self._guarded():
                self._flush(self._database)
                self._copy_salvaged(self._database)
        if len(self._memory) > min(self._most, _MAX_IN_MEMORY):
            del self._memory[
                next((key for key, kept in self._memory.items() if not kept.alarm), min(self._memory))
            ]
            self._report_dropped(1)
        return self._last_id

    def oldest(self, alarm: bool, after: int, until: int, most: int) -> list[SpooledMessage]:
        found: list[SpooledMessage] = []
        if self._database is not None:
            with self._guarded():
                found = list(islice(self._stored(self._database, alarm, after, until), most))
        waiting = (kept for kept in self._memory.values() if kept.alarm == alarm and after < kept.id <= until)
        return sorted([*found, *islice(waiting, most)])[:most]

    def remove(self, ids: Sequence[int]) -> None:
        written = [each for each in ids if self._memory.pop(each, None) is None]
        if written and self._database is not None:
            self._undeleted.update(written)
            if self._clock() >= self._retry_s:
                with self._guarded():
                    self._delete_acknowledged(self._database)

    def close(self) -> None:
        if self._database is not None:
            with self._guarded():
                self._flush(self._database)
                while self._salvage is not None:
                    self._copy_salvaged(self._database)
        self._close_database()
        if self._lock is not None:
            self._lock.close()

    def _open(self) -> None:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = self._lock or self._path.with_suffix(".lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("another nicu-edge is using it; give each its own --state-dir") from None
        self._database = database = open_database(self._path, _SCHEMA, VERSION, _PAGE_BYTES)
        database.text_factory = lambda data: data.decode(errors="surrogateescape")
        self._on_disk, last_id = database.execute(
            "SELECT count(*), coalesce(max(id), 0) FROM messages"
        ).fetchone()
        if self._memory and min(self._memory) <= last_id:
            # Those in memory were numbered without sight of the file, whose older rows make way.
            with database:
                shift = last_id + self._last_id
                rows = database.execute("SELECT id FROM messages ORDER BY id").fetchall()
                database.executemany(f"UPDATE messages SET id = id - {shift + len(rows)} WHERE id = ?", rows)
        self._last_id = max(self._last_id, last_id)

    def _stored(
        self, database: sqlite3.Connection, alarm: bool, after: int, until: int
    ) -> Iterator[SpooledMessage]:
        """One bad message would spoil the whole batch that it is sent in, so it is given up."""
        query = f"SELECT * FROM messages WHERE alarm = {int(alarm)} AND id > ? AND id <= ? ORDER BY id"
        for kept in map(SpooledMessage._make, database.execute(query, (after, until))):
            if kept.id in self._undeleted:
                continue
            if _is_intact(kept):
                yield kept
            else:
                log.error("Message %d of the spool is damaged, and is dropped.", kept.id)
                self._undeleted.add(kept.id)
                self.dropped, self._damaged_s = self.dropped + 1, self._clock()

    def _delete_acknowledged(self, database: sqlite3.Connection) -> None:
        if self._undeleted:
            with database:
                ids = [(each,) for each in self._undeleted]
                deleted = database.executemany("DELETE FROM messages WHERE id = ?", ids).rowcount
            self._on_disk, self._undeleted = self._on_disk - deleted, set()

    def _copy_salvaged(self, database: sqlite3.Connection) -> None:
        """They are numbered below all others, as they are older."""
        if self._salvage is None:
            return
        rows = list(islice(self._salvage, _SALVAGE_ROWS))
        try:
            with database:
                copied = database.executemany(
                    "INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?)", rows
                ).rowcount
        except sqlite3.Error:
            self._salvage = chain(rows, self._salvage)
            raise
        self._on_disk, self.salvaged = self._on_disk + max(0, copied), self.salvaged + max(0, copied)
        if len(rows) < _SALVAGE_ROWS:
            self._salvage = None

    def _flush(self, database: sqlite3.Connection) -> None:
        self._delete_acknowledged(database)
        excess = self.depth - self._most
        with database:
            database.executemany("INSERT OR REPLACE INTO messages VALUES (?, ?, ?, ?)", self._memory.values())
            if excess > 0:  # Alarms are few, and go only once no vitals are left.
                oldest = "DELETE FROM messages WHERE id IN (SELECT id FROM messages {} ORDER BY id LIMIT ?)"
                left = excess - database.execute(oldest.format("WHERE alarm = 0"), (excess,)).rowcount
                database.execute(oldest.format(""), (left,))
        self._on_disk = min(self.depth, self._most)
        self._memory.clear()
        if excess > 0:
            self._report_dropped(excess)
        if self.problem:
            log.info("The spool is on disk again.")
            self.problem = None

    def _report_dropped(self, count: int) -> None:
        if self.dropped // 3600 != (self.dropped + count) // 3600 or not self.dropped:
            log.warning("The spool is full, and the oldest readings are being dropped.")
        self.dropped += count

    def _close_database(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
        self._database, self._on_disk, self._undeleted = None, 0, set()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, InputError) as error:
            if is_damage(error):
                self._close_database()
                with suppress(OSError):
                    self._salvage = chain(self._salvage or (), _salvaged(set_aside(self._path, error)))
                    self._damaged_s = self._clock()
                    return
            self._retry_s = self._clock() + _RETRY_S
            if self.problem is None:
                self.problem = (
                    f"The spool cannot be written ({error}). An hour of readings is kept in memory."
                )
                log.error("%s: %s", self._path, self.problem)


def _is_intact(kept: SpooledMessage) -> bool:
    """What goes to a ward's topic must be JSON. Anything else need only be text."""
    try:
        topic, payload = kept.topic.encode(), kept.payload.encode()
        if topic.startswith(b"nicu/"):
            json.loads(payload)
    except (ValueError, AttributeError):
        return False
    return kept.topic.isprintable() and not {"#", "+"} & set(kept.topic) and bool(topic)


def _salvaged(path: Path) -> Iterator[SpooledMessage]:
    with suppress(sqlite3.Error), closing(open_damaged(path)) as database:
        for kept in map(
            SpooledMessage._make, readable_rows(database, "messages", "id, alarm, topic, payload", "rowid")
        ):
            if _is_intact(kept):
                yield kept._replace(id=kept.id - _SALVAGED_ID_SHIFT)
