"""Networks on the GPU, through TensorRT in a worker process that is restarted when it fails."""

import logging
import threading
import time
from pathlib import Path

from edge.inference.engine_store import Engine, EngineStore
from edge.inference.network import InferenceError, Network
from edge.inference.onnx_runtime import OnnxNetwork
from edge.inference.reference import probe, stored_reference
from edge.inference.worker_link import Worker, WorkerLostError
from edge.reporting.changes import StateLogger
from edge.reporting.errors import InputError
from edge.signals.arrays import Array

log = logging.getLogger(__name__)

_MIN_TIMEOUT_S = 1.5
_MAX_BACKOFF_S = 30


class GpuNetwork:
    def __init__(self, backend: "TensorRt", plain: OnnxNetwork) -> None:
        self._backend, self.path = backend, plain.path
        self.input_shape, self.output_shape, self.metadata = (
            plain.input_shape,
            plain.output_shape,
            plain.metadata,
        )
        stored = stored_reference(plain.path)
        self.expected = plain(probe(plain.input_shape)) if stored is None else stored
        self.engine: Engine
        self.timeout_s = _MIN_TIMEOUT_S

    def __call__(self, batch: Array) -> Array:
        if batch.shape != self.input_shape:
            raise InferenceError(f"{self.path.name} takes {self.input_shape}, not {batch.shape}.")
        return self._backend.run(self, batch)


class TensorRt:
    """Thread-safe: calls are serialised. With `fall_back`, a model that fails runs on the CPU."""

    def __init__(
        self,
        python: str,
        folder: Path,
        precision: str = "auto",
        fall_back: bool = False,
        in_background: bool = False,
    ) -> None:
        self._python, self._store, self._precision, self._fall_back = (
            python,
            EngineStore(folder),
            precision,
            fall_back,
        )
        self._in_background = in_background
        self.worker: Worker | None = Worker(python, in_background)
        self._newest = self.worker
        self.about = self.worker.about
        self._networks: dict[Path, GpuNetwork | OnnxNetwork] = {}
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._state = StateLogger(log)

    @property
    def name(self) -> str:
        slow = [path.name for path, each in self._networks.items() if isinstance(each, OnnxNetwork)]
        return f"tensorrt, with {', '.join(slow)} on onnxruntime" if slow else "tensorrt"

    def load(self, model: Path) -> Network:
        if model not in self._networks:
            cpu_network = OnnxNetwork(model)
            try:
                self._networks[model] = self._compiled(cpu_network)
            except (InferenceError, OSError) as error:
                if not self._fall_back:
                    raise InputError(
                        f"TensorRT cannot run {model}: {error}. Export it at opset 13 with fixed shapes, "
                        "or use --backend onnxruntime."
                    ) from None
                log.warning(
                    "FALLING BACK to the processor for %s, as TensorRT cannot run it: %s.", model.name, error
                )
                self._networks[model] = cpu_network
        return self._networks[model]

    def run(self, network: GpuNetwork, batch: Array) -> Array:
        with self._lock:
            if self.worker is None:
                raise InferenceError("The TensorRT worker is being restarted.")
            try:
                return network.engine.run(self.worker, batch, network.timeout_s)
            except WorkerLostError as error:
                self.worker = None
                if not self._closed.is_set():
                    self._state.warn(f"Restarting inference: {error}.")
                    threading.Thread(target=self._restart, name="restart", daemon=True).start()
                raise

    def close(self) -> None:
        self._closed.set()
        self._newest.close()

    def _compiled(self, cpu_network: OnnxNetwork) -> GpuNetwork:
        if not cpu_network.is_fixed:
            raise InferenceError("its input has no fixed shape")
        network = GpuNetwork(self, cpu_network)
        with self._lock:
            for last_try in (False, True):  # A damaged engine can crash the worker instead of being refused.
                self.worker = self.worker or self._fresh_worker()
                try:
                    self._prepare(self.worker, network)
                    break
                except WorkerLostError:
                    self.worker = None
                    if last_try:
                        self.worker = self._fresh_worker()
                        raise
        return network

    def _prepare(self, worker: Worker, network: GpuNetwork) -> None:
        # A pulse is a small difference between large numbers, so by default only the detector uses FP16.
        fp16 = self._precision == "fp16" or (self._precision == "auto" and len(network.input_shape) == 4)
        example = probe(network.input_shape)
        network.engine = self._store.prepare(worker, network.path, example, network.expected, fp16)
        started_s = time.monotonic()
        network.engine.run(worker, example, 60)
        network.timeout_s = max(_MIN_TIMEOUT_S, 5 * (time.monotonic() - started_s))

    def _fresh_worker(self) -> Worker:
        if self._closed.is_set():
            raise InferenceError("it is closed")
        self._newest = worker = Worker(self._python, self._in_background)
        try:
            for network in list(self._networks.values()):
                if isinstance(network, GpuNetwork):
                    self._prepare(worker, network)
        except BaseException:
            worker.close()
            raise
        return worker

    def _restart(self) -> None:
        backoff_s = 0.0
        while not self._closed.wait(backoff_s):
            try:
                self.worker = self._fresh_worker()
                self._state.info("Inference is running again.")
                return
            except (InferenceError, OSError) as error:
                self._state.warn(f"Inference cannot be restarted yet: {error}.")
                backoff_s = min(2 * backoff_s + 0.5, _MAX_BACKOFF_S)
