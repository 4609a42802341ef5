"""The loops of kernels.c, compiled on first use and kept as Python keeps its bytecode.

So one wheel serves every machine. Where there is no C compiler, each caller falls back to NumPy.
"""

import ctypes
import hashlib
import logging
import os
import platform
import shlex
import subprocess
from collections.abc import Callable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from edge.signals.arrays import Array

log = logging.getLogger(__name__)

SOURCE = Path(__file__).with_suffix(".c")
_FLAGS = ("-O3", "-std=gnu99", "-shared", "-fPIC", "-fno-math-errno", "-fno-trapping-math")
_DIGEST_BYTES = 32
_POINTER, _COUNT, _REAL = ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_float
_ARGUMENTS: dict[str, tuple[Any, ...]] = {
    "reduce": (_POINTER, *[_COUNT] * 8, _POINTER, _POINTER),
    "reduce_yuv": (
        _POINTER, _POINTER, _POINTER, _COUNT, _COUNT, _COUNT,
        _COUNT, _COUNT, _COUNT, _COUNT, _COUNT, _POINTER, _POINTER,
    ),
    "block_moments": (_POINTER, _COUNT, _COUNT, _COUNT, _REAL, _POINTER),
    "compensated_change": (_POINTER, _POINTER, _COUNT, _COUNT, _COUNT, _POINTER),
    "averaged": (_POINTER, *[_COUNT] * 8, _POINTER, _POINTER, _POINTER),
    "integrated": (_POINTER, _POINTER, _COUNT, _COUNT, _POINTER),
    "outside_neighbours": (_POINTER, _POINTER, _COUNT, _COUNT, _POINTER, _REAL, _REAL, _POINTER),
}  # fmt: skip


def kernel(name: str) -> Callable[..., None] | None:
    """It takes arrays where C takes pointers, and trusts their types and shapes. None without a compiler."""
    return compiled().get(name)


def packed(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32)


@cache
def compiled() -> dict[str, Callable[..., None]]:
    key = hashlib.sha256(SOURCE.read_bytes() + repr(_FLAGS).encode()).hexdigest()[:16]
    name = f"kernels.{platform.machine()}-{key}.so"
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "nicu-edge")
    paths = [SOURCE.parent / "__pycache__" / name, own / name]
    for make, path in [(make, path) for make in (_opened, _built) for path in paths]:
        try:
            library = make(path)
        except (OSError, subprocess.SubprocessError) as error:
            cause = error
        else:
            return {each: _wrapped(library, each) for each in _ARGUMENTS}
    log.warning("Measuring takes more processor time, as no C compiler worked (%s). Install gcc.", cause)
    return {}


def _opened(path: Path) -> ctypes.CDLL:
    """Loading a truncated library kills the process with SIGBUS, so its digest is checked first."""
    data = path.read_bytes()
    if hashlib.sha256(data[:-_DIGEST_BYTES]).digest() != data[-_DIGEST_BYTES:]:
        raise OSError(f"{path} is damaged")
    return ctypes.CDLL(str(path))


def _built(path: Path) -> ctypes.CDLL:
    """Only a file that loads is kept, and it appears whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=path.parent) as scratch:
        partial = Path(scratch, path.name)
        words = [*shlex.split(os.environ.get("CC") or "cc"), *_FLAGS, "-o", str(partial), str(SOURCE)]
        subprocess.run(words, check=True, capture_output=True, timeout=60)
        with partial.open("r+b") as file:  # The loader ignores what follows the library.
            file.write(hashlib.sha256(file.read()).digest())
            file.flush()
            os.fsync(file.fileno())
        library = _opened(partial)
        partial.replace(path)
    return library


def _wrapped(library: ctypes.CDLL, name: str) -> Callable[..., None]:
    function = library[name]
    function.argtypes = _ARGUMENTS[name]

    def call(*values: Array | float) -> None:
        if function(*[each.ctypes.data if isinstance(each, np.ndarray) else each for each in values]):
            raise MemoryError

    return call
