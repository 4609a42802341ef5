"""How long each stage has taken of late."""

import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from edge.ward.messages import Latency


class Timings:
    def __init__(self, kept: int = 200) -> None:
        self.seconds: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=kept))

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        started_s = time.perf_counter()
        yield
        self.seconds[stage].append(time.perf_counter() - started_s)

    def latencies(self) -> dict[str, Latency]:
        return {stage: latency_of(each.copy()) for stage, each in list(self.seconds.items()) if each}


def latency_of(seconds: Iterable[float]) -> Latency:
    median, p95, p99 = (round(1000 * float(each), 3) for each in np.percentile(list(seconds), [50, 95, 99]))
    return Latency(median_ms=median, p95_ms=p95, p99_ms=p99)
