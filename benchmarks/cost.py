"""What a command costs in processor time and memory."""

import os
import subprocess
import time
from collections.abc import Iterable
from typing import IO

from edge.daemon import board


def cost(command: Iterable[object], out: IO[str] | int = subprocess.DEVNULL) -> tuple[float, float]:
    """Its processor seconds and peak MB. A child inherits its parent's peak, so that is polled."""
    peak_mb = 0.0
    with subprocess.Popen([str(each) for each in command], stdout=out) as process:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak_mb = board.memory_mb(process.pid, "VmHWM") or peak_mb
            time.sleep(0.02)
    return ended[2].ru_utime + ended[2].ru_stime, peak_mb
