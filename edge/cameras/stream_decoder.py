"""Decoding a live stream, which is joined at any moment and may lose packets."""

import os
import time
from collections import deque
from typing import Any

import av

from edge.cameras.camera import Delivery
from edge.cameras.decoding import FrameConverter

_MAX_THREADS = 3
_MAX_ONE_THREAD_LOAD = 0.4  # Of real time.
_MIN_LOAD_SPAN_S = 0.5
_MAX_DELAYED_PACKETS = 32


class StreamDecoder:
    """It gives nothing until a key frame, also after any loss: older FFmpegs paint grey where a reference is missing,
    and do not call that corrupt.

    Threads add work, memory and delay, so it takes them only once one core proves short.
    """

    def __init__(self, codec: str, extradata: bytes | None) -> None:
        self._codec, self._extradata = codec, extradata
        self._context: Any = None  # None while it waits for a key frame.
        self._player = FrameConverter(keeps_yuv=True)
        self._sent: deque[tuple[int | None, float, int]] = deque(maxlen=_MAX_DELAYED_PACKETS)
        self._busy_s = self._since_s = 0.0
        self._has_begun = False
        self.threads = 1
        self.lost_frames = 0

    @property
    def awaits_key_frame(self) -> bool:
        return self._context is None

    def lose(self, count: int) -> None:
        self.lost_frames += count * self._has_begun
        self._context = None

    def decode(self, packet: Any, arrival_s: float) -> list[Delivery]:
        pictures: list[Any] = []
        try:
            if packet.is_keyframe and self._needs_threads(arrival_s):
                pictures, self._context = self._context.decode(None) if self._context else [], None
            if packet.is_corrupt or (self._context is None and not packet.is_keyframe):
                self.lose(1)
                return []
            self._context = self._context or self._opened()
            self._sent.append((packet.pts, arrival_s, packet.size))
            started_s = time.thread_time()
            pictures += self._context.decode(packet)
            self._busy_s += time.thread_time() - started_s
        except av.FFmpegError:
            self.lose(1)
            return []
        if any(picture.is_corrupt for picture in pictures):
            self.lose(len(pictures))
            return []
        return [self._delivery(each, packet.time_base) for each in pictures if each.pts is not None]

    def _delivery(self, picture: Any, time_base: Any) -> Delivery:
        self._has_begun = True
        _, arrival_s, size = next(
            (each for each in reversed(self._sent) if each[0] == picture.pts), self._sent[-1]
        )
        return Delivery(self._player.frame(picture, float(picture.pts * time_base)), arrival_s, size)

    def _needs_threads(self, now_s: float) -> bool:
        """At a key frame, where the decoder can be changed at no cost."""
        if (span_s := now_s - self._since_s) < _MIN_LOAD_SPAN_S:
            return False
        load, self._busy_s, self._since_s = self._busy_s / span_s, 0, now_s
        possible = min(_MAX_THREADS, len(os.sched_getaffinity(0)))
        if load < _MAX_ONE_THREAD_LOAD or self.threads >= possible:
            return False
        self.threads = possible
        return True

    def _opened(self) -> Any:
        context: Any = av.CodecContext.create(self._codec, "r")
        context.extradata = self._extradata
        context.thread_type, context.thread_count = "AUTO", self.threads
        return context
