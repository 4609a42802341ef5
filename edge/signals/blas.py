"""Keeping BLAS to one thread. On our small matrices its other threads only spin, and double the processor time."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy  # noqa: F401  # Its BLAS must be loaded to be found.
from threadpoolctl import ThreadpoolController


def single_threaded() -> Callable[[], AbstractContextManager[object]]:
    """Makes contexts that limit BLAS, and then give the program its own setting back."""
    libraries = ThreadpoolController().select(user_api="blas")
    if all(each["num_threads"] == 1 for each in libraries.info()):
        return nullcontext
    return partial(libraries.limit, limits=1)
