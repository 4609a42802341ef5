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
from edge.scene.detection.detector import MIN_SCORE, Detect, Detection
from edge.vitals.pipeline import Stopwatch

_MAX_DETECTION_S = 20
_MIN_HALVED_SIDE = 640  # The largest input that detectors commonly have.


class BackgroundDetectorRunner:
    def __init__(self, find: Detect, stopwatch: Stopwatch) -> None:
        self._detect_in, self._stopwatch = find, stopwatch
        self._pending: Future[list[Detection]] | None = None
        self._time_s = self._submitted_s = 0.0

    def submit(self, frame: Frame, time_s: float) -> None:
        self._submitted_s = time_s
        if self._pending is None:
            self._pending, self._time_s = Future(), time_s
            threading.Thread(
                target=self._work, args=(frame, self._pending), name="detector", daemon=True
            ).start()

    def result(self) -> tuple[float, list[Detection]] | None:
        if self._pending is None or not self._pending.done():
            if self._submitted_s - self._time_s > _MAX_DETECTION_S:
                raise InferenceError("The detector does not answer.")
            return None
        pending, self._pending, self._submitted_s = self._pending, None, self._time_s
        return self._time_s, pending.result()

    def _work(self, frame: Frame, pending: Future[list[Detection]]) -> None:
        with suppress(OSError):  # On Linux each thread has its own priority.
            os.nice(5)
        try:
            with self._stopwatch("detector"):
                pending.set_result(_detect(self._detect_in, frame))
        except Exception as error:
            pending.set_exception(InferenceError(str(error)))


def _detect(find: Detect, frame: Frame) -> list[Detection]:
    """A large YUV frame is converted at the size of its chroma, since the detector would shrink it anyway."""
    if frame.chroma is None or max(frame.chroma.blue.shape) < _MIN_HALVED_SIDE:
        return find(frame, MIN_SCORE)
    luma = cv2.resize(frame.pixels, frame.chroma.blue.shape[::-1], interpolation=cv2.INTER_AREA)
    found, whole = find(Frame(frame.chroma.to_rgb(luma), frame.time_s), MIN_SCORE), Box(0, 0, *frame.size)
    return [replace(each, box=Box(*(2 * edge for edge in each.box)).within(whole)) for each in found]
