"""One unbroken stretch of recording: a folder of its own, or one for each clip."""

import secrets
import shutil
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path

from edge.cameras.recorder import Recorder, describe_recording
from edge.config.settings import RecordSettings
from edge.daemon.recording.clips import BUFFER, SEGMENT_S, Clips
from edge.ward.control import Recording

Camera = Callable[[], Mapping[str, object]]
_LOSING_FOR_S = 30


class Session:
    """Raises InputError or OSError if the disk cannot take it. Without `request`, it is of no known stay."""

    def __init__(
        self,
        folder: Path,
        request: Recording | None,
        settings: RecordSettings,
        camera: Camera,
        name: str = "",
    ) -> None:
        self.request, self._folder, self._camera = request, folder, camera
        self._about = {"stay": request.stay} if request else {}
        self._lost, self._lost_s = 0, -float(_LOSING_FOR_S)
        self.clips = None
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if request and request.mode == "clips":
            shutil.rmtree(folder / BUFFER, ignore_errors=True)
            self.clips = Clips(folder / BUFFER, settings, self._new_clip)
            short = settings.model_copy(update={"segment_s": min(SEGMENT_S, settings.segment_s)})
            self.recorder = Recorder(folder / BUFFER, short, camera, on_segment=self.clips.on_segment)
        else:
            self.recorder = Recorder(folder / _named(datetime.now(), name), settings, camera, self._about)

    @property
    def is_losing_frames(self) -> bool:
        if self.recorder.lost_frames != self._lost:
            self._lost, self._lost_s = self.recorder.lost_frames, time.monotonic()
        return bool(self._lost) and time.monotonic() - self._lost_s < _LOSING_FOR_S

    def close(self, within_s: float | None = None) -> None:
        self.recorder.close(within_s)
        if self.clips:
            self.clips.sort(is_last=True)
        elif not any(self.recorder.folder.iterdir()):
            self.recorder.folder.rmdir()

    def _new_clip(self, started: datetime) -> Path:
        (folder := self._folder / _named(started, "clip")).mkdir(mode=0o700, exist_ok=True)
        describe_recording(folder, started, self._camera(), self._about)
        return folder


def _named(started: datetime, name: str) -> str:
    return f"{started:%Y%m%d-%H%M%S}-{name or secrets.token_hex(4)}"
