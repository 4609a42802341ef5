"""Frames of a video file, or of a folder that `record` wrote."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from edge.errors import InputError
from edge.frame import Frame, check_rate, check_size

log = logging.getLogger(__name__)

RECORDING_VERSION = 1
SEGMENTS = "segment-*.mkv"
_SHORT_BY_S = 0.75


def read_video(path: Path | str) -> Iterator[Frame]:
    """Frames with the file's own timestamps. A file that cannot be read is refused at once."""
    path = Path(path)
    if not path.is_dir():
        _check(path)
        return _decode(path)
    if not (segments := sorted(path.glob(SEGMENTS))):
        raise InputError(f"{path} is a folder with no recording in it. Give a video file.")
    return _decode_segments(segments)


def duration_s(path: Path) -> float | None:
    """What the file claims, for progress bars."""
    try:
        with _open(max(path.glob(SEGMENTS), default=path) if path.is_dir() else path) as container:
            return _claimed_s(container)
    except InputError:
        return None


def _open(path: Path) -> Any:
    import av

    if not path.is_file():
        raise InputError(f"There is no video at {path}. Check the path.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or record it again.")
    try:
        # A playlist posing as a video must not send us to the network.
        options = {"protocol_whitelist": "file"}
        container = av.open(f"file:{path}", options=options, metadata_errors="replace")
    except av.FFmpegError as error:
        raise InputError(f"{path} cannot be decoded as video ({error.strerror}). Copy it again.") from None
    if not container.streams.video or container.streams.video[0].codec_context is None:
        container.close()
        raise InputError(f"{path} holds no video that can be decoded. Give a video file.")
    return container


def _check(path: Path) -> None:
    import av

    with _open(path) as container:
        stream = container.streams.video[0]
        if stream.width:
            check_size(stream.width, stream.height)
        try:
            stamps = sorted(each.pts for each in islice(container.demux(stream), 60) if each.pts is not None)
        except av.FFmpegError:
            return  # Decoding will say how far it got.
        if len(stamps) > 3 and (step := np.median(np.diff(stamps[::2])) / 2):
            check_rate(1 / float(step * stream.time_base), str(path))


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


def _decode(path: Path) -> Iterator[Frame]:
    import av

    with _open(path) as container:
        stream = container.streams.video[0]
        tags = {key.lower(): value for key, value in container.metadata.items()}
        if int(tags.get("nicu_edge_recording", 0)) > RECORDING_VERSION:
            raise InputError(f"{path} was recorded by a newer nicu-edge. Upgrade to read it.")
        period_s = 1 / float(stream.average_rate or stream.guessed_rate or 25)
        time_s, damaged, first_s = -period_s, 0, None
        try:
            for packet in container.demux(stream):
                try:
                    pictures = packet.decode()
                except av.FFmpegError:
                    damaged += 1
                    continue
                for picture in pictures:
                    time_s = time_s + period_s if picture.time is None else picture.time
                    first_s = time_s if first_s is None else first_s
                    yield _as_frame(picture, time_s, tags)
        except av.FFmpegError:
            damaged += 1
        if first_s is None:
            raise InputError(f"{path} has no frame that can be decoded. Copy or record it again.")
        claimed_s = _claimed_s(container) or 0
        if damaged or max(time_s, time_s - first_s) + period_s < claimed_s - _SHORT_BY_S:
            log.warning("%s is cut short or damaged: %.1f s of it could be read.", path, time_s - first_s)


def _claimed_s(container: Any) -> float | None:
    stream = container.streams.video[0]
    if stream.frames and stream.average_rate and container.format.name == "avi":
        return stream.frames / float(stream.average_rate)
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return container.duration / 1e6 if container.duration and len(container.streams) == 1 else None


def _as_frame(picture: Any, time_s: float, tags: dict[str, Any]) -> Frame:
    deep = picture.format.components[0].bits > 8
    bits = int(tags["nicu_edge_bits"]) if "nicu_edge_bits" in tags else None
    if (layout := tags.get("nicu_edge_layout", "rgb")) not in ("rgb", "bgr"):
        return Frame(picture.to_ndarray(format="gray16le" if deep else "gray"), time_s, layout, bits)
    pixels = picture.to_ndarray(format="rgb48le" if deep else "rgb24")
    if turns := round(picture.rotation / 90) % 4:  # A phone stores its picture as the sensor saw it.
        pixels = np.ascontiguousarray(np.rot90(pixels, turns))
    return Frame(pixels, time_s, "rgb", bits)
