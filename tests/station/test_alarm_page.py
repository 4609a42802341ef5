"""Each way in which the page once let an alarm go unheard or unseen."""

import os
import re
import signal
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from edge.ward.messages import format_time
from tests.station.conftest import released_status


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


@pytest.mark.station_process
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


ON_TOP = """(node) => {
    const { x, y, width, height } = node.getBoundingClientRect();
    return y >= 0 && node.contains(document.elementFromPoint(x + width / 2, y + height / 2));
}"""


@pytest.mark.parametrize(
    ("width", "height"), [(1920, 1080), (1100, 700), (360, 640)], ids=["wall", "desk", "phone"]
)
def test_a_red_alarm_is_named_whatever_is_scrolled_hovered_focused_or_open(page, boxes, width, height):
    page.set_viewport_size({"width": width, "height": height})
    boxes.update({str(bed): alarming(95, bradycardia="medium") for bed in range(1, 14)})
    expect(page.locator("#banner li")).to_have_count(13)
    last = page.locator("#banner li").last
    last.hover()
    last.get_by_role("button").focus()
    page.evaluate("scrollTo(0, 1e4)")
    boxes["1"] = alarming(bradycardia="high")
    line, words = page.locator("#urgent"), page.locator("#urgent b")
    expect(words).to_have_text("!!! Bed 1: Heart rate low")
    expect(line).to_have_css("background-color", "rgb(221, 42, 18)")
    assert words.evaluate(ON_TOP) and page.title().startswith("!!! Bed 1")
    line.get_by_role("button", name="Show").click()
    expect(row(page, "Bed 1:")).to_be_in_viewport(ratio=0.9)
    page.evaluate("location.hash = 'ward=a&bed=2'")
    page.get_by_role("button", name="Limits").click()
    bottom = sum(line.bounding_box()[each] for each in ("y", "height"))
    assert page.locator("#confirm").bounding_box()["y"] >= bottom
    backdrop_top = page.locator("#confirm").evaluate("(node) => getComputedStyle(node, '::backdrop').top")
    assert float(backdrop_top.removesuffix("px")) >= bottom - 1


@pytest.mark.station_process
def test_no_alarms_is_said_only_when_there_are_none(page, boxes, station):
    line = page.locator("#urgent")
    expect(line).to_contain_text("No alarms")
    boxes["1"] = {"flags": ["duplicate_bed"]}
    row(page, "Not monitored").get_by_role("button").click()
    expect(line).to_contain_text("1 acknowledged, still on")
    expect(row(page, "Not monitored")).to_contain_text("acknowledged")
    assert "No alarms" not in line.inner_text()
    station.kill()
    expect(line).to_contain_text("Alarms not known: Station not reachable")


def test_no_alarms_is_not_said_of_beds_that_have_not_spoken(browser, start_station):
    page = browser.new_page()
    page.goto(start_station(beds="a/7,a/8").url)
    expect(page.locator("#urgent b")).to_have_text("⚙ Alarms not known: No data from 2 beds")
    page.close()


def test_red_alarms_out_of_sight_are_counted_and_come_before_yellow_ones(page, boxes):
    page.set_viewport_size({"width": 360, "height": 640})
    boxes.update({bed: alarming(bradycardia="high") for bed in "12"})
    boxes.update({bed: alarming(95, bradycardia="medium") for bed in "34"})
    expect(page.locator("#banner li")).to_have_count(4)
    boxes["5"] = alarming(150, apnoea="high")
    expect(page.locator("#urgent small")).to_have_text("+4 more, 2 red")
    expect(page.locator("#more")).to_have_text("!!! 3 more below, 1 red")
    expect(page.locator("#banner li").nth(2)).to_contain_text(re.compile("Bed 5.*lowest 150 bpm"))


def test_the_move_dialog_warns_of_a_box_that_takes_no_limits(page, boxes, ward):
    boxes.update({"1": {}, "2": {}, "3": {}})
    ward.publish("nicu/a/3/status", released_status() | {"bed": "3", "control": None})
    page.evaluate("location.hash = 'ward=a&bed=3'")
    expect(page.locator("#control")).to_contain_text("takes no control")
    expect(page.locator(".tile")).to_have_count(3)
    page.evaluate("location.hash = 'ward=a&bed=1'")
    expect(page.locator("#bed-name")).to_have_text("Bed 1")
    page.get_by_role("button", name="Move", exact=True).click()
    expect(page.locator("#confirm")).not_to_contain_text("do NOT go")
    page.locator("#confirm select").select_option(label="Bed 3 (occupied)")
    expect(page.locator("#confirm")).to_contain_text("do NOT go to Bed 3")


@pytest.mark.station_process
def test_an_acknowledgement_runs_out_while_the_station_is_down(page, boxes, station):
    boxes["1"] = alarming(bradycardia="high")
    row(page, "Bed 1").get_by_role("button").click()
    expect(row(page, "Bed 1")).to_contain_text("acknowledged")
    station.kill()
    expect(page.locator("#sound")).to_have_attribute("data-tone", "low")
    page.evaluate(
        "() => { const now = performance.now.bind(performance); performance.now = () => now() + 121000; }"
    )
    expect(page.locator("#sound")).to_have_attribute("data-tone", "high")
    expect(page.locator("#urgent")).to_contain_text("Bed 1: Heart rate low (last known)")


