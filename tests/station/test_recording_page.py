"""Video as a nurse and a record keeper meet it. The test plays the box."""

from playwright.sync_api import expect

from benchmarks.rig import wait_for
from tests.station.conftest import released_status
from tests.station.test_stay_page import press


def test_the_tile_shows_only_what_the_box_reports_and_nothing_starts_without_consent(
    page, station, ward, boxes
):
    def report(state, control=None, **more):
        status = released_status()
        status["control"] |= {"state_id": "s0", "recorder": {"on_request": True, "state": state, **more}}
        if control:
            taken = {"state_id": control["change_id"], "recording": control["recording"]["mode"]}
            status["control"] |= taken | {name: control[name] for name in ("revision", "stay")}
        ward.publish("nicu/a/7/status", status)

    boxes["7"], badge = {}, page.locator(".tile .recording")
    report("off")
    page.locator(".tile").click()
    press(page, "Recording")
    page.locator("#confirm select").select_option(label="All the time")
    press(page, "Set recording")
    expect(page.locator("#refusal")).to_contain_text("Without consent")
    assert ward.of("control") == []
    page.get_by_label("consented to video").check()
    press(page, "Set recording")
    expect(badge).to_have_text("Recording asked for, not begun")
    control = wait_for(lambda: ward.of("control"))[0]
    report("recording", control, hours_left=38, stays=[control["stay"]])
    expect(badge).to_have_text("● Recording · 38 h of disk left")
    report("failed", control, reason="<b>No disk.", stays=[control["stay"]])
    expect(badge).to_have_text("✕ Recording FAILED")
    expect(page.locator("#control")).to_have_text("Video: <b>No disk.")

    page.goto(f"{station.url}/stays.html")
    press(page, "Delete video")
    page.get_by_label("I am sure").check()
    press(page, "Delete this video")
    expect(page.locator("#stays tbody")).to_contain_text("Still to be deleted at Bed 7")
    wait_for(lambda: [control["stay"]] in [each["delete_recordings"] for each in ward.of("control")])
