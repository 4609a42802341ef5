"""All that the first run on a real board can tell, in one file with no picture and no secret."""

import os
import platform
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from edge.config.backends import engine_folder
from edge.config.settings import Settings
from edge.daemon import board
from edge.inference.gpu import GpuNetwork, TensorRt
from edge.inference.network import Backend, InferenceError, Network
from edge.inference.onnx_runtime import OnnxNetwork
from edge.inference.reference import disagreement, probe
from edge.reporting.errors import InputError
from edge.version import __version__
from edge.ward.messages import format_time

_PACKAGES = ("numpy", "onnxruntime", "opencv-python-headless", "av", "pypylon", "paho-mqtt", "pydantic")
_BOARD_FILES = {"jetpack": "/etc/nv_tegra_release", "model": "/proc/device-tree/model"}
_PASSES = 10


def machine() -> dict[str, Any]:
    about: dict[str, Any] = {
        "machine": platform.machine(),
        "kernel": platform.release(),
        "cores": os.cpu_count(),
    }
    for name, path in _BOARD_FILES.items():
        with suppress(OSError):
            about[name] = Path(path).read_text(errors="replace").strip("\0\n")[:200]
    return about


def versions() -> dict[str, str]:
    found = {"nicu_edge": __version__, "python": platform.python_version(), "libc": platform.libc_ver()[1]}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def report_of(settings: Settings, backend: Backend) -> dict[str, Any]:
    before_c, folder = board.temperature_c(), engine_folder(settings)
    networks = {model.name: _tried(backend, model) for model in settings.options.models}
    notes = [each for each in sorted(folder.glob("*")) if each.suffix in (".built", ".failed", ".verdict")]
    return {
        "version": 1,
        "time": format_time(time.time()),
        "board": machine()
        | {"power_mode": board.power_mode(), "temperatures_c": [before_c, board.temperature_c()]},
        "versions": versions(),
        "gpu": backend.about if isinstance(backend, TensorRt) else None,
        "networks": networks,
        "builds": {each.name: each.read_text(errors="replace") for each in notes},
        "camera_settings": settings.camera.model_dump(mode="json", exclude={"pfs_file"}),
        "memory_mb": board.memory_mb(),
    }


def _tried(backend: Backend, model: Path) -> dict[str, Any]:
    try:
        plain, network = OnnxNetwork(model), backend.load(model)
        example = probe(plain.input_shape)
        found: dict[str, Any] = {"processor_ms": _median_ms(plain, example)}
        if isinstance(network, GpuNetwork):
            found |= {"precision": network.engine.precision, "gpu_ms": _median_ms(network, example)}
            found["disagreement"] = min(1.0, round(disagreement(network(example), plain(example)), 6))
        return found
    except (InputError, InferenceError) as error:
        return {"failed": str(error)}


def _median_ms(network: Network, example: np.ndarray) -> float:
    seconds = []
    for _ in range(_PASSES):
        started_s = time.monotonic()
        network(example)
        seconds.append(time.monotonic() - started_s)
    return round(1000 * float(np.median(seconds)), 2)
