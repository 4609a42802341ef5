"""Timing the networks, and the whole daemon from a frame to a subscriber."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from edge.cameras.camera import Camera
from edge.config.settings import MqttSettings, Settings
from edge.daemon.service import Service
from edge.daemon.timings import latency_of
from edge.inference.network import Network
from edge.inference.reference import probe
from edge.pictures.frame import Frame
from edge.signals.window import SAMPLE_HZ
from edge.simulator.cot import Cot
from edge.simulator.film import film
from edge.ward.access import Access
from edge.ward.messages import Latency
from edge.ward.subscriber import Subscriber

_WARM_UP_S = 8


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


def time_network(network: Network) -> Latency:
    return time_calls(partial(network, probe(network.input_shape)))


class _Loop(Camera):
    """Two seconds of a cot, drawn beforehand and played round, so that drawing costs nothing."""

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


def time_daemon(settings: Settings, broker: str, seconds: float) -> dict[str, Latency]:
    """Each stage of the real daemon on a simulated 500×500 cot at 20 fps, after its warm-up."""
    camera = _Loop()
    delays: list[float] = []

    def receive(topic: str, payload: bytes, _retained: bool) -> None:
        now_s = time.monotonic()
        if topic.endswith("/vitals") and json.loads(payload)["seq"] >= _WARM_UP_S:
            if not delays:
                service.timings.seconds.clear()
            delays.append(now_s - camera.sent_s[len(camera.sent_s)])
            if len(delays) >= seconds:
                service.stopping.set()

    with TemporaryDirectory() as state:
        own = {
            "broker": broker,
            "mqtt": MqttSettings(),
            "ward": "bench",
            "bed": "1",
            "state_dir": Path(state),
        }
        service = Service(settings.model_copy(update=own | {"record": Settings().record}), camera)
        with Subscriber(Access(broker, MqttSettings()), "bench", ["nicu/bench/1/vitals"], receive, qos=0):
            limit = threading.Timer(seconds + 300, service.stopping.set)
            limit.daemon = True
            limit.start()
            service.run()
    return service.timings.latencies() | {"frame to subscriber": latency_of(delays)}
