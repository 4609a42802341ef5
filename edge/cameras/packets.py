"""Reading a network stream in a thread of its own, so that TCP never queues old pictures out of sight."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

MAX_WAIT_S = 1.3
_MAX_QUEUED_BYTES = 32 << 20


class Received(NamedTuple):
    packet: Any
    arrival_s: float
    skipped: int  # Packets before this one that were given up, as they had waited too long.


class PacketQueue:
    """`read` runs in the thread, which therefore opens and closes the connection. Its errors are raised here."""

    def __init__(self, read: Callable[[], Iterator[Any]]) -> None:
        self._waiting: deque[tuple[Any, float]] = deque()
        self._changed = threading.Condition()
        self._skipped = self._bytes = 0
        self._closed = self._ended = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, args=(read,), name="network", daemon=True)
        self._thread.start()

    def __iter__(self) -> Iterator[Received]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._ended)
                self._skip_stale()
                if not self._waiting:
                    if self._ended:
                        break
                    continue
                received, self._skipped = Received(*self._pop(), self._skipped), 0
            yield received
        if self._error is not None:
            raise self._error

    def close(self) -> None:
        """Waits a moment for RTSP's TEARDOWN to reach the camera, which may allow few connections."""
        self._closed = True
        self._thread.join(0.3)

    def _work(self, read: Callable[[], Iterator[Any]]) -> None:
        try:
            for packet in read():
                if self._closed:
                    break
                with self._changed:
                    self._waiting.append((packet, time.monotonic()))
                    self._bytes += packet.size
                    self._skip_stale()
                    self._changed.notify()
        except Exception as error:
            self._error = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify()

    def _skip_stale(self) -> None:
        oldest_s = time.monotonic() - MAX_WAIT_S
        while self._waiting and (self._waiting[0][1] < oldest_s or self._bytes > _MAX_QUEUED_BYTES):
            self._pop()
            self._skipped += 1

    def _pop(self) -> tuple[Any, float]:
        self._bytes -= self._waiting[0][0].size
        return self._waiting.popleft()
