"""Finding the recordings under a folder, in our layout and in those of the public data sets."""

import json
import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from edge.cameras.file import SEGMENTS, duration_s, read_video
from edge.files.text import read_text
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from engines.recordings.breaths_csv import read_breaths
from engines.recordings.columns import NoHeartReferenceError, kind_of
from engines.recordings.exports.annotations import Annotations, read_annotations
from engines.recordings.exports.files import READINGS, named
from engines.recordings.exports.stamps import Timebase
from engines.recordings.exports.station import StationRecording
from engines.recordings.formats import SUFFIXES
from engines.recordings.reference import Reference, ReferenceOptions, Series
from engines.recordings.reference_csv import rate_series, read_reference
from engines.recordings.respiration import RespirationReference
from engines.recordings.respiration_csv import read_respiration

log = logging.getLogger(__name__)

_VIDEOS = {".mkv", ".mp4", ".avi", ".mov", ".webm", ".m4v", ".mpg", ".wmv", ".ts", ".mts"}
_HDF5_FPS = 20


def _no_respiration() -> None:
    """No lambda, so that a recording can be sent to another process."""


@dataclass(frozen=True)
class Recording:
    """Nothing is read until it is asked for, so that a bad recording fails alone."""

    name: str
    subject: str
    frames: Callable[[], Iterator[Frame]]
    reference: Callable[[], Reference]  # The heart's: empty where there is only a respiration reference.
    respiration: Callable[[], RespirationReference | None] = field(default=_no_respiration)
    annotations: Callable[[], Annotations] = field(default=Annotations)


def find_recordings(root: Path, options: ReferenceOptions) -> list[Recording]:
    """Those that have video. The folders directly under `root` are the subjects."""
    if not (found := [each for each in find_study(root, options) if isinstance(each, Recording)]):
        raise InputError(f"{root} has readings but no video, which this needs. See docs/recordings.md.")
    return found


def find_study(root: Path, options: ReferenceOptions) -> list[Recording | StationRecording]:
    """As `find_recordings`, with those that have a station's readings in place of video."""
    if not root.is_dir():
        raise InputError(f"There is no folder at {root}. Check the path.")
    found = [each for folder in _folders(root, set()) for each in _recordings_in(folder, root, options)]
    if not found:
        raise InputError(
            f"{root} has no recordings. Each is a folder with a video or readings.csv, and its reference.csv "
            "or breaths.csv; see docs/evaluation.md."
        )
    return found


