"""A real station process on loopback, for the benchmarks and the tests."""

import json
import urllib.request
from pathlib import Path
from typing import Any
from urllib.error import HTTPError

from benchmarks.rig import Process, nicu_edge, wait_for
from edge.ward.embedded import free_port


class Station(Process):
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
