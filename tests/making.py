"""Videos, patches and commands for the tests."""

import json
import os
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from benchmarks import cots
from edge import Frame, Monitor, Options


def write_video(path, frames, claimed_fps=20):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", claimed_fps)
        stream.pix_fmt, stream.time_base = "bgr0", Fraction(1, 1000)
        stream.codec_context.time_base = Fraction(1, 1000)
        for index, frame in enumerate(frames):
            if index == 0:
                stream.width, stream.height = frame.size
            picture = av.VideoFrame.from_ndarray(frame.pixels, format="rgb24")
            picture.pts, picture.time_base = round(1000 * frame.time_s), Fraction(1, 1000)
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    return path


def write_pictures(folder, frames):
    folder.mkdir(parents=True)
    for index, frame in enumerate(frames):
        cv2.imwrite(str(folder / f"{index:05d}.png"), frame.pixels[..., ::-1])
    return folder


def skin(times_s, bpm=150, side=32, depth=0.004, seed=0):
    """A patch of skin whose heart is as steady as a clock."""
    rng = np.random.default_rng(seed)
    colour = np.array([200, 150, 120]) * rng.uniform(0.9, 1.1, (side, side, 1))
    for time_s in times_s:
        pulse = 1 - depth * np.array([0.4, 1, 0.6]) * np.sin(2 * np.pi * bpm / 60 * time_s)
        yield Frame(np.round(colour * pulse + rng.normal(0, 1, colour.shape)).astype(np.uint8), float(time_s))


def seconds(length, fps=20):
    return np.arange(round(length * fps)) / fps


def bunched(times_s, stall_s, every_s, first_s=0):
    """As stamped by a receiver that stalls now and then, and takes 2 ms over each frame that has waited."""
    into_s = (times_s - first_s) % every_s
    held_s = np.where(into_s < stall_s, times_s - into_s + stall_s, times_s)
    steps_s = 0.002 * np.arange(len(times_s))
    return np.maximum.accumulate(held_s - steps_s) + steps_s


def measure(frames, **options):
    return list(Monitor(Options(**{"roi": "full", **options}), cots.backend()).watch(frames))


def watch(cot, length, **options):
    return cots.watch(cot, length, Options(**options), side=144)


def rates(readings):
    return [each.heart_rate.value for each in readings if each.heart_rate]


def assert_right(cot, readings, within=5):
    for each in readings:
        if each.heart_rate:
            assert abs(each.heart_rate.value - cot.true_heart_bpm(each.stream_time_s)) < within, each
        else:
            assert each.flags


def python_36():
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    for each in [*pyenv.glob("versions/3.6*/bin/python"), shutil.which("python3.6")]:
        if each and subprocess.run([each, "-c", ""], capture_output=True).returncode == 0:
            return str(each)
    return None


def command(*words, program="edge.cli"):
    return subprocess.run(
        [sys.executable, "-m", program, *map(str, words)], capture_output=True, text=True, timeout=600
    )


def engines(*words):
    return command(*words, program="engines.cli")


def lines_of(result):
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def assert_refused(result, *causes):
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    for cause in causes:
        assert cause in result.stderr
