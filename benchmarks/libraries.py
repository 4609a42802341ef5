"""The core's own small statistics against the libraries', in time and in memory."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from timeit import repeat

import numpy as np
from scipy import signal

from edge.reporting.table import markdown
from edge.signals import arrays
from edge.signals.window import HIGHEST_BPM, LOWEST_BPM, SAMPLE_HZ, SAMPLES, band_pass

_CALLS = 2000
_IMPORT = """
import os
import edge.vitals.monitor
from edge.daemon.board import memory_mb
before_mb = memory_mb(os.getpid(), "VmRSS")
import scipy.signal
print(memory_mb(os.getpid(), "VmRSS") - before_mb)
"""


def libraries() -> str:
    wave = np.random.default_rng(0).normal(size=SAMPLES).astype(np.float32)
    sections = signal.butter(3, (LOWEST_BPM / 60, HIGHEST_BPM / 60), "bandpass", fs=SAMPLE_HZ, output="sos")
    pairs: dict[str, tuple[Callable[..., object], Callable[..., object]]] = {
        "`np.median`": (arrays.median, np.median),
        "`np.mean`": (arrays.mean, np.mean),
        "`np.std`": (arrays.standard_deviation, np.std),
        "`scipy.signal.sosfiltfilt`": (band_pass().dot, partial(signal.sosfiltfilt, sections)),
    }
    rows = [["On one window", "Its time, over ours"]]
    for name, pair in pairs.items():
        ours, theirs = (min(repeat(partial(each, wave), number=_CALLS, repeat=3)) for each in pair)
        rows.append([name, f"{theirs / ours:.1f}"])
    added_mb = float(subprocess.check_output([sys.executable, "-c", _IMPORT]))
    return f"{markdown(rows)}\n\nImporting `scipy.signal` would add {added_mb:.0f} MB to the daemon."
