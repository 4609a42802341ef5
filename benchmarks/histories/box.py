"""A box: its real control, memory, alarm and reporting code, with true vital signs in place of a camera."""

import errno
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.histories.clock import Clock
from edge.daemon.reporter import Reporter
from edge.vitals import reading as readings
from edge.vitals.alarms import AlarmLimits, Alarms, Signs
from edge.vitals.flags import Flag
from edge.ward.messages import Message, Status

LIMITS = AlarmLimits(no_reading_s=10)
_HAS_RESPIRATION_STATUS = hasattr(readings, "Respiration")
_FIELDS_OF_0_2 = {
    "control": {"version", "ward", "bed", "revision", "time", "stay", "limits", "standby"},
    "report": {"revision", "limits", "configured_limits", "standby", "refused"},
}
_FIELDS_AFTER_0_1 = {"id", "duration_s", "stream_time_s", "lowest_bpm", "highest_bpm", "pause_s"}


@dataclass
class Cot:
    """What is true."""

    state: str = "well"  # Or bradycardia, apnoea (with an unreadable pulse), covered or empty.
    since_s: float = 0
    bpm: float = 150.0  # While it is well.


class Box:
    """One of an earlier `release` is the present code behind that release's messages."""

    def __init__(self, bed: str, folder: Path, clock: Clock, release: str | None) -> None:
        self.bed, self.folder, self.release, self._clock = bed, folder, release, clock
        self.is_running = self.is_linked = self.disk_fails = False
        self.clock_error_s = self.measuring_since_s = 0.0
        self.spool: list[tuple[str, str]] = []
        self.statuses: list[str] = []
        self.latest: Any = None  # Its last vitals message.
        self.control: Any = None

    def open_parts(self, confirm: Callable[[Any], None]) -> tuple[Any, Any]:
        """Its memory and its control handler."""
        raise NotImplementedError

    def settle_disk(self) -> None:
        raise NotImplementedError

    def start(self, run: str) -> None:
        self._clock.error_s, self._stream_s, self.latest = self.clock_error_s, 0.0, None
        self._sender, self.alarms = Message(ward="a", bed=self.bed, run=run), Alarms(LIMITS)
        self.memory, self.control = self.open_parts(self._confirm)
        write = self.memory._write

        def write_or_fail(text: str) -> None:
            if self.disk_fails:
                raise OSError(errno.EROFS, "Read-only file system")
            write(text)

        self.memory._write = write_or_fail
        self._reporter = Reporter(self._sender, self, self.memory)  # type: ignore[arg-type]
        self.alarms.resume(self._reporter.resumed if self.release != "0.1" else ())
        self.is_running, self.measuring_since_s = True, self._clock.now_s
        self._apply()

    def kill(self) -> None:
        self.is_running, self.statuses, self.latest = False, [], None

    def status(self, state: str) -> str:
        status = Status(**dict(self._sender), state=state, control=self.report).model_dump()  # type: ignore[arg-type]
        if self.release:
            kept = {name: status["control"][name] for name in _FIELDS_OF_0_2["report"]}
            status["control"] = kept if self.release == "0.2" else None
        return json.dumps(status)

    def on_control(self, payload: str, retained: bool) -> None:
        if self.release == "0.1":
            return
        if self.release and payload:
            sent = json.loads(payload)
            payload = json.dumps({name: sent[name] for name in _FIELDS_OF_0_2["control"]})
        self._clock.error_s = self.clock_error_s
        self.control.on_control(payload.encode(), retained)
        self._apply()

    def measure(self, cot: Cot) -> None:
        self._clock.error_s, self._stream_s = self.clock_error_s, self._stream_s + 1
        self.measured_in_standby = self.alarms.standby
        bpm = {"well": float(cot.bpm), "bradycardia": 55.0}.get(cot.state)
        breathless_s = {"well": 0, "bradycardia": 0, "apnoea": 30 + self._clock.now_s - cot.since_s}.get(
            cot.state
        )
        signs: dict[str, Any] = {"heart_bpm": bpm, "breathless_s": breathless_s}
        more: dict[str, Any] = {}
        if _HAS_RESPIRATION_STATUS and breathless_s is not None:
            signs["respiration_readable"] = True
            more["respiration"] = readings.Respiration("paused" if breathless_s else "breathing")
        reading = readings.Reading(
            self._stream_s,
            readings.Rate(bpm, bpm, bpm) if bpm else None,
            flags=() if bpm else (Flag.NO_INFANT if cot.state == "empty" else Flag.WEAK_SIGNAL,),
            alarms=self.alarms.update(self._stream_s, Signs(**signs)),
            **more,
        )
        pause = {"pause_s": breathless_s} if _HAS_RESPIRATION_STATUS and not self.release else {}
        self._reporter.report(reading, self._clock.now_s, **pause)
        self.control.on_reading(reading)
        self._apply()

    def _apply(self) -> None:
        self.control.apply(self)
        self.settle_disk()

    def _confirm(self, report: Any) -> None:
        self.report = report
        self.statuses.append(self.status("online"))

    # As much of a `Monitor` and of a `Publisher` as the real parts use.

    has_duplicate_publisher = False

    def admit(self) -> None:
        self.alarms.clear(self._stream_s)

    def alarm(self, event: Any) -> None:
        self.spool.append(
            ("alarm", event.model_dump_json(exclude=_FIELDS_AFTER_0_1 if self.release == "0.1" else None))
        )

    def vitals(self, message: Any, *_: object) -> None:
        if self.release == "0.1":
            nameless = [each.model_copy(update={"id": None}) for each in message.alarms]
            message = message.model_copy(update={"alarms": nameless})
        self.latest = message
