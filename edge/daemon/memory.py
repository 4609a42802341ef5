"""What a box must still know after a kill or a power cut: its standing alarms, and what the station asked of it."""

import logging
import os
import threading
import time
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from edge.reporting.changes import Changes
from edge.ward.control import Control
from edge.ward.episodes import Standing

log = logging.getLogger(__name__)


class StandbyTimer(BaseModel):
    """A standby as it runs at the box."""

    id: str
    remaining_s: float  # After a discharge, this runs only until the infant has left.
    is_discharge: bool = False
    has_left: bool = False
    is_over: bool = False


Pause = StandbyTimer  # Its name in release 0.2.


class Remembered(BaseModel):
    version: Literal[1] = 1
    saved_epoch_s: float = 0
    alarms: tuple[Standing, ...] = ()
    control: Control | None = None
    pause: StandbyTimer | None = None


class Memory:
    """Any thread may call. A thread of its own writes, so that a slow card never holds up a reading."""

    def __init__(self, folder: Path, ward: str, bed: str) -> None:
        self._path, self.state = folder / "box.json", Changes(log)
        self.at_start = self._latest = self._read(ward, bed)
        self._news, self._closed = threading.Condition(), False
        self._thread = threading.Thread(target=self._keep_written, name="memory", daemon=True)
        self._thread.start()

    @property
    def age_s(self) -> float:
        return time.time() - self.at_start.saved_epoch_s

    def keep(self, **changes: object) -> None:
        with self._news:
            self._latest = self._latest.model_copy(
                update=changes | {"saved_epoch_s": time.time()}
            ).model_copy(deep=True)
            self._news.notify()

    def close(self, within_s: float) -> None:
        with self._news:
            self._closed = True
            self._news.notify()
        self._thread.join(within_s)

    def _read(self, ward: str, bed: str) -> Remembered:
        try:
            found = Remembered.model_validate_json(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return Remembered()
        except (OSError, ValueError):
            self.state.warn(
                f"{self._path} cannot be read, so alarms and limits from before the start are not known."
            )
            return Remembered()
        # A box that was carried to another bed must not bring the last infant's limits.
        return (
            found
            if found.control is None or (found.control.ward, found.control.bed) == (ward, bed)
            else Remembered()
        )

    def _keep_written(self) -> None:
        written = self.at_start
        while True:
            with self._news:
                self._news.wait_for(lambda known=written: self._latest is not known or self._closed)  # type: ignore[misc]
                if self._latest is written:
                    return
                written = self._latest
            try:
                self._write(written.model_dump_json())
                if self.state.problem:
                    self.state.tell("Alarms and limits are being stored again.")
            except OSError as error:
                self.state.warn(
                    f"Alarms and limits cannot be stored ({error.strerror}), and would not outlast a restart."
                )

    def _write(self, text: str) -> None:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = self._path.with_suffix(".partial")
        with open(
            partial, "w", encoding="utf-8", opener=lambda path, flags: os.open(path, flags, 0o600)
        ) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self._path)
