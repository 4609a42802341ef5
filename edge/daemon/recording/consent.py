"""Starting, pausing and ending a box's recording as the station's control says, and deleting a stay's video."""

import logging
import math
import re
import shutil
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edge.config.settings import RecordSettings
from edge.daemon.recording.clips import BUFFER
from edge.daemon.recording.session import Camera, Session
from edge.pictures.frame import Frame
from edge.reporting.changes import StateLogger
from edge.reporting.errors import InputError
from edge.vitals.reading import Reading
from edge.ward.control import STAY_PATTERN, Recording
from edge.ward.messages import MAX_RECORDED_STAYS, RecorderReport

log = logging.getLogger(__name__)

MAX_UNLINKED_S = 30
"""Without the broker, a box cannot learn of a discharge or of withdrawn consent."""
MIN_LINKED_S = 4
"""After an outage or a start, a control that ends the recording arrives within this."""
RETRY_S = 30
_POLL_EVERY_S, _SCAN_EVERY_S = 0.25, 10
_PREFIX = "stay-"
_LOGGED = {
    "off": "Not recording.",
    "recording": "Recording.",
    "paused": "Recording is paused.",
    "failed": "Recording failed.",
}


class _Failure(NamedTuple):
    request: Recording | None
    cause: str
    retry_s: float


