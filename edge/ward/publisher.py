"""Getting every message to the broker: live ones at once or not at all, and the rest afterwards."""

import json
import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

from edge.reporting.changes import StateLogger
from edge.ward.access import Access
from edge.ward.connection import Connection, Event
from edge.ward.messages import AlarmEvent, Health, RespirationWaveform, Status, Vitals, Waveform, topic
from edge.ward.spool import Spool

log = logging.getLogger(__name__)

_FRESH_S = 2.0
_TIMEOUT_S = 2.5
"""With no answer for this long the link is cut. The two together keep `vitals` younger than 5 s."""
_RETRY_S = 0.5
_MIN_BATCH, _MAX_BATCH = 10, 500
_BATCH_EVERY_S = 0.05
_MAX_WAITING = 2000
_START = -(2**62)


@dataclass(frozen=True)
class _Sent:
    kind: str
    at_s: float
    ids: tuple[int, ...] = ()
    waveforms: tuple[Waveform, ...] = ()


class Publisher:
    """Its methods return at once. One thread of its own does the work, and owns the spool."""

    def __init__(self, access: Access, status: Status, spool: Spool) -> None:
        self._access, self._status, self.spool = access, status, spool
        self._topic = partial(topic, str(status.ward), str(status.bed))
        self._jobs: queue.Queue[Callable[[], None]] = queue.Queue(_MAX_WAITING)
        self._connection: Connection | None = None
        self._sent: dict[int, _Sent] = {}
        self._unconfirmed: list[int] = []
        self._online = self._confirmed = self._stopping = self._live = False
        self._connect_s = self._answer_by_s = self._echo_by_s = self._batch_s = math.inf
        self._alarms_after = self._backfill_after = self._backfill_until = self._salvaged = 0
        self._batch = _MIN_BATCH
        self._duplicate_seen_s = [-math.inf, -math.inf]
        self.state = StateLogger(log)
        self.on_control: Callable[[bytes, bool], None] = lambda _payload, _retained: None
        self._thread = threading.Thread(target=self._work, name="publisher", daemon=True)

    @property
    def has_duplicate_publisher(self) -> bool:
        """Whether another box is publishing as this bed."""
        return time.monotonic() - self._duplicate_seen_s[0] < 6

    @property
    def is_online(self) -> bool:
        return self._online

    def start(self) -> None:
        self._connect_s = 0
        self._thread.start()

    def vitals(
        self,
        message: Vitals,
        waveform: Waveform | None,
        measured_s: float,
        respiration_waveform: RespirationWaveform | None = None,
    ) -> None:
        """`measured_s` is on the monotonic clock."""
        waveforms = tuple(each for each in (waveform, respiration_waveform) if each is not None)
        self._submit(partial(self._take_vitals, message, waveforms, measured_s))

    def alarm(self, message: AlarmEvent) -> None:
        self._submit(lambda: self.spool.add(self._topic("alarm"), message.model_dump_json(), alarm=True))

    def health(self, message: Health) -> None:
        self._submit(lambda: self._send("health", message.model_dump_json(), 0))

    def set_status(self, **changes: object) -> None:
        self._status = self._status.model_copy(update=changes)
        self._submit(self._announce)

    def close(self, within_s: float = 2.0) -> None:
        self._submit(self._stop)
        if self._thread.is_alive():
            self._thread.join(within_s)

    def _submit(self, job: Callable[[], Any]) -> None:
        with suppress(queue.Full):  # Only a disk that hangs for many minutes fills it.
            self._jobs.put_nowait(job)

    def _work(self) -> None:
        while not self._stopping or self._connection is not None:
            try:
                wait_s = min(self._poll(), 1 + time.monotonic()) - time.monotonic()
                with suppress(queue.Empty):
                    self._jobs.get(timeout=max(0, wait_s))()
            except Exception:
                log.exception("Publishing failed, and starts afresh.")
                self._drop("of a fault in this box.")
        self.spool.close()

    def _poll(self) -> float:
        """Does what is due, and returns when more will be."""
        now_s = time.monotonic()
        answer_by_s = min([self._answer_by_s, *(sent.at_s + _TIMEOUT_S for sent in self._sent.values())])
        if now_s >= answer_by_s:
            self._drop("it stopped answering.")
            return now_s
        if now_s >= self._connect_s:
            self._connect_s = math.inf
            will = (
                self._topic("status"),
                self._status.model_copy(update={"state": "offline"}).model_dump_json(),
            )
            self._connection = Connection(
                self._access, f"nicu-{self._status.run}", self._on_event, will
            ).open()
        if now_s >= self._echo_by_s:
            self._echo_by_s = math.inf
            self.state.warn(
                f"The broker does not pass on {self._topic('status')}. Its access rules may not let this login "
                "publish as this bed. Readings stay in the spool meanwhile."
            )
        if self._salvaged != self.spool.salvaged:  # They lie before what has been sent.
            self._salvaged, self._backfill_until = self.spool.salvaged, max(0, self._backfill_until)
            self._alarms_after = self._backfill_after = _START
        busy = {sent.kind for sent in self._sent.values()}
        if self._online and "alarm" not in busy:
            for kept in self.spool.oldest(True, self._alarms_after, self.spool.last_id, 1):
                self._alarms_after = kept.id
                self._send("alarm", kept.payload, 1, (kept.id,), to=kept.topic)
        if self._stopping and self._online and not self._sent and self._connection:
            self._online = False
            self._connection.close()
        pending = self._live and "backfill" not in busy and self._backfill_after < self._backfill_until
        if pending and not self._stopping and now_s >= self._batch_s:
            self._backfill(now_s)
        return min(
            answer_by_s,
            self._connect_s,
            self._echo_by_s,
            self._batch_s if self._batch_s > now_s else math.inf,
        )

    def _take_vitals(self, message: Vitals, waveforms: tuple[Waveform, ...], measured_s: float) -> None:
        payload = message.model_dump_json()
        kept = self.spool.add(self._topic("backfill"), payload)
        if self._online and time.monotonic() - measured_s < _FRESH_S:
            self._send("vitals", payload, self._access.settings.qos, (kept,), waveforms)
        else:
            self._backfill_until = kept

    def _backfill(self, now_s: float) -> None:
        found = self.spool.oldest(False, self._backfill_after, self._backfill_until, self._batch)
        batch = list(takewhile(lambda kept: kept.topic == found[0].topic, found))
        self._backfill_after = batch[-1].id if batch else self._backfill_until
        if batch:
            self._batch_s = now_s + _BATCH_EVERY_S
            payload = "[" + ",".join(kept.payload for kept in batch) + "]"
            self._send("backfill", payload, 1, tuple(kept.id for kept in batch), to=batch[0].topic)

    def _send(
        self,
        kind: str,
        payload: str,
        qos: int,
        ids: tuple[int, ...] = (),
        waveforms: tuple[Waveform, ...] = (),
        to: str = "",
    ) -> None:
        if self._online and self._connection:
            receipt = self._connection.client.publish(
                to or self._topic(kind), payload, qos, retain=kind == "status"
            )
            if qos:
                self._sent[receipt.mid] = _Sent(kind, time.monotonic(), ids, waveforms)

    def _announce(self) -> None:
        state = "stopped" if self._stopping else "online"
        self._send("status", self._status.model_copy(update={"state": state}).model_dump_json(), 1)

    def _stop(self) -> None:
        self._stopping = True
        self._announce()

    def _on_event(self, connection: Connection, event: Event, detail: Any) -> None:
        self._submit(partial(self._handle, connection, event, detail))

    def _handle(self, connection: Connection, event: Event, detail: Any) -> None:
        if connection is not self._connection:
            return
        if event == "opened":
            self._answer_by_s = time.monotonic() + _TIMEOUT_S
        elif event == "connected":
            self._online, self._answer_by_s, self._batch_s = True, math.inf, 0
            self._alarms_after = self._backfill_after = _START
            self._backfill_until = self.spool.last_id
            self._confirmed = not self._access.settings.check_access
            self._echo_by_s = math.inf if self._confirmed else time.monotonic() + 3
            connection.client.subscribe([(self._topic("status"), 0), (self._topic("vitals"), 0)])
            # Apart, because a broker with older rules may refuse this one.
            connection.client.subscribe(self._topic("control"), 1)
            self._announce()
            self.state.info(f"Connected to the broker at {self._access.address}.")
        elif event == "lost":
            self._drop(detail)
        elif event == "message" and detail.topic == self._topic("control"):
            self.on_control(detail.payload, detail.retain)
        elif event == "message":
            self._on_echo(detail.topic, detail.payload, detail.retain)
        elif (sent := self._sent.pop(detail, None)) is not None:
            self._acknowledged(sent)

    def _acknowledged(self, sent: _Sent) -> None:
        for waveform in sent.waveforms:
            kind = "respiration_waveform" if isinstance(waveform, RespirationWaveform) else "waveform"
            self._send(kind, waveform.model_dump_json(), 0)
        self._live |= sent.kind == "vitals"
        if sent.kind == "backfill":  # As large as the link carries without holding up the live ones.
            quick = time.monotonic() - sent.at_s < 0.3
            self._batch = min(_MAX_BATCH, 2 * self._batch) if quick else max(_MIN_BATCH, self._batch // 2)
        if self._confirmed:
            self.spool.remove(sent.ids)
        elif self._echo_by_s < math.inf:
            self._unconfirmed += sent.ids

    def _on_echo(self, about: str, payload: bytes, retained: bool) -> None:
        """MQTT 3.1.1 acknowledges even what it refuses, so only our own echo proves that it accepts our messages."""
        try:
            echo = json.loads(payload[:65536])
            ours, state = echo["run"] == self._status.run, echo.get("state")
        except (ValueError, LookupError, TypeError, RecursionError):
            return
        if retained:
            return
        if ours and not self._confirmed:
            self._confirmed, self._echo_by_s = True, math.inf
            self.spool.remove(self._unconfirmed)
            self._unconfirmed = []
        if about == self._topic("status") and state in ("offline", "stopped") and not self._stopping:
            self._announce()  # The will of an earlier connection, come late.
        elif about == self._topic("vitals") and not ours:
            self._duplicate_seen_s = [self._duplicate_seen_s[1], time.monotonic()]

    def _drop(self, why: str) -> None:
        if self._connection is not None:
            self._connection.abort()
        self._connection, self._sent, self._unconfirmed = None, {}, []
        self._online = self._live = False
        self._connect_s, self._batch = time.monotonic() + _RETRY_S, _MIN_BATCH
        self._answer_by_s = self._echo_by_s = math.inf
        if not self._stopping:
            self.state.warn(f"No link to the broker at {self._access.address}: {why} Retrying.")
