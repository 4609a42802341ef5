import json
import re
import socket
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect
from pydantic import ValidationError

from benchmarks.rig import vitals, wait_for
from edge import cli
from edge.config.settings import StationSettings
from edge.station.paging import webhook
from edge.station.paging.pager import Pager
from tests.station.conftest import BED_7
from tests.station.test_alarms import BED, alarm


class Requests(list):
    """As the webhook, which takes every page."""

    def post(self, body):
        self.append(body)
        (outcome := Future()).set_result(None)
        return outcome


@pytest.fixture
def pages_after(offline):
    requests = Requests()
    pager = Pager(StationSettings(webhook_after_s=20, webhook_unmonitored_s=100), offline.beds, requests)

    def run(seconds, *values, **more):
        for _ in range(seconds):
            offline.second(*values, **more)
            pager.poll()
        return [each["text"].removeprefix("Ward a, bed 7: ") for each in requests]

    return run


def test_an_infant_who_gets_worse_is_not_paged_later(pages_after):
    for rate in range(79, 39, -2):
        assert pages_after(1, rate, alarms=[alarm("e1")]) == []
    assert len(pages_after(1, 40, alarms=[alarm("e1")])) == 1


def test_a_rate_that_hovers_at_the_red_limit_is_paged(pages_after):
    for _ in range(4):
        pages_after(2, 79, alarms=[alarm("e1")])
        assert pages_after(3, 83, alarms=[alarm("e1", priority="medium")]) == []
    assert len(pages_after(1, 83, alarms=[alarm("e1", priority="medium")])) == 1


def test_an_acknowledgement_stops_the_wait_until_it_runs_out(pages_after, offline):
    pages_after(15, 70, alarms=[alarm("e1")])
    offline.actions.acknowledge(BED_7, lambda _: True, "ann")
    assert pages_after(139, 70, alarms=[alarm("e1")]) == []
    assert len(pages_after(1, 70, alarms=[alarm("e1")])) == 1


def test_a_clock_that_is_set_back_delays_no_page(pages_after, offline):
    pages_after(15, 70, alarms=[alarm("e1")])
    offline.clock.error_s = -10
    assert len(pages_after(6, 70, alarms=[alarm("e1")])) == 1


def test_an_alarm_that_has_ended_is_paged_as_one(pages_after):
    pages_after(5, 70, alarms=[alarm("e1")])
    (text,) = pages_after(30, 150)
    assert text.startswith("Heart rate low, now over. It ended at ") and "after 5 s" in text


def test_a_bed_that_has_lost_its_box_is_paged_once_and_a_vacant_one_never(pages_after, offline):
    pages_after(1, 150)
    assert pages_after(99, silent=True) == []
    (text,) = pages_after(300, silent=True)
    assert text.startswith("Not monitored since ")
    pages_after(5, None, flags=["no_infant"])
    offline.actions.discharge(BED_7, "ann")
    assert pages_after(300, silent=True) == [text]


def test_a_bed_is_paged_when_it_has_lost_both_vitals_and_not_for_one(pages_after):
    heart, chest = alarm("e1", "no_reading", "low"), alarm("e2", "no_respiration", "low")
    assert pages_after(200, None, alarms=[heart]) == []
    unreadable = {"respiration": "unreadable", "respiratory_rate": None, "alarms": [heart, chest]}
    assert pages_after(40, None, **unreadable) == []  # Its alarm came after the first 60 s.
    (text,) = pages_after(100, None, **unreadable)
    assert text.startswith("No vital sign can be read since ")


@pytest.mark.parametrize("is_hanging", [False, True])
def test_a_waiting_page_is_tried_at_once_when_another_request_succeeds(offline, is_hanging):
    class Unanswered(list):
        def post(self, body):
            self.append(outcome := Future())
            if body["kind"] == "test":
                outcome.set_result(None)
            return outcome

    pager = Pager(StationSettings(webhook_after_s=1), offline.beds, requests := Unanswered())
    for _ in range(2):
        offline.second(70, alarms=[alarm("e1")])
    pager.poll()
    if is_hanging:
        pager.send_test("ann")
    requests[0].set_result("it did not answer")
    if not is_hanging:
        pager.poll()
        assert len(requests) == 1
        pager.send_test("ann")
    pager.poll()
    assert len(requests) == 3
    requests[2].set_result("it did not answer")
    pager.poll()
    assert len(requests) == 3


