"""The detector in a thread of its own, so that it holds up neither capture nor a reading."""

import os
import threading
from concurrent.futures import Future
from contextlib import suppress

from edge.inference.network import InferenceError
from edge.pictures.frame import Frame
from edge.scene.detector import PLAUSIBLE, Detection, Find
from edge.vitals.observer import Stopwatch

_LONGEST_S = 20


class BackgroundLookout:
    def __init__(self, find: Find, stopwatch: Stopwatch) -> None:
        self._find, self._stopwatch = find, stopwatch
        self._look: Future[list[Detection]] | None = None
        self._time_s = self._asked_s = 0.0

    def submit(self, frame: Frame, time_s: float) -> None:
        self._asked_s = time_s
        if self._look is None:
            self._look, self._time_s = Future(), time_s
            threading.Thread(
                target=self._work, args=(frame, self._look), name="detector", daemon=True
            ).start()

    def result(self) -> tuple[float, list[Detection]] | None:
        if self._look is None or not self._look.done():
            if self._asked_s - self._time_s > _LONGEST_S:
                raise InferenceError("The detector does not answer.")
            return None
        look, self._look, self._asked_s = self._look, None, self._time_s
        return self._time_s, look.result()

    def _work(self, frame: Frame, look: Future[list[Detection]]) -> None:
        with suppress(OSError):  # On Linux each thread has its own priority.
            os.nice(5)
        try:
            with self._stopwatch("detector"):
                look.set_result(self._find(frame, PLAUSIBLE))
        except Exception as error:
            look.set_exception(InferenceError(str(error)))
