"""The daemon's back end: it measures at once on the processor, and moves to the GPU as engines become ready."""

import logging
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from edge.config.backends import open_gpu
from edge.config.settings import Settings
from edge.inference.gpu import GpuNetwork, TensorRt
from edge.inference.network import InferenceError, Network
from edge.inference.onnx_runtime import OnnxNetwork
from edge.reporting.errors import InputError
from edge.signals.arrays import Array

log = logging.getLogger(__name__)

_MIN_MEMORY_FOR_TWO_WORKERS_MB = 3000
"""Each takes up to 630 MB for CUDA and its libraries, and a 2 GB Nano has room for one."""


class SwappableNetwork:
    """It keeps its processor's copy, which also answers while the GPU's worker is being restarted."""

    def __init__(self, plain: OnnxNetwork) -> None:
        self.plain = plain
        self.input_shape, self.output_shape, self.metadata = (
            plain.input_shape,
            plain.output_shape,
            plain.metadata,
        )
        self.compiled: GpuNetwork | None = None

    def __call__(self, batch: Array) -> Array:
        if self.compiled is not None:
            try:
                return self.compiled(batch)
            except InferenceError:
                pass  # The worker's owner has logged it.
        return self.plain(batch)


class BackgroundBackend:
    """Where memory allows, the detector has a worker of its own, so that it never holds up a reading.

    With `backend = "tensorrt"` nothing runs on the processor, and `load` waits for its engine.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._is_strict = settings, settings.backend == "tensorrt"
        self._networks: dict[Path, SwappableNetwork] = {}
        self._lanes: dict[bool, TensorRt] = {}
        self._opened: list[TensorRt] = []
        self._closed = False

    @property
    def name(self) -> str:
        slow = [path.name for path, each in self._networks.items() if each.compiled is None]
        if not self._is_strict and len(slow) == len(self._networks):
            return "onnxruntime"
        return f"tensorrt, with {', '.join(slow)} on onnxruntime" if slow else "tensorrt"

    def load(self, model: Path) -> Network:
        if self._is_strict:
            return self._backend_for(self._is_detector(model)).load(model)
        if model not in self._networks:
            self._networks[model] = SwappableNetwork(OnnxNetwork(model))
        return self._networks[model]

    def compile_in_background(self, changed: Callable[[], None]) -> None:
        """Once every network is loaded. `changed` is called, from another thread, when `name` may have."""
        if self._settings.backend == "auto":
            threading.Thread(target=self._compile, args=(changed,), name="compile", daemon=True).start()

    def close(self) -> None:
        self._closed = True
        for each in self._opened:
            each.close()

    def _compile(self, changed: Callable[[], None]) -> None:
        try:
            waiting = sorted(self._networks, key=self._is_detector)
            while waiting:
                built = self._build_some(waiting)
                if not built:
                    continue
                # All are loaded before any is used, as loading one would hold up the others.
                loaded = {model: self._backend_for(self._is_detector(model)).load(model) for model in built}
                for model, network in loaded.items():
                    self._networks[model].compiled = network if isinstance(network, GpuNetwork) else None
                log.info("Now on %s.", self.name)
                changed()
        except Exception as error:  # Also of a worker that `close` ended while it was starting.
            if not self._closed:
                log.warning("FALLING BACK to ONNX Runtime on the processor. %s", error)

    def _build_some(self, waiting: list[Path]) -> list[Path]:
        """Takes from `waiting` those that share a worker. Their builder has low priority, and ends before it starts."""
        with closing(self._open(in_background=True)) as builder:
            is_detector = self._is_detector(waiting[0])
            models = [
                each for each in waiting if _is_small(builder) or self._is_detector(each) == is_detector
            ]
            del waiting[: len(models)]
            return [each for each in models if isinstance(builder.load(each), GpuNetwork)]

    def _backend_for(self, is_detector: bool) -> TensorRt:
        if is_detector not in self._lanes:
            shared = next(filter(_is_small, self._lanes.values()), None)
            self._lanes[is_detector] = shared or self._open(in_background=False)
        return self._lanes[is_detector]

    def _open(self, in_background: bool) -> TensorRt:
        if self._closed:
            raise InputError("The daemon is stopping.")
        self._opened.append(gpu := open_gpu(self._settings, in_background))
        return gpu

    def _is_detector(self, model: Path) -> bool:
        return model == self._settings.options.detector_model


def _is_small(gpu: TensorRt) -> bool:
    return bool(gpu.about["memory_mb"] < _MIN_MEMORY_FOR_TWO_WORKERS_MB)
