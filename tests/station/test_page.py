import re

import pytest
from playwright.sync_api import expect

from benchmarks.rig import vitals, wait_for

NUMBER, DASHES = re.compile(r"^\d+$"), "– – –"


@pytest.mark.station_process
def test_a_night_with_a_real_box(page, station, broker, start_box):
    box = start_box(broker.url, env={"NICU_EDGE_ALARMS_TACHYCARDIA_BPM": "120"})
    heart, why, banner = (
        page.locator(".heart .value"),
        page.locator(".why b"),
        page.locator("#banner li", has_text="Heart rate high"),
    )
    expect(why).to_have_text("Starting to measure")
    expect(heart).to_have_text(re.compile(r"^1[3-6]\d$"))
    expect(banner).to_contain_text("!! Bed 7: Heart rate high")
    banner.get_by_role("button", name="Acknowledge").click()
    expect(banner).to_contain_text("acknowledged")

    page.locator(".tile").press("Enter")
    expect(page.locator("#log tbody tr").first).to_contain_text(re.compile(r"Heart rate highStill on.*desk"))
    expect(page.locator("#chart .heart polyline").first).to_be_attached()
    expect(page.locator("#box")).to_contain_text("onnxruntime")
    page.keyboard.press("Escape")

    box.kill()
    expect(why).to_have_text("Box offline")
    expect(heart).to_have_text(DASHES)
    expect(page.locator("#banner")).to_contain_text("Heart rate high (last known)")
    box.start()
    expect(heart).to_have_text(NUMBER)
    station.kill()
    expect(why).to_have_text("Station not reachable")
    expect(heart).to_have_text(DASHES)
    station.start()
    expect(heart).to_have_text(NUMBER)
    broker.kill()
    expect(why).to_have_text("Ward broker not reachable")
    expect(heart).to_have_text(DASHES)


def test_markup_stays_text_and_silence_blanks(page, ward):
    markup = "<img src=x onerror=alert(1)>"
    ward.publish(
        f"nicu/a/{markup}/vitals",
        vitals(markup, 0, None, flags=[markup], alarms=[{"name": markup, "priority": markup}]),
    )
    expect(page.locator(".name")).to_have_text(markup)
    expect(page.locator("#banner")).to_contain_text(f"{markup}: {markup}")
    assert page.locator("img").count() == 0
    expect(page.locator(".why b")).to_have_text("No data from this box")
    expect(page.locator(".breathing .value")).to_have_text("– –")


def test_a_tab_that_slept_shows_no_old_number(page, ward):
    ward.publish("nicu/a/7/vitals", vitals("7", 0))
    expect(page.locator(".heart .value")).to_have_text("150")
    on_waking = page.evaluate("""() => {
        const now = Date.now;
        Date.now = () => now() + 60000;
        document.dispatchEvent(new Event("visibilitychange"));
        return [".heart .value", ".why b"].map((part) => document.querySelector(part).textContent);
    }""")
    assert on_waking == [DASHES, "This page was asleep"]
    expect(page.locator("#link")).to_be_hidden()


def test_blocked_sound_is_said_and_sound_can_be_paused(browser, station, boxes):
    page = browser.new_page()
    said = []
    page.on("console", lambda message: said.append(message.text))
    # Asking the page would count as a gesture, so it tells us.
    page.add_init_script("setInterval(() => console.log(document.querySelector('#sound').textContent), 200)")
    page.goto(station.url)
    while not any(said):
        page.wait_for_event("console")
    assert said[-1] == "Sound blocked: press to allow"
    page.locator("h1").click()
    expect(page.locator("#sound")).to_have_text("Pause sound 2 min")
    page.locator("#sound").click()  # With nothing to pause.
    boxes["7"] = {"alarms": [{"name": "apnoea", "priority": "high", "id": "e1"}]}
    expect(page.locator("#sound")).to_have_attribute("data-tone", "high")
    page.locator("#sound").click()
    expect(page.locator("#sound")).to_have_text(re.compile(r"Sound paused (2:00|1:\d\d)"))
    boxes["7"] = {}
    expect(page.locator("#sound")).to_have_text("Pause sound 2 min")
    page.close()


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_text_has_aa_contrast(page, theme):
    if theme == "light":
        page.get_by_role("button", name="More").click()
        page.locator("#theme").click()

    def brightness(name):
        colour = (
            wait_for(
                lambda: page.evaluate(
                    "(n) => getComputedStyle(document.body).getPropertyValue(n)", f"--{name}"
                )
            )
            if name[0] != "#"
            else name
        )
        digits = "".join(each * 2 for each in colour[1:]) if len(colour) == 4 else colour[1:]
        shares = [int(digits[at : at + 2], 16) / 255 for at in (0, 2, 4)]
        linear = [each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4 for each in shares]
        return 0.05 + sum(
            weight * each for weight, each in zip((0.2126, 0.7152, 0.0722), linear, strict=True)
        )

    pairs = [(ink, paper) for ink in ("text", "soft", "heart", "breathing") for paper in ("page", "panel")]
    for pair in [*pairs, ("#fff", "high"), ("#000", "medium"), ("#000", "low")]:
        dim, bright = sorted(map(brightness, pair))
        assert bright / dim >= 4.5, pair
