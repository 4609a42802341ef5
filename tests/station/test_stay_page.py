"""Moves, ended stays and the report, as a nurse and a researcher meet them."""

import io
import re
import time
from contextlib import closing

from playwright.sync_api import expect
from pypdf import PdfReader

from benchmarks.rig import vitals
from edge.station.state.episodes import Episode
from edge.station.storage.history import History
from edge.station.storage.suspensions import Suspended
from edge.station.web.logins import write_login
from edge.ward.messages import Vitals
from tests.station.conftest import BED_7, released_status
from tests.station.test_logins import PASSWORD, header


def press(page, *names):
    for name in names:
        page.get_by_role("button", name=name, exact=True).click()


def stays_of(station):
    return [each["stay"] for each in station.get("/api/beds")]


def store_spells(folder, count):
    """Bed 7's last ten minutes, of which two were in standby, and that many spells in its last hours."""
    with closing(History(folder / "station", 1e6)) as history:
        now = time.time()
        history.suspensions.suspend(BED_7, Suspended.STANDBY, now - 300, now - 180)
        history.add_readings(
            BED_7, [(now - 600 + seq, Vitals(**vitals("7", seq, run="r0"))) for seq in range(600)]
        )
        starts = [now - 500 - 200 * each for each in range(count)]
        more = {"duration_s": 9, "end_is_sure": True, "quiet": True, "lowest_bpm": 70}
        history.logbook.save(
            BED_7, [Episode(f"{e}", "bradycardia", "high", e, ended=e + 9, **more) for e in starts]
        )


def test_a_nurse_moves_an_infant_is_kept_from_each_mistake_and_undoes_one(page, station, boxes):
    boxes.update(
        {"7": {}, "8": {}, "9": {"rate": None, "respiratory_rate": None, "respiration": "unreadable"}}
    )
    expect(page.locator(".tile")).to_have_count(3)
    station.request("/api/discharge?ward=a&bed=9", "POST")
    expect(page.locator(".tile[data-mode=vacant]")).to_have_count(1)
    first, second, _ = stays_of(station)
    page.locator(".tile").first.click()
    press(page, "Move")
    expect(page.locator("#confirm option")).to_have_text(["Bed 9 (vacant)", "Bed 8 (occupied)"])
    expect(page.locator("#outcome")).to_contain_text("Bed 7 becomes vacant")
    page.locator("#confirm select").select_option(label="Bed 8 (occupied)")
    press(page, "Move infant")
    expect(page.locator("#refusal")).to_contain_text("Bed 8 is occupied")
    page.get_by_label("The infant there comes here").check()
    expect(page.locator("#outcome")).to_contain_text("The infant in Bed 8 comes to Bed 7")
    page.locator("#yes").evaluate("(node) => [node.click(), node.click()]")
    expect(page.locator("#acts")).to_contain_text("Moved: from Bed 8 to Bed 7")
    assert stays_of(station) == [second, first, None]
    press(page, "Undo move", "Undo it")
    expect(page.locator("#acts")).to_contain_text("Undid: move")
    assert stays_of(station) == [first, second, None]

    press(page, "Discharge")
    station.request("/api/move?ward=a&bed=7&to_bed=8&swap=true", "POST")
    expect(page.locator("#undo")).to_be_visible()
    press(page, "Discharge infant")
    expect(page.locator("#refusal")).to_have_text("That infant is now in Bed 8. Nothing was changed.")
    assert stays_of(station) == [second, first, None]


def test_limits_and_times_are_in_a_nurses_words_and_the_screens_zone(tmp_path, browser, start_station, ward):
    store_spells(tmp_path, 1)
    page = browser.new_page(timezone_id="Pacific/Chatham")
    page.goto(f"{start_station().url}/#ward=a&bed=7")
    ward.publish("nicu/a/7/status", released_status())
    expect(page.locator(".limits")).to_contain_text("100–200")
    expect(page.locator("#chart")).to_contain_text("Standby")
    press(page, "Limits")
    for value, words in (
        ("", "“Heart, yellow below” is empty. Type a number; it is 100 now."),
        ("20", "“Heart, yellow below” must be from 50 to 140, not 20."),
        ("60", "heart red below 80, heart yellow below 60"),
    ):
        page.get_by_label("Heart, yellow below").fill(value)
        press(page, "Set limits")
        expect(page.locator("#refusal")).to_contain_text(words)
    page.get_by_label("Heart, yellow below").fill("90")
    press(page, "Set limits")
    expect(page.locator("#acts")).to_contain_text("Set limits: heart yellow below 90")
    press(page, "Review")
    expect(page.locator(".legend")).to_contain_text("Heart rate /min")
    page.get_by_label("Ended by itself").check()
    press(page, "Save")
    started = page.locator("#spells tbody td").first.inner_text()
    expect(page.locator("#acts")).to_contain_text(f"Marked a spell: {started}: by itself")
    press(page, "30 d")
    expect(page.locator("#kept")).to_contain_text("only the last 3 d")
    words = page.evaluate("""import("./format.js").then(({ spellFreeWords }) =>
        [true, false].map((in_spell) => spellFreeWords({ any_spell: true, spell_free_s: 0, in_spell })))""")
    assert words == ["A spell is going on now.", "The last spell ended moments ago."]
    page.close()


def test_an_ended_stay_is_found_read_and_deleted_and_a_read_only_login_is_offered_no_act(
    tmp_path, browser, start_station
):
    store_spells(tmp_path, 1)
    for name in ("ann", "wall"):
        write_login(tmp_path / "logins", name, PASSWORD, name == "ann")
    station = start_station(logins_file=tmp_path / "logins")
    page = browser.new_page(extra_http_headers=header("wall"))
    page.goto(f"{station.url}/#ward=a&bed=7")
    press(page, "Review")
    expect(page.locator("#confirm button:visible")).to_have_text(["Close"])
    page.set_extra_http_headers(header("ann"))
    page.reload()
    press(page, "Study code")
    page.get_by_label("Study code", exact=True).fill("N-17")
    press(page, "Set code", "Discharge", "Discharge infant")
    expect(page.locator("#spells tbody tr")).to_have_count(0)
    page.goto(f"{station.url}/stays.html")
    page.get_by_label("Find by").fill("n-17")
    page.get_by_role("link", name="Open").click()
    expect(page.locator("#spells tbody")).to_contain_text("Bradycardia9 s70")
    expect(page.locator("#spell-free")).to_contain_text(re.compile(r"before the stay ended.*standby 2\d%"))
    press(page, "Delete for good")
    page.get_by_label("I am sure").check()
    press(page, "Delete this stay")
    page.get_by_label("Find by").fill("")
    expect(page.locator("#stays tbody")).to_contain_text(re.compile("Deleted .* by ann"))
    page.close()


def test_a_long_report_names_its_bed_on_each_printed_page_and_no_page_overflows_a_phone(
    tmp_path, browser, start_station
):
    store_spells(tmp_path, 150)
    url, page = start_station().url, browser.new_page(viewport={"width": 320, "height": 640})
    for name in ("boxes", "stays", "report"):
        page.goto(f"{url}/{name}.html")
        expect(page.locator(".cards tbody tr")).to_contain_text("7")
        assert page.evaluate("document.documentElement.scrollWidth") <= 320, name
    texts = [" ".join(each.extract_text().split()) for each in PdfReader(io.BytesIO(page.pdf())).pages]
    assert len(texts) > 2 and all("Bed 7" in each and "Bradycardia" in each for each in texts)
    page.close()
