"""Choosing between TensorRT and ONNX Runtime."""

import logging
import os
import sys
from importlib.util import find_spec
from pathlib import Path

from edge.config.settings import Settings
from edge.inference.gpu import TensorRt
from edge.inference.network import Backend, InferenceError
from edge.inference.onnx_runtime import OnnxRuntime
from edge.reporting.errors import InputError

log = logging.getLogger(__name__)

_SYSTEM_PYTHON = "/usr/bin/python3"


def open_backend(settings: Settings) -> Backend:
    """For a command that may wait for its engines. The daemon uses `serving`."""
    if settings.backend == "onnxruntime":
        return OnnxRuntime()
    try:
        return open_gpu(settings)
    except InputError as error:
        if settings.backend == "tensorrt":
            raise
        log.warning("FALLING BACK to ONNX Runtime on the processor. %s", error)
        return OnnxRuntime()


def open_gpu(settings: Settings, in_background: bool = False) -> TensorRt:
    wanted = settings.tensorrt
    python = wanted.python or (sys.executable if find_spec("tensorrt") else _SYSTEM_PYTHON)
    try:
        return TensorRt(
            python, engine_folder(settings), wanted.precision, settings.backend == "auto", in_background
        )
    except InferenceError as error:
        raise InputError(
            f"TensorRT or its GPU cannot be used ({error}). On a Jetson, run deploy/install.sh or set "
            "tensorrt.python; elsewhere, use --backend onnxruntime."
        ) from None


def engine_folder(settings: Settings) -> Path:
    if settings.state_dir:
        return settings.tensorrt.engine_dir or settings.state_dir / "engines"
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return settings.tensorrt.engine_dir or Path(cache, "nicu-edge", "engines")
