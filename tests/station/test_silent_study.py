"""A station in a silent study logs every alarm, and gives none."""

from playwright.sync_api import expect

from benchmarks.histories import current
from benchmarks.rig import wait_for
from edge.station.live.beds import Beds
from tests.station.test_stay_page import press

ALARM = {"name": "bradycardia", "priority": "high", "id": "r1-1"}


def test_nobody_is_paged_and_an_alarm_that_still_stands_shows_once_the_study_ends(offline, monkeypatch):
    with monkeypatch.context() as silent:
        silent.setattr(current, "Beds", lambda *given: Beds(*given, is_silent=True))
        offline.kill()
        offline.start()
    offline.is_linked = True
    for alarms in ([ALARM | {"id": "r1-0", "name": "apnoea"}], [], [ALARM]):
        for _ in range(40):
            offline.second(60, alarms=alarms)
            offline.pass_second()
            assert offline.bed["alarms"] == offline.bed["vitals"]["alarms"] == []
    assert offline.pages == []
    assert [each["name"] for each in offline.history.alarms(("a", "7"))] == ["bradycardia", "apnoea"]
    offline.kill()
    offline.start()
    offline.is_linked = True
    offline.second(60, alarms=[ALARM])
    assert offline.alarms == [("bradycardia", True)]


def test_every_page_says_so_in_large_type_and_only_the_page_of_stays_shows_an_alarm(
    browser, start_station, boxes
):
    station, page = start_station(silent_study=True, webhook_url="http://127.0.0.1:1/"), browser.new_page()
    assert station.request("/api/test-page", "POST") == (409, '{"detail":"A silent study pages nobody."}')
    boxes["7"] = {"rate": 60, "alarms": [ALARM]}
    wait_for(lambda: "bradycardia" in station.request("/api/alarms?ward=a&bed=7")[1])
    for name in ("report.html", "boxes.html", "stays.html", "#ward=a&bed=7"):
        page.goto(f"{station.url}/{name}")
        expect(notice := page.locator("#silent b")).to_have_text("This station does not alarm")
        expect(notice).to_be_in_viewport()
        assert notice.evaluate("(node) => parseFloat(getComputedStyle(node).fontSize)") > 40
        expect(page.locator("body")).to_contain_text("7")
        assert not {"Bradycardia", "low"} & {*page.locator("body").inner_text().split()}
    page.locator("#title").click()
    expect(page.locator("#chart .line").first).to_be_attached()
    expect(page.locator(".heart .value")).to_have_text("60")
    assert page.locator("[data-priority], [data-tone], #spells:visible, #log:visible").count() == 0
    assert "does not alarm" in page.title() and "No alarms" not in page.locator("body").inner_text()
    metrics = station.request("/metrics")[1]
    assert "nicu_silent_study 1" in metrics and "bradycardia" not in metrics
    page.goto(f"{station.url}/stays.html")
    page.get_by_role("link", name="Open").click()
    press(page, "Review")
    expect(page.locator("#question")).to_contain_text("Bradycardia")
    page.close()
