"""Keeping each bed's wish retained at the broker, whatever restarts."""

import time
from contextlib import suppress

from edge.station.live.actions import Actions
from edge.station.live.beds import Beds
from edge.station.state.bed import Bed
from edge.station.state.key import Key
from edge.station.storage.history import History
from edge.ward.control import Control
from edge.ward.messages import topic
from edge.ward.subscriber import Subscriber

_SETTLE_S = 0.7
"""After connecting, the broker's retained wishes arrive within this. One of them may be later than ours."""
_AGAIN_S = 4


class ControlPublisher:
    def __init__(self, beds: Beds, actions: Actions, history: History) -> None:
        self._beds, self._desk, self._history = beds, actions, history
        self._link: object = None
        self._linked_s = 0.0
        self._sent: dict[Key, int] = {}

    def on_control(self, key: Key, payload: bytes) -> None:
        """MQTT acknowledges even what it refuses, so only an echo proves that control is allowed."""
        if self._beds.get(key) is None:
            return
        with self._beds.changing(key, whole=True) as bed:
            bed.retained_revision = None
            with suppress(ValueError):
                control = Control.model_validate_json(payload[:65536])
                if (control.ward, control.bed) != key:
                    return
                if control.revision > bed.control.revision:
                    is_new_infant = bed.control.revision and control.stay not in (None, bed.control.stay)
                    bed.control.adopt(control)
                    if is_new_infant:
                        self._history.stays.begin(key, control.stay)
                bed.retained_revision = control.revision

    def publish(self, live: Subscriber) -> None:
        """Call it often."""
        now_s, link = time.monotonic(), live.connection if live.connected.is_set() else None
        is_new, self._link = link is not self._link, link
        self._linked_s = now_s if is_new else self._linked_s
        for bed in self._beds.in_any_order():
            if why := bed.control.standby_is_over(time.time()):
                self._desk.resume(bed.key, "station", why)
            if is_new:  # A broker that restarted may have lost it. Sending it twice does no harm.
                bed.retained_revision, bed.first_sent_s = None, None
            if link and bed.control.revision and now_s - self._linked_s >= _SETTLE_S:
                self._send(bed, live, now_s)

    def _send(self, bed: Bed, live: Subscriber, now_s: float) -> None:
        if bed.control.confirmed and bed.control.confirmed.revision > bed.control.revision:
            with self._beds.changing(
                bed.key, whole=True
            ):  # The box remembers a station from before this one.
                bed.control.revise()
        control = bed.control.as_control(bed.key, time.time())
        if self._sent.get(bed.key) != control.revision or bed.first_sent_s is None:
            bed.first_sent_s = now_s
        elif bed.retained_revision == control.revision or now_s - bed.last_sent_s < _AGAIN_S:
            return
        self._sent[bed.key], bed.last_sent_s = control.revision, now_s
        live.retain(topic(*bed.key, "control"), control.model_dump_json())
