"""Each way in which the page once let an alarm go unheard or unseen."""

import re
import time

import pytest
from playwright.sync_api import expect

from edge.ward.messages import format_time


def alarming(rate=62, **priorities):
    return {
        "rate": rate,
        "alarms": [{"name": name, "priority": each, "id": name} for name, each in priorities.items()],
    }


def row(page, words):
    return page.locator("#banner li", has_text=words)


def test_a_pause_covers_only_what_was_sounding(page, boxes):
    sound = page.locator("#sound")
    boxes["1"] = alarming(bradycardia="high")
    page.locator("h1").click()
    expect(sound).to_have_attribute("data-tone", "high")
    sound.click()
    expect(sound).not_to_have_attribute("data-tone", "high")
    boxes["2"] = alarming(bradycardia="high")
    expect(sound).to_have_attribute("data-tone", "high")
    sound.click()
    expect(sound).to_contain_text("Sound paused")
    boxes["1"] = alarming(45, bradycardia="high")
    expect(sound).to_have_attribute("data-tone", "high")


def test_an_alarm_that_ends_stays_quietly_until_it_is_acknowledged_by_keyboard(page, boxes):
    boxes["1"] = alarming(bradycardia="high")
    expect(row(page, "Bed 1")).to_contain_text("Since")
    page.locator("h1").click()
    boxes["1"] = {}
    expect(row(page, "Bed 1")).to_contain_text(re.compile(r"Ended \d\d:\d\d:\d\d after \d+ s · lowest 62"))
    expect(page.locator("#sound")).not_to_have_attribute("data-tone", "high")
    expect(row(page, "Bed 1").get_by_role("button")).to_be_enabled()
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#banner li")).to_have_count(0)


@pytest.mark.parametrize("width", [1000, 360])
def test_nothing_moves_as_alarms_come_and_go(page, boxes, width):
    page.set_viewport_size({"width": width, "height": 700})
    boxes.update({"1": {}, "2": {}, "3": {}})
    expect(page.locator(".tile")).to_have_count(3)
    tile, button = page.locator(".tile").nth(1), row(page, "Bed 2").get_by_role("button")
    tile_was = tile.bounding_box()
    boxes["3"] = alarming(95, bradycardia="medium")
    expect(row(page, "Bed 3")).to_be_visible()
    boxes["2"] = alarming(95, bradycardia="medium")
    button.hover()
    was = button.bounding_box()
    boxes["1"] = alarming(bradycardia="high", apnoea="high")
    expect(row(page, "Bed 1")).to_have_count(2)
    boxes["3"] = {}
    row(page, "Bed 3: Heart rate low Ended").get_by_role("button").click()
    expect(row(page, "Bed 3")).to_have_count(0)
    assert (tile.bounding_box(), button.bounding_box()) == (tile_was, was)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.mouse.move(0, 0)
    expect(row(page, "Bed 1").first).to_be_in_viewport()
    expect(row(page, "Bed 1").last).to_be_in_viewport()


def test_each_number_has_its_own_alarms_colour_and_flashes_at_the_standards_pace(page, boxes):
    boxes.update(
        {"1": alarming(92, apnoea="high", bradycardia="medium"), "2": alarming(92, bradycardia="medium")}
    )
    expect(page.locator(".tile[data-urgent]")).to_have_count(2)
    first, second = page.locator(".tile").all()
    expect(first.locator(".heart .value")).to_have_css("background-color", "rgb(255, 210, 31)")
    expect(first.locator(".breathing .value")).to_have_css("background-color", "rgb(221, 42, 18)")
    high, medium = (
        1 / float(each.locator(".head").evaluate("(node) => getComputedStyle(node).animationDuration")[:-1])
        for each in (first, second)
    )
    assert 1.4 <= high <= 2.8
    assert 0.4 <= medium <= 0.8


def test_an_acknowledgement_that_fails_says_so(page, boxes, station):
    boxes["1"] = alarming(bradycardia="high")
    expect(row(page, "Bed 1")).to_be_visible()
    station.kill()
    row(page, "Bed 1").get_by_role("button").click()
    expect(page.locator("#link")).to_contain_text("Not acknowledged. The station is not reachable.")
    expect(page.locator("#sound")).to_have_attribute("data-tone", "high")


def test_long_names_are_whole_and_a_boxes_troubles_are_shown(page, boxes, ward):
    names = [f"High dependency room by the east window, the cot number {each}" for each in (1, 2)]
    boxes.update({names[0]: {}, names[1]: {"time": format_time(time.time() - 7300)}})
    expect(page.locator(".fault").last).to_contain_text("clock is 2 h behind")
    for name in page.locator(".name").all():
        assert name.evaluate(
            "(node) => node.scrollWidth <= node.clientWidth && node.offsetHeight <= node.parentNode.offsetHeight"
        )
    health = {
        "ward": "a",
        "bed": names[0],
        "run": "r1",
        "time": format_time(0),
        "fps": 20.0,
        "lost_frames": 0,
    }
    ward.publish(
        f"nicu/a/{names[0]}/health", health | {"temperature_c": 97.0, "problems": ["The disk is full."]}
    )
    expect(page.locator(".fault").first).to_contain_text("too hot: 97 °C")
    page.goto(page.url + "boxes.html")
    expect(page.locator("tbody tr").first).to_contain_text("The disk is full.")


def test_the_sound_can_be_tested_and_the_volume_has_a_floor(page):
    page.evaluate("""() => {
        window.gains = [];
        const plain = AudioParam.prototype.setTargetAtTime;
        AudioParam.prototype.setTargetAtTime = function (gain, ...more) {
            gains.push(gain);
            return plain.call(this, gain, ...more);
        };
    }""")
    page.get_by_role("button", name="More").click()
    page.locator("#volume").press("Home")
    page.evaluate("gains.length = 0")
    page.get_by_role("button", name="Test sound").click()
    expect(page.locator("#sound")).to_have_text("Pause sound 2 min")
    assert page.evaluate("Math.max(...gains)") == pytest.approx(0.2)
