"""Simulated time. Each machine has a wall clock of its own, which may jump."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

_EPOCH_S = 1.8e9


class Clock:
    def __init__(self) -> None:
        self.now_s = 1000.0
        self.error_s = 0.0  # Of the machine whose code is running.

    @contextmanager
    def installed(self) -> Iterator[None]:
        with (
            patch.object(time, "monotonic", lambda: self.now_s),
            patch.object(time, "time", lambda: _EPOCH_S + self.now_s + self.error_s),
        ):
            yield

    @property
    def error_in_1970_s(self) -> float:
        return 60 - _EPOCH_S - self.now_s
