"""The real box and station logic and the station's routes, in simulated time and with no socket."""

import csv
from contextlib import ExitStack

from fastapi import FastAPI
from starlette.testclient import TestClient

from benchmarks.histories.box import Cot
from benchmarks.histories.clock import Clock
from benchmarks.histories.current import CurrentBox, CurrentStation
from edge.config.settings import StationSettings
from edge.station.web import routes
from edge.station.web.acts import add_act_routes
from edge.station.web.authentication import Authentication, Policy
from edge.station.web.fhir import add_fhir_routes
from edge.station.web.stays import add_stay_routes


class SimulatedWard(ExitStack):
    """A bed in `cut` spools what it measures, and sends it when it is taken out."""

    def __init__(self, folder, beds, release=None, box=CurrentBox):
        super().__init__()
        self.enter_context((clock := Clock()).installed())
        self.clock, self.cut, self.cots = clock, set(), {bed: Cot() for bed in beds}
        self.boxes = {bed: box(bed, folder / f"box{bed}", clock, release) for bed in beds}
        self.station = CurrentStation(folder / "station", clock, list(beds))
        self._controls, self._backfill = {}, {bed: [] for bed in beds}
        self.callback(self.station.kill)
        for bed, each in self.boxes.items():
            each.start(f"run{bed}")
        self.restart_station()

    def restart_station(self):
        (station := self.station).kill()
        station.start()
        station.is_linked, station.link.connection = True, object()
        for bed, box in self.boxes.items():
            station.receive(f"nicu/a/{bed}/status", box.status("online"), retained=True)
        self.app = app = FastAPI(openapi_url=None)
        routes.add_ward_routes(app, station.beds, None, None, station.history)
        routes.add_bed_routes(app, station.history)
        add_act_routes(app, station.beds, station.actions, station.history)
        add_stay_routes(app, station.records)
        add_fhir_routes(app, station.beds, station.history)
        self.client = TestClient(Authentication(app, Policy(StationSettings())), "http://127.0.0.1")

    def run(self, seconds, cots=None):
        for bed, cot in (cots or {}).items():
            self.cots[bed], cot.since_s = cot, self.clock.now_s
        for _ in range(seconds):
            self.clock.now_s = self.clock.now_s // 1 + 1
            for bed, box in self.boxes.items():
                if box.is_running:
                    box.measure(self.cots[bed])
                    self._backfill[bed].append(box.latest.model_dump_json())
                    if bed not in self.cut:
                        self._publish(box)
            with self.station.running():
                self.station.pass_second()
            while self.station.published:
                topic, self._controls[topic.split("/")[2]] = message = self.station.published.pop(0)
                self.station.receive(*message)
            for bed in [bed for bed in self._controls if self.boxes[bed].is_running and bed not in self.cut]:
                self.boxes[bed].on_control(self._controls.pop(bed), False)

    def _publish(self, box):
        prefix, (*late, live) = f"nicu/a/{box.bed}/", self._backfill[box.bed]
        for status in box.statuses:
            self.station.receive(prefix + "status", status)
        self.station.receive(prefix + "vitals", live)
        for kind, payload in [
            *box.spool,
            *[("backfill", f"[{','.join(late)}]")] * bool(late),
            ("vitals", live),
        ]:
            self.station.receive(prefix + kind, payload, is_live=False)
        box.statuses, box.spool, self._backfill[box.bed] = [], [], []

    def request(self, method, route, bed=None, body=None, **query):
        self.clock.now_s += (method == "POST") / 1024  # An act comes after this second's readings.
        with self.station.running():
            query |= {"ward": "a", "bed": bed} if bed else {}
            return self.client.request(method, f"/api/{route}", params=query, json=body)

    def post(self, route, bed=None, **more):
        return self.request("POST", route, bed, **more)

    def get(self, route, bed=None, **query):
        return self.request("GET", route, bed, **query).raise_for_status().json()

    def bed(self, name):
        return next(each for each in self.get("beds") if each["bed"] == name)

    def stay(self, bed):
        return self.bed(bed)["stay"]

    def banner(self):
        """The patient alarms of each bed that has any."""
        names = {
            bed["bed"]: [each["name"] for each in bed["alarms"] if not each["name"].startswith("no")]
            for bed in self.get("beds")
        }
        return {bed: each for bed, each in names.items() if each}

    def rows(self, kind="history", **query):
        text = self.request("GET", f"{kind}.csv", **query).raise_for_status().text
        return list(csv.DictReader(text.lstrip("\ufeff").splitlines()))

    def rates(self, **query):
        return {float(row["heart_rate_bpm"]) for row in self.rows(**query) if row["heart_rate_bpm"]}
