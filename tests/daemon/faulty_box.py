"""The real daemon in a real process, with one fault put into it after three seconds."""

import sys
import time

from edge import cli
from edge.cameras.camera import CameraError
from edge.cameras.played import Simulated
from edge.vitals.monitor import Monitor
from edge.ward.publisher import Publisher

fault = sys.argv.pop(1)
frames, push, acknowledged, wall = Simulated.frames, Monitor.push, Publisher._acknowledged, time.time
seen = {"frames": 0, "opened": 0, "acknowledged": 0}


def faulty_frames(self):
    seen["opened"] += 1
    if fault == "absent at boot" and seen["opened"] < 4:
        raise CameraError("It is not there yet.")
    held = None
    for frame in frames(self):
        seen["frames"] += 1
        if seen["frames"] > 60 and seen["opened"] == 1:
            if fault == "stop never returns":
                time.sleep(999)
            if fault == "frozen":
                held = frame.pixels if held is None else held
                frame = type(frame)(held, frame.time_s)
            if fault == "nightfall":
                frame = type(frame)(frame.pixels // 24, frame.time_s)
        yield frame


def faulty_push(self, frame):
    if seen["frames"] > 60:
        time.sleep({"slow": 0.2, "stuck": 999}.get(fault, 0))
    if fault == "exception" and seen["frames"] in range(60, 100):
        raise ZeroDivisionError
    return push(self, frame)


def faulty_acknowledged(self, sent):
    seen["acknowledged"] += 1
    if fault == "callback" and seen["acknowledged"] == 4:
        raise ZeroDivisionError
    acknowledged(self, sent)


Simulated.frames, Simulated.reopen_when_frozen, Simulated.finds_exposure = faulty_frames, True, True
Monitor.push, Publisher._acknowledged = faulty_push, faulty_acknowledged
if fault == "clock":
    time.time = lambda: wall() + (0, 1e7, -1e7)[min(2, seen["frames"] // 60)]
sys.exit(cli.main())
