"""`nicu-edge record`: lossless video for a study."""

import json
import logging
import math
import shutil
import threading
import time
from argparse import Namespace
from pathlib import Path

from edge.cameras.recorder import Recorder, private
from edge.cameras.sources import camera_for
from edge.config.settings import Settings
from edge.daemon.capture import Capture
from edge.daemon.signals import stop_on_signals
from edge.reporting.errors import InputError

log = logging.getLogger(__name__)


def main(settings: Settings, args: Namespace) -> None:
    settings.require("source")
    camera = camera_for(str(settings.source), settings.camera, settings.fps)
    recorder = Recorder(args.folder, settings.record, lambda: camera.settings)
    capture, stopping, end_s = Capture(camera), threading.Event(), math.inf
    stop_on_signals(stopping)
    capture.start()
    while not stopping.is_set() and recorder.problem is None and time.monotonic() < end_s:
        if (arrival := capture.take(0.5)) is not None:
            end_s = min(end_s, arrival.at_s + (args.seconds or math.inf))
            recorder.add(arrival.frame)
        elif capture.ended or (capture.failed and not capture.frames):
            break
    capture.stop(2)
    recorder.close()
    if not capture.frames:
        raise capture.refusal or InputError(capture.state.problem or "Nothing was recorded.")
    lost = capture.lost_frames + recorder.lost_frames
    print(json.dumps({"folder": str(args.folder), "frames": recorder.frames, "lost_frames": lost}))
    if args.reference is None:
        log.info("Put the monitor's export beside the video as reference.csv.")
    elif not args.reference.is_file():
        raise InputError(
            f"There is no {args.reference}. The video is saved; put reference.csv beside it later."
        )
    else:
        _copy_reference(args.reference, args.folder)


def _copy_reference(path: Path, folder: Path) -> None:
    """A WFDB header brings the record's other files, whose names begin as its own does."""
    suffix = path.suffix.lower()
    names = {path: "reference" + (suffix if suffix in (".xlsx", ".edf", ".bdf", ".hea") else ".csv")}
    if suffix == ".hea":
        names = {each: each.name for each in path.parent.iterdir() if each.name.startswith(path.stem)} | names
    for original, name in names.items():
        if original.is_file() and original.resolve() != (folder / name).resolve():
            with original.open("rb") as source, open(folder / name, "wb", opener=private) as copy:
                shutil.copyfileobj(source, copy)
