"""Every figure of docs/performance.md. Run it on an idle machine."""

import os
from collections.abc import Callable
from importlib import import_module

from benchmarks.page import run_sections


def _section(module: str, name: str) -> Callable[[], str]:
    """Imported late, so that PyTorch is not in the memory of a section that does without it."""
    return lambda: getattr(import_module(f"benchmarks.{module}"), name)()


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    homes = {
        "day": "endurance",
        "lengths": "endurance",
        "delay": "live",
        "emulator": "live",
        "station": "station",
        "ratios": "ratios",
    }
    run_sections("performance.md", {name: _section(module, name) for name, module in homes.items()})
