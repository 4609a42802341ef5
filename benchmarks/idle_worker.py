"""The real worker's loop around an engine that does nothing, so that only the round trip is timed."""

import socket
import sys
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from edge.inference import worker

if __name__ == "__main__":
    engine = SimpleNamespace(
        input=np.zeros((1, 3, 128, 8, 8), np.float32), output=np.zeros((1, 128), np.float32), run=lambda: None
    )
    gpu: Any = SimpleNamespace(engines={"idle": engine})
    link = socket.socket(fileno=int(sys.argv[-1]))
    worker.send(link, {})
    with suppress(EOFError):
        worker.serve(link, gpu)