class StayRecording:
    """Any thread may call, and none waits for the disk: a thread of its own uses that.

    Without `record.on_request`, it records from the start until the bed's stay first changes.
    """

    def __init__(
        self, settings: RecordSettings, camera: Camera, is_linked: Callable[[], bool], run: str = ""
    ) -> None:
        assert settings.folder is not None
        self._settings, self._root = settings, settings.folder
        self._camera, self._is_linked = camera, is_linked
        self._request: Recording | None = None
        self._stays_seen: set[tuple[str | None, bool]] = set()
        self._in_standby = self._is_in_touch = False
        self._link: tuple[bool, float] = False, time.monotonic()  # Its state, and since when.
        self._session: Session | None = None
        self._stays_to_delete: set[str] = set()
        self._failure: _Failure | None = None
        self._stays: list[str] = []
        self._hours_left: float | None = None
        self._surveyed_s, self._state = -math.inf, StateLogger(log)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recording", daemon=True)
        self.on_request = settings.on_request
        if not self.on_request:
            self._open(run)
        self.report = RecorderReport(on_request=self.on_request, state="off")
        self.report = self._reported()

    @property
    def problem(self) -> str | None:
        return self._state.problem

    def start(self) -> None:
        self._thread.start()

    def follow(self, stay: str | None, is_vacant: bool, request: Recording | None, in_standby: bool) -> None:
        """It holds from the next frame."""
        self._request, self._in_standby = request, in_standby
        if len(self._stays_seen) < 2:
            self._stays_seen.add((stay, is_vacant))

    def delete(self, stays: Iterable[str]) -> None:
        self._stays_to_delete.update(each for each in stays if re.fullmatch(STAY_PATTERN, each))

    def add(self, frame: Frame) -> None:
        if (session := self._session) and self._may_record and session.request == self._request:
            session.recorder.add(frame)

    def on_reading(self, reading: Reading) -> None:
        if (session := self._session) and session.clips:
            session.clips.on_reading(reading)

    def close(self, within_s: float) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(within_s)

    def poll(self) -> None:
        now_s, session = time.monotonic(), self._session
        self._follow_link(now_s)
        if session and (not self._may_record or session.request != self._request or session.recorder.problem):
            self._end(session.recorder.problem)
        failure = self._failure
        if failure and self.on_request and (failure.request != self._request or now_s > failure.retry_s):
            self._failure = None
        if self.on_request and self._may_record and not (self._session or self._failure):
            self._open()
        try:
            if self._session and self._session.clips:
                self._session.clips.sort()
        except OSError as error:
            self._end(f"A clip cannot be saved: {error.strerror}.")
        self._delete_requested()
        awaits_bit_rate = self._session is not None and self._hours_left is None
        if now_s - self._surveyed_s >= (1 if awaits_bit_rate else _SCAN_EVERY_S):
            self._scan_folder()
        self.report = self._reported()

    @property
    def _may_record(self) -> bool:
        if not self.on_request:
            return len(self._stays_seen) < 2
        return self._request is not None and self._is_in_touch and not self._in_standby

    def _follow_link(self, now_s: float) -> None:
        if (is_linked := self._is_linked()) != self._link[0]:
            self._link = is_linked, now_s
        if now_s - self._link[1] >= (MIN_LINKED_S if is_linked else MAX_UNLINKED_S):
            self._is_in_touch = is_linked

    def _open(self, name: str = "") -> None:
        request, self._surveyed_s = self._request, -math.inf
        if self.on_request and request is None:
            return
        try:
            self._root.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = self._folder_of(request.stay) if request else self._root
            self._session = Session(folder, request, self._settings, self._camera, name)
        except InputError as error:
            self._fail(request, str(error))
        except OSError as error:
            self._fail(request, f"{self._root} cannot be written: {error.strerror}.")

    def _fail(self, request: Recording | None, cause: str) -> None:
        self._failure = _Failure(request, cause, time.monotonic() + RETRY_S)

    def _end(self, problem: str | None = None) -> None:
        session, self._session, self._surveyed_s = self._session, None, -math.inf
        if session is not None:
            with suppress(OSError):
                session.close()
            if problem := problem or session.recorder.problem:
                self._fail(session.request, problem)

    def _delete_requested(self) -> None:
        for stay in list(self._stays_to_delete):
            if self._session and self._session.request and self._session.request.stay == stay:
                self._end()
            self._stays_to_delete.discard(stay)
            self._surveyed_s = -math.inf
            try:
                shutil.rmtree(self._folder_of(stay))
                log.warning("The video of stay %s is deleted.", stay)
            except FileNotFoundError:
                pass
            except OSError as error:
                self._fail(self._request, f"Video cannot be deleted: {error.strerror}.")

    def _scan_folder(self) -> None:
        """It also clears away what a kill left waiting for an alarm."""
        session, self._surveyed_s, stays = self._session, time.monotonic(), []
        with suppress(OSError):
            for folder in sorted(self._root.glob(f"{_PREFIX}*/")):
                if not (session and session.recorder.folder.parent == folder):
                    shutil.rmtree(folder / BUFFER, ignore_errors=True)
                    for each in (*folder.iterdir(), folder):
                        with suppress(OSError):
                            each.rmdir()  # Only if it is empty.
                if folder.exists() and re.fullmatch(STAY_PATTERN, stay := folder.name.removeprefix(_PREFIX)):
                    stays.append(stay)
            self._stays, self._hours_left = stays[:MAX_RECORDED_STAYS], None
            if session and (rate := session.recorder.bytes_per_s):
                room = shutil.disk_usage(self._root).free - 1e9 * self._settings.keep_free_gb
                self._hours_left = _two_digits(max(0, room) / rate / 3600)

    def _state_and_reason(self) -> tuple[str, str | None]:
        if self._failure:
            return "failed", self._failure.cause[:900]
        if self._session and self._session.is_losing_frames:
            return "recording", "The disk or the processor is too slow, and frames are lost."
        if self._session:
            return "recording", None
        if self._request:
            return "paused", "The bed is in standby." if self._in_standby else "Waiting for the broker."
        return "off", None if self.on_request else "Recording ended when the bed's stay changed."

    def _reported(self) -> RecorderReport:
        state, reason = self._state_and_reason()
        words = " ".join(filter(None, (_LOGGED[state], reason)))
        if state == "failed" or (state == "recording" and reason):
            self._state.warn(words)
        elif state != "off" or self.report.state != "off":
            self._state.info(words)
        hours_left = self._hours_left if self._session else None
        return RecorderReport(
            on_request=self.on_request, state=state, reason=reason, hours_left=hours_left, stays=self._stays
        )

    def _folder_of(self, stay: str) -> Path:
        return self._root / f"{_PREFIX}{stay}"

    def _work(self) -> None:
        while True:
            try:
                self.poll()
            except Exception:
                log.exception("Recording failed. Monitoring goes on.")
                self._end("A fault in this box.")
            if self._closed.wait(_POLL_EVERY_S):
                return self._end()


def _two_digits(hours: float) -> float:
    """Rounded down, and coarsely, as each change is published."""
    step = 10.0 ** max(-1, math.floor(math.log10(max(hours, 1))) - 1)
    return round(hours // step * step, 1)