def _folders(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() not in seen:
        seen.add(folder.resolve())
        try:
            children = sorted(folder.iterdir())
        except OSError as error:
            log.warning("%s is left out: %s. Check its permissions.", folder, error.strerror)
            return
        yield folder
        for child in children:
            if child.is_dir() and not child.name.startswith((".", "__MACOSX")):
                yield from _folders(child, seen)


def _recordings_in(
    folder: Path, root: Path, options: ReferenceOptions
) -> Iterator[Recording | StationRecording]:
    files = {path.name.lower(): path for path in sorted(folder.iterdir()) if not path.name.startswith(".")}
    name = "/".join(folder.relative_to(root).parts) or folder.resolve().name
    subject = name.split("/")[0]
    videos = [path for path in files.values() if path.suffix.lower() in _VIDEOS]
    frames = partial(_video_in, folder, videos)
    exports = _exports_among(files, has_video=bool(videos))
    references = _Exports(
        exports, files.get("recording.json"), options, videos[0] if len(videos) == 1 else folder
    )
    annotations = partial(references.annotations, folder)
    if not videos and named(folder, READINGS):
        yield StationRecording(name, subject, folder, options)
    elif "reference" in exports or ("ppg" in exports and videos):
        yield Recording(name, subject, frames, references.heart, references.respiration, annotations)
    elif ubfc := files.get("ground_truth.txt") or files.get("gtdump.xmp"):
        yield Recording(name, subject, frames, partial(_ubfc_reference, ubfc), references.respiration)
    elif "breaths" in exports and videos:
        yield Recording(name, subject, frames, Reference, references.respiration, annotations)
    elif videos:
        log.warning("%s has video but no reference.csv, breaths.csv or the like, and is left out.", folder)
    for path in files.values():
        own = path.relative_to(root).with_suffix("")
        if path.suffix.lower() in (".h5", ".hdf5"):
            yield Recording(
                own.as_posix(), own.parts[0], partial(_hdf5_frames, path), partial(_hdf5_reference, path)
            )
        elif re.fullmatch(r"\d\d-\d\d\.json", path.name):
            yield Recording(
                path.stem, path.stem[:2], partial(_pure_frames, path), partial(_pure_reference, path)
            )


def _exports_among(files: dict[str, Path], has_video: bool) -> dict[str, Path]:
    """Of two with one name, text is taken. A lone EDF file or WFDB header beside a video may keep its own name."""
    found = {
        name: files[name + suffix]
        for name in ("reference", "ppg", "breaths")
        for suffix in reversed(SUFFIXES)
        if name + suffix in files
    }
    records = [path for name, path in files.items() if name.endswith((".edf", ".bdf", ".hea"))]
    if len(records) == 1 and has_video and records[0] not in found.values():
        found.setdefault("reference", records[0])
    return found


def _video_in(folder: Path, videos: list[Path]) -> Iterator[Frame]:
    if any(folder.glob(SEGMENTS)):
        return read_video(folder)
    if len(videos) != 1:
        raise InputError(f"{folder} has {len(videos)} videos beside its reference. Keep one in each folder.")
    return read_video(videos[0])


@dataclass(frozen=True, eq=False)
class _Exports:
    files: dict[str, Path]  # `reference`, `ppg` and `breaths`, where there is one.
    notes: Path | None  # What `record` wrote.
    options: ReferenceOptions
    video: Path

    def heart(self) -> Reference:
        files, options, video_s = self.files, self._with_video_start(), duration_s(self.video)
        try:
            reference = read_reference(files.get("reference") or files["ppg"], options, video_s)
        except NoHeartReferenceError as error:
            if self.respiration() is None:
                raise
            log.info("%s Its respiration reference is used.", error)
            reference = Reference()
        if reference.wave is None and "ppg" in files:
            try:
                as_wave = replace(options, column=None, kind="wave")
                return replace(reference, wave=read_reference(files["ppg"], as_wave, video_s).wave)
            except InputError as error:
                log.warning("%s The rate is scored without it.", error)
        return reference

    def respiration(self) -> RespirationReference | None:
        return self._respiration

    def annotations(self, folder: Path) -> Annotations:
        options = self._with_video_start()
        return read_annotations(folder, Timebase.of_video(options), options)

    @cached_property
    def _respiration(self) -> RespirationReference | None:
        for name, read in (("breaths", read_breaths), ("reference", read_respiration)):
            if name in self.files:
                return read(self.files[name], self._with_video_start(), duration_s(self.video))
        return None

    def _with_video_start(self) -> ReferenceOptions:
        if self.options.video_start is None and self.notes:
            return replace(self.options, video_start=json.loads(read_text(self.notes))["started"])
        return self.options


def _ubfc_reference(path: Path) -> Reference:
    """The wave alone: this oximeter's own rate drops out for seconds at a time."""
    lines = read_text(path, 64 << 20).strip().splitlines()
    if path.suffix.lower() == ".xmp":
        rows = np.loadtxt(lines, delimiter=",")
        return Reference(wave=Series(rows[:, 0] / 1000, rows[:, 3]))
    wave, _, time_s = np.loadtxt(lines)
    return Reference(wave=Series(time_s, wave))


def _pure_pictures(path: Path) -> list[tuple[int, Path]]:
    pictures = sorted((int(each.stem[5:]), each) for each in path.with_suffix("").rglob("Image*.png"))
    if not pictures:
        raise InputError(f"{path.with_suffix('')} has no pictures named Image<time>.png. Unpack it there.")
    return pictures


def _pure_frames(path: Path) -> Iterator[Frame]:
    pictures = _pure_pictures(path)
    for stamp_ns, picture in pictures:
        if (pixels := cv2.imread(str(picture))) is not None:
            yield Frame(pixels, (stamp_ns - pictures[0][0]) / 1e9, "bgr")


def _pure_reference(path: Path) -> Reference:
    packets, first_ns = json.loads(read_text(path, 64 << 20))["/FullPackage"], _pure_pictures(path)[0][0]
    time_s = np.array([(each["Timestamp"] - first_ns) / 1e9 for each in packets])
    return Reference(wave=Series(time_s, np.array([each["Value"]["waveform"] for each in packets], float)))


def _hdf5_sets(path: Path) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Once, while the file is open: its frames, and its one-dimensional sets by kind."""
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path} needs h5py. Install nicu-edge with its [hdf5] extra.") from None
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        sets = [file[name] for name in names if isinstance(file[name], h5py.Dataset)]
        videos = [each for each in sets if each.ndim == 4 and each.shape[3] == 3]
        traces = {
            kind_of(each.name.rsplit("/")[-1]) or "": each
            for each in sets
            if each.size == max(each.shape, default=0)
        }
        if len(videos) != 1 or not {"rate", "wave"} & set(traces):
            raise InputError(
                f"{path} needs one set of [time, height, width, 3], and a pulse rate or a PPG signal."
            )
        yield videos[0], traces


def _hdf5_frames(path: Path) -> Iterator[Frame]:
    for video, _ in _hdf5_sets(path):
        for index in range(len(video)):
            yield Frame(video[index], index / _HDF5_FPS)


def _hdf5_reference(path: Path) -> Reference:
    series = {}
    for video, traces in _hdf5_sets(path):
        for kind, make in (("rate", rate_series), ("wave", Series)):
            if kind in traces:
                values = np.ravel(traces[kind]).astype(float)
                series[kind] = make(
                    np.linspace(0, len(video) / _HDF5_FPS, len(values), endpoint=False), values
                )
    return Reference(series.get("rate"), series.get("wave"))
