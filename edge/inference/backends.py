"""Choosing between TensorRT and ONNX Runtime."""

import logging
import os
import sys
from importlib.util import find_spec
from pathlib import Path

from edge.config.settings import Settings
from edge.errors import InputError
from edge.inference.network import Backend, InferenceError
from edge.inference.onnx_runtime import OnnxRuntime

log = logging.getLogger(__name__)

_SYSTEM_PYTHON = "/usr/bin/python3"


def open_backend(settings: Settings) -> Backend:
    if settings.backend == "onnxruntime":
        return OnnxRuntime()
    from edge.inference.gpu import TensorRt

    wanted = settings.tensorrt
    python = wanted.python or (sys.executable if find_spec("tensorrt") else _SYSTEM_PYTHON)
    try:
        return TensorRt(python, engine_folder(settings), wanted.precision, settings.backend == "auto")
    except InferenceError as error:
        if settings.backend == "tensorrt":
            raise InputError(
                f"TensorRT or its GPU cannot be used ({error}). On a Jetson, run deploy/install.sh or set "
                "tensorrt.python; elsewhere, use --backend onnxruntime."
            ) from None
        log.warning("FALLING BACK to ONNX Runtime on the processor, as TensorRT cannot be used (%s).", error)
        return OnnxRuntime()


def engine_folder(settings: Settings) -> Path:
    if settings.state_dir:
        return settings.tensorrt.engine_dir or settings.state_dir / "engines"
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return settings.tensorrt.engine_dir or Path(cache, "nicu-edge", "engines")
