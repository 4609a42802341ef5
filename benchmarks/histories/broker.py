"""The broker: retained messages, wills, and a persistent session for each station."""

import json

from benchmarks.histories.box import Box
from benchmarks.histories.station import Station
from benchmarks.histories.world import World


class Broker:
    def __init__(self, world: World) -> None:
        self._world = world
        self._retained: dict[str, str] = {}
        self._wills: dict[Box, str] = {}

    def forget(self) -> None:
        self._retained = {}
        for station in self._world.stations:
            station.queued = []

    def deliver_queued(self, station: Station) -> None:
        queued, station.queued = station.queued, []
        for message in queued:
            self._deliver_kept(station, *message)

    def connect_box(self, box: Box) -> None:
        box.is_linked, box.statuses, self._wills[box] = True, [], box.status("offline")
        self.publish(f"nicu/a/{box.bed}/status", box.status("online"))
        if payload := self._retained.get(f"nicu/a/{box.bed}/control"):
            self._give_control(box, payload, True)

    def connect_station(self, station: Station) -> None:
        station.is_linked, station.link.connection = True, object()
        for bed in self._world.names:
            self._world.invariants.screens[station, bed].has_report = False
        for topic, payload in self._world.rng.sample(list(self._retained.items()), len(self._retained)):
            self._deliver(station, topic, payload, True)

    def disconnect_box(self, box: Box) -> None:
        if box.is_linked:
            box.is_linked = False
            self.publish(f"nicu/a/{box.bed}/status", self._wills[box])

    def publish_from(self, box: Box) -> None:
        prefix, vitals = f"nicu/a/{box.bed}/", box.latest
        payload = vitals.model_dump_json()
        if not box.is_linked:
            box.spool += [("backfill", f"[{payload}]")] * bool(vitals.alarms)
            return
        statuses, box.statuses = box.statuses, []
        for status in statuses:
            self.publish(prefix + "status", status)
        kept = [(prefix + kind, each) for kind, each in sorted(box.spool, key=lambda each: each[0])]
        # Most calm seconds are left out of the history, as they cost time and bear on no alarm.
        kept += [(prefix + "vitals", payload)] * (bool(vitals.alarms) or vitals.seq % 10 == 0)
        events = [json.loads(each) for kind, each in box.spool if kind == "alarm"]
        box.spool = []
        for station in self._world.stations:
            station.queued += kept
            if station.is_linked and self._world.rng.random() < 0.3:  # Its two connections race.
                queued, station.queued = station.queued[:-1], station.queued[-1:]
                for message in queued:
                    self._deliver_kept(station, *message)
            if station.is_linked:
                station.receive(prefix + "vitals", payload)
            if station.is_linked:
                self._world.invariants.screens[station, box.bed].live = vitals
                if ledger := self._world.ledgers.get(station):
                    ledger.on_live(vitals)
        self._world.invariants.ended_ids |= {
            each["id"] for each in events if each["state"] == "end" and "id" in each
        }

    def publish(self, topic: str, payload: str) -> None:
        """A retained message."""
        self._retained[topic] = payload
        if not payload:
            del self._retained[topic]
        for station in [each for each in self._world.stations if each.is_linked]:
            self._deliver(station, topic, payload, False)
        if topic.endswith("/control") and (box := self._world.boxes[topic.split("/")[2]]).is_linked:
            self._give_control(box, payload, False)

    def _deliver(self, station: Station, topic: str, payload: str, retained: bool) -> None:
        is_known = station.beds.get(("a", bed := topic.split("/")[2])) is not None
        station.receive(topic, payload, retained)
        if topic.endswith("/status") and is_known and station.is_linked:
            self._world.invariants.screens[station, bed].has_report = '"online"' in payload
            if self._world.invariants.screens[station, bed].asked:
                with station.running():
                    (summary,) = (each for each in station.beds.summaries() if each["bed"] == bed)
                self._world.invariants.check_claim(station, summary)

    def _give_control(self, box: Box, payload: str, retained: bool) -> None:
        before, truth = box.report, self._world.invariants.beds[box.bed]
        box.on_control(payload, retained)
        if truth.may_be_reset and box.report.revision != before.revision:
            box.measuring_since_s = self._world.clock.now_s
        self._world.invariants.check_change(box)

    def _deliver_kept(self, station: Station, topic: str, payload: str) -> None:
        station.receive(topic, payload, is_live=False)
        if ledger := self._world.ledgers.get(station):
            ledger.on_persistent(topic, payload)
