"""Live alarms need no disk."""

import re
import resource
import sqlite3
import threading
import time
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.rig import vitals, wait_for
from edge.station.state.episodes import Episode
from edge.station.storage import writer
from edge.station.storage.history import History
from edge.ward.messages import Vitals
from tests.station.conftest import BED_7
from tests.station.test_alarms import BED, alarm, shown

READINGS, PAGE_BYTES = 1500, 1024


def fill(folder):
    with closing(History(folder, 1e9)) as history:
        start_s = time.time() - READINGS
        history.add_readings(BED_7, [(start_s + seq, Vitals(**vitals("7", seq))) for seq in range(READINGS)])
        history.logbook.save(BED_7, [Episode("old", "bradycardia", "high", start_s, ended=start_s + 9)])
        history.logbook.record(BED_7, "ann", "admitted")
        return history.stays.at(BED_7)


def zero_page(path, number):
    with path.open("r+b") as file:
        file.seek(PAGE_BYTES * (number - 1))
        file.write(bytes(PAGE_BYTES))


def zero_root_page(path, name):
    with closing(sqlite3.connect(path)) as database:
        (number,) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (name,)).fetchone()
    zero_page(path, number)


@pytest.mark.station_process
def test_a_damaged_index_hides_no_alarm_and_costs_no_record(tmp_path, start_station, ward):
    fill(tmp_path / "station")
    zero_root_page(tmp_path / "station/history.sqlite3", "episodes_by_alias")
    station = start_station()
    ward.publish("nicu/a/7/vitals", vitals("7", 0, run="r2", alarms=[alarm("e1", "apnoea")]))
    wait_for(lambda: shown(station) == {"old": (False, False), "e1": (True, False)})
    wait_for(lambda: "has been copied" in station.log)
    assert [each["id"] for each in station.get(f"/api/alarms?{BED}")] == ["e1", "old"]
    assert station.request(f"/api/history.csv?{BED}")[1].count("\n") == 1 + READINGS + 1
    assert (tmp_path / "station/history.sqlite3.damaged-1").exists()


@settings(max_examples=15)
@given(st.floats(0, 1, exclude_max=True))
def test_whichever_page_is_lost_the_history_opens_and_is_written(tmp_path_factory, place):
    fill(folder := tmp_path_factory.mktemp("history"))
    path = folder / "history.sqlite3"
    zero_page(path, 1 + int(place * path.stat().st_size / PAGE_BYTES))
    with closing(History(folder, 1e9)) as history:
        history.load()
        history.store.damage = None if history.store.repairs else sqlite3.DatabaseError("met by a query")
        history.submit_act(BED_7, "bo", "discharged")
        for _ in range(3):
            history.writer.flush()
        assert history.store.fetch_all("PRAGMA integrity_check") == [("ok",)]
        assert history.logbook.acts(history.stays.at(BED_7))[0]["who"] == "bo"


def test_a_lost_page_of_readings_costs_only_its_own_even_if_the_copying_is_interrupted(tmp_path):
    stay, path = fill(tmp_path), tmp_path / "history.sqlite3"
    pages = re.findall(rb"(?s).{%d}" % PAGE_BYTES, path.read_bytes())
    leaves = [number for number, page in enumerate(pages, 1) if page[0] == 10 and b"breathing" in page]
    zero_page(path, leaves[-20])
    history = History(tmp_path, 1e9)
    with pytest.raises(sqlite3.DatabaseError):
        list(history.readings(BED_7, 0))
    history.store.reopen()
    history.store.close()
    with closing(History(tmp_path, 1e9)) as history:
        while history.store.is_salvaging:
            history.writer.flush()
        assert READINGS - 40 < len(list(history.readings(BED_7, 0))) < READINGS
        assert (history.stays.at(BED_7), len(history.logbook.acts(stay))) == (stay, 1)