@pytest.mark.parametrize(
    "host", ["pager..example", "pager,example", "-pager.example", "10.0.0.256", "a\tb", "x" * 64]
)
def test_a_mistyped_host_is_refused_at_the_start(host):
    with pytest.raises(ValidationError, match=r"host"):
        StationSettings(webhook_url=f"https://{host}/hook")


def test_the_check_refuses_a_host_that_is_not_known(monkeypatch, capsys):
    def unknown(*_):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    monkeypatch.setenv("NICU_EDGE_STATION_WEBHOOK_URL", "https://localhost/s3cret")
    assert cli.main(["station", "--broker=mqtt://127.0.0.1:1", "--check"]) == 2
    said = capsys.readouterr().err
    assert "its host name is not known" in said and "s3cret" not in said


@pytest.fixture
def hook(stack):
    """It answers with its `status`, but for bed `slow`, which gets a byte at a time for as long as it listens."""

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            body, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), server.status
            server.requests.append((status, self.path, body))
            server.arrived.release()
            if body.get("bed") != "slow":
                self.send_response(status)
                return self.end_headers()
            with suppress(OSError):
                while self.wfile.write(b"H"):
                    time.sleep(0.05)
            server.was_cut.set()

        def log_message(self, *_):
            pass

    server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Hook))
    server.requests, server.status, server.was_cut = [], 503, threading.Event()
    server.arrived = threading.Semaphore(0)
    server.url = f"http://127.0.0.1:{server.server_port}/hook?token=s3cret"
    threading.Thread(target=server.serve_forever, daemon=True).start()
    stack.callback(server.shutdown)
    return server


def test_a_webhook_that_drips_is_cut_off_at_the_deadline(hook, monkeypatch):
    monkeypatch.setattr(webhook, "DEADLINE_S", 1)
    assert webhook.Webhook(hook.url).post({"bed": "slow"}).result(60) == "it did not answer within 1 s"
    assert hook.was_cut.wait(60)


def test_no_bed_waits_for_another(offline, hook, monkeypatch):
    monkeypatch.setattr(webhook, "DEADLINE_S", 600)
    pager = Pager(StationSettings(webhook_url=hook.url, webhook_after_s=1), offline.beds)
    for bed in ("slow", "7"):
        for _ in range(2):
            offline.second(70, bed=bed, alarms=[alarm("e1")])
        pager.poll()
    assert hook.arrived.acquire(timeout=60) and hook.arrived.acquire(timeout=60)
    assert {body["bed"] for *_, body in hook.requests} == {"slow", "7"} and not hook.was_cut.is_set()


@pytest.mark.station_process
def test_a_failure_is_shown_with_its_bed_and_time_until_the_pager_takes_the_page(
    start_station, ward, hook, browser
):
    station = start_station(webhook_url=hook.url, webhook_after_s=1)
    (page := browser.new_page()).goto(station.url)
    page.get_by_role("button", name="More").click()
    page.get_by_role("button", name="Test pager").click()
    expect(page.locator("#test-result")).to_contain_text(
        "did not take the test page: it answered with status 503"
    )
    ward.publish(
        "nicu/a/7/vitals", vitals("7", 0, 90, alarms=[alarm("e1", priority="medium"), alarm("e2", "apnoea")])
    )
    expect(page.locator("#link")).to_have_text(
        re.compile(r"Pager not reached for Bed 7 at \d\d:\d\d:\d\d: it answered with status 503")
    )
    assert "nicu_pager_failing 1" in station.request("/metrics")[1]
    hook.status = 200
    expect(page.locator("#link")).to_be_hidden()
    page.close()
    assert [each["act"] for each in station.get(f"/api/log?{BED}")] == ["passed_on", "not_passed_on"]
    station.kill()
    station.start()
    ward.publish("nicu/a/8/vitals", vitals("8", 0, 60, alarms=[alarm("e1")]))
    wait_for(lambda: hook.requests[-1][2]["bed"] == "8")
    assert station.request("/api/test-page", "POST")[0] == 204
    taken = [
        (body["kind"], body.get("bed"), body.get("name"))
        for status, _, body in hook.requests
        if status == 200
    ]
    assert taken == [("alarm", "7", "apnoea"), ("alarm", "8", "bradycardia"), ("test", None, None)]
    assert {path for _, path, _ in hook.requests} == {"/hook?token=s3cret"} and "s3cret" not in station.log
