"""Every figure of docs/performance.md. Run it on an idle machine."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from multiprocessing import get_context

from benchmarks.page import run_sections


def _measure(module: str, name: str) -> str:
    return str(getattr(import_module(f"benchmarks.{module}"), name)())


def _measure_apart(module: str, name: str) -> str:
    """In a new process, so that no section's memory holds what another imported or collected."""
    with ProcessPoolExecutor(1, get_context("spawn")) as apart:
        return apart.submit(_measure, module, name).result()


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    homes = {
        "day": "endurance",
        "lengths": "endurance",
        "delay": "live",
        "emulator": "live",
        "network": "decoding",
        "station": "station",
        "stays": "station",
        "pilot": "pilot",
        "export": "pilot",
        "ratios": "ratios",
        "libraries": "libraries",
        "earlier_release": "earlier_release",
    }
    sections = {name: partial(_measure_apart, module, name) for name, module in homes.items()}
    run_sections("performance.md", sections)