@pytest.mark.station_process
def test_with_a_full_disk_it_alarms_acknowledges_says_so_and_catches_up(station, ward, page):
    limit = resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE, (0, limit[1]))
    for seq in range(3):
        ward.publish("nicu/a/7/vitals", vitals("7", seq, 70, alarms=[alarm("e1")]))
    wait_for(lambda: shown(station) == {"e1": (True, False)})
    assert station.request(f"/api/acknowledge?{BED}&id=e1", "POST")[0] == 204
    assert shown(station) == {"e1": (True, True)}
    wait_for(lambda: "History is not being saved" in page.locator("#link").text_content())
    resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE, limit)
    wait_for(lambda: page.locator("#link").is_hidden())
    wait_for(lambda: station.request(f"/api/history.csv?{BED}")[1].count("\n") == 4)
    assert [each["act"] for each in station.get(f"/api/log?{BED}")] == ["acknowledged"]


@pytest.mark.station_process
def test_it_starts_without_its_folder_and_files_all_under_the_right_stay_once_that_is_back(
    tmp_path, start_station, ward
):
    fill(tmp_path / "elsewhere")
    (tmp_path / "station").write_text("not a folder")
    station = start_station()
    ward.publish("nicu/a/7/vitals", vitals("7", 0, run="r2", alarms=[alarm("e1", "apnoea")]))
    wait_for(lambda: shown(station) == {"e1": (True, False)})
    assert station.request(f"/api/standby?{BED}&minutes=5", "POST")[0] == 204
    assert station.request(f"/api/log?{BED}")[0] == 503
    (tmp_path / "link").symlink_to("elsewhere")
    (tmp_path / "link").replace(tmp_path / "station")
    wait_for(lambda: "being written again" in station.log)
    assert shown(station) == {"old": (False, False), "e1": (True, False)}
    assert [each["id"] for each in station.get(f"/api/alarms?{BED}")] == ["e1", "old"]
    assert [each["act"] for each in station.get(f"/api/log?{BED}")] == ["standby", "admitted"]


def test_started_on_a_full_disk_it_still_shows_what_was_not_acknowledged(offline):
    offline.second(70, alarms=[alarm("e1")])
    offline.second(150)
    offline.kill()
    offline.set_disk_failing(True)
    offline.start()
    assert offline.alarms == [("bradycardia", False)] and not offline.history.store.is_writable


def test_a_disk_that_hangs_holds_up_no_alarm_and_no_act(offline, monkeypatch):
    monkeypatch.setattr(writer, "_MAX_WAIT_S", 0.05)
    offline.second()
    with offline.history.writer.running():
        offline.history.writer.submit((released := threading.Event()).wait)
        offline.send("vitals", vitals("7", 1, 70, alarms=[alarm("e1")]))
        offline.actions.acknowledge(BED_7, lambda _: True, "ann")
        assert (
            offline.bed["alarms"][0]["acknowledged"] and "does not answer" in offline.history.storing.problem
        )
        released.set()


def test_what_waits_for_the_disk_is_bounded_and_readings_go_before_alarms(offline, monkeypatch):
    monkeypatch.setattr(writer, "MAX_WAITING_READINGS", 5)
    offline.set_disk_failing(True)
    offline.second(70, alarms=[alarm("e1")])
    for _ in range(9):
        offline.second(150)
    offline.set_disk_failing(False)
    offline.second(silent=True)
    assert (offline.history.writer.dropped, len(list(offline.history.readings(BED_7, 0)))) == (5, 5)
    assert [each["id"] for each in offline.history.alarms(BED_7)] == ["e1"]


def test_the_alarm_of_an_expected_bed_that_was_never_seen_outlasts_a_restart(offline):
    def restart():
        offline.kill()
        offline.expected = [BED_7]
        offline.start()

    restart()
    for _ in range(16):
        offline.second(silent=True)
    offline.actions.acknowledge(BED_7, lambda _: True, "ann")
    before = offline.bed["alarms"]
    restart()
    assert offline.bed["alarms"] == before and before[0]["acknowledged"]
