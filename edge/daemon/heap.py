"""Keeping a service's memory small, and the garbage collector's pauses short."""

import ctypes
import gc
from contextlib import suppress

_M_ARENA_MAX = -8
_YOUNG_OBJECTS = 10_000


def share_one_heap() -> None:
    """Before threads start. glibc would give each a heap of its own, and keep all that it once held."""
    with suppress(AttributeError):  # Another C library.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def shorten_collections() -> None:
    """Once all is loaded. A full collection stops every thread, and would walk all the libraries' objects each time.

    With a larger young generation, a message is also freed before it has been promoted.
    """
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
