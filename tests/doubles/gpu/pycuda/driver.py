"""A strict double of pycuda: it holds callers to the context, to buffer sizes and to the stream's order."""

import atexit
import functools
import operator
import os
import signal
import struct
import threading

owner = None
memory = {}
_locked = []
_started = False


def note(event):
    with open(os.path.join(os.environ["DOUBLE_FOLDER"], "events"), "a") as file:
        file.write(event + "\n")


def fault(name):
    """Tests ask for a fault by making a file. One named `.once` is used up."""
    path = os.path.join(os.environ["DOUBLE_FOLDER"], name)
    if os.path.exists(path + ".once"):
        os.remove(path + ".once")
        return True
    return os.path.exists(path)


def require(condition, what):
    if not condition:
        note("misuse: " + what)
        raise RuntimeError(what)


def _memory_mb():
    return int(os.environ.get("DOUBLE_MEMORY_MB", 3964))


def occupy(what, megabytes):
    """The board's memory is shared by all workers, and the system and the daemon have 1,100 MB of it."""
    folder = os.environ["DOUBLE_FOLDER"]
    open(os.path.join(folder, "uses {} {} {}".format(os.getpid(), megabytes, what)), "w").close()
    uses = [name.split() for name in os.listdir(folder) if name.startswith("uses")]
    used = sum(int(each[2]) for each in uses if os.path.exists("/proc/{}/fd/0".format(each[1])))
    if 1100 + used > _memory_mb() or fault("no-memory-for-" + what):
        note("killed for memory")
        os.kill(os.getpid(), signal.SIGKILL)


def in_context():
    require(owner == threading.get_ident(), "no currently active context")


def init():
    global _started
    if fault("no-gpu"):
        raise RuntimeError("cuInit failed: no CUDA-capable device is detected")
    _started = True
    occupy("cuda", 230)
    atexit.register(lambda: note("clean exit" if owner is None else "misuse: the context was not popped"))


class Device:
    def __init__(self, number):
        require(_started and number == 0, "not initialised")

    def name(self):
        return os.environ.get("DOUBLE_GPU", "NVIDIA Tegra X1")

    def compute_capability(self):
        return 5, 3

    def total_memory(self):
        return _memory_mb() << 20

    def retain_primary_context(self):
        return _Context()


class _Context:
    def push(self):
        global owner
        owner = threading.get_ident()

    def pop(self):
        global owner
        in_context()
        require(not memory, "device memory outlives the context")
        owner = None


class Stream:
    handle = 7
    only = None

    def __init__(self):
        in_context()
        require(Stream.only is None, "a second stream")
        Stream.only, self.queued = self, []

    def synchronize(self):
        in_context()
        while self.queued:
            self.queued.pop(0)()


class _Allocation:
    count = 0

    def __init__(self, size):
        _Allocation.count += 1
        self._address = _Allocation.count << 32
        memory[self._address] = bytearray(size)

    def __int__(self):
        return self._address

    def __del__(self):
        del memory[self._address]


class _HostArray(bytearray):
    pass


def mem_alloc(size):
    in_context()
    note("allocate")
    return _Allocation(size)


def pagelocked_empty(shape, dtype):
    in_context()
    try:
        import numpy

        host = numpy.zeros(shape, dtype)
    except ImportError:
        host = _HostArray(
            functools.reduce(operator.mul, shape, struct.calcsize({"float32": "f", "float16": "e"}[dtype]))
        )
        host.nbytes, host.shape, host.dtype = len(host), shape, dtype
    _locked.append(id(host))
    return host


def _checked(host, device, stream):
    in_context()
    require(id(host) in _locked and stream is Stream.only, "an asynchronous copy of pageable memory")
    require(host.nbytes == len(memory[int(device)]), "the buffers differ in size")
    return memoryview(host).cast("B"), memory[int(device)]


def memcpy_htod_async(device, host, stream):
    source, target = _checked(host, device, stream)
    stream.queued.append(lambda: target.__setitem__(slice(None), source))


def memcpy_dtoh_async(host, device, stream):
    target, source = _checked(host, device, stream)
    stream.queued.append(lambda: target.__setitem__(slice(None), source))
