import re

from playwright.sync_api import expect

from benchmarks.rig import Process, nicu_edge
from edge.simulator.cot import Cot, Spell
from edge.simulator.film import film
from tests.making import write_video


def test_a_wards_day(page, station, broker, start_box, stack, tmp_path):
    """Admit, change a limit, a spell, standby, return, move and discharge, with two real boxes."""
    day = Cot(1, heart_bpm=150, side=144, spells=(Spell("heart", 24, 33, 70, 3), Spell("away", 54, 64)))
    start_box(broker.url, source=write_video(tmp_path / "day.mkv", film(day, 130)))
    other = nicu_edge(
        "run", "--source=sim:calm:1", "--broker", broker.url, "--ward=a", "--bed=8", "--state-dir", tmp_path
    )
    stack.enter_context(Process(other, tmp_path / "other.log", {"NICU_EDGE_CAMERA_WIDTH": "144"}))

    def press(*names):
        for name in names:
            page.get_by_role("button", name=name, exact=True).click()
        expect(page.locator("#confirm")).to_be_visible(visible=name in ("Limits", "Review", "Move"))

    tile, spells = page.locator("#bed-tile"), page.locator("#spells tbody tr")
    page.locator(".tile", has_text="Bed 7").click()
    expect(tile).to_contain_text("Limits 100–200 /min, apnoea 20 s")
    press("New infant", "Begin afresh")

    press("Limits")
    page.get_by_label("Heart, yellow below").fill("60")
    page.get_by_role("button", name="Set limits").click()
    expect(page.locator("#refusal")).to_contain_text("order")
    page.get_by_label("Heart, yellow below").fill("110")
    press("Set limits")
    expect(tile.locator(".limits")).to_have_text("Limits 110–200 /min, apnoea 20 s")

    banner = page.locator("#banner li", has_text="Bed 7: Heart rate low")
    expect(banner).to_contain_text("Ended")
    banner.get_by_role("button").click()
    expect(spells).to_contain_text(re.compile(r"Bradycardia\d+ s[67]\d"))
    press("Review")
    expect(page.locator(".strip circle.heart").nth(15)).to_be_attached()
    page.get_by_label("Ended with stimulation").check()
    page.get_by_role("button", name="Save").click()
    expect(spells).to_contain_text("Ended with stimulation")
    expect(page.locator("#spell-free")).to_have_text(
        re.compile(r"The last spell ended \d+ s ago. Monitored in that time: heart \d+%, apnoea")
    )

    press("Standby", "Start standby")
    expect(tile.locator(".chip")).to_have_text(re.compile(r"Standby until \d\d:\d\d: Skin-to-skin care"))
    expect(page.locator("#acts")).to_contain_text("Ended standby: the box ended it")

    press("Move")
    page.get_by_label("The infant there has left").check()
    press("Move infant")
    expect(tile.locator(".mode")).to_have_text("Infant in a vacant bed: who is it?")  # The video plays on.
    expect(tile).to_contain_text("Limits 110–200")  # Until the cot is seen empty.
    expect(spells).to_have_count(0)
    page.keyboard.press("Escape")
    page.locator(".tile", has_text="Bed 8").click()
    expect(tile).to_contain_text("Limits 110–200")
    expect(spells).to_contain_text("Ended with stimulation")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Report", exact=True).click()
    expect(opened.value.locator("#beds")).to_contain_text(
        re.compile(r"New infant.*Set limits.*Bradycardia.*Standby.*Moved")
    )

    press("Discharge", "Discharge infant")
    expect(tile.locator(".tile")).to_have_attribute("data-mode", "vacant")
    expect(spells).to_have_count(0)
    assert [(each["mode"], each["standby"]) for each in station.get("/api/beds")] == [("vacant", False)] * 2
