"""Writing the history behind the live ward, which so never waits for the disk."""

import logging
import math
import sqlite3
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from itertools import count

from edge.reporting.changes import StateLogger
from edge.reporting.errors import InputError
from edge.station.storage.store import Store

log = logging.getLogger(__name__)

MAX_WAITING_READINGS = 200_000
"""About 120 MB: 80 minutes of 40 beds."""
_MAX_WAITING_RECORDS = 100_000
_RETRY_S = 1
_MAX_WAIT_S = 2
"""A disk that takes longer counts as failed, and nobody waits for it again until it has caught up."""

Job = Callable[[], object]


class Writer:
    """Any thread may submit. What cannot be written waits in memory, and the oldest readings are given up first."""

    def __init__(self, store: Store, on_reopened: Job) -> None:
        self._store, self._on_reopened = store, on_reopened
        self._records: OrderedDict[Hashable, tuple[Job, int]] = OrderedDict()
        self._readings: OrderedDict[Hashable, tuple[Job, int]] = OrderedDict()
        self._after_salvage: dict[Hashable, Job] = {}
        self._numbers, self._waiting_readings = count(), 0
        self._submitted = self._written = 0
        self._lock, self._flushing = threading.RLock(), threading.Lock()
        self._updates = threading.Condition(self._lock)
        self._wake = threading.Event()
        self._retry_s, self._is_running, self._is_reloaded = -math.inf, False, True
        self.state, self.failures, self.dropped = StateLogger(log), 0, 0

    def submit(self, job: Job, replaces: Hashable = None) -> None:
        """It takes the place of a waiting job with the same `replaces`."""
        with self._lock:
            self._records[next(self._numbers) if replaces is None else replaces] = job, 0
            if len(self._records) > _MAX_WAITING_RECORDS:
                self._records.popitem(last=False)
                self.dropped += 1
            self._submitted += 1
        self._wake.set()

    def submit_after_salvage(self, job: Job, replaces: Hashable) -> None:
        """As `submit`, once all that can be read of a damaged file has been copied."""
        with self._lock:
            self._after_salvage[replaces] = job

    def submit_readings(self, job: Job, readings: int) -> None:
        """They are written by `write_now`, or else within a second."""
        with self._lock:
            self._readings[next(self._numbers)] = job, readings
            self._waiting_readings += readings
            while self._waiting_readings > MAX_WAITING_READINGS:
                _, (_, dropped) = self._readings.popitem(last=False)
                self._waiting_readings, self.dropped = (
                    self._waiting_readings - dropped,
                    self.dropped + dropped,
                )
            self._submitted += 1

    def wait(self) -> None:
        """Until all that was submitted is written, unless the disk is failing. Never call it with the ward's lock."""
        if not self._is_running:
            return self.flush()
        with self._lock:
            wanted = self._submitted
            self._wake.set()
            if not self._updates.wait_for(lambda: self._written >= wanted or self.state.problem, _MAX_WAIT_S):
                self.fail("the disk does not answer")

    def write_now(self) -> None:
        """As `wait`, but in the caller's thread, which a disk that hangs may hold. It spares a hand-off for each."""
        if not self._is_running:
            return self.flush()
        if self.state.problem or not self._store.is_writable or not self._is_reloaded:
            return
        if not self._flushing.acquire(timeout=_MAX_WAIT_S):
            return self.fail("the disk does not answer")
        try:
            self._write_waiting()
        except sqlite3.Error as error:
            self.fail(error)
        finally:
            self._flushing.release()

    def flush(self) -> None:
        """Writes all that waits. After a failure it does nothing for a second."""
        with self._flushing:
            if time.monotonic() < self._retry_s:
                return
            try:
                self._write_past_damage()
                if self._store.is_salvaging:
                    self._store.salvage_some()
                    self._is_reloaded = self._store.is_salvaging
                elif self.state.problem:
                    with self._store.writing() as database:
                        database.execute("UPDATE station SET name = name")
            except (sqlite3.Error, InputError) as error:
                self._retry_s = time.monotonic() + _RETRY_S
                return self.fail(error)
            if self.state.problem:
                self.state.info("The history is being written again.")

    def fail(self, cause: object) -> None:
        with self._lock:
            self.failures += 1
            self.state.warn(f"The history cannot be written ({cause}). Alarms and live readings go on.")
            self._updates.notify_all()

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._work, name="history", daemon=True)
        self._is_running = True
        thread.start()
        try:
            yield
        finally:
            self._is_running = False
            self._wake.set()
            thread.join(1)

    def _work(self) -> None:
        while self._is_running:
            self._wake.clear()
            try:
                self.flush()
            except Exception:
                log.exception("Writing the history failed, and is tried again.")
                self._retry_s = time.monotonic() + _RETRY_S
            if (pause_s := self._retry_s - time.monotonic()) > 0:
                time.sleep(pause_s)
            elif not self._store.is_salvaging:
                self._wake.wait(_RETRY_S)

    def _write_past_damage(self) -> None:
        """A file that turns out to be damaged is replaced at once, as what waits in memory would not survive a kill."""
        self._reopen_if_needed()
        with self._lock:
            while self._after_salvage and not self._store.is_salvaging:
                replaces, job = self._after_salvage.popitem()
                self.submit(job, replaces)
        try:
            self._write_waiting()
        except sqlite3.Error as error:
            if self._store.damage is None:
                raise
            self.fail(error)
            self._reopen_if_needed()
            self._write_waiting()

    def _reopen_if_needed(self) -> None:
        if not self._store.is_writable:
            self._is_reloaded = False
            self._store.reopen()
        if not self._is_reloaded:
            self._on_reopened()
            self._is_reloaded = True

    def _write_waiting(self) -> None:
        while True:
            with self._lock:
                if not (queue := self._records or self._readings):
                    self._written = self._submitted
                    return self._updates.notify_all()
                name, entry = next(iter(queue.items()))
            try:
                entry[0]()
            except Exception as error:
                if type(error) in (sqlite3.OperationalError, sqlite3.DatabaseError):
                    raise
                log.exception("A record cannot be stored, and is dropped.")
                self.dropped += 1
            with self._lock:
                if queue.get(name) is entry:
                    del queue[name]
                    self._waiting_readings -= entry[1]
