"""A station: its real ward, actions, feed, pager and SQLite history, with no thread or socket."""

import random
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from benchmarks.histories.clock import Clock

PAGE_AFTER_S, PAGE_UNMONITORED_S = 8, 18
_PAGE_BYTES = 1024


class Station:
    def __init__(self, folder: Path, clock: Clock, beds: list[str]) -> None:
        self.folder, self._clock, self.expected = folder, clock, [("a", bed) for bed in beds]
        self._path, self._backup = folder / "history.sqlite3", folder.with_suffix(".backup")
        self.is_running = self.is_linked = self.disk_fails = self.was_damaged = False
        self.clock_error_s = 0.0
        self.queued: list[tuple[str, str]] = []  # In its persistent session at the broker.
        self.published: list[tuple[str, str]] = []
        self.pages: list[dict[str, Any]] = []
        self.history: Any = None
        self.beds: Any = None
        self.actions: Any = None
        self.records: Any = None
        self.link = SimpleNamespace(
            connection=None,
            connected=SimpleNamespace(is_set=lambda: self.is_linked),
            retain=lambda *message: self.published.append(message),
            send=lambda *message: self.published.append(message),
            reconnect=self.unlink,
        )

    def open_parts(self) -> None:
        raise NotImplementedError

    def on_message(self, topic: str, payload: bytes, retained: bool, is_live: bool) -> None:
        raise NotImplementedError

    def pass_second(self) -> None:
        raise NotImplementedError

    def set_disk_failing(self, fails: bool) -> None:
        self.disk_fails = fails
        if self.is_running and (database := self.history.store._database):
            database.execute(f"PRAGMA query_only = {fails}")

    @contextmanager
    def running(self) -> Iterator[None]:
        self._clock.error_s = self.clock_error_s
        yield

    def start(self) -> None:
        with self.running():
            self.open_parts()
        self.is_running = True

    def kill(self) -> None:
        if self.is_running:
            self.unlink()
            self.history.store.close()
        self.is_running, self.published = False, []

    def unlink(self) -> None:
        self.is_linked = False

    def receive(self, topic: str, payload: str, retained: bool = False, is_live: bool = True) -> None:
        with self.running():
            self.on_message(topic, payload.encode(), retained, is_live)

    @property
    def has_backup(self) -> bool:
        return self._backup.exists()

    def back_up(self) -> None:
        with closing(sqlite3.connect(self._backup)) as copy:
            self.history.store._database.backup(copy)

    def replace_folder(self, with_backup: bool) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()
        if with_backup:
            shutil.copy(self._backup, self._path)

    def damage(self, rng: random.Random) -> None:
        """Zeroes one page, or cuts the file short."""
        self.was_damaged = True
        if not self._path.exists() or (pages := self._path.stat().st_size // _PAGE_BYTES) < 2:
            return
        with self._path.open("r+b") as file:
            file.seek(_PAGE_BYTES * rng.randrange(pages))
            _ = file.truncate() if rng.random() < 0.2 else file.write(bytes(_PAGE_BYTES))
