"""Timing the networks, and the whole daemon from a frame to a subscriber."""

import json
import os
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from edge.cameras.camera import SMALLER_STREAM, Camera
from edge.config.settings import MqttSettings, Settings
from edge.daemon.service import Service
from edge.daemon.timings import latency_of
from edge.inference.network import Network
from edge.inference.reference import probe
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.signals.window import SAMPLE_HZ
from edge.simulator.cot import Cot
from edge.simulator.film import film
from edge.ward.access import Access
from edge.ward.messages import Latency
from edge.ward.subscriber import Subscriber

WARM_UP_S = 8
_MIN_COMFORTABLE_MARGIN = 1.5  # A restless infant and a hot board each cost more.


def time_calls(call: Callable[[], object], budget_s: float = 2) -> Latency:
    """The first calls are left out."""
    for _ in range(2):
        call()
    seconds: list[float] = []
    while len(seconds) < 3 or (sum(seconds) < budget_s and len(seconds) < 300):
        started_s = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started_s)
    return latency_of(seconds)


def time_network(network: Network, budget_s: float = 2) -> Latency:
    return time_calls(partial(network, probe(network.input_shape)), budget_s)


class _Loop(Camera):
    """Two seconds of a cot, drawn beforehand and played round, so that drawing costs nothing."""

    has_own_clock = False

    def __init__(self) -> None:
        super().__init__()
        self._frames = list(film(Cot(seed=1, breaths_per_minute=60, ventilated=True), 2))
        self.sent_s: dict[int, float] = {}  # By the second that the frame completes.

    def frames(self) -> Iterator[Frame]:
        started_s = time.monotonic()
        for index in count():
            time.sleep(max(0, started_s + index / SAMPLE_HZ - time.monotonic()))
            if (index + 1) % SAMPLE_HZ == 0:
                self.sent_s[len(self.sent_s) + 1] = time.monotonic()
            yield replace(self._frames[index % len(self._frames)], time_s=index / SAMPLE_HZ)


@dataclass(frozen=True)
class Verdict:
    measuring_share: float  # Of real time, in the one thread that measures.
    processor_share: float  # Of all the cores, with capture and decoding.
    late_seconds: int  # Readings that were `overloaded`.

    @property
    def margin(self) -> float:
        """How many times as fast as real time the box could go."""
        return 1 / max(self.measuring_share, self.processor_share, 1e-3)

    @property
    def keeps_up(self) -> bool:
        return self.margin > 1 and not self.late_seconds

    def describe(self, is_network_camera: bool) -> str:
        load = (
            f"measuring takes {self.measuring_share:.0%} of real time, and the daemon "
            f"{self.processor_share:.0%} of all the processor's cores"
        )
        remedy = " Stop other programs, and see the power mode and the heat in `nicu-edge doctor`."
        remedy += f" The camera may be too large. {SMALLER_STREAM}" * is_network_camera
        if not self.keeps_up:
            return f"This box does NOT keep up: {load}, and {self.late_seconds} readings were overloaded.{remedy}"
        said = f"This box keeps up, with a margin of {self.margin:.1f} times real time: {load}."
        return said + f" That is little.{remedy}" * (self.margin < _MIN_COMFORTABLE_MARGIN)


class _Mark(NamedTuple):
    wall_s: float
    measuring_s: float
    processor_s: float


def time_daemon(settings: Settings, broker: str, seconds: float) -> dict[str, Latency]:
    return judge_daemon(settings, broker, seconds)[0]


def judge_daemon(
    settings: Settings, broker: str, seconds: float, camera: Camera | None = None
) -> tuple[dict[str, Latency], Verdict]:
    """Each stage of the real daemon after its warm-up: by default on a simulated 500×500 cot at 20 fps."""
    source = camera or _Loop()
    delays: list[float] = []
    marks: list[_Mark] = []
    flags: list[str] = []

    def receive(topic: str, payload: bytes, _retained: bool) -> None:
        now_s, measuring = time.monotonic(), service.measuring
        if not topic.endswith("/vitals") or measuring is None or service.stopping.is_set():
            return
        if (vitals := json.loads(payload))["seq"] >= WARM_UP_S:
            if not marks:
                service.timings.seconds.clear()
            marks.append(_Mark(now_s, measuring.busy_s, time.process_time()))
            flags.extend(vitals["flags"])
            if isinstance(source, _Loop) and source.sent_s:
                delays.append(now_s - source.sent_s[len(source.sent_s)])
            if len(marks) >= seconds:
                service.stopping.set()

    with TemporaryDirectory() as state:
        own = {
            "broker": broker,
            "mqtt": MqttSettings(),
            "ward": "bench",
            "bed": "1",
            "state_dir": Path(state),
        }
        service = Service(settings.model_copy(update=own | {"record": Settings().record}), source)
        with Subscriber(Access(broker, MqttSettings()), "bench", ["nicu/bench/1/vitals"], receive, qos=0):
            limit = threading.Timer(seconds + 300, service.stopping.set)
            limit.daemon = True
            limit.start()
            service.run()
    if len(marks) < 2 or "camera_lost" in flags:
        cause = (
            service.capture.state.problem
            or f"It must give frames for over {WARM_UP_S + 2} s without a break."
        )
        raise InputError(f"The source could not be timed. {cause}")
    wall_s, measuring_s, processor_s = (last - first for first, last in zip(marks[0], marks[-1], strict=True))
    cores = len(os.sched_getaffinity(0))
    verdict = Verdict(measuring_s / wall_s, processor_s / wall_s / cores, flags.count("overloaded"))
    return service.timings.latencies() | (
        {"frame to subscriber": latency_of(delays)} if delays else {}
    ), verdict
