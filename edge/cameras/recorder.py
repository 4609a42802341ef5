"""Saving frames without loss, in segments that `read_video` plays back as one."""

import json
import logging
import os
import queue
import shutil
import threading
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av

from edge.cameras.file import DESCRIPTION, RECORDING_VERSION, SEGMENTS
from edge.config.settings import RecordSettings
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.version import __version__

log = logging.getLogger(__name__)

_MILLISECOND = Fraction(1, 1000)
_MAX_WAITING = 40
_MIN_MEASURED_MS = 2000


class ClosedSegment(NamedTuple):
    path: Path
    started: datetime
    first_s: float  # When its first and last frames came, on the monotonic clock.
    last_s: float


class Recorder:
    """`add` never waits: a disk that cannot keep up costs recorded frames, which are counted."""

    def __init__(
        self,
        folder: Path,
        settings: RecordSettings,
        camera: Callable[[], Mapping[str, object]],
        about: Mapping[str, object] | None = None,
        on_segment: Callable[[ClosedSegment], None] = lambda _: None,
    ) -> None:
        """`about` goes into `recording.json`. `on_segment` is called from the recorder's thread."""
        if any(folder.glob(SEGMENTS)):
            raise InputError(f"{folder} already holds a recording. Give a new folder.")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder, self._settings, self._camera = folder, settings, camera
        if self._is_full():
            raise InputError(
                f"{folder} has less than {settings.keep_free_gb:g} GB free. Free some, or lower record.keep_free_gb."
            )
        self.frames = self.lost_frames = 0
        self.bytes_per_s: float | None = None
        self._about, self._on_segment, self._closed_bytes = about or {}, on_segment, 0
        self._open: tuple[Segment, ClosedSegment] | None = None
        self.problem: str | None = None
        self._waiting: queue.SimpleQueue[tuple[Frame, datetime, float] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def add(self, frame: Frame) -> None:
        if self.problem is None and self._waiting.qsize() < _MAX_WAITING:
            self._waiting.put((frame, datetime.now().astimezone(), time.monotonic()))
        else:
            self.lost_frames += 1

    def close(self, within_s: float | None = None) -> None:
        self._waiting.put(None)
        self._thread.join(within_s)

    def _is_full(self) -> bool:
        return shutil.disk_usage(self.folder).free < 1e9 * self._settings.keep_free_gb

    def _work(self) -> None:
        count, origin_s, began_s, last_ms = 0, 0.0, 0.0, -1
        try:
            for frame, now, now_s in iter(self._waiting.get, None):
                if frame.chroma is not None:
                    frame = Frame(frame.picture(), frame.time_s)
                if not self.frames:
                    origin_s, began_s = frame.time_s, now_s
                    describe_recording(self.folder, now, self._camera(), self._about)
                if round(1000 * (frame.time_s - origin_s)) < last_ms:  # The camera's clock began again.
                    origin_s = frame.time_s - (now_s - began_s)
                last_ms = max(last_ms + 1, round(1000 * (frame.time_s - origin_s)))
                if not (self._open and self._open[0].takes(frame, last_ms - 1000 * self._settings.segment_s)):
                    self._close_segment()
                    path, count = self.folder / f"segment-{count:06d}.mkv", count + 1
                    self._open = Segment(path, frame, last_ms), ClosedSegment(path, now, now_s, now_s)
                segment, times = self._open
                segment.write(frame, last_ms)
                self._open, self.frames = (segment, times._replace(last_s=now_s)), self.frames + 1
                if last_ms >= _MIN_MEASURED_MS:
                    self.bytes_per_s = 1000 * (self._closed_bytes + segment.size_bytes) / last_ms
                if self._is_full():
                    self.problem = (
                        f"Recording stopped with {self._settings.keep_free_gb:g} GB left on the disk."
                    )
                    break
            self._close_segment()
        except (OSError, av.FFmpegError) as error:
            self.problem = f"Recording stopped: {error}."
        if self.problem:
            log.error("%s", self.problem)

    def _close_segment(self) -> None:
        if self._open is not None:
            (segment, times), self._open = self._open, None
            self._closed_bytes += segment.size_bytes
            segment.close()
            self._on_segment(times)


def describe_recording(
    folder: Path, started: datetime, camera: Mapping[str, object], more: Mapping[str, object]
) -> None:
    about = {"version": RECORDING_VERSION, "nicu_edge": __version__, "camera": dict(camera), **more}
    with open(folder / DESCRIPTION, "w", opener=private) as file:
        json.dump(about | {"started": started.isoformat(timespec="milliseconds")}, file, indent=1)
        file.flush()
        os.fsync(file.fileno())


def private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


class Segment:
    """FFV1 in Matroska: every frame stands alone, and a file that is cut short reads up to the cut."""

    def __init__(self, path: Path, like: Frame, time_ms: int) -> None:
        self._file = open(path, "xb", buffering=0, opener=private)  # noqa: SIM115
        self._kind, self._first_ms, self._synced_ms = _kind_of(like), time_ms, time_ms
        options = {"cluster_time_limit": "500", "flush_packets": "1"}
        self._container = av.open(self._file, "w", format="matroska", options=options)
        self._container.metadata.update(
            nicu_edge_recording=str(RECORDING_VERSION), nicu_edge_layout=like.layout
        )
        if like.bits:
            self._container.metadata["nicu_edge_bits"] = str(like.bits)
        deep, colour = like.pixels.itemsize > 1, like.pixels.ndim == 3
        self._format = like.layout + ("48le" if deep else "24") if colour else "gray16le" if deep else "gray"
        self._stream: Any = self._container.add_stream(
            "ffv1", options={"g": "1", "level": "3" if min(like.size) > 32 else "1"}
        )
        self._stream.width, self._stream.height = like.size
        self._stream.pix_fmt = ("gbrp16le" if deep else "bgr0") if colour else self._format
        self._stream.time_base = self._stream.codec_context.time_base = _MILLISECOND

    @property
    def size_bytes(self) -> int:
        return self._file.tell()

    def takes(self, frame: Frame, begun_after_ms: float) -> bool:
        return _kind_of(frame) == self._kind and self._first_ms > begun_after_ms

    def write(self, frame: Frame, time_ms: int) -> None:
        picture = av.VideoFrame.from_ndarray(frame.pixels, format=self._format)
        picture.pts, picture.time_base = time_ms, _MILLISECOND
        self._container.mux(self._stream.encode(picture))
        if time_ms - self._synced_ms >= 2000:
            self._synced_ms = time_ms
            os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file:
            self._container.mux(self._stream.encode())
            self._container.close()
            os.fsync(self._file.fileno())


def _kind_of(frame: Frame) -> tuple[object, ...]:
    return frame.size, frame.layout, frame.full_scale
