"""Sending each pending change to its box, until it is confirmed or has failed; and ending recordings that must end."""

import math
import time
from contextlib import suppress

from edge.station.live.beds import Beds
from edge.station.state import reconciliation
from edge.station.state.bed import Bed
from edge.station.state.key import Key
from edge.ward.control import MAX_STAYS_AT_ONCE, Control
from edge.ward.messages import format_time, topic
from edge.ward.subscriber import Subscriber

_SETTLE_S = 0.7
"""After connecting, the boxes' retained reports arrive within this. One may show that a change is out of date."""
_REPEAT_S = 2


class ControlPublisher:
    def __init__(self, beds: Beds, *_unused_since_release_0_2: object) -> None:
        self._beds = beds
        self._link: object = None
        self._linked_s = 0.0
        self._ended_s: dict[Key, float] = {}

    def on_control(self, key: Key, payload: bytes) -> None:
        """MQTT acknowledges even what it refuses, so only an echo proves that control is allowed."""
        control = None
        with suppress(ValueError):
            control = Control.model_validate_json(payload[:65536])
        if self._beds.get(key) is None or (control and control.is_about_recordings):
            return
        with self._beds.changing(key, whole=True) as bed:
            bed.retained = None
            if control and (control.ward, control.bed) == key:
                bed.retained = control
                bed.echoed_id = bed.sent_id if control.change_id == bed.sent_id else bed.echoed_id
                own = [bed.sent_id, *(bed.control.change.based_on if bed.control.change else ())]
                bed.competing_change_id = (
                    bed.competing_change_id if control.change_id in own else control.change_id
                )
                reconciliation.on_retained(bed.control, control)

    def publish(self, live: Subscriber) -> None:
        """Call it often."""
        now_s, link = time.monotonic(), live.connection if live.connected.is_set() else None
        if link is not self._link:
            self._link, self._linked_s = link, now_s
        if link is None or now_s - self._linked_s < _SETTLE_S:
            return
        with self._beds.reading() as beds:
            due = [(bed.key, payload) for bed in beds if (payload := self._due(bed, now_s)) is not None]
            ends = [(bed.key, payload) for bed in beds if (payload := self._end_of_recordings(bed, now_s))]
        for key, payload in due:
            live.retain(topic(*key, "control"), payload)
        for key, payload in ends:
            live.send(topic(*key, "control"), payload)

    def _end_of_recordings(self, bed: Bed, now_s: float) -> str | None:
        """It is repeated for as long as the box's report calls for it, and so needs no state and never expires."""
        if not bed.control.recorder or now_s - self._ended_s.get(bed.key, -math.inf) < _REPEAT_S:
            return None
        ended, deleted = self._beds.recordings_to_end(bed)
        if not (ended or deleted) or not bed.current(now_s):
            return None
        self._ended_s[bed.key] = now_s
        return Control(
            ward=bed.key[0],
            bed=bed.key[1],
            revision=0,
            time=format_time(time.time()),
            change_id="none",
            end_recordings=ended,
            delete_recordings=deleted[:MAX_STAYS_AT_ONCE],
        ).model_dump_json()

    def _due(self, bed: Bed, now_s: float) -> str | None:
        change, failure, now = bed.control.change, bed.control.failure, time.time()
        retained_id = bed.retained.change_id if bed.retained else None
        if change is None:
            if failure and retained_id in failure.change_ids:
                bed.retained = None
                return ""  # A box of release 0.2 knows no expiry, and would take it up however late.
            return None
        if not change.is_valid(now):
            return None
        # A box whose clock is wrong leaves a retained change alone, so one that is online gets it again.
        needs_repeat = retained_id != change.id or bool(bed.control.confirmed and bed.current(now_s))
        if bed.sent_id != change.id or bed.last_sent_s < self._linked_s:
            bed.sent_id, bed.first_sent_s = change.id, now_s
        elif not needs_repeat or now_s - bed.last_sent_s < _REPEAT_S:
            return None
        bed.control.mark_sent()
        bed.last_sent_s = now_s
        return bed.control.as_control(bed.key, now).model_dump_json()
