"""Compiled engines on disk: built when missing, and verified before they are used."""

import hashlib
import logging
import re
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.inference.network import InferenceError
from edge.inference.reference import disagreement
from edge.inference.worker_link import Worker, WorkerKilledError, WorkerLostError
from edge.signals.arrays import Array

log = logging.getLogger(__name__)

_BUILD_TIMEOUT_S = 3600
_LOAD_TIMEOUT_S = 120
_LEGACY_KILLED_MESSAGE = "the TensorRT worker died"
_MAX_RELATIVE_ERROR = {"fp32": 0.01, "fp16": 0.03}


@dataclass(frozen=True)
class Engine:
    path: Path
    precision: str
    input_type: str
    output_type: str
    output_shape: tuple[int, ...]

    def run(self, worker: Worker, batch: Array, within_s: float) -> Array:
        data = np.ascontiguousarray(batch, self.input_type).data.cast("B")
        output = worker.ask({"do": "run", "engine": str(self.path)}, within_s, data)[1]
        return (
            np.frombuffer(output, self.output_type).reshape(self.output_shape).astype(np.float32, copy=False)
        )


class EngineStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._crashed_on: set[Path] = set()
        self._rebuilt: set[Path] = set()

    def prepare(self, worker: Worker, model: Path, example: Array, expected: Array, fp16: bool) -> Engine:
        """Loads the model's engine into the worker. FP16 is used only where it agrees with FP32 on this GPU."""
        if not (fp16 and worker.about["fp16"]):
            return self._verified(worker, model, "fp32", example, expected)
        path = self._path(worker, model, "fp16")
        verdict = path.with_suffix(".verdict")
        if not verdict.exists():
            exact = self._verified(worker, model, "fp32", example, expected)
            try:
                self._verified(worker, model, "fp16", example, exact.run(worker, example, _LOAD_TIMEOUT_S))
                found = "agrees"
            except WorkerLostError:
                raise
            except InferenceError as error:
                log.warning("%s stays at FP32: %s.", model.name, error)
                found = "differs"
            worker.ask(
                {"do": "unload", "engine": str(exact.path if found == "agrees" else path)}, _LOAD_TIMEOUT_S
            )
            verdict.write_text(found)
        return self._verified(
            worker, model, "fp16" if verdict.read_text() == "agrees" else "fp32", example, expected
        )

    def _path(self, worker: Worker, model: Path, precision: str) -> Path:
        digest = hashlib.sha256(model.read_bytes()).hexdigest()[:16]
        return self._folder / f"{model.stem}-{digest}-{_platform(worker)}-{precision}.engine"

    def _verified(
        self, worker: Worker, model: Path, precision: str, example: Array, expected: Array
    ) -> Engine:
        path = self._path(worker, model, precision)
        # Release 0.2 also cached an out-of-memory kill as a failed build, with this message.
        if (failed := path.with_suffix(".failed")).exists() and failed.read_text() != _LEGACY_KILLED_MESSAGE:
            raise InferenceError(
                f"{failed.read_text()} (remembered; `nicu-edge build-engines --retry` tries again)"
            )
        if path.exists():
            try:
                if path in self._crashed_on:
                    raise InferenceError("it crashed the worker")
                return self._load(worker, path, precision, example, expected)
            except WorkerKilledError:
                raise
            except WorkerLostError:
                self._crashed_on.add(path)
                raise
            except InferenceError as error:
                if path in self._rebuilt:
                    raise
                log.warning("The engine for %s is unusable (%s), and is built again.", model.name, error)
        try:
            self._build(worker, model, path, precision)
            self._rebuilt.add(path)
            self._crashed_on.discard(path)
            return self._load(worker, path, precision, example, expected)
        except WorkerKilledError:
            raise  # Memory may be free at the next start.
        except InferenceError as error:
            # A build can take an hour to fail, so its failure is cached. A shutdown is not a failure.
            if not worker.was_dismissed and worker.process.poll() not in (-signal.SIGTERM, -signal.SIGINT):
                failed.write_text(
                    f"{error} in the build" if str(error) == _LEGACY_KILLED_MESSAGE else str(error)
                )
            raise

    def _build(self, worker: Worker, model: Path, path: Path, precision: str) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        log.info(
            "Building %s at %s for %s. This can take minutes.", model.name, precision, worker.about["gpu"]
        )
        timings, started_s = self._folder / f"{_platform(worker)}.timings", time.monotonic()
        files = {"model": str(model), "engine": str(path), "timings": str(timings)}
        worker.ask({"do": "build", "fp16": precision == "fp16", **files}, _BUILD_TIMEOUT_S)
        log.info("Built %s in %.0f s.", model.name, time.monotonic() - started_s)
        path.with_suffix(".built").write_text(f"{time.monotonic() - started_s:.0f} s")

    @staticmethod
    def _load(worker: Worker, path: Path, precision: str, example: Array, expected: Array) -> Engine:
        about = worker.ask({"do": "load", "engine": str(path)}, _LOAD_TIMEOUT_S)[0]
        engine = Engine(path, precision, about["input"], about["output"], tuple(about["shape"]))
        tolerance = _MAX_RELATIVE_ERROR["fp16" if about["input"] == "float16" else precision]
        if not (error := disagreement(engine.run(worker, example, _LOAD_TIMEOUT_S), expected)) < tolerance:
            raise InferenceError(f"its answers differ from the reference by {error:.1%}")
        return engine


def forget_failures(folder: Path) -> None:
    for each in (*folder.glob("*.failed"), *folder.glob("*.verdict")):
        each.unlink()


def _platform(worker: Worker) -> str:
    return re.sub(r"[^\w.]+", "_", f"trt{worker.about['tensorrt']} {worker.about['gpu']}")
