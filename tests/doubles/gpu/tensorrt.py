"""Strict doubles of TensorRT 8.2, 8.5 and 10, chosen by DOUBLE_TENSORRT. Each has only its own calls."""

import enum
import os
import pickle
import subprocess
import time
import zlib

from pycuda import driver as cuda

__version__ = os.environ["DOUBLE_TENSORRT"]
_generation = tuple(int(each) for each in __version__.split(".")[:2])
_OLD_CALLS, _NEW_CALLS = _generation < (10, 0), _generation >= (8, 5)
_compute = subprocess.Popen(
    [os.environ["DOUBLE_PYTHON"], "-I", os.path.join(os.path.dirname(__file__), "compute.py")],
    stdin=subprocess.PIPE,
    stdout=subprocess.PIPE,
)

float32, float16 = DataType = enum.Enum("DataType", "FLOAT HALF")
BuilderFlag = enum.Enum("BuilderFlag", "FP16 TF32")
NetworkDefinitionCreationFlag = enum.IntEnum("NetworkDefinitionCreationFlag", {"EXPLICIT_BATCH": 0})
if _NEW_CALLS:
    MemoryPoolType = enum.Enum("MemoryPoolType", "WORKSPACE")
    TensorIOMode = enum.Enum("TensorIOMode", "INPUT OUTPUT")


def _ask(*request):
    pickle.dump(request, _compute.stdin, 3)
    _compute.stdin.flush()
    return pickle.load(_compute.stdout)


def _platform():
    return (__version__ + cuda.Device(0).name()).encode()


class Logger:
    ERROR = 1

    def __init__(self, severity):
        self.severity = severity


class _Network:
    model = None


class _Memory(bytes):
    """Only a buffer, as IHostMemory is."""

    __len__ = None


class _TimingCache:
    def __init__(self, data):
        self.data = data

    def serialize(self):
        return _Memory(_platform())


class _Config:
    __slots__ = ["cache", "flags", "libraries", "workspace"] + ["max_workspace_size"] * _OLD_CALLS

    def __init__(self):
        self.flags, self.cache, self.workspace = {BuilderFlag.TF32}, None, 0
        self.libraries = _OLD_CALLS  # cuDNN and cuBLAS.

    def set_tactic_sources(self, sources):
        self.libraries = bool(sources)
        return True

    def set_flag(self, flag):
        self.flags.add(flag)

    def clear_flag(self, flag):
        self.flags.discard(flag)

    def create_timing_cache(self, data):
        return _TimingCache(data)

    def set_timing_cache(self, cache, ignore_mismatch):
        self.cache = cache if ignore_mismatch or cache.data in (b"", _platform()) else None
        return self.cache is not None

    if _NEW_CALLS:

        def set_memory_pool_limit(self, pool, size):
            self.workspace = size


class OnnxParser:
    def __init__(self, network, logger):
        self._network, self.num_errors = network, 0

    def parse(self, model):
        self.num_errors = int(cuda.fault("unsupported"))
        self._network.model = None if self.num_errors else model
        return not self.num_errors

    def get_error(self, index):
        return "No importer registered for op: Mystery"


class Builder:
    def __init__(self, logger):
        cuda.in_context()

    def create_network(self, flags):
        cuda.require(flags == 1 or not _OLD_CALLS, "the ONNX parser needs an explicit batch")
        return _Network()

    def create_builder_config(self):
        return _Config()

    def build_serialized_network(self, network, config):
        cuda.require(
            network.model and (config.workspace or getattr(config, "max_workspace_size", 0)), "no workspace"
        )
        while cuda.fault("building"):
            time.sleep(0.05)
        if cuda.fault("needs-cudnn") and not config.libraries:
            return None
        cuda.occupy("building", 200)
        cuda.occupy("libraries", 400 * config.libraries)
        half = BuilderFlag.FP16 in config.flags
        cuda.note("build {}{}".format("fp16" if half else "fp32", " with timings" * bool(config.cache.data)))
        return _Memory(pickle.dumps((_platform(), half, network.model, config.libraries), 3))


class Runtime:
    def __init__(self, logger):
        cuda.in_context()

    def deserialize_cuda_engine(self, plan):
        cuda.in_context()
        if plan == b"poison":
            os.abort()
        try:
            platform, half, model, libraries = pickle.loads(plan)
        except Exception:
            return None
        cuda.occupy("libraries", 400 * libraries)
        return _Engine(half, model) if platform == _platform() else None


class _Engine:
    def __init__(self, half, model):
        self.half, self.key = half, zlib.crc32(model)
        self.ends = _ask(self.key, model, None)[::-1]  # Nothing promises that the input comes first.

    def create_execution_context(self):
        return _Context(self)

    def _named(self, name):
        return next(end for end in self.ends if end[0] == name)

    if _OLD_CALLS:
        num_bindings = 2

        def binding_is_input(self, index):
            return index == 1

        def get_binding_shape(self, index):
            return self.ends[index][1]

        def get_binding_dtype(self, index):
            return globals()[self.ends[index][2]]

    if _NEW_CALLS:
        num_io_tensors = 2

        def get_tensor_name(self, index):
            return self.ends[index][0]

        def get_tensor_mode(self, name):
            return TensorIOMode.INPUT if name == self.ends[1][0] else TensorIOMode.OUTPUT

        def get_tensor_shape(self, name):
            return self._named(name)[1]

        def get_tensor_dtype(self, name):
            return globals()[self._named(name)[2]]


class _Context:
    def __init__(self, engine):
        self._engine, self._addresses = engine, {}

    def _enqueue(self, output, source, stream_handle):
        cuda.in_context()
        cuda.require(stream_handle == cuda.Stream.handle, "an unknown stream")

        def run():
            if cuda.fault("die"):
                os.abort()
            if cuda.fault("hang") or cuda.fault("slow"):
                cuda.note("stalled")
                time.sleep(0.5 if cuda.fault("slow") else 600)
            wrong = cuda.fault("wrong") or (self._engine.half and cuda.fault("fp16-wrong"))
            scale = float("nan") if cuda.fault("nan") else 1.5 if wrong else 1
            answer = _ask(self._engine.key, None, (bytes(cuda.memory[source]), scale))
            cuda.require(len(answer) == len(cuda.memory[output]), "the output buffer has the wrong size")
            cuda.memory[output][:] = answer

        cuda.Stream.only.queued.append(run)
        return True

    if _OLD_CALLS:

        def execute_async_v2(self, bindings, stream_handle):
            return self._enqueue(bindings[0], bindings[1], stream_handle)

    if _NEW_CALLS:

        def set_tensor_address(self, name, address):
            cuda.require(type(address) is int, "an address must be an int")
            self._addresses[name] = address
            return True

        def execute_async_v3(self, stream_handle):
            output, source = (self._addresses[end[0]] for end in self._engine.ends)
            return self._enqueue(output, source, stream_handle)
