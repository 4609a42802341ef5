"""Frames of a video file, of a folder of pictures, or of one that `record` wrote. A time is never assumed."""

import json
import logging
import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from edge.cameras.decoding import FrameConverter
from edge.cameras.stamps import Dejitter, frame_period_s
from edge.cameras.stills import pictures_in, play_pictures
from edge.files.text import read_text
from edge.pictures.frame import Frame, check_rate, check_size
from edge.reporting.errors import InputError

log = logging.getLogger(__name__)

RECORDING_VERSION = 1
SEGMENTS = "segment-*.mkv"
DESCRIPTION = "recording.json"
_SHORT_BY_S = 0.75
_FIRST_STAMPS = 128
_NO_TIMESTAMPS = 0x80
"""FFmpeg's flag for a bare stream."""
_UNSTATED_FPS = 1009
"""What FFmpeg is told to assume, so that it shows where it did."""
_NO_TIMES = "{} does not say when its pictures were taken, and every rate depends on it. Give --fps."


def read_video(path: Path | str, fps: float | None = None) -> Iterator[Frame]:
    """Frames with the file's own timestamps, or at `fps` if it has none. What cannot be read is refused at once."""
    path = Path(path)
    if fps is not None:
        check_rate(fps, "--fps")
    if not path.is_dir():
        period_s, stamps_s = _timing(path, fps)
        return _decode(path, period_s) if period_s else _dejittered(_decode(path), stamps_s)
    if segments := sorted(path.glob(SEGMENTS)):
        return _dejittered(_decode_segments(segments), [])
    if not (pictures := pictures_in(path)):
        raise InputError(f"{path} is a folder with no recording and no pictures in it. Give a video file.")
    if fps is None:
        raise InputError(_NO_TIMES.format(path))
    return play_pictures(pictures, fps)


def read_from(path: Path, from_s: float, fps: float | None = None) -> Iterator[Frame]:
    """Frames from so many seconds in, timed from the video's first. A recording's earlier segments are not decoded."""
    segments, first_s = sorted(path.glob(SEGMENTS)) if path.is_dir() else [], None
    if from_s > 0 and segments and math.isfinite(start_s := _start_s(segments[0])):
        first_s, skipped = start_s, bisect_right(segments, start_s + from_s, key=_start_s) - 1
        frames = _dejittered(_decode_segments(segments[max(0, skipped) :]), [])
    else:
        frames = read_video(path, fps)
    return _since(frames, first_s, from_s)


def _since(frames: Iterator[Frame], first_s: float | None, from_s: float) -> Iterator[Frame]:
    for frame in frames:
        first_s = frame.time_s if first_s is None else first_s
        if frame.time_s - first_s >= from_s - 1e-3:
            yield from (replace(each, time_s=each.time_s - first_s) for each in chain([frame], frames))


def _start_s(segment: Path) -> float:
    with suppress(InputError), closing(_decode(segment)) as frames:
        return next(frames).time_s
    return math.inf


def started_at(path: Path) -> datetime | None:
    """When the first frame of a folder from `record` came, or of one of its segments."""
    is_segment = path.is_file() and path.match(SEGMENTS)
    if not (notes := (path.parent if is_segment else path) / DESCRIPTION).is_file():
        return None
    try:
        started = datetime.fromisoformat(json.loads(read_text(notes))["started"])
        if is_segment:
            started += timedelta(seconds=_start_s(path) - _start_s(min(path.parent.glob(SEGMENTS))))
    except (ValueError, LookupError, TypeError, OverflowError):
        log.warning("%s does not say when the recording began. Give --video-start.", notes)
        return None
    return started if started.tzinfo else started.astimezone()


def duration_s(path: Path) -> float | None:
    """What the file claims, for progress bars."""
    try:
        with _open(max(path.glob(SEGMENTS), default=path) if path.is_dir() else path) as container:
            return None if _has_no_times(container) else _claimed_s(container, _stream(path, container))
    except InputError:
        return None


def _open(path: Path) -> Any:
    import av

    if not path.is_file() and re.match(r"\w+:/", str(path)):
        raise InputError("This takes a file, not an address. Save the stream first, with `nicu-edge record`.")
    if not path.is_file():
        raise InputError(f"There is no video at {path}. Check the path.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or record it again.")
    try:
        # A playlist posing as a video must not send us to the network.
        options = {"protocol_whitelist": "file", "framerate": str(_UNSTATED_FPS)}
        container = av.open(f"file:{path}", options=options, metadata_errors="replace")
    except av.FFmpegError as error:
        raise InputError(f"{path} cannot be decoded as video ({error.strerror}). Copy it again.") from None
    if all(each.codec_context is None for each in container.streams.video):
        container.close()
        raise InputError(f"{path} holds no video that can be decoded. Give a video file.")
    return container


