"""The process that owns TensorRT and the CUDA context.

It runs on the system's Python, which is 3.6 on a Nano, so it imports nothing of this package. It
serves one socket from one thread: a JSON request with bytes after it, and an answer in the same form.
"""

import json
import os
import signal
import socket
import struct
import sys
from contextlib import suppress
from typing import Any, Dict, List, Tuple

HEADER = struct.Struct("<II")
_MAX_WORKSPACE_BYTES = 512 << 20
_MEMORY_TO_WORKSPACE_RATIO = 8  # A Jetson's GPU shares the board's memory.


def send(link: socket.socket, message: Dict[str, Any], data: Any = b"") -> None:
    text = json.dumps(message).encode()
    link.sendall(HEADER.pack(len(text), len(data)) + text)
    if len(data):
        link.sendall(data)


def receive(link: socket.socket) -> Tuple[Dict[str, Any], int]:
    """The message, and how many bytes follow it."""
    header = bytearray(HEADER.size)
    receive_into(link, header)
    length, payload_bytes = HEADER.unpack(header)
    text = bytearray(length)
    receive_into(link, text)
    return json.loads(text.decode()), payload_bytes


def receive_into(link: socket.socket, buffer: Any) -> None:
    view = memoryview(buffer).cast("B")
    while len(view):
        count = link.recv_into(view)
        if not count:
            raise EOFError
        view = view[count:]


