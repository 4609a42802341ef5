"""Taking frames from a camera without ever waiting for their reader, and opening it again when it fails."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from edge.cameras.camera import Camera, CameraError
from edge.pictures.frame import Frame
from edge.reporting.changes import Changes
from edge.reporting.errors import InputError

log = logging.getLogger(__name__)

_OLDEST_S = 1.5
_MOST_BYTES = 64 << 20
_RETRY_S = 1
_HUNG_S, _OPENING_S = 6, 20
_MOST_HUNG_THREADS = 4


class Arrival(NamedTuple):
    frame: Frame
    at_s: float  # On the monotonic clock.


class Capture:
    def __init__(self, camera: Camera, also: Callable[[Frame], None] | None = None) -> None:
        self.camera, self._also = camera, also
        self.frames = self.dropped = 0
        self.dropped_s = float("-inf")
        self.failed = self.ended = False
        self.refusal: InputError | None = None
        self.state = Changes(log)
        self._waiting: deque[Arrival] = deque()
        self._changed, self._stopped = threading.Condition(), threading.Event()
        self._threads: list[threading.Thread] = []
        self._hung_at_s = 0.0
        self._reopen = False

    @property
    def is_hopeless(self) -> bool:
        """The driver has swallowed several threads, and only a new process will mend it."""
        return sum(thread.is_alive() for thread in self._threads) > _MOST_HUNG_THREADS

    def start(self) -> None:
        self._hung_at_s = time.monotonic() + _OPENING_S
        thread = threading.Thread(target=self._work, name="capture", daemon=True)
        self._threads = [*(each for each in self._threads if each.is_alive()), thread]
        thread.start()

    def reopen(self) -> None:
        self._reopen = True

    def take(self, within_s: float) -> Arrival | None:
        """The oldest frame that is still worth measuring."""
        with self._changed:
            if (
                self._changed.wait_for(lambda: self._waiting or self.ended, max(0, within_s))
                and self._waiting
            ):
                self._changed.notify_all()
                return self._waiting.popleft()
        if (
            self.camera.live
            and time.monotonic() > self._hung_at_s
            and not self.is_hopeless
            and not self.ended
        ):
            self.failed = True
            self.state.warn(
                "The camera's driver is hung. Opening the camera afresh; it may need plugging in again."
            )
            self.start()
        return None

    def stop(self, within_s: float) -> None:
        self._stopped.set()
        self._end()
        if self._threads:
            self._threads[-1].join(within_s)

    def _is_wanted(self) -> bool:
        return self._threads[-1] is threading.current_thread() and not self._stopped.is_set()

    def _work(self) -> None:
        first_try = len(self._threads) == 1 and not self.failed
        while self._is_wanted():
            self._hung_at_s, self._reopen = time.monotonic() + _OPENING_S, False
            try:
                self._read()
                if not self.camera.live:
                    return self._end()
            except InputError as error:
                if first_try and not (self.frames and self.camera.live):
                    self.refusal = error
                    return self._end()
                self.state.warn(str(error))
            except Exception as error:
                self.state.warn(
                    str(error) if isinstance(error, CameraError) else f"The camera failed: {error!r}."
                )
                if not self.camera.live:
                    self.refusal = InputError(f"The video cannot be read: {error}.")
                    return self._end()
            self.failed, first_try = True, False
            self._stopped.wait(_RETRY_S)

    def _read(self) -> None:
        for number, frame in enumerate(self.camera.frames()):
            if self._reopen or not self._is_wanted():
                return
            self._hung_at_s = time.monotonic() + _HUNG_S
            self._put(Arrival(frame, time.monotonic()))
            if self._also is not None:
                self._also(frame)
            if number == 0:
                self.failed = False
                self.state.tell(f"The source gives {frame.size[0]}×{frame.size[1]} {frame.layout} frames.")
                for warning in self.camera.warnings:
                    log.warning("%s", warning)

    def _put(self, arrival: Arrival) -> None:
        most = max(2, min(400, _MOST_BYTES // arrival.frame.pixels.nbytes))
        with self._changed:
            if not self.camera.live:
                self._changed.wait_for(lambda: len(self._waiting) < most or self.ended)
            while self.camera.live and self._waiting:
                if len(self._waiting) < most and arrival.at_s - self._waiting[0].at_s < _OLDEST_S:
                    break
                self._waiting.popleft()
                self.dropped, self.dropped_s = self.dropped + 1, arrival.at_s
            self._waiting.append(arrival)
            self.frames += 1
            self._changed.notify_all()

    def _end(self) -> None:
        with self._changed:
            self.ended = True
            self._changed.notify_all()
