"""The daemon on a 1080p network camera, against bare decoding of the same stream."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from benchmarks.network_camera import RtspServer, Sender, write_clip
from benchmarks.page import Skipped
from benchmarks.rig import MessageLog, Mosquitto, Process, nicu_edge, wait_for
from edge.daemon import board
from edge.reporting.table import markdown
from edge.signals.arrays import Array
from edge.simulator.cot import Cot
from edge.simulator.film import film

FPS, CLIP_S = 25, 12
_WARM_UP_S, _TIMED_S = 15, 40
_STREAMS = {
    "H.264, 4 Mbit/s": ("libx264", 4),
    "H.264, 2 Mbit/s": ("libx264", 2),
    "H.265, 4 Mbit/s": ("libx265", 4),
}
_BARE = """import av, sys
with av.open(sys.argv[1], options={"rtsp_transport": "tcp"}) as stream:
    stream.streams.video[0].thread_count = 1
    for _ in stream.decode(video=0):
        pass
"""


def pictures() -> Iterator[Array]:
    rng = np.random.default_rng(0)
    noise = rng.integers(0, 7, (1180, 2020, 1), np.uint8).repeat(3, 2)
    for frame in film(Cot(seed=1, side=360, fps=FPS), CLIP_S):
        wide = cv2.copyMakeBorder(frame.pixels, 0, 0, 140, 140, cv2.BORDER_REPLICATE)
        top, left = rng.integers(0, 100, 2)
        yield cv2.add(cv2.resize(wide, (1920, 1080)), noise[top : top + 1080, left : left + 1920])


def encoded(path: Path, codec: str, megabits: int) -> Path:
    return write_clip(path, pictures(), FPS, codec, g=str(2 * FPS), b=f"{megabits}M", preset="superfast")


def measure(clip: Path) -> list[str]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker, server = stack.enter_context(Mosquitto(folder)), stack.enter_context(RtspServer(folder))
        ward = stack.enter_context(MessageLog(broker.url))
        stack.enter_context(Sender(server.address(), clip, FPS))
        words = nicu_edge(
            "run", "--source", server.address(), "--broker", broker.url, "--ward", "a", "--bed", "1"
        )
        box = stack.enter_context(Process([*words, "--state-dir", folder], folder / "box.log"))
        bare = stack.enter_context(
            Process([sys.executable, "-c", _BARE, server.address()], folder / "bare.log")
        )
        wait_for(lambda: len(ward.of("vitals")) >= _WARM_UP_S)
        before, lost = np.array([box.processor_s, bare.processor_s]), ward.of("health")[-1]["lost_frames"]
        time.sleep(_TIMED_S)
        ours_ms, bare_ms = 1000 * (np.array([box.processor_s, bare.processor_s]) - before) / _TIMED_S
        lost, peak_mb = ward.of("health")[-1]["lost_frames"] - lost, board.memory_mb(box.process.pid, "VmHWM")
    if lost:
        raise Skipped(f"The daemon lost {lost} frames, and so did less work. Run it on an idle machine.")
    return [f"{ours_ms:.0f}", f"{bare_ms:.0f}", f"{ours_ms / bare_ms:.2f}", f"{peak_mb:.0f}", str(lost)]


def network() -> str:
    with TemporaryDirectory() as scratch:
        rows = [
            [name, *measure(encoded(Path(scratch, "clip.mp4"), *each))] for name, each in _STREAMS.items()
        ]
    headings = [
        "Processor ms for each second",
        "Daemon",
        "Bare decoding",
        "Ratio",
        "Peak memory, MB",
        "Frames lost",
    ]
    return markdown([headings, *rows])
