"""What the live view shows, made in the daemon. While nobody looks, it costs nothing."""

import base64
import json
import logging
import math
import time
from dataclasses import asdict
from typing import Any

import cv2
import numpy as np

from edge.daemon.capture import Capture
from edge.diagnosis.aim import check_aim
from edge.diagnosis.lighting import Verdict, light_verdict
from edge.reporting.changes import StateLogger
from edge.signals.arrays import Array
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Reading

log = logging.getLogger(__name__)

_WATCHED_FOR_S, _MAX_AGE_S = 5, 3
_MAX_SIDE = 960
_NOT_YET = Verdict(False, "Not measured yet.")


class LiveView:
    """`on_reading` is called from the thread that measures, and `encoded` from any other."""

    def __init__(self, capture: Capture, has_detector: bool) -> None:
        self._capture, self._has_detector = capture, has_detector
        self._latest = Reading(0), _NOT_YET, -math.inf
        self._asked_s, self._faults = -math.inf, StateLogger(log)

    def on_reading(self, monitor: Monitor, reading: Reading) -> None:
        light = _NOT_YET
        if time.monotonic() - self._asked_s < _WATCHED_FOR_S:
            try:
                light = light_verdict(monitor)
            except Exception as error:
                self._faults.warn(f"The live view cannot judge the light: {error!r}")
        self._latest = reading, light, time.monotonic()

    def encoded(self) -> bytes:
        if (now_s := time.monotonic()) - self._asked_s > _WATCHED_FOR_S:
            log.info("The live view for aiming is open.")
        self._asked_s = now_s
        return json.dumps(self._described(now_s), allow_nan=False).encode()

    def _described(self, now_s: float) -> dict[str, Any]:
        """An old picture or reading is never given as the present one."""
        arrival, (reading, light, read_s) = self._capture.latest, self._latest
        if arrival is None or now_s - arrival.at_s > _MAX_AGE_S:
            return {"problem": self._capture.state.problem or "The camera sends no picture."}
        if now_s - read_s > _MAX_AGE_S:
            reading, light = Reading(0), _NOT_YET
        picture = arrival.frame.picture()
        boxes = {"infant": reading.infant_box, "skin": reading.skin_box, "chest": reading.chest_box}
        return {
            "size": arrival.frame.size,
            "jpeg": base64.b64encode(_jpeg(picture)).decode(),
            "boxes": {name: [*map(int, box)] for name, box in boxes.items() if box},
            "findings": [asdict(each) for each in check_aim(picture, reading, light, self._has_detector)],
            "pulse": _samples(reading.pulse),
            "is_pulse_trusted": reading.heart_rate is not None,
            "chest": _samples(reading.respiration_waveform),
        }


def _jpeg(picture: Array) -> bytes:
    if (scale := _MAX_SIDE / max(picture.shape)) < 1:
        picture = cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))[1].tobytes()


def _samples(wave: Array | None) -> list[float] | None:
    return None if wave is None else np.nan_to_num(wave.astype(float)).round(2).tolist()
