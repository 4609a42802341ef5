"""A real station on loopback, for the benchmarks and the tests."""

import json
import urllib.request
from pathlib import Path
from typing import Any
from urllib.error import HTTPError

from benchmarks.rig import Process, nicu_edge, wait_for
from edge.config.settings import Settings
from edge.station.server import serving
from edge.ward.embedded import free_port


class Client:
    url: str

    def request(self, path: str, method: str = "GET", body: object = None, **headers: str) -> tuple[int, str]:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(
                urllib.request.Request(
                    self.url + path,
                    None if body is None else json.dumps(body).encode(),
                    headers=headers,
                    method=method,
                ),
                timeout=30,
            ) as answer:
                return answer.status, answer.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()

    def get(self, path: str) -> Any:
        return json.loads(self.request(path)[1])


class Station(Client, Process):
    def __init__(self, folder: Path, broker: str, source: Path | None = None, **settings: object) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        words = nicu_edge(
            "station",
            "--broker",
            broker,
            "--listen",
            f"127.0.0.1:{self.port}",
            "--state-dir",
            folder / "station",
        )
        variables = {f"NICU_EDGE_STATION_{key.upper()}": str(value) for key, value in settings.items()}
        super().__init__(words, folder / "station.log", variables, source)

    def start(self) -> None:
        starts = self.log.count("The station is at") if self._log.exists() else 0
        super().start()
        wait_for(lambda: self.log.count("The station is at") > starts)


class ThreadedStation(Client):
    """In the caller's process, which spares the second that a new one takes to import. It cannot be killed."""

    def __init__(self, folder: Path, broker: str, **settings: object) -> None:
        station = {"listen": f"127.0.0.1:{free_port()}", **settings}
        own = Settings.model_validate({"broker": broker, "state_dir": folder / "station", "station": station})
        self._serving = serving(own, any_port=True)

    def __enter__(self) -> "ThreadedStation":
        self.url = self._serving.__enter__()
        self.port = int(self.url.rpartition(":")[2])
        return self

    def __exit__(self, *_: object) -> None:
        self._serving.__exit__(None, None, None)
