"""Logins that end, and who may see a stay that has."""

import base64
import http.client
import io
import json

import pytest
from playwright.sync_api import expect

from edge import cli
from edge.station.web.logins import read_logins, write_login

PASSWORD = "pässword"


def header(name):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{PASSWORD}".encode()).decode()}


@pytest.fixture
def logins(tmp_path):
    for name, may_act in (("ann", True), ("bo", True), ("wall", False)):
        write_login(tmp_path / "logins", name, PASSWORD, may_act)
    return tmp_path / "logins"


def test_a_new_password_keeps_its_role(logins, monkeypatch, capsys):
    monkeypatch.setenv("NICU_EDGE_STATION_LOGINS_FILE", str(logins))

    def may_act_after(*words):
        monkeypatch.setattr("sys.stdin", io.StringIO("another one\n"))
        assert cli.main(["login", *words]) == 0
        login = read_logins(logins)[words[0].lower()]
        assert login.fits("another one")
        return login.person.may_act

    assert (may_act_after("WALL"), "read-only" in capsys.readouterr().out) == (False, True)
    assert [may_act_after(*each) for each in (["ann"], ["wall", "--nurse"], ["ann", "--read-only"])] == [
        True,
        True,
        False,
    ]


def test_an_open_page_closes_with_the_true_reason_and_no_other_page_does(
    browser, start_station, logins, boxes
):
    station, boxes["7"] = start_station(logins_file=logins), {}
    pages = {name: browser.new_page(extra_http_headers=header(name)) for name in ("ann", "bo", "wall")}
    for page in pages.values():
        page.goto(f"{station.url}/#ward=a&bed=7")
        expect(page.locator(".heart .value")).to_have_text("150")
    for name, change, words in (
        ("wall", (None,), "This login was removed"),
        ("ann", ("another one",), "This login's password was changed"),
        ("bo", (PASSWORD, False), "This login's role was changed"),
    ):
        expect((page := pages[name]).locator(".heart .value")).to_have_text("150")
        write_login(logins, name, *change)
        expect(page.locator("#urgent")).to_contain_text(f"Alarms not known: {words}")
        expect(page.get_by_role("button", name="Log in again")).to_be_visible()
        assert page.locator(".tile:visible, #trends:visible").count() == 0
        page.close()


def test_a_changed_shared_password_ends_its_stream(start_station, tmp_path):
    (path := tmp_path / "password").write_text(PASSWORD, encoding="utf-8")
    link = http.client.HTTPConnection("127.0.0.1", start_station(password_file=path).port, timeout=60)
    link.request("GET", "/api/events", headers=header("nurse"))
    stream = link.getresponse()
    path.write_text("another one")
    assert stream.read().endswith(b'data: {"login_ended": "password_changed"}\n\n')


def test_a_page_whose_proxy_turns_it_away_does_not_blame_the_network(browser, start_station):
    station = start_station(behind_proxy=True, name_header="X-User", proxies="127.0.0.1", beds="a/7")
    page = browser.new_page(extra_http_headers={"X-User": "lee"})
    page.goto(station.url)
    expect(page.locator(".tile")).to_have_count(1)
    page.route("**/api/switch", lambda route: route.fulfill(status=403))
    expect(page.locator("#urgent")).to_contain_text("This login is no longer accepted")
    expect(page.locator(".tile")).to_have_count(0)
    page.close()


@pytest.mark.parametrize(
    ("keepers", "readers", "deleter"), [("", {"ann", "bo"}, "ann"), ("Bo,wall", {"bo", "wall"}, "bo")]
)
def test_only_those_who_may_see_or_delete_a_stay_that_has_ended(
    start_station, logins, keepers, readers, deleter
):
    station = start_station(logins_file=logins, beds="a/7", **{"record_keepers": keepers} if keepers else {})

    def ask(name, path, method="GET"):
        return station.request(path, method, **header(name))

    stay = json.loads(ask("wall", "/api/beds")[1])[0]["stay"]
    ask("ann", "/api/discharge?ward=a&bed=7", "POST")
    routes = ("history", "history.csv", "hours.csv", "spells.csv", "alarms", "log", "spells", "report")
    paths = [*(f"/api/{each}?stay=" for each in routes), "/fhir/Patient/", "/fhir/Observation?patient="]
    for name in ("ann", "bo", "wall"):
        assert {ask(name, each + stay)[0] for each in paths} == {200 if name in readers else 403}
        assert [stay in ask(name, each)[1] for each in ("/api/stays", "/fhir/Patient?active=false")] == [
            name in readers
        ] * 2
    others = ["wall"] + ["ann"] * bool(keepers)
    statuses = [ask(name, f"/api/delete-stay?stay={stay}", "POST")[0] for name in (*others, deleter)]
    assert statuses == [403] * len(others) + [204]


def test_logins_are_listed_with_their_roles(logins, monkeypatch, capsys):
    monkeypatch.setenv("NICU_EDGE_STATION_LOGINS_FILE", str(logins))
    assert [cli.main(["login", *words]) for words in (["bo", "--remove"], [], ["--list"])] == [0, 2, 0]
    assert capsys.readouterr().out.split()[-4:] == ["ann", "nurse", "wall", "read-only"]
