"""Watching the cot for a few seconds, to check the camera, the light and the aim."""

import time
from collections.abc import Iterator
from pathlib import Path

from edge.cameras.sources import camera_for
from edge.config.settings import Settings
from edge.daemon.capture import Capture
from edge.diagnosis.checks import Finding, judged
from edge.diagnosis.lighting import light_verdict
from edge.drawing.snapshot import save_snapshot
from edge.inference.network import Backend
from edge.vitals.flags import MEANINGS, Flag
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Reading

_WATCH_S = 10
_GIVE_UP_S = 25
_GROUPS = {
    "picture": (Flag.CAMERA_FROZEN, Flag.FRAME_GAP),
    "light": (Flag.TOO_DARK, Flag.OVEREXPOSED, Flag.FLICKER),
    "focus": (Flag.BLURRED,),
    "aim": (Flag.NO_INFANT, Flag.COVERED, Flag.TWO_INFANTS),
}


def check_camera(settings: Settings, backend: Backend, snapshot: Path | None) -> Iterator[Finding]:
    if settings.source is None:
        yield Finding("camera", "failed", "No source is set.", "Set source, or give --source.")
        return
    camera, monitor = (
        camera_for(settings.source, settings.camera, settings.fps),
        Monitor(settings.options, backend),
    )
    capture, reading, frame, times_s = Capture(camera), Reading(0), None, []
    capture.start()
    try:
        give_up_s = time.monotonic() + _GIVE_UP_S
        while monitor.time_s < _WATCH_S and time.monotonic() < give_up_s and not capture.failed:
            if (arrival := capture.take(0.3)) is not None:
                frame = arrival.frame
                times_s.append(frame.time_s)
                reading = [reading, *monitor.push(frame)][-1]
            elif capture.ended:
                break
    finally:
        capture.stop(2)
    if frame is None or capture.failed or len(times_s) < 2:
        cause = str(capture.refusal or capture.state.problem or "It sent too few frames.")
        yield Finding("camera", "failed", cause, "If the service has the camera, stop that first.")
        return
    about = ", ".join(
        [f"{frame.size[0]}×{frame.size[1]} {frame.layout}", *(f"{k} {v}" for k, v in camera.settings.items())]
    )
    yield judged("camera", not camera.warnings, about, " ".join(camera.warnings))
    fps, lost = (len(times_s) - 1) / (times_s[-1] - times_s[0] or 1), camera.lost_frames + capture.dropped
    steady = fps > (0.9 * settings.camera.fps if camera.live else 10) and not lost
    yield judged(
        "frame rate",
        steady,
        f"{fps:.1f} a second, {lost} lost.",
        "Add light, shorten the exposure, or use a USB 3 port.",
        fps < 8,
    )
    for check, flags in _GROUPS.items():
        seen = [MEANINGS[flag] for flag in flags if flag in reading.flags]
        yield judged(
            check,
            not seen,
            "; ".join(each.words for each in seen) or "No fault seen.",
            " ".join(each.action for each in seen),
        )
    verdict = light_verdict(monitor)
    yield judged("pulse light", verdict.is_enough, verdict.words, verdict.remedy)
    rate, why = reading.heart_rate, MEANINGS[(*reading.flags, Flag.WARMING_UP)[0]]
    yield judged("pulse", rate is not None, f"{rate.value:.0f} bpm" if rate else why.words, why.action)
    if snapshot is not None:
        save_snapshot(snapshot, frame, reading, verdict.caption)
        yield Finding("snapshot", "ok", str(snapshot))
