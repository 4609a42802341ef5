"""The detector in a thread of its own, so that it holds up neither capture nor a reading."""

import os
import threading
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace

import cv2

from edge.inference.network import InferenceError
from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.scene.detector import PLAUSIBLE, Detection, Find
from edge.vitals.observer import Stopwatch

_LONGEST_S = 20
_MIN_HALVED_SIDE = 640  # The largest input that detectors commonly have.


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
                look.set_result(_detect(self._find, frame))
        except Exception as error:
            look.set_exception(InferenceError(str(error)))


def _detect(find: Find, frame: Frame) -> list[Detection]:
    """A large YUV frame is converted at the size of its chroma, since the detector would shrink it anyway."""
    if frame.chroma is None or max(frame.chroma.blue.shape) < _MIN_HALVED_SIDE:
        return find(frame, PLAUSIBLE)
    luma = cv2.resize(frame.pixels, frame.chroma.blue.shape[::-1], interpolation=cv2.INTER_AREA)
    found, whole = find(Frame(frame.chroma.to_rgb(luma), frame.time_s), PLAUSIBLE), Box(0, 0, *frame.size)
    return [replace(each, box=Box(*(2 * edge for edge in each.box)).within(whole)) for each in found]
