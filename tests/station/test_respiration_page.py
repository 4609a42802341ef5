"""The page says when apnoea is not watched, and which alarms are off."""

from itertools import pairwise

import pytest
from playwright.sync_api import expect

from benchmarks.rig import vitals, wait_for
from edge.ward.messages import format_time
from tests.station.conftest import released_status

HAS_INK = "(node) => node.getContext('2d').getImageData(0, 0, node.width, node.height).data.some(Boolean)"


def unreadable(flag):
    return {"respiratory_rate": None, "respiration": "unreadable", "respiration_flags": [flag]}


def test_the_tile_gives_each_respiration_status_and_claims_none_for_an_older_box(page, boxes):
    line = page.locator(".respiration")
    for saying, words in (
        ({}, "Breathing seen"),
        ({"respiration": "paused", "respiratory_rate": None}, "Breathing paused"),
        (unreadable("weak_signal"), "Apnoea not watched: Breaths too faint"),
        (unreadable("<b>new</b>"), "Apnoea not watched: <b>new</b>"),
        ({"respiration": None}, "Apnoea may not be watched"),
    ):
        boxes["7"] = saying
        expect(line).to_have_text(words)
    boxes["7"] = unreadable("motion") | {
        "alarms": [{"name": "no_respiration", "priority": "low", "id": "e1"}]
    }
    expect(page.locator("#banner")).to_contain_text("⚙ Bed 7: Cannot read breathing")
    boxes["7"] = {"rate": None, "alarms": [{"name": "no_reading", "priority": "low", "id": "e2"}]}
    expect(page.locator("#banner")).to_contain_text("⚙ Bed 7: Cannot read heart rate")
    boxes.clear()
    expect(line).to_have_text("Apnoea not watched")


def test_a_lost_pulse_sends_the_nurse_to_the_infant_and_not_to_the_lamp(page, boxes):
    faint = {"heart_rate": None, "flags": ["weak_signal"]}
    boxes["7"] = faint
    expect(page.locator(".tile .why span")).to_contain_text("add soft light")
    boxes["7"] = faint | {"alarms": [{"name": "pulse_lost", "priority": "high", "id": "e1"}]}
    expect(page.locator(".tile .why span")).to_have_text("Look at the infant now.")


def test_the_shift_report_does_not_pass_off_unreadable_breathing_as_watched(page, boxes, station):
    boxes.update({"7": unreadable("motion"), "8": {"respiration": None}})
    wait_for(lambda: [bed["respiration_share"] for bed in station.get("/api/report")["beds"]] == [0, None])
    page.goto(f"{station.url}/report.html")
    expect(page.locator("#summary th:nth-child(4)")).to_have_text("Apnoea monitored")
    expect(page.locator("#summary td:nth-child(4)")).to_have_text(["0%", "not known"])


def test_the_breathing_wave_is_drawn_apart_from_the_pulse_and_its_absence_is_explained(page, boxes, ward):
    boxes["7"] = {}
    page.locator(".tile").click()
    why = page.locator("#respiration-wave p")
    expect(why).to_contain_text("its wave does not arrive")
    wave = vitals("7", 0, time=format_time(0)) | {"sample_rate_hz": 10, "samples": [-1.0, 1.0] * 5}
    chest, pulse = (page.locator(f"#{name}-wave canvas") for name in ("respiration", "pulse"))

    def is_drawn_after_one_more_second():
        ward.publish("nicu/a/7/respiration_waveform", wave)
        page.wait_for_timeout(
            1000
        )  # At a box's pace: in a burst, each second replaces the last before it is drawn.
        return chest.evaluate(HAS_INK)

    wait_for(is_drawn_after_one_more_second)
    assert not pulse.evaluate(HAS_INK) and not page.locator(".wave").evaluate(HAS_INK)
    boxes["7"] = unreadable("care")
    expect(why).to_have_text("Hands at the infant. Readings return after care.")
    expect(chest).to_be_hidden()


def switch(page, vital, state):
    page.get_by_role("button", name="Alarms on/off").click()
    page.get_by_label(f"{vital} alarms").select_option(state)
    page.get_by_role("button", name="Set alarms").click()


def test_the_tile_says_off_only_while_a_real_box_has_it_in_force(page, broker, start_box):
    box, off = start_box(broker.url, source="sim:empty"), page.locator(".off")
    page.locator(".tile").click()
    expect(page.locator(".limits")).to_contain_text("100–200")
    box.kill()
    switch(page, "Heart", "off")
    expect(off).to_have_text("Alarms off asked for, not confirmed")
    box.start()
    expect(off).to_have_text("✕ Heart alarms OFF")
    expect(page.locator("#acts")).to_contain_text("deskSwitched alarms off: heart")
    box.kill()
    switch(page, "Heart", "on")
    expect(page.locator(".limits")).to_contain_text("change not confirmed")
    expect(off).to_have_text("✕ Heart alarms OFF")
    box.start()
    expect(off).to_be_hidden()


def test_the_page_says_that_an_older_box_cannot_switch_alarms_off(page, boxes, ward, station):
    boxes["7"] = {"respiration": None}
    page.locator(".tile").click()
    switch(page, "Heart", "off")  # Before its release is known.
    expect(page.locator(".off")).to_contain_text("asked for")
    ward.publish("nicu/a/7/status", released_status())
    expect(page.locator(".off")).to_have_text("This box cannot switch alarms off")
    switch(page, "Breathing", "off")
    expect(page.locator("#refusal")).to_contain_text("cannot switch alarms off")
    assert station.get("/api/beds")[0]["alarms_off"] == []


@pytest.mark.parametrize("width", [460, 360])
def test_the_smallest_tile_has_room_for_all_that_is_not_watched(page, boxes, ward, width):
    page.set_viewport_size({"width": width, "height": 500})
    boxes.update({bed: unreadable("no_infant") | {"rate": None} for bed in "789"})
    status = released_status()
    status["control"]["alarms_off"] = ["heart", "respiration"]
    ward.publish("nicu/a/7/status", status)
    expect(page.get_by_text("Apnoea not watched")).to_have_count(3)
    expect(page.locator(".off").first).to_have_text("✕ Heart and breathing alarms OFF")
    for tile in page.locator(".tile").all():
        parts = [
            tile.locator(each).bounding_box() for each in (".name", ".heart", ".why", ".watch", ".limits")
        ]
        assert all(above["y"] + above["height"] <= below["y"] + 1 for above, below in pairwise(parts))
        whole = tile.bounding_box()
        assert parts[-1]["y"] + parts[-1]["height"] <= whole["y"] + whole["height"]
