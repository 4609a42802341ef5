"""The daemon as a real process against Mosquitto: start, memory, delay, the worker and the Basler emulator."""

import json
import os
import subprocess
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from benchmarks.releases import unpacked
from benchmarks.rig import MessageLog, Mosquitto, Process, nicu_edge, wait_for
from edge.daemon import board
from edge.diagnosis.speed import time_calls
from edge.inference.engine_store import Engine
from edge.inference.reference import probe
from edge.inference.worker_link import Worker
from edge.reporting.table import markdown
from edge.simulator.cot import Cot
from edge.simulator.film import film
from edge.ward.messages import Latency

_EMULATED_S, _TIMED_S = 300, 128
_TIME_DAEMON = f"""
import json, sys
from edge.config.settings import Settings
from edge.diagnosis.speed import time_daemon
found = time_daemon(Settings(backend="onnxruntime"), sys.argv[1], {_TIMED_S})
print(json.dumps({{name: each.model_dump() for name, each in found.items()}}))
"""


def _latencies(source: Path, broker: str) -> dict[str, Latency]:
    printed = subprocess.check_output(
        [sys.executable, "-c", _TIME_DAEMON, broker], cwd=source, env=os.environ | {"PYTHONPATH": str(source)}
    )
    return {name: Latency(**each) for name, each in json.loads(printed).items()}


def delay() -> str:
    with TemporaryDirectory() as scratch, Mosquitto(Path(scratch), "set_tcp_nodelay true") as broker:
        then = _latencies(unpacked("0.1", Path(scratch)), broker.url)
        now = _latencies(Path(__file__).parents[1], broker.url)
        (python := Path(scratch, "python")).write_text(
            f'#!/bin/sh\nexec "{sys.executable}" -m benchmarks.idle_worker "$@"\n'
        )
        python.chmod(0o700)
        with closing(Worker(str(python))) as worker:
            engine = Engine(Path("idle"), "fp32", "float32", "float32", (1, 128))
            trip = time_calls(partial(engine.run, worker, probe((1, 3, 128, 8, 8)), 5))
    named = {
        "From a window's last frame to the subscriber, with YOLO running": now["frame to subscriber"],
        **{f"of which `{stage}`": now[stage] for stage in ("scene", "pulse")},
        "The whole of it in release 0.1": then["frame to subscriber"],
        "The worker's round trip for an RTRPPG call, without the GPU's work": trip,
    }
    rows = [
        [name, *(f"{value:.2f}" for _, value in each), f"{each.p99_ms / 50:.2f}"]
        for name, each in named.items()
    ]
    return markdown([["Delay", "Median ms", "p95 ms", "p99 ms", "p99 in frame periods"], *rows])


def emulator() -> str:
    """Five minutes of a cot, drawn beforehand, played as BayerRG12 at 500×500."""
    cot = Cot(seed=1)
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(folder := Path(scratch)) as broker,
        MessageLog(broker.url) as ward,
    ):
        for index, frame in enumerate(film(cot, _EMULATED_S + 10)):
            cv2.imwrite(
                str(folder / f"{index:05d}.png"), frame.pixels[..., ::-1], [cv2.IMWRITE_PNG_COMPRESSION, 0]
            )
        words = nicu_edge(
            "run",
            "--source",
            f"basler-emulator:{folder}",
            "--broker",
            broker.url,
            "--ward",
            "a",
            "--bed",
            "1",
        )
        os.sync()  # Or the daemon starts behind gigabytes of frames on their way to the disk.
        started_s = time.time()
        with Process([*words, "--state-dir", folder], folder / "log") as box:
            wait_for(lambda: len(ward.of("vitals")) >= _EMULATED_S + 2, 2 * _EMULATED_S)
            peak_mb = board.memory_mb(box.process.pid, "VmHWM")
    first_s = {
        kind: next(each.time_s for each in ward.messages if each.topic.endswith(kind)) - started_s
        for kind in ("status", "vitals")
    }
    seconds = ward.of("vitals")[9:_EMULATED_S]
    rates = [(each["stream_time_s"], each["heart_rate"]["value"]) for each in seconds if each["heart_rate"]]
    # The emulator skips no picture when it is late, so its frame rate sets the film's speed.
    fps = float(np.median([each["fps"] for each in ward.of("health")[1:]]))
    drawn, played = (
        np.mean([abs(bpm - speed * (cot.true_heart_bpm(speed * at_s) or 0)) for at_s, bpm in rates])
        for speed in (1, fps / cot.fps)
    )
    rows = [
        [
            "First message, and first vitals, after starting",
            f"{first_s['status']:.1f} s, {first_s['vitals']:.1f} s",
        ],
        ["Peak memory", f"{peak_mb:.0f} MB"],
        ["Frames lost", str(ward.of("health")[-1]["lost_frames"])],
        ["Frames a second that the emulator gave, of 20", f"{fps:.2f}"],
        ["Reported (simulated)", f"{len(rates) / len(seconds):.1%}"],
        ["Mean error against the film as played; as drawn", f"{played:.2f} bpm; {drawn:.2f} bpm"],
    ]
    return markdown([["Five minutes through the Basler emulator", ""], *rows])
