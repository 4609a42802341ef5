import json
import threading
from pathlib import Path

import pytest

from benchmarks.histories.clock import Clock
from benchmarks.histories.current import CurrentStation
from benchmarks.rig import vitals
from benchmarks.station_rig import Station, ThreadedStation

BED_7 = ("a", "7")


class OfflineStation(CurrentStation):
    """The station's own logic and history in simulated time. The test plays its box."""

    def __init__(self, folder, clock):
        super().__init__(folder, clock, [])
        self.clock, self.seq = clock, -1
        self.start()
        self.is_linked, self.link.connection = True, object()

    def send(self, kind, message, retained=False):
        is_live = kind not in ("alarm", "backfill")
        self.on_message(f"nicu/a/7/{kind}", json.dumps(message).encode(), retained, is_live)

    def second(self, rate=150, bed="7", silent=False, **more):
        self.clock.now_s, self.seq = self.clock.now_s + 1, self.seq + 1
        for is_live in () if silent else (True, False):
            payload = json.dumps(vitals(bed, self.seq, rate, **more)).encode()
            self.on_message(f"nicu/a/{bed}/vitals", payload, False, is_live)
        self.beds.tick()
        self._feed.check_link()
        self.history.writer.flush()

    @property
    def bed(self):
        return self.beds.summaries()[0]

    @property
    def alarms(self):
        return [(each["name"], each["active"]) for each in self.bed["alarms"]]


@pytest.fixture
def offline(tmp_path, stack):
    stack.enter_context((clock := Clock()).installed())
    stack.callback((station := OfflineStation(tmp_path / "station", clock)).kill)
    return station


def released_status():
    """What a box of release 0.2 says when it connects."""
    lines = (Path(__file__).parents[1] / "released/2/messages.jsonl").read_text().splitlines()
    return next(each["payload"] for each in map(json.loads, lines) if each["topic"].endswith("/status"))


@pytest.fixture
def start_station(tmp_path, broker, stack, request):
    """A process of its own costs a second, so only a test that kills it or reads its log gets one."""
    kind = Station if request.node.get_closest_marker("station_process") else ThreadedStation
    return lambda **settings: stack.enter_context(kind(tmp_path, broker.url, **settings))


@pytest.fixture
def station(start_station):
    return start_station()


@pytest.fixture
def page(browser, station):
    page, faults = browser.new_page(viewport={"width": 1000, "height": 640}), []
    page.on("pageerror", faults.append)
    page.on("request", lambda request: request.url.startswith(station.url) or faults.append(request.url))
    page.goto(station.url)
    yield page
    page.close()
    assert not faults


@pytest.fixture
def boxes(ward, stack):
    """What each bed is saying, twice a second."""
    saying, stopped = {}, threading.Event()

    def speak():
        for seq in range(10_000):
            for bed, more in list(saying.items()):
                ward.publish(f"nicu/a/{bed}/vitals", vitals(bed, seq, **more))
            if stopped.wait(0.5):
                return

    (thread := threading.Thread(target=speak, daemon=True)).start()
    stack.callback(lambda: (stopped.set(), thread.join()))
    return saying
