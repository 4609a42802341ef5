"""Watching the cot for a few seconds, to check the camera, the light and the aim."""

import time
from collections.abc import Iterator
from pathlib import Path

from edge.cameras.camera import SMALLER_STREAM
from edge.cameras.sources import camera_for
from edge.config.settings import Settings
from edge.daemon.capture import Capture
from edge.diagnosis.aim import check_aim
from edge.diagnosis.checks import Finding, finding_of
from edge.diagnosis.lighting import light_verdict
from edge.drawing.snapshot import save_snapshot
from edge.inference.network import Backend
from edge.pictures.frame import LOWEST_FPS
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Reading, Respiration

_WATCH_S = 10
_GIVE_UP_S = 25
_WHOLE_BAND_FPS = 9.9


def check_camera(settings: Settings, backend: Backend, snapshot: Path | None) -> Iterator[Finding]:
    if settings.source is None:
        yield Finding("camera", "failed", "No source is set.", "Set source, or give --source.")
        return
    camera, monitor = (
        camera_for(settings.source, settings.camera, settings.fps),
        Monitor(settings.options, backend),
    )
    capture, reading, frame, times_s = Capture(camera), Reading(0), None, list[float]()
    capture.start()
    try:
        give_up_s = time.monotonic() + _GIVE_UP_S
        while time.monotonic() < give_up_s and not capture.failed:
            # A clock that had to be corrected costs the first seconds.
            is_mistimed = time.monotonic() - capture.timekeeper.fault_s < _WATCH_S
            has_both = reading.heart_rate and reading.respiration is not Respiration.UNREADABLE
            if has_both or (monitor.time_s >= _WATCH_S and not is_mistimed):
                break
            if (arrival := capture.take(0.3)) is not None:
                frame = arrival.frame
                times_s.append(frame.time_s)
                reading = [reading, *monitor.push(frame)][-1]
            elif capture.ended:
                break
    finally:
        capture.stop(2)
    if frame is None or capture.failed or len(times_s) < 2:
        cause = str(
            capture.refusal
            or capture.state.problem
            or " ".join(["It sent too few frames.", *camera.warnings])
        )
        remedy = (
            "Mend that. If the cause is that the service has the camera, stop it, or use `nicu-edge aim`."
        )
        yield Finding("camera", "failed", cause, remedy)
        return
    about = ", ".join(
        [f"{frame.size[0]}×{frame.size[1]} {frame.layout}", *(f"{k} {v}" for k, v in camera.settings.items())]
    )
    yield finding_of("camera", not camera.warnings, about, " ".join(camera.warnings))
    yield from _check_timing(capture, times_s, settings.camera.fps)
    verdict = light_verdict(monitor)
    yield from check_aim(frame.picture(), reading, verdict, settings.options.roi is None)
    if snapshot is not None:
        save_snapshot(snapshot, frame, reading, verdict.caption)
        yield Finding("snapshot", "ok", str(snapshot))


def _check_timing(capture: Capture, times_s: list[float], wanted_fps: float) -> Iterator[Finding]:
    camera, timekeeper = capture.camera, capture.timekeeper
    settled_s = times_s[len(times_s) // 2 - 1 :]  # By then the clock is corrected.
    fps = (len(settled_s) - 1) / (settled_s[-1] - settled_s[0] or 1)
    lost = camera.lost_frames + capture.dropped
    steady = fps > (0.9 * wanted_fps if camera.takes_settings else _WHOLE_BAND_FPS) and not lost
    remedy = SMALLER_STREAM if camera.is_buffered and lost else "Add light, or shorten the exposure."
    remedy += " Use a USB 3 port." * camera.takes_settings
    yield finding_of(
        "frame rate", steady, f"{fps:.1f} a second, {lost} lost.", remedy, fps < 0.95 * LOWEST_FPS
    )
    if camera.has_own_clock:
        detail, _, remedy = (timekeeper.problem(time.monotonic()) or "").partition(". ")
        agreement = f"Within {max(0.001, abs(timekeeper.skew - 1)):.1%} of this box's"
        yield finding_of(
            "camera clock",
            not detail,
            f"{detail or agreement}.",
            remedy,
            timekeeper.is_unsteady(time.monotonic()),
        )
