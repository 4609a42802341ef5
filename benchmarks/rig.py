"""Real brokers, links and processes on loopback, for the benchmarks and the tests."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from edge.config.settings import MqttSettings
from edge.ward.access import Access
from edge.ward.embedded import free_port
from edge.ward.subscriber import Subscriber

Found = TypeVar("Found")


def program(name: str) -> str:
    if (path := shutil.which(name, path=search_path())) is None:
        raise FileNotFoundError(f"{name} is missing. Get it with: make programs")
    return path


def search_path() -> str:
    fetched = Path(__file__).parents[1] / "build" / "programs" / "bin"
    return os.pathsep.join([os.environ["PATH"], "/usr/sbin", str(fetched)])


def wait_for(find: Callable[[], Found], within_s: float = 60) -> Found:
    """The limit only ends a wait that would never end; it measures nothing."""
    give_up_s = time.monotonic() + within_s
    while not (found := find()):
        if time.monotonic() > give_up_s:
            raise TimeoutError(f"Still waiting after {within_s:g} s.")
        time.sleep(0.03)
    return found


def is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """A program whose output goes to a file. It is killed on leaving a `with`."""

    def __init__(
        self, command: list[Any], log: Path, env: dict[str, str] | None = None, source: Path | None = None
    ) -> None:
        """With `source`, Python finds the packages in that folder first."""
        self._source = source
        self._command, self._log, self._env = (
            [str(each) for each in command],
            log,
            {**os.environ, **(env or {})},
        )
        self.start()

    def start(self) -> None:
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, stdout=log, stderr=log, env=self._env, cwd=self._source
            )

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait(30)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    @property
    def processor_s(self) -> float:
        ticks = Path(f"/proc/{self.process.pid}/stat").read_text().split()[13:15]
        return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

    @property
    def log(self) -> str:
        return self._log.read_text()

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()


def nicu_edge(*words: Any) -> list[Any]:
    return [sys.executable, "-m", "edge.cli", *words]


class Mosquitto(Process):
    def __init__(self, folder: Path, settings: str = "", port: int | None = None) -> None:
        """With `port`, the settings bring their own listener."""
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        listener = "" if port else f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
        config = folder / f"mosquitto-{self.port}.conf"
        config.write_text(f"user {getpass.getuser()}\n{listener}{settings}\n")
        super().__init__([program("mosquitto"), "-c", config], config.with_suffix(".log"))

    def start(self) -> None:
        super().start()
        wait_for(lambda: is_open(self.port), 20)


class Link:
    """A relay to a broker that can swallow data without closing, hold it and deliver it late, or be slow."""

    def __init__(self, port: int) -> None:
        self._port, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.bytes_per_s: float | None = None
        self.swallowing, self.flowing = False, threading.Event()
        self.flowing.set()
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self.flowing.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(("127.0.0.1", self._port))
                except OSError:
                    near.close()
                    continue
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._relay, args=pair, daemon=True).start()

    def _relay(self, source: socket.socket, sink: socket.socket) -> None:
        lost = False  # Once TCP has lost a byte, it delivers none that follow.
        with suppress(OSError), source:
            while data := source.recv(1500 if self.bytes_per_s else 65536):
                self.flowing.wait()
                if self.bytes_per_s:
                    time.sleep(len(data) / self.bytes_per_s)
                if not (lost := lost or self.swallowing):
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


class LoggedMessage(NamedTuple):
    topic: str
    body: Any
    retained: bool
    time_s: float


class MessageLog(Subscriber):
    """Keeps all that is published under `nicu/`."""

    def __init__(self, url: str, settings: MqttSettings | None = None, persistent: bool = False) -> None:
        self.messages: list[LoggedMessage] = []
        name = f"listener-{os.urandom(4).hex()}"
        super().__init__(Access(url, settings or MqttSettings()), name, ["nicu/#"], self._keep, persistent)

    def __enter__(self) -> "MessageLog":
        super().__enter__()
        wait_for(self.connected.is_set)
        return self

    def of(self, kind: str) -> list[Any]:
        return [each.body for each in self.messages if each.topic.endswith(f"/{kind}")]

    def every_reading(self) -> list[Any]:
        return self.of("vitals") + [each for batch in self.of("backfill") for each in batch]

    def publish(self, topic: str, body: object, retain: bool = False) -> None:
        assert self.connection is not None
        payload = body if isinstance(body, bytes) else json.dumps(body)
        self.connection.client.publish(topic, payload, 1, retain).wait_for_publish(10)

    def _keep(self, topic: str, payload: bytes, retained: bool) -> None:
        with suppress(ValueError, RecursionError):
            self.messages.append(LoggedMessage(topic, json.loads(payload), retained, time.time()))


def vitals(bed: str, seq: int, rate: float | None = 150, **more: Any) -> dict[str, Any]:
    """A message as a box would send it now."""
    from edge.ward.messages import format_time

    return {
        "version": 1, "ward": "a", "bed": bed, "run": "r1", "seq": seq, "time": format_time(time.time()),
        "stream_time_s": seq + 1.0, "heart_rate": rate and {"value": rate, "low": rate - 3, "high": rate + 3},
        "respiratory_rate": {"value": 44.0, "low": 41.0, "high": 47.0}, "flags": [] if rate else ["weak_signal"],
        "respiration": "breathing", "respiration_flags": [], "alarms": [], "infant_box": [1, 2, 30, 40], **more,
    }  # fmt: skip