def test_a_complaint_goes_once_its_acknowledgement_has_gone_through(page, boxes, station):
    boxes["1"] = alarming(bradycardia="high")
    page.route("**/api/acknowledge*", lambda route: route.abort())
    row(page, "Bed 1").get_by_role("button").click()
    expect(page.locator("#link")).to_contain_text("Not acknowledged")
    page.evaluate("import('./state.js').then(({ link }) => (link.complaint.until = Infinity))")
    station.request("/api/acknowledge?ward=a&bed=1", "POST")
    expect(page.locator("#link")).to_be_hidden()


def test_the_keyboard_follows_the_screen_and_keeps_its_place(page, boxes):
    page.set_viewport_size({"width": 360, "height": 640})
    for bed in "123":
        boxes[bed] = alarming(95, bradycardia="medium")
        expect(row(page, f"Bed {bed}")).to_be_attached()
    boxes["4"] = alarming(bradycardia="high")
    rows = page.locator("#banner li")
    expect(rows.first).to_contain_text("Bed 4")
    tops = [each.bounding_box()["y"] for each in rows.all()]
    assert tops == sorted(tops)
    expect(rows.first.get_by_role("button")).to_be_enabled()
    rows.first.get_by_role("button").press("Enter")
    expect(row(page, "Bed 4")).to_be_focused()
    assert float(rows.first.locator("small").evaluate("(node) => getComputedStyle(node).fontSize")[:-2]) >= 12

    page.locator(".tile").last.focus()
    for _ in range(3):
        page.keyboard.press("Shift+Tab")
    top = page.locator("#top").bounding_box()
    assert page.locator(".tile:focus").bounding_box()["y"] >= top["y"] + top["height"]


@pytest.mark.station_process
def test_on_a_phone_the_status_line_covers_no_tile(page, boxes, station):
    page.set_viewport_size({"width": 320, "height": 640})
    boxes["1"] = alarming(bradycardia="high")
    expect(row(page, "Bed 1")).to_be_visible()
    station.kill()
    row(page, "Bed 1").get_by_role("button").click()
    expect(page.locator("#link")).to_contain_text("Not acknowledged")
    line, tile = page.evaluate(
        "['#link', '.tile'].map((each) => document.querySelector(each).getBoundingClientRect())"
    )
    assert line["bottom"] <= tile["top"]


@pytest.mark.station_process
def test_the_page_stays_awake_and_keeps_time_without_its_own_timers(browser, station, boxes):
    page = browser.new_page()
    page.add_init_script("""
        window.setInterval = window.setTimeout = () => 0;
        window.screenLocks = [];
        WakeLock.prototype.request = async () => screenLocks[screenLocks.push({ released: false }) - 1];
    """)
    boxes["1"] = {}
    page.goto(station.url)
    expect(page.locator(".heart .value")).to_have_text("150")
    assert page.evaluate("navigator.locks.query()")["held"][0]["name"] == "nurse-station"
    page.evaluate("screenLocks[0].released = true")
    expect(page.locator("#may-sleep")).to_be_visible()
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.locator("#may-sleep")).to_be_hidden()
    os.kill(station.process.pid, signal.SIGSTOP)  # No event and no error comes, so only a clock can tell.
    expect(page.locator("#urgent")).to_contain_text("Alarms not known")
    page.close()


def test_each_tone_has_four_harmonics_within_15_db(page):
    samples = page.evaluate("""async () => {
        const { TONES, voice } = await import("./sound.js");
        return Promise.all(Object.values(TONES).map(async ({ hertz }) => {
            const audio = new OfflineAudioContext(1, 16000, 16000), tone = voice(audio, hertz);
            tone.connect(audio.destination);
            tone.start();
            return [hertz, [...(await audio.startRendering()).getChannelData(0)]];
        }));
    }""")
    assert len(samples) == 3
    for hertz, wave in samples:
        levels = np.abs(np.fft.rfft(wave))[hertz:4001:hertz]
        assert 150 <= hertz <= 1000 and sum(20 * np.log10(levels[1:] / levels[0] + 1e-9) > -15) >= 4


def test_the_tile_says_whether_a_bed_is_monitored_or_vacant_and_asks_who_an_infant_there_is(
    page, boxes, station
):
    boxes["7"] = {"rate": None, "flags": ["no_infant"], "respiration": "unreadable", "respiratory_rate": None}
    expect(page.locator(".chip")).to_have_text("Monitored")
    station.request("/api/discharge?ward=a&bed=7", "POST")
    expect(page.locator(".chip")).to_have_text("Vacant")
    boxes["7"] = alarming(55, bradycardia="high")
    expect(page.locator(".chip")).to_have_text("!!! Heart rate low")
    expect(page.locator(".mode")).to_have_text("Infant in a vacant bed: who is it?")
    page.locator(".tile").click()
    page.get_by_role("button", name="Not vacant").click()
    page.get_by_role("button", name="Monitor this bed").click()
    expect(page.locator(".mode")).to_be_hidden()
