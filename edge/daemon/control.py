"""Obeying the station's control: limits, standby, alarms that are switched off, and a new infant."""

import logging
import threading
import time
from collections.abc import Callable

from pydantic import ValidationError

from edge.daemon.memory import Memory, StandbyTimer
from edge.reporting.errors import InputError
from edge.vitals.alarms import ALARMS_OF, AlarmLimits, Alarms, Vital
from edge.vitals.flags import Flag
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Reading
from edge.ward.control import Control, as_fields, limits_with
from edge.ward.messages import Confirmed, parse_time

log = logging.getLogger(__name__)

_LARGEST_BYTES = 8192
_GONE_S, _UNREAD_S, _BACK_S = 3, 600, 3
"""An infant has left after this long out of view, or this long unread; and is back after this many rates."""
_LEAVES_WITHIN_S = 3600
"""A discharged infant who is still in the cot after this long is monitored again."""
_KEEP_EVERY_S = 60


class ControlHandler:
    """`offer` may be called from any thread, and the others from the one that measures."""

    def __init__(
        self,
        key: tuple[str, str],
        configured: AlarmLimits,
        memory: Memory,
        confirm: Callable[[Confirmed], None],
    ) -> None:
        self._key, self._configured, self._memory, self._confirm = key, configured, memory, confirm
        self._control, self._pause = memory.at_start.control, memory.at_start.pause
        self._lock, self._is_due, self._is_new_infant = threading.Lock(), True, False
        self._absent_s = self._unread_s = self._read_s = 0
        self.refused: str | None = None
        try:
            self._limits = limits_with(configured, self._control.known_limits if self._control else {})
        except InputError as error:
            self._limits, self.refused = (
                configured,
                f"The station's limits no longer fit the configuration: {error}",
            )
        if self._pause:
            self._pause = self._pause.model_copy()
            self._spend(self._pause, max(0, memory.age_s))
        self._in_force = self._limits, self._alarms_off
        if self._alarms_off:
            log.warning("The %s alarms are still switched off.", " and ".join(self._alarms_off))

    @property
    def _alarms_off(self) -> list[Vital]:
        return [vital for vital in ALARMS_OF if self._control and vital in self._control.alarms_off]

    @property
    def in_standby(self) -> bool:
        return self._pause is not None and not self._pause.is_over

    @property
    def confirmed(self) -> Confirmed:
        return Confirmed(
            revision=self._control.revision if self._control else 0,
            limits=as_fields(self._limits),
            configured_limits=as_fields(self._configured),
            standby=self.in_standby,
            refused=self.refused,
            alarms_off=[*self._alarms_off],
        )

    def on_control(self, payload: bytes, retained: bool) -> None:
        """What is malformed or out of bounds is refused, and the last good control stays."""
        if not payload:  # The retained message was cleared.
            return
        with self._lock:
            try:
                control = self._checked(payload)
                if self._control is None or control.revision > self._control.revision:
                    self._limits = limits_with(self._configured, control.known_limits)
                    self._adopt(control, retained)
                elif (amended := _amended(self._control, control)) != self._control:
                    self._limits = limits_with(self._configured, amended.known_limits)
                    self._control = amended
                elif self.refused is None:
                    return
                self.refused = None
            except InputError as error:
                self.refused = f"A control was refused: {error}"[:1000]
                log.warning("%s", self.refused)
            self._is_due = True

    def apply(self, monitor: Monitor) -> None:
        """Before each frame. The station is told only what the monitor has really taken up."""
        if not self._is_due:
            return
        with self._lock:
            if self._is_new_infant:
                monitor.admit()
            for vital in sorted({*self._alarms_off} ^ {*self._in_force[1]}):
                log.warning(
                    "The %s alarms are switched %s.", vital, "off" if vital in self._alarms_off else "on"
                )
            self._in_force = self._limits, self._alarms_off
            self.configure(monitor.alarms)
            self._is_due = self._is_new_infant = False
            if self._control:
                self._memory.keep(control=self._control, pause=self._pause)
            self._confirm(self.confirmed)

    def configure(self, alarms: Alarms) -> None:
        """Gives them the settings that are in force. Any thread may call, with alarms of its own."""
        alarms.limits, alarms.switched_off = self._in_force
        alarms.standby = self.in_standby

    def on_reading(self, reading: Reading) -> None:
        """Once a second, so that a standby ends by itself."""
        with self._lock:
            if (pause := self._pause) is None or pause.is_over:
                return
            self._absent_s = self._absent_s + 1 if Flag.NO_INFANT in reading.flags else 0
            self._unread_s, self._read_s = (
                (0, self._read_s + 1) if reading.heart_rate else (self._unread_s + 1, 0)
            )
            leaves = not pause.has_left and (self._absent_s >= _GONE_S or self._unread_s >= _UNREAD_S)
            pause.has_left |= leaves
            pause.is_over = pause.has_left and self._read_s >= _BACK_S
            self._spend(pause, 1)
            if pause.is_over:
                log.info(
                    "Standby ends: %s.", "its time is up" if pause.remaining_s <= 0 else "the infant is back"
                )
                self._is_due = True
            elif leaves or (not pause.is_discharge and reading.stream_time_s % _KEEP_EVERY_S == 0):
                self._memory.keep(pause=pause)

    def _checked(self, payload: bytes) -> Control:
        if len(payload) > _LARGEST_BYTES:
            raise InputError(f"it is larger than {_LARGEST_BYTES} bytes.")
        try:
            control = Control.model_validate_json(payload)
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            raise InputError(
                f"{'.'.join(map(str, first['loc'])) or 'it'} is malformed ({first['msg']})."
            ) from None
        if (control.ward, control.bed) != self._key:
            raise InputError("it names another bed.")
        limits_with(self._configured, control.known_limits)
        return control

    def _adopt(self, control: Control, retained: bool) -> None:
        self._is_new_infant |= control.stay not in (None, self._control and self._control.stay)
        self._control, wanted = control, control.standby
        if wanted is None:
            self._pause = None
        elif self._pause is None or self._pause.id != wanted.id:
            self._pause = StandbyTimer(
                id=wanted.id,
                remaining_s=wanted.remaining_s or _LEAVES_WITHIN_S,
                is_discharge=wanted.remaining_s is None,
            )
            self._absent_s = self._unread_s = self._read_s = 0
            if retained and wanted.remaining_s:  # It may have lain at the broker for hours.
                self._spend(self._pause, max(0, time.time() - parse_time(control.time)))
        log.info("The station's control %d is taken up.", control.revision)

    @staticmethod
    def _spend(pause: StandbyTimer, seconds: float) -> None:
        if not (pause.is_discharge and pause.has_left):
            pause.remaining_s -= seconds
            pause.is_over |= pause.remaining_s <= 0


def _amended(held: Control, repeated: Control) -> Control:
    """Release 0.2 drops the fields that it does not know, so one revision can come with them and without.

    A box that was upgraded thus takes them up. And a station that was rolled back, which cannot show that alarms
    are off, switches them on again.
    """
    if (repeated.revision, repeated.stay) != (held.revision, held.stay):
        return held
    return held.model_copy(update={"added_limits": repeated.added_limits, "alarms_off": repeated.alarms_off})
