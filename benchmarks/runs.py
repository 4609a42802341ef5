"""Fresh seeds, and simulated runs on every core."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from multiprocessing import get_context
from typing import TypeVar

import cv2

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_FIRST_FRESH_SEED = 10**9
"""Far beyond the scenes of training and of the tests."""


@cache
def fresh_seed() -> int:
    """One for the whole run. NICU_EDGE_SEED repeats a run."""
    return int(os.environ.get("NICU_EDGE_SEED") or _FIRST_FRESH_SEED + secrets.randbelow(_FIRST_FRESH_SEED))


def with_seed(figures: str) -> str:
    return f"{figures}\n\nSeeds from {fresh_seed()}."


def in_parallel(work: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> Iterator[_Result]:
    with get_context("spawn").Pool(len(os.sched_getaffinity(0)), cv2.setNumThreads, (1,)) as workers:
        yield from workers.imap(work, jobs)
