"""The checks of a box that need no camera. Each finding comes with its remedy."""

import secrets
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from edge.config.settings import Settings
from edge.daemon import board
from edge.inference.gpu import GpuNetwork, TensorRt
from edge.inference.network import Backend
from edge.signals.kernels import compiled
from edge.ward.access import Access
from edge.ward.subscriber import Subscriber

_HOT_C = 80
_SPOOL_GB = 0.2
_RELEASED_S = 1_796_000_000
"""A clock that shows a time before this was never set."""


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["ok", "warning", "failed"]
    detail: str
    remedy: str = ""


def finding_of(check: str, good: bool, detail: str, remedy: str, grave: bool = False) -> Finding:
    return (
        Finding(check, "ok", detail)
        if good
        else Finding(check, "failed" if grave else "warning", detail, remedy)
    )


def check_inference(settings: Settings, backend: Backend) -> Iterator[Finding]:
    if isinstance(backend, TensorRt):
        yield Finding("GPU", "ok", f"{backend.about['gpu']}, TensorRT {backend.about['tensorrt']}")
    else:
        remedy = "On a Jetson, run deploy/install.sh, or set tensorrt.python."
        yield finding_of(
            "GPU", settings.backend == "onnxruntime", "Not used: the networks run on the processor.", remedy
        )
    networks = {model.stem: backend.load(model) for model in settings.options.models}
    ready = [
        f"{name} ({each.engine.precision if isinstance(each, GpuNetwork) else 'processor'})"
        for name, each in networks.items()
    ]
    whole = not isinstance(backend, TensorRt) or backend.name == "tensorrt"
    yield finding_of("engines", whole, ", ".join(ready), "Run `nicu-edge build-engines --retry` to see why.")
    detail = "Compiled." if compiled() else "Not compiled, so measuring takes more processor time."
    yield finding_of("pixel loops", bool(compiled()), detail, "Install gcc, and then this release again.")


def check_broker(settings: Settings) -> Iterator[Finding]:
    if settings.broker is None:
        yield Finding("broker", "failed", "None is set.", "Set broker, or give --broker.")
        return
    access = Access(settings.broker, settings.mqtt)
    about = f"nicu/{settings.ward or '+'}/{settings.bed or '+'}/status"
    with Subscriber(access, f"doctor-{secrets.token_hex(4)}", [about], lambda *_: None) as link:
        for _ in range(50):
            if link.connected.wait(0.1) or link.state.problem:
                break
        if not link.connected.is_set():
            cause = (link.state.problem or f"{access.address} does not answer.").removesuffix(" Retrying.")
            yield Finding("broker", "failed", cause, "Mend that, or correct the setting broker.")
            return
    detail = f"Logged in at {access.address}{' over TLS' if access.address.tls else ', in plain text'}."
    yield finding_of(
        "broker", not access.is_exposed, detail, "Use mqtts://, as others on the network can read it."
    )


def check_clock(_settings: Settings) -> Iterator[Finding]:
    try:
        status = subprocess.run(["timedatectl", "status"], capture_output=True, text=True, timeout=3).stdout
    except (OSError, subprocess.TimeoutExpired):
        status = ""
    synchronised = "synchronized: yes" in status
    detail = (
        f"{time.strftime('%Y-%m-%d %H:%M:%S %Z')}, {'' if synchronised else 'not known to be '}synchronised."
    )
    remedy = "Name the hospital's time server in /etc/systemd/timesyncd.conf. A wrong clock fails TLS."
    yield finding_of("clock", synchronised, detail, remedy, grave=time.time() < _RELEASED_S)


def check_disk(settings: Settings) -> Iterator[Finding]:
    folder = settings.state_folder(settings.ward or "ward", settings.bed or "bed").absolute()
    nearest = next(each for each in (folder, *folder.parents) if each.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        yield Finding(
            "disk", "failed", f"{nearest}: {error.strerror}.", "Run as the service's user, or set state_dir."
        )
        return
    free_gb = shutil.disk_usage(nearest).free / 1e9
    yield finding_of(
        "disk",
        free_gb > _SPOOL_GB,
        f"{free_gb:.1f} GB free for {folder}.",
        "Free some: a full spool needs 0.2 GB.",
    )


def check_board(_settings: Settings, root: Path = board.ROOT) -> Iterator[Finding]:
    mode, heat_c = board.power_mode(root), board.temperature_c(root)
    yield finding_of(
        "power mode",
        mode != "5W",
        mode or "This is not a Jetson.",
        "Run `sudo nvpmodel -m 0`, on a 4 A supply.",
    )
    detail = "No sensor." if heat_c is None else f"{heat_c:.0f} °C"
    yield finding_of("heat", (heat_c or 0) < _HOT_C, detail, "Fit a fan, and keep the vents clear.")
