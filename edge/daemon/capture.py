"""Taking frames from a camera without ever waiting for their reader, and opening it again when it fails."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from edge.cameras.camera import Camera, CameraError
from edge.cameras.timing import FrameTimer
from edge.pictures.frame import Frame
from edge.reporting.changes import StateLogger
from edge.reporting.errors import InputError

log = logging.getLogger(__name__)

_MAX_FRAME_AGE_S = 1.5
_MAX_BYTES = 64 << 20
_MAX_BUFFERED_BYTES, _MAX_BUFFERED_S = 16 << 20, 0.9
"""A camera that buffers its own packets is paused for a while, as decoded frames are a hundred times larger."""
_RETRY_S = 1
_HUNG_S, _OPENING_S = 6, 20
_MAX_HUNG_THREADS = 4


class Arrival(NamedTuple):
    frame: Frame
    at_s: float  # On the monotonic clock.
    age_s: float = 0  # How long it had been on its way by then.


class Capture:
    def __init__(self, camera: Camera, also: Callable[[Frame], None] | None = None) -> None:
        self.camera, self._also = camera, also
        self.timekeeper = FrameTimer(camera)
        self.frames = self.dropped = 0
        self.latest: Arrival | None = None
        self.dropped_s = float("-inf")
        self.failed = self.ended = False
        self.refusal: InputError | None = None
        self.state = StateLogger(log)
        self._waiting: deque[Arrival] = deque()
        self._changed, self._stopped = threading.Condition(), threading.Event()
        self._threads: list[threading.Thread] = []
        self._hung_at_s, self._taken_s = 0.0, float("-inf")
        self._reopen = False

    @property
    def needs_new_process(self) -> bool:
        """Several threads hang in the driver, and only a restart frees them."""
        return sum(thread.is_alive() for thread in self._threads) > _MAX_HUNG_THREADS

    @property
    def lost_frames(self) -> int:
        return self.camera.lost_frames + self.timekeeper.withheld + self.dropped

    @property
    def overloaded_s(self) -> float:
        """When frames were last given up for want of time."""
        return max(self.dropped_s, self.camera.overloaded_s)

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
                self._taken_s = time.monotonic()
                return self._waiting.popleft()
        if (
            self.camera.live
            and time.monotonic() > self._hung_at_s
            and not self.needs_new_process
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
            if not self._is_wanted():
                return
            self.failed, first_try = True, False
            self._stopped.wait(_RETRY_S)

    def _read(self) -> None:
        is_first, warned = True, set[str]()
        with closing(self.timekeeper.deliveries()) as deliveries:
            for delivery in deliveries:
                if self._reopen or not self._is_wanted():
                    return
                now_s = time.monotonic()
                self._hung_at_s = now_s + _HUNG_S
                if delivery is not None:
                    self._put(Arrival(frame := delivery.frame, now_s, now_s - delivery.arrival_s))
                    if self._also is not None:
                        self._also(frame)
                    if is_first:
                        self.failed = is_first = False
                        self.state.info(
                            f"The source gives {frame.size[0]}×{frame.size[1]} {frame.layout} frames."
                        )
                for warning in (*self.camera.warnings, self.timekeeper.problem(now_s)):
                    if warning and warning not in warned:
                        warned.add(warning)
                        log.warning("%s", warning)

    def _put(self, arrival: Arrival) -> None:
        room_bytes = _MAX_BUFFERED_BYTES if self.camera.is_buffered else _MAX_BYTES
        most = max(2, min(400, room_bytes // arrival.frame.size_bytes))
        with self._changed:
            is_read = arrival.at_s - self._taken_s < _MAX_BUFFERED_S
            if (self.camera.is_buffered and is_read) or not self.camera.live:
                within_s = max(0, _MAX_BUFFERED_S - arrival.age_s) if self.camera.live else None
                self._changed.wait_for(lambda: len(self._waiting) < most or self.ended, within_s)
            while self.camera.live and self._waiting:
                if len(self._waiting) < most and arrival.at_s - self._waiting[0].at_s < _MAX_FRAME_AGE_S:
                    break
                self._waiting.popleft()
                self.dropped, self.dropped_s = self.dropped + 1, arrival.at_s
            self._waiting.append(arrival)
            self.frames, self.latest = self.frames + 1, arrival
            self._changed.notify_all()

    def _end(self) -> None:
        with self._changed:
            self.ended = True
            self._changed.notify_all()