def _stream(path: Path, container: Any) -> Any:
    """The moving one, and not a cover picture."""
    import av

    streams = [each for each in container.streams.video if each.codec_context is not None]
    packets = Counter[int]()
    if len(streams) > 1:
        with _open(path) as again, suppress(av.FFmpegError):
            packets.update(each.stream.index for each in islice(again.demux(), 400) if each.size)
    return max(streams, key=lambda each: (packets[each.index] > 2, bool(each.disposition.value & 1)))


def _has_no_times(container: Any) -> bool:
    name = container.format.name
    return (
        bool(container.format.flags & _NO_TIMESTAMPS) or name.endswith("pipe") or name in ("image2", "mpjpeg")
    )


def _timing(path: Path, fps: float | None) -> tuple[float | None, list[float]]:
    """Checks the file. Gives the period of one that has no times, or else None and its first stamps."""
    import av

    with _open(path) as container:
        stream = _stream(path, container)
        if stream.width:
            check_size(stream.width, stream.height)
        if _has_no_times(container):
            if (rate := float(fps or stream.codec_context.framerate or _UNSTATED_FPS)) == _UNSTATED_FPS:
                raise InputError(_NO_TIMES.format(path))
            check_rate(rate, str(path))
            return 1 / rate, []
        stamps_s: list[float] = []
        with suppress(av.FFmpegError):  # Decoding will say how far it got.
            packets = islice(container.demux(stream), _FIRST_STAMPS)
            stamps_s = sorted(float(each.pts * stream.time_base) for each in packets if each.pts is not None)
        if len(stamps_s) > 3 and (
            step_s := frame_period_s(np.diff(stamps_s)) or np.median(np.diff(stamps_s[::2])) / 2
        ):
            check_rate(own := 1 / float(step_s), str(path))
            if fps and abs(fps / own - 1) > 0.03:
                log.warning("%s has times of its own, at %.4g a second, so --fps is not used.", path, own)
    return None, stamps_s


def _dejittered(frames: Iterator[Frame], first_stamps_s: list[float]) -> Iterator[Frame]:
    dejitter = Dejitter[Frame](first_stamps_s)
    for frame in chain(frames, [None]):
        for time_s, each in dejitter.push(frame.time_s, frame) if frame else dejitter.flush():
            yield each if time_s == each.time_s else replace(each, time_s=time_s)


def _decode_segments(segments: list[Path]) -> Iterator[Frame]:
    failures = []
    for segment in segments:
        try:
            yield from _decode(segment)
        except InputError as error:  # A power cut leaves the last one empty.
            failures.append(error)
            log.warning("%s The other segments are read.", error)
    if len(failures) == len(segments):
        raise failures[0]


def _decode(path: Path, forced_s: float | None = None) -> Generator[Frame, None, None]:
    """`forced_s` is the time between the pictures of a file that has no times."""
    import av

    with _open(path) as container:
        stream = _stream(path, container)
        tags = {key.lower(): value for key, value in container.metadata.items()}
        if int(tags.get("nicu_edge_recording", 0)) > RECORDING_VERSION:
            raise InputError(f"{path} was recorded by a newer nicu-edge. Upgrade to read it.")
        stated = stream.average_rate or stream.guessed_rate
        period_s = forced_s or (1 / float(stated) if stated else 0)
        time_s, damaged, first_s, player = -period_s, 0, None, FrameConverter(tags)
        latest_s = time_s
        try:
            for packet in container.demux(stream):
                try:
                    pictures = packet.decode()
                except av.FFmpegError:
                    damaged += 1
                    time_s += forced_s or 0
                    continue
                for picture in pictures:
                    if picture.time is None and not period_s:
                        raise InputError(f"{path} has pictures with no time. Export it again.")
                    time_s = time_s + period_s if forced_s or picture.time is None else picture.time
                    first_s, latest_s = time_s if first_s is None else first_s, max(latest_s, time_s)
                    yield player.frame(picture, time_s)
        except av.FFmpegError:
            damaged += 1
        if first_s is None:
            raise InputError(f"{path} has no frame that can be decoded. Copy or record it again.")
        claimed_s = 0 if forced_s else _claimed_s(container, stream) or 0
        if damaged or max(latest_s, latest_s - first_s) + period_s < claimed_s - _SHORT_BY_S:
            log.warning("%s is cut short or damaged: %.1f s of it could be read.", path, time_s - first_s)


def _claimed_s(container: Any, stream: Any) -> float | None:
    if stream.frames and stream.average_rate and container.format.name == "avi":
        return stream.frames / float(stream.average_rate)
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return container.duration / 1e6 if container.duration and len(container.streams) == 1 else None
