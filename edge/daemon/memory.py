"""What a box must still know after a kill or a power cut: its standing alarms, and its settings."""

import errno
import logging
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from edge.files.database import unused_name
from edge.reporting.changes import StateLogger
from edge.ward.control import MAX_SETTINGS_AGE_S, Control
from edge.ward.episodes import OpenEpisode

log = logging.getLogger(__name__)

MAX_ALARM_AGE_S = 600
"""An alarm from before a longer stop says nothing of the cot now. The station keeps it until it is acknowledged."""
_RETRY_S, _REFRESH_S = 1, 60
_FILE_BYTES = 4096
"""The file is padded to a whole block, so that it can be rewritten in place when the disk is full."""


class StandbyTimer(BaseModel):
    """A standby as it runs at the box."""

    id: str
    remaining_s: float
    is_discharge: bool = (
        False  # From a station of release 0.2. It is taken as a vacancy, and mutes no infant.
    )
    has_left: bool = False
    is_over: bool = False


Pause = StandbyTimer  # Its name in release 0.2.


class SavedState(BaseModel):
    """Fields are only ever added, so that release 0.2 can read the file after a rollback."""

    version: Literal[1] = 1
    saved_epoch_s: float = 0
    alarms: tuple[OpenEpisode, ...] = ()
    control: Control | None = None
    pause: StandbyTimer | None = None
    bed: tuple[str, str] | None = None  # With its ward.
    initial_state_id: str | None = None
    is_occupied: bool = False


class StateFile:
    """Any thread may call. A thread of its own writes, so that a slow or broken card never holds up a reading."""

    def __init__(self, folder: Path, ward: str, bed: str, background: bool = True) -> None:
        """Without `background`, the caller must call `flush`."""
        self._path, self._bed, self.state = folder / "box.json", (ward, bed), StateLogger(log)
        self._started_s = self._written_s = time.monotonic()
        self.at_start = self._latest = self._written = self._read()
        self._updates, self._closed = threading.Condition(), False
        self._thread = threading.Thread(target=self._write_loop, name="memory", daemon=True)
        if background:
            self._thread.start()

    @property
    def age_s(self) -> float:
        """Of the file at the start. A box that boots with a wrong clock learns it only when the clock is set."""
        return time.time() - (time.monotonic() - self._started_s) - self.at_start.saved_epoch_s

    @property
    def alarms_are_recent(self) -> bool:
        return self.age_s <= MAX_ALARM_AGE_S

    @property
    def settings_are_recent(self) -> bool:
        """Release 0.2 wrote only on a change, so the date of its file does not say when the box stopped."""
        return self.at_start.bed is None or self.age_s <= MAX_SETTINGS_AGE_S

    def save(self, **changes: object) -> None:
        with self._updates:
            self._latest = self._latest.model_copy(update=changes).model_copy(deep=True)
            self._updates.notify()

    def flush(self) -> None:
        """Writes what has changed or failed before. The date is renewed now and then, to tell a short stop."""
        latest = self._latest
        if latest is self._written and time.monotonic() - self._written_s < _REFRESH_S:
            return
        try:
            dated = latest.model_copy(update={"saved_epoch_s": time.time(), "bed": self._bed})
            self._write(dated.model_dump_json())
        except OSError as error:
            self.state.warn(
                f"Alarms and limits cannot be stored ({error.strerror}), and would not outlast a restart."
            )
            return
        self._written, self._written_s = latest, time.monotonic()
        if self.state.problem:
            self.state.info("Alarms and limits are being stored again.")

    def close(self, within_s: float) -> None:
        with self._updates:
            self._closed = True
            self._updates.notify()
        if self._thread.is_alive():
            self._thread.join(within_s)

    def _read(self) -> SavedState:
        try:
            found = SavedState.model_validate_json(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return SavedState()
        except (OSError, ValueError):
            self.state.warn(
                f"{self._path} cannot be read, so alarms and limits from before the start are not known."
            )
            with suppress(OSError):
                self._path.rename(unused_name(self._path))
            return SavedState()
        # A box that was carried to another bed must bring nothing of the last infant's.
        bed = found.bed or (found.control and (found.control.ward, found.control.bed))
        return found if bed in (None, self._bed) else SavedState()

    def _write_loop(self) -> None:
        tried, closed = self._latest, False
        while not closed:
            with self._updates:
                if self._latest is tried and not self._closed:
                    self._updates.wait(_RETRY_S)
                tried, closed = self._latest, self._closed
            self.flush()

    def _write(self, text: str) -> None:
        data, partial = text.encode().ljust(_FILE_BYTES), self._path.with_suffix(".partial")
        try:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            _write_through(partial, "wb", data)
            partial.replace(self._path)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT) or not self._path.exists():
                raise
            if len(data) > (size := self._path.stat().st_size):
                raise
            _write_through(self._path, "r+b", data.ljust(size))


def _write_through(path: Path, mode: str, data: bytes) -> None:
    with open(path, mode, opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
