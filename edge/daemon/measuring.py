"""The loop that feeds the core, and that goes on making readings when there are no frames."""

import logging
import time
from collections.abc import Callable

from edge.daemon.capture import Arrival, Capture
from edge.daemon.control import ControlHandler
from edge.daemon.reopening import ReopenPolicy
from edge.daemon.reporter import Reporter
from edge.reporting.changes import StateLogger
from edge.reporting.errors import InputError
from edge.signals.window import WINDOW_S
from edge.vitals.flags import Flag
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Reading

log = logging.getLogger(__name__)

_FRAME_TIMEOUT_S = 0.7
_OVERLOADED_FOR_S = 3


class MeasurementLoop:
    def __init__(
        self,
        monitor: Monitor,
        capture: Capture,
        reporter: Reporter,
        handler: ControlHandler,
        alive: Callable[[], None],
        on_reading: Callable[[Reading], None] = lambda _: None,
    ) -> None:
        self._on_reading = on_reading
        self._monitor, self._capture, self._reporter, self._ping_watchdog = monitor, capture, reporter, alive
        self._frame_s = self._second_s = time.monotonic()
        self._control, self._measured = handler, False
        self._reopening = ReopenPolicy(capture.camera)
        self._faults = StateLogger(log)
        self.busy_s = 0.0  # Spent on frames, and not on waiting for them.

    def run(self) -> None:
        """Until the capture ends. A first frame that does not fit the options raises InputError."""
        capture = self._capture
        self._second_s = self._reporter.last_s
        while True:
            due_s = max(self._second_s + 1, self._frame_s + _FRAME_TIMEOUT_S * self._measured)
            arrival = capture.take(due_s - time.monotonic() if capture.camera.live else 1)
            self._control.apply(self._monitor)
            while self._monitor.time_s < self._reporter.last.stream_time_s:  # Catching up after a stall.
                self._monitor.wait(Flag.OVERLOADED)
            if arrival is not None:
                started_s = time.monotonic()
                self._push(arrival)
                self.busy_s += time.monotonic() - started_s
            elif capture.ended:
                return self._report(self._monitor.finish(), time.monotonic())
            elif capture.camera.live:
                self._report_no_frames(self._why_no_frames())
            else:
                self._ping_watchdog()

    def _why_no_frames(self) -> Flag:
        capture, now_s = self._capture, time.monotonic()
        if not capture.failed and now_s - capture.camera.overloaded_s < _OVERLOADED_FOR_S:
            return Flag.OVERLOADED
        if not capture.failed and now_s - capture.timekeeper.fault_s < 2 * _FRAME_TIMEOUT_S:
            return Flag.CAMERA_CLOCK
        return Flag.CAMERA_LOST if capture.failed or capture.frames else Flag.WARMING_UP

    def _push(self, arrival: Arrival) -> None:
        try:
            readings = self._monitor.push(arrival.frame)
        except Exception as error:
            if isinstance(error, InputError) and not self._measured:
                raise
            self._faults.warn(f"A frame could not be measured: {error!r}")
            if time.monotonic() > self._second_s + 1:
                self._report_no_frames(Flag.INFERENCE_FAULT)
            return
        if readings or not self._measured or arrival.at_s - self._frame_s > _FRAME_TIMEOUT_S:
            self._second_s = arrival.at_s
        self._frame_s, self._measured = arrival.at_s, True
        self._report(readings, arrival.at_s - arrival.age_s)

    def _report_no_frames(self, reason: Flag) -> None:
        self._second_s = max(self._second_s + 1, time.monotonic() - 1)
        self._report([self._monitor.wait(reason)], time.monotonic())

    def _report(self, readings: list[Reading], at_s: float) -> None:
        behind = self._measured and at_s - self._capture.overloaded_s < _OVERLOADED_FOR_S
        mistimed = at_s - self._capture.timekeeper.fault_s < WINDOW_S + 1
        for reading in readings:
            age_s = readings[-1].stream_time_s - reading.stream_time_s
            pause_s = None if age_s else self._monitor.alarms.pause_s
            flags = [Flag.OVERLOADED] * behind + [Flag.CAMERA_CLOCK] * (
                mistimed and Flag.FRAME_GAP in reading.flags
            )
            self._reporter.report(reading, at_s - age_s, *flags, pause_s=pause_s)
            self._control.on_reading(reading)
            self._on_reading(reading)
            if self._reopening.is_due(reading):
                self._capture.reopen()
            self._ping_watchdog()
