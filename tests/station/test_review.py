"""Why an alarm rang: its waveforms, intervals and flags, for as long as its spell is kept."""

import math

import pytest
from playwright.sync_api import expect

from benchmarks.rig import vitals
from edge.station.storage.spells import Spells
from tests.station.test_stay_page import press

ALARM = {"name": "bradycardia", "priority": "high", "id": "r1-1"}


def waveform(seq, hertz, level):
    about = {
        key: vitals("7", seq)[key]
        for key in ("version", "ward", "bed", "run", "seq", "time", "stream_time_s")
    }
    return about | {"sample_rate_hz": hertz, "samples": [level * math.cos(at) for at in range(hertz)]}


def play(offline, seconds, rate=150, **more):
    """Each second's first samples are its number, in hundreds."""
    for _ in range(seconds):
        offline.second(rate, **more)
        for kind, hertz in (("waveform", 20), ("respiration_waveform", 10))[not rate :]:
            offline.send(kind, waveform(offline.seq, hertz, offline.seq / 100))


@pytest.fixture
def after_a_spell(offline):
    play(offline, 290)
    play(offline, 10, None, flags=["motion"])
    play(offline, 15, 70, alarms=[ALARM])
    play(offline, 200)
    return offline


def review(offline):
    spells, stay = Spells(offline.history), offline.bed["stay"]
    return spells.review(stay, spells.find(stay, "r1-1"))


def test_only_the_minutes_around_an_alarm_keep_their_waveforms(after_a_spell):
    found = review(after_a_spell)
    (chest,), (before, after) = found["waveforms"]["respiration"], found["waveforms"]["pulse"]
    assert (chest["start_s"], len(chest["samples"])) == (-60, 1200)
    assert chest["samples"][::10] == [seq / 100 for seq in range(241, 361)]
    assert (len(before["samples"]), after["start_s"], after["samples"][0]) == (49 * 20, -1, 3)
    assert [each["second"] for each in found["seconds"] if each["flags"] == ["motion"]] == [*range(-10, 0)]
    assert (found["seconds"][60]["heart_low"], found["episodes"][0]["name"]) == (67, "bradycardia")
    kept = [
        each.values[0] for each in after_a_spell.history.waveforms.between(after_a_spell.bed["stay"], 0, 1e10)
    ]
    assert min(kept) >= 1.9 and max(kept) < 3.8


def test_they_outlast_the_seconds_and_a_restart_and_go_with_the_stay(after_a_spell):
    offline, before, stay = after_a_spell, review(after_a_spell), after_a_spell.bed["stay"]
    assert before["waveforms"]["pulse"]
    offline.history.retention_s = 10
    Spells(offline.history).save_strips(offline.history.oldest_second_s)
    offline.history.prune()
    offline.kill()
    offline.start()
    assert offline.history.seconds.count(stay, 0, 1e10) < 15 and review(offline) == before
    offline.actions.admit(("a", "7"), "desk")
    offline.records.delete(stay, "desk")
    assert offline.history.store.fetch_all("SELECT count(*) FROM waveforms") == [(0,)]


def test_the_strip_draws_both_waves_and_names_the_flags(page, ward):
    for seq in range(12):
        more = {"alarms": [ALARM] * (seq >= 4), "flags": ["motion"] * (seq < 3), "respiration": "paused"}
        ward.publish("nicu/a/7/vitals", vitals("7", seq, 70, **more) | {"stream_time_s": 1 + seq / 10})
        for kind, hertz in (("waveform", 20), ("respiration_waveform", 10)):
            ward.publish(f"nicu/a/7/{kind}", waveform(seq, hertz, 1) | {"stream_time_s": 1 + seq / 10})
    page.locator(".tile").click()
    for button in ("Review", "Signals"):
        press(page, button)
        for kind in ("polyline.heart", "polyline.breathing", "rect.band.heart", "rect[data-priority=high]"):
            expect(page.locator(f".strip {kind}").first).to_be_attached()
        expect(page.locator(".strip text.row")).to_have_text(
            ["!!! Heart rate low", "Heart: Infant moving", "Breathing paused"]
        )
        page.keyboard.press("Escape")
