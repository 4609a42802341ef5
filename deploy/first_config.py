"""Prints the first configuration of a box or a station, for install.sh. Names stay text, whatever they hold."""

import json
import sys
from pathlib import Path


def first_config(role: str, folder: Path, worker_python: str, given: dict[str, str]) -> str:
    station = role == "station"
    defaults = (
        {"state_dir": "/var/lib/nicu-edge-station"}
        if station
        else {"source": "basler", "state_dir": "/var/lib/nicu-edge"}
    )
    tables = {"": defaults | given}
    if (folder / "username").exists():
        files = {
            "password_file": "password",
            "ca_file": "ca.crt",
            "cert_file": "client.crt",
            "key_file": "client.key",
        }
        tables["\n[mqtt]"] = {"username": (folder / "username").read_text().strip(), **files}
    if worker_python and not station:
        tables["\n[tensorrt]"] = {"python": worker_python}
    lines = ["# Every setting is described in bed.example.toml, beside this file.", "version = 1"]
    for heading, table in tables.items():
        lines += [
            heading,
            *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()),
        ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    role, folder, worker_python, *pairs = sys.argv[1:]
    given = dict(zip(pairs[::2], pairs[1::2], strict=True))
    sys.stdout.buffer.write(first_config(role, Path(folder), worker_python, given).encode())