def write_atomically(path: str, data: Any) -> None:
    partial = "{}.{}.partial".format(path, os.getpid())
    try:
        with open(partial, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        if os.path.exists(partial):
            os.remove(partial)


class Engine:
    """One engine with its buffers, which are allocated once. The input comes first."""

    def __init__(self, gpu: "Gpu", path: str) -> None:
        trt, self._cuda, self._stream = gpu.trt, gpu.cuda, gpu.stream
        with open(path, "rb") as file:
            self._engine = engine = gpu.runtime.deserialize_cuda_engine(file.read())
        if engine is None:
            raise ValueError("the engine file is damaged, or is from another TensorRT or GPU")
        self._context = engine.create_execution_context()
        if self._context is None:
            raise MemoryError("the GPU has too little free memory")
        self._by_name = hasattr(engine, "num_io_tensors")
        if self._by_name:
            keys = [engine.get_tensor_name(index) for index in range(engine.num_io_tensors)]
            inputs = [engine.get_tensor_mode(key) == trt.TensorIOMode.INPUT for key in keys]
            kinds = [(engine.get_tensor_shape(key), engine.get_tensor_dtype(key)) for key in keys]
        else:
            keys = list(range(engine.num_bindings))
            inputs = [engine.binding_is_input(key) for key in keys]
            kinds = [(engine.get_binding_shape(key), engine.get_binding_dtype(key)) for key in keys]
        types = {trt.float32: "float32", trt.float16: "float16"}  # 8.2's own nptype breaks on newer numpy.
        hosts = [self._cuda.pagelocked_empty(tuple(shape), types[kind]) for shape, kind in kinds]
        self._devices = [self._cuda.mem_alloc(host.nbytes) for host in hosts]
        if self._by_name:
            for key, device in zip(keys, self._devices):
                self._context.set_tensor_address(key, int(device))
        self._in, self._out = inputs.index(True), inputs.index(False)
        self.input, self.output = hosts[self._in], hosts[self._out]

    def run(self) -> None:
        self._cuda.memcpy_htod_async(self._devices[self._in], self.input, self._stream)
        if self._by_name:
            started = self._context.execute_async_v3(self._stream.handle)
        else:
            started = self._context.execute_async_v2(
                [int(each) for each in self._devices], self._stream.handle
            )
        if not started:
            raise RuntimeError("TensorRT could not run the engine")
        self._cuda.memcpy_dtoh_async(self.output, self._devices[self._out], self._stream)
        self._stream.synchronize()


class Gpu:
    def __init__(self) -> None:
        import tensorrt  # First: where it is missing, nothing else is worth the time.

        self.trt = tensorrt
        import pycuda.driver

        self.cuda = pycuda.driver
        self.cuda.init()
        self._device = self.cuda.Device(0)
        self._context = self._device.retain_primary_context()
        self._context.push()
        self._logger = tensorrt.Logger(tensorrt.Logger.ERROR)
        self.runtime = tensorrt.Runtime(self._logger)
        self.stream = self.cuda.Stream()
        self.engines: Dict[str, Engine] = {}

    def describe(self) -> Dict[str, Any]:
        capability = self._device.compute_capability()
        return {
            "tensorrt": self.trt.__version__,
            "gpu": "{} sm{}{}".format(self._device.name(), *capability),
            "fp16": hasattr(self.trt.BuilderFlag, "FP16") and tuple(capability) >= (5, 3),
            "memory_mb": self._device.total_memory() >> 20,
        }

    def build(self, model: str, engine: str, fp16: bool, timings: str) -> Dict[str, Any]:
        """First without cuDNN and cuBLAS, which take 400 MB in each process whose engines may call them."""
        for lean in (True, False):
            if self._build(model, engine, fp16, timings, lean):
                return {}
        raise RuntimeError("TensorRT could not build it, perhaps for want of memory")

    def _build(self, model: str, engine: str, fp16: bool, timings: str, lean: bool) -> bool:
        trt = self.trt
        builder = trt.Builder(self._logger)
        explicit = getattr(trt.NetworkDefinitionCreationFlag, "EXPLICIT_BATCH", None)
        network = builder.create_network(0 if explicit is None else 1 << int(explicit))
        parser = trt.OnnxParser(network, self._logger)
        with open(model, "rb") as file:
            if not parser.parse(file.read()):
                raise ValueError("; ".join(str(parser.get_error(each)) for each in range(parser.num_errors)))
        config = builder.create_builder_config()
        workspace = min(_MAX_WORKSPACE_BYTES, self._device.total_memory() // _MEMORY_TO_WORKSPACE_RATIO)
        if hasattr(config, "set_memory_pool_limit"):
            config.set_memory_pool_limit(trt.MemoryPoolType.WORKSPACE, workspace)
        else:
            config.max_workspace_size = workspace
        if lean and hasattr(config, "set_tactic_sources"):
            config.set_tactic_sources(0)
        if fp16:
            config.set_flag(trt.BuilderFlag.FP16)
        else:
            config.clear_flag(trt.BuilderFlag.TF32)  # On an Orin, FP32 would otherwise keep ten bits.
        cache = self._attach_timings(config, timings)
        plan = builder.build_serialized_network(network, config)
        if plan is None:
            return False
        write_atomically(engine, plan)
        write_atomically(timings, cache.serialize())
        return True

    def load(self, engine: str) -> Dict[str, Any]:
        self.engines.pop(engine, None)
        loaded = self.engines[engine] = Engine(self, engine)
        return {
            "input": str(loaded.input.dtype),
            "output": str(loaded.output.dtype),
            "shape": loaded.output.shape,
        }

    def unload(self, engine: str) -> Dict[str, Any]:
        self.engines.pop(engine, None)
        return {}

    def close(self) -> None:
        """Everything is freed while its context is still current; an unpopped context aborts at exit."""
        self.engines.clear()
        self.stream = self.runtime = None
        self._context.pop()

    @staticmethod
    def _attach_timings(config: Any, path: str) -> Any:
        saved = b""
        if os.path.exists(path):
            with open(path, "rb") as file:
                saved = file.read()
        cache = config.create_timing_cache(saved)
        if cache is None or not config.set_timing_cache(cache, False):
            cache = config.create_timing_cache(b"")
            config.set_timing_cache(cache, False)
        return cache


def serve(link: socket.socket, gpu: Gpu) -> None:
    while True:
        request, payload_bytes = receive(link)
        command = request.pop("do")
        if command == "run":  # A failure here may have spoiled the context, so it ends the process.
            run(link, gpu.engines[request["engine"]], payload_bytes)
            continue
        try:
            answer = getattr(gpu, command)(**request)
        except Exception as error:
            answer = {"error": str(error) or type(error).__name__}
        send(link, answer)


def run(link: socket.socket, engine: Engine, payload_bytes: int) -> None:
    if payload_bytes != engine.input.nbytes:
        raise ValueError("the input has {} bytes, not {}".format(payload_bytes, engine.input.nbytes))
    receive_into(link, engine.input)
    engine.run()
    send(link, {}, memoryview(engine.output).cast("B"))


def main(arguments: List[str]) -> int:
    # The daemon ends this process by closing the socket, so that no signal lands in mid-inference.
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, signal.SIG_IGN)
    link = socket.fromfd(int(arguments[0]), socket.AF_UNIX, socket.SOCK_STREAM)
    link.setblocking(True)
    try:
        gpu = Gpu()
    except Exception as error:
        with suppress(ConnectionError):  # The daemon may have ended while TensorRT loaded.
            send(link, {"error": str(error)})
        return 1
    status = 0
    try:
        send(link, gpu.describe())
        serve(link, gpu)
    except (EOFError, ConnectionError):
        pass
    except Exception as error:
        print("The TensorRT worker failed: {!r}".format(error), file=sys.stderr)
        status = 1
    gpu.close()
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
