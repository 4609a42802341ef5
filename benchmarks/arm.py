"""Whether another Python, given as a command, grabs from pylon's emulator and reads a video as this one does."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cv2

from benchmarks.rig import wait_for
from edge.cameras.recorder import Recorder
from edge.config.settings import RecordSettings
from edge.simulator.cot import Cot
from edge.simulator.film import film

_SECONDS = 14
_GRAB = """
import platform, sys
from edge.cameras.sources import camera_for
from edge.config.settings import CameraSettings
from edge.signals.kernels import compiled
frame = next(camera_for("basler-emulator:" + sys.argv[1], CameraSettings()).frames())
print(platform.machine(), frame.layout, frame.bits, *frame.size, int(frame.pixels.sum()), len(compiled()))
"""


def _output(python: list[str], *words: object) -> str:
    return subprocess.run([*python, *map(str, words)], stdout=subprocess.PIPE, text=True, check=True).stdout


def _alike(ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    """To the last printed digit, which rounding may turn."""
    rates = [(ours[name], theirs[name]) for name in ("heart_rate", "respiratory_rate")]
    return ours["flags"] == theirs["flags"] and all(
        a == b or (a and b and abs(a["value"] - b["value"]) < 0.11) for a, b in rates
    )


def compare(other: list[str]) -> str:
    with TemporaryDirectory() as scratch:
        recorder = Recorder(video := Path(scratch, "video"), RecordSettings(keep_free_gb=0), dict)
        for count, frame in enumerate(film(Cot(seed=1, side=144), _SECONDS), 1):
            recorder.add(frame)
            wait_for(lambda count=count: recorder.frames > count - 20)  # type: ignore[misc]
        recorder.close(60)
        (pictures := Path(scratch, "pictures")).mkdir()
        cv2.imwrite(str(pictures / "cot.png"), frame.pixels)
        grabs = [_output(each, "-c", _GRAB, pictures).split() for each in ([sys.executable], other)]
        ours, theirs = (
            [
                json.loads(line)
                for line in _output(
                    each, "-m", "edge.cli", "analyse", video, "--backend=onnxruntime"
                ).splitlines()
            ]
            for each in ([sys.executable], other)
        )
    same, rates = sum(map(_alike, ours, theirs)), sum(bool(each["heart_rate"]) for each in theirs)
    if grabs[0][1:] != grabs[1][1:] or not same == len(ours) == len(theirs) or not rates:
        sys.exit(f"They differ. Frames: {grabs}. Readings alike: {same} of {len(ours)}, with {rates} rates.")
    return f"On {grabs[1][0]}, the emulator's frame and {same} readings ({rates} with a rate) are as on {grabs[0][0]}."


if __name__ == "__main__":
    print(compare(sys.argv[1:]))
