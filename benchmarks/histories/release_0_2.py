"""The model's box and station on release 0.2's code, to show that it finds that release's faults.

It runs only where `edge` is that release. It prints the first violation of each history, as JSON.
"""

import json
import logging
import sqlite3
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from benchmarks.histories.__main__ import violations
from benchmarks.histories.box import LIMITS, Box
from benchmarks.histories.station import Station
from benchmarks.histories.world import Parts


def _released(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"edge.{module}"), name)


class ReleasedBox(Box):
    has_rival = False  # That release's name for `has_duplicate_publisher`.

    def open_parts(self, confirm: Callable[[Any], None]) -> tuple[Any, Any]:
        memory = _released("daemon.memory.Memory")(self.folder, "a", self.bed)
        control = _released("daemon.steering.Steering")(("a", self.bed), LIMITS, memory, confirm)
        return memory, SimpleNamespace(on_control=control.offer, apply=control.steer, on_reading=control.note)

    def settle_disk(self) -> None:
        """Its writing thread has caught up once it waits for news again."""
        while not self.memory._news._waiters:
            time.sleep(0.0001)

    def kill(self) -> None:
        super().kill()
        self.memory.close(1)


class ReleasedStation(Station):
    def open_parts(self) -> None:
        self.history = _released("station.history.History")(self.folder, 1e7)
        self.beds = _released("station.beds.Beds")(self.expected, 10, self.history)
        self.actions = _released("station.desk.Desk")(self.beds, self.history)
        self._publisher = _released("station.courier.Courier")(self.beds, self.actions, self.history)
        access = _released("ward.access.Access")(
            "mqtt://127.0.0.1:1", _released("config.settings.MqttSettings")()
        )
        self._feed = _released("station.feed.Feed")(access, self.beds, self.history, self._publisher)
        self._feed._news.wait_for = lambda *_: None

    def on_message(self, topic: str, payload: bytes, retained: bool, is_live: bool) -> None:
        with suppress(sqlite3.Error, ValueError):  # Its subscriber logs these, and drops the message.
            (self._feed._take_live if is_live else self._feed._take_kept)(topic, payload, retained)

    def pass_second(self) -> None:
        for task in (self.beds.pass_time, lambda: self._publisher.deliver(self.link)):
            with self.history.guarded():
                task()


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    found = violations(
        range(int(sys.argv[1])), Parts(ReleasedBox, ReleasedStation, is_current=False), Counter()
    )
    print(json.dumps([{"seed": seed, "kind": each.kind, "text": str(each)} for seed, each in found.items()]))
