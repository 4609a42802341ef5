"""The box's settings: limits, standby, alarms that are off, and vacancy. The box is the authority on them."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from pydantic import ValidationError

from edge.daemon.memory import SavedState, StandbyTimer, StateFile
from edge.reporting.errors import InputError
from edge.vitals.alarms import ALARMS_OF, AlarmLimits, Alarms, Vital
from edge.vitals.flags import Flag
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Reading, Respiration
from edge.ward.control import UNCONFIGURED, Control, Recording, as_fields, limits_with, revision_id
from edge.ward.messages import Confirmed, parse_time
from edge.ward.occupancy import Occupancy

if TYPE_CHECKING:
    from edge.daemon.recording.consent import StayRecording

log = logging.getLogger(__name__)

_MAX_BYTES = 8192
_GONE_S, _UNREAD_S, _BACK_S = 3, 600, 3
"""An infant has left after this long out of view, or this long unread; and is back after this many rates."""
_REPORT_STANDBY_EVERY_S = 30
_MAX_CLOCK_SKEW_S = 60
_CLOCK_IS_SET_WITHIN_S = 600
"""Of a boot. Until then, the age of what was restored is checked again each second."""


class ControlHandler:
    """`on_control` may be called from any thread, and the others from the one that measures."""

    def __init__(
        self,
        key: tuple[str, str],
        configured: AlarmLimits,
        memory: StateFile,
        confirm: Callable[[Confirmed], None],
        recording: "StayRecording | None" = None,
    ) -> None:
        self._recording, self._recorder_report = recording, recording.report if recording else None
        self._key, self._configured, self._memory, self._confirm = key, configured, memory, confirm
        stored = memory.at_start
        self._control, self._standby = stored.control, stored.pause and stored.pause.model_copy()
        self._initial_state_id = stored.initial_state_id or secrets.token_hex(8)
        if (
            stored == SavedState()
        ):  # Its id is reported before the first frame, and must outlast a stop until then.
            memory.save(initial_state_id=self._initial_state_id)
        self._occupancy, self._awaits_empty_cot = Occupancy(stored.is_occupied), self._is_vacant
        self._lock, self._is_due = threading.Lock(), True
        self._is_new_infant = self._drops_restored_alarms = False
        self._has_restored_alarms = bool(stored.alarms)
        self._absent_s = self._unread_s = self._read_s = 0
        self._downtime_s = 0.0
        self.refused: str | None = None
        try:
            self._limits = limits_with(configured, self._control.known_limits if self._control else {})
        except InputError as error:
            self._limits, self.refused = (
                configured,
                f"The station's limits no longer fit the configuration: {error}",
            )
        self._check_restored()
        self._in_force = self._limits, self._alarms_off
        self._update_recording()
        if self._alarms_off:
            log.warning("The %s alarms are still switched off.", " and ".join(self._alarms_off))

    @property
    def in_standby(self) -> bool:
        return self._standby is not None and not self._standby.is_over

    @property
    def confirmed(self) -> Confirmed:
        timer = self._timed_standby
        return Confirmed(
            revision=self._control.revision if self._control else 0,
            limits=as_fields(self._limits),
            configured_limits=as_fields(self._configured),
            standby=self.in_standby,
            refused=self.refused,
            alarms_off=[*self._alarms_off],
            state_id=self._state_id,
            stay=self._control.stay if self._control else None,
            vacant=self._is_vacant,
            standby_id=timer.id if timer else None,
            standby_remaining_s=float(timer.remaining_s) if timer else None,
            recording=request.mode if (request := self._recording_request) else None,
            recorder=self._recorder_report,
        )

    def on_control(self, payload: bytes, retained: bool) -> None:
        """What is malformed or out of bounds is refused, and the last good control stays."""
        if not payload:  # The retained message was cleared.
            return
        with self._lock:
            try:
                control = self._checked(payload)
                if control.is_about_recordings:
                    self._end_recordings(control, retained)
                elif self._is_next(control, retained):
                    self._limits = limits_with(self._configured, control.known_limits)
                    self._adopt(control, retained)
                elif self._control and (amended := _amended(self._control, control)) != self._control:
                    self._limits = limits_with(self._configured, amended.known_limits)
                    self._control = amended
                elif self.refused is None:
                    return
                self.refused = None
            except InputError as error:
                self.refused = f"A control was refused: {error}"[:1000]
                log.warning("%s", self.refused)
            self._update_recording()  # At once, as frames are recorded even while measuring is stuck.
            self._is_due = True

    def apply(self, monitor: Monitor) -> None:
        """Before each frame. The box reports only what the monitor has really taken up."""
        if not self._is_due:
            return
        with self._lock:
            if self._is_new_infant:
                monitor.admit()
            if self._drops_restored_alarms:
                monitor.alarms.drop_resumed()
            for vital in sorted({*self._alarms_off} ^ {*self._in_force[1]}):
                log.warning(
                    "The %s alarms are switched %s.", vital, "off" if vital in self._alarms_off else "on"
                )
            self._in_force = self._limits, self._alarms_off
            self.configure(monitor.alarms)
            self._update_recording()
            self._is_due = self._is_new_infant = self._drops_restored_alarms = False
            self._memory.save(
                control=self._control,
                pause=self._standby,
                initial_state_id=self._initial_state_id,
                is_occupied=self._occupancy.is_occupied,
            )
            self._confirm(self.confirmed)

    def configure(self, alarms: Alarms) -> None:
        """Gives them the settings that are in force. Any thread may call, with alarms of its own."""
        alarms.limits, alarms.switched_off = self._in_force
        alarms.standby = self._timed_standby is not None
        alarms.vacant = self._is_vacant and not self._occupancy.is_occupied

    def on_reading(self, reading: Reading) -> None:
        """Once a second, so that a standby ends by itself and an infant in a vacant bed is noticed."""
        with self._lock:
            if reading.stream_time_s <= _CLOCK_IS_SET_WITHIN_S:
                self._check_restored()
            if self._is_vacant:
                self._watch_vacant_bed(reading)
            if timer := self._timed_standby:
                self._count_down(timer, reading)
            if self._recording and (report := self._recording.report) != self._recorder_report:
                self._recorder_report, self._is_due = report, True

    @property
    def _alarms_off(self) -> list[Vital]:
        return [vital for vital in ALARMS_OF if self._control and vital in self._control.alarms_off]

    @property
    def _timed_standby(self) -> StandbyTimer | None:
        timer = self._standby
        return timer if timer and not (timer.is_over or timer.is_discharge) else None

    @property
    def _is_vacant(self) -> bool:
        return bool(self._control and self._control.vacant) or bool(
            self._standby and self._standby.is_discharge
        )

    @property
    def _state_id(self) -> str:
        if self._control is None:
            return self._initial_state_id
        return self._control.change_id or revision_id(self._control.revision)

    @property
    def _recording_request(self) -> Recording | None:
        control = self._control
        if not (control and control.recording and self._recording and self._recording.on_request):
            return None
        return control.recording if control.recording.stay == control.stay and not self._is_vacant else None

    def _update_recording(self) -> None:
        if self._recording:
            stay = self._control.stay if self._control else None
            in_standby = self._timed_standby is not None
            self._recording.follow(stay, self._is_vacant, self._recording_request, in_standby)

    def _end_recordings(self, control: Control, retained: bool) -> None:
        """A retained one could outlast a later consent."""
        if retained or self._recording is None:
            return
        if self._control and self._control.stay in (*control.end_recordings, *control.delete_recordings):
            self._control = self._control.model_copy(update={"recording": None})
            self._update_recording()
        self._recording.delete(control.delete_recordings)

    def _check_restored(self) -> None:
        memory = self._memory
        if self._has_restored_alarms and not memory.alarms_are_recent:
            self._has_restored_alarms, self._drops_restored_alarms, self._is_due = False, True, True
        if self._control is None or self._control is not memory.at_start.control:
            return
        if not memory.settings_are_recent:
            log.warning("The stored limits are over a day old, so the configured ones are used.")
            self._control, self._standby, self._limits, self.refused = None, None, self._configured, None
            self._initial_state_id, self._is_due = secrets.token_hex(8), True
        elif (timer := self._timed_standby) and (more_s := memory.age_s - self._downtime_s) >= 1:
            self._downtime_s += more_s
            _spend(timer, more_s)
            self._is_due = True

    def _watch_vacant_bed(self, reading: Reading) -> None:
        occupancy, was_occupied = self._occupancy, self._occupancy.is_occupied
        measured = reading.heart_rate is not None or reading.respiration is not Respiration.UNREADABLE
        occupancy.update(measured, Flag.NO_INFANT in reading.flags)
        if occupancy.is_occupied and self._standby and self._standby.is_discharge:
            self._standby.is_over = True
        # Only now is it certain that the infant who was discharged or moved has gone.
        has_left = self._awaits_empty_cot and occupancy.is_seen_empty
        self._awaits_empty_cot &= not has_left
        self._is_new_infant |= has_left
        self._is_due |= has_left or occupancy.is_occupied != was_occupied

    def _count_down(self, timer: StandbyTimer, reading: Reading) -> None:
        self._absent_s = self._absent_s + 1 if Flag.NO_INFANT in reading.flags else 0
        self._unread_s, self._read_s = (
            (0, self._read_s + 1) if reading.heart_rate else (self._unread_s + 1, 0)
        )
        leaves = not timer.has_left and (self._absent_s >= _GONE_S or self._unread_s >= _UNREAD_S)
        timer.has_left |= leaves
        timer.is_over = timer.has_left and self._read_s >= _BACK_S
        _spend(timer, 1)
        if timer.is_over:
            log.info(
                "Standby ends: %s.", "its time is up" if timer.remaining_s <= 0 else "the infant is back"
            )
        self._is_due |= timer.is_over or leaves or reading.stream_time_s % _REPORT_STANDBY_EVERY_S == 0

    def _checked(self, payload: bytes) -> Control:
        if len(payload) > _MAX_BYTES:
            raise InputError(f"it is larger than {_MAX_BYTES} bytes.")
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

    def _is_next(self, control: Control, retained: bool) -> bool:
        """Compare and set. A retained change whose age cannot be told is left: its station repeats it while wanted."""
        if control.change_id is None:
            return self._control is None or control.revision > self._control.revision
        if retained and control.expires:
            earliest_s = parse_time(control.time) - _MAX_CLOCK_SKEW_S
            if not earliest_s <= time.time() <= parse_time(control.expires):
                return False
        return self._state_id in control.based_on or (
            self._control is None and UNCONFIGURED in control.based_on
        )

    def _adopt(self, control: Control, retained: bool) -> None:
        wanted, was_vacant = control.standby, self._is_vacant
        is_discharge = wanted is not None and wanted.remaining_s is None
        is_new_stay = control.stay not in (None, self._control and self._control.stay)
        self._is_new_infant |= is_new_stay and not (control.keep_alarms or control.vacant or is_discharge)
        if self._control and control.revision <= self._control.revision:  # The later part of one change.
            control = control.model_copy(update={"revision": self._control.revision + 1})
        self._control = control
        if wanted is None:
            self._standby = None
        elif self._standby is None or self._standby.id != wanted.id:
            self._standby = StandbyTimer(
                id=wanted.id, remaining_s=wanted.remaining_s or 0, is_discharge=is_discharge
            )
            self._absent_s = self._unread_s = self._read_s = 0
            if retained and wanted.remaining_s:  # It may have lain at the broker for hours.
                _spend(self._standby, max(0, time.time() - parse_time(control.time)))
        if is_new_stay or self._is_vacant != was_vacant:
            self._occupancy, self._awaits_empty_cot = Occupancy(), self._is_vacant
        log.info("The station's control %d is taken up.", control.revision)


def _spend(timer: StandbyTimer, seconds: float) -> None:
    timer.remaining_s -= seconds
    timer.is_over |= timer.remaining_s <= 0


def _amended(held: Control, repeated: Control) -> Control:
    """A station that was rolled back to 0.2 cannot show that alarms are off. Its repeat switches them on again."""
    if repeated.change_id or (repeated.revision, repeated.stay) != (held.revision, held.stay):
        return held
    return held.model_copy(update={"added_limits": repeated.added_limits, "alarms_off": repeated.alarms_off})
