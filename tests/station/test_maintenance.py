"""Backups, a study's export and the fault bundle, each taken while the station has its history open."""

import csv
import json
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest

from benchmarks.histories.box import Cot
from edge.cli import main
from edge.station.storage.history import History
from edge.station.study.reading import read_history
from tests.station.simulated_ward import SimulatedWard


@pytest.fixture
def unit(tmp_path, stack, monkeypatch):
    """Two infants in the study. The first has had a bradycardia."""
    monkeypatch.chdir(tmp_path)
    ward = stack.enter_context(SimulatedWard(tmp_path, "78"))
    ward.run(20, {"7": Cot(bpm=141.5), "8": Cot(bpm=162)})
    for bed in "78":
        ward.post("study-code", stay=ward.stay(bed), code=f"N-{bed}")
    ward.run(10, {"7": Cot("bradycardia")})
    ward.run(20, {"7": Cot(bpm=141.5)})
    return ward


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        assert main([*line.split(), *["--state-dir=station"] * ("--state-dir" not in line)]) == status
        printed = capsys.readouterr()
        return printed.err if status == 2 else [json.loads(each) for each in printed.out.splitlines()]

    return run


def seconds_in(folder):
    with read_history(folder) as history:
        stays = history.stays
        return {stays.facts(each).study_code: history.seconds.count(each, 0, 1e10) for each in stays.every()}


def withdraw(unit, bed):
    unit.post("discharge", bed, stay=(stay := unit.stay(bed)))
    unit.post("delete-stay", stay=stay).raise_for_status()
    return stay


def test_a_backup_of_a_running_station_is_restored_whole(unit, run, tmp_path):
    (manifest,) = run("backup ward.zip")
    unit.run(5)
    assert run("restore ward.zip --state-dir new") == [manifest] and manifest["episodes"] == 1
    assert seconds_in(tmp_path / "new") == {"N-7": 50, "N-8": 50}
    with closing(History(tmp_path / "new", 1e6)) as history:
        assert [each["name"] for each in history.alarms(("a", "7"))] == ["bradycardia"]
    assert {(tmp_path / name).stat().st_mode & 0o77 for name in ("ward.zip", "new/history.sqlite3")} == {0}


def restore_over(unit, run, tmp_path):
    unit.station.kill()
    shutil.rmtree(tmp_path / "station")
    run("restore ward.zip")
    unit.restart_station()


def test_an_export_keeps_the_seconds_that_a_restored_station_lacks(unit, run, tmp_path):
    run("backup ward.zip")
    unit.run(7)
    run("export study")
    restore_over(unit, run, tmp_path)
    unit.run(4)
    for _ in range(2):
        assert [each["seconds"] for each in run("export study")] == [50 + 7 + 4] * 2
    times = [line.split(",")[2] for line in next(tmp_path.glob("study/N-7/*/readings.csv")).open()][1:]
    assert times == sorted({*times})


def test_after_a_restore_a_new_infants_seconds_are_never_the_last_ones(unit, run, tmp_path):
    last, unchanged = unit.stay("7"), unit.stay("8")
    run("backup ward.zip")
    unit.post("new-infant", "7")
    unit.run(3, {"7": Cot(bpm=171)})
    new = unit.stay("7")
    unit.cut |= {"7", "8"}
    unit.run(6)
    restore_over(unit, run, tmp_path)
    unit.cut.clear()
    unit.run(2)
    assert (unit.stay("7"), unit.rates(stay=last)) == (new, {141.5, 55})
    (unknown,) = [each["id"] for each in unit.get("stays") if each["vacant"]]
    assert [len(unit.rows(stay=each)) for each in (unknown, new, unchanged)] == [5, 3, 50 + 5 + 3]


def test_nothing_is_overwritten_and_a_bad_backup_restores_nothing(unit, run, tmp_path):
    run("backup ward.zip")
    whole = (tmp_path / "ward.zip").read_bytes()
    (tmp_path / "cut.zip").write_bytes(whole[:-200])
    (tmp_path / "rotten.zip").write_bytes(whole[:900] + bytes(40) + whole[940:])
    for line, cause in (
        ("restore ward.zip", "is not empty"),
        ("restore cut.zip --state-dir new", "damaged"),
        ("restore rotten.zip --state-dir new", "damaged"),
        ("restore absent.zip --state-dir new", "no backup"),
        ("restore station/history.sqlite3 --state-dir new", "plain copy"),
        ("backup station/history.sqlite3", "not a backup"),
        ("backup ward.zip --state-dir nowhere", "holds no station's history"),
    ):
        assert cause in run(line, 2)
    assert not list(tmp_path.glob("new/*")) and (tmp_path / "ward.zip").read_bytes() == whole


def test_a_plain_copy_is_recent_and_an_empty_one_of_an_earlier_release_is_complained_of(unit, tmp_path):
    unit.station.history.store.checkpoint()
    for name in ("recent", "empty"):
        (tmp_path / name).mkdir()
    shutil.copy(tmp_path / "station/history.sqlite3", tmp_path / "recent")
    assert seconds_in(tmp_path / "recent") == {"N-7": 50, "N-8": 50}
    with closing(sqlite3.connect(tmp_path / "old.sqlite3")) as old:
        old.executescript("PRAGMA page_size = 1024; PRAGMA journal_mode = WAL; CREATE TABLE readings (time)")
        shutil.copy(tmp_path / "old.sqlite3", tmp_path / "empty/history.sqlite3")
    with closing(History(tmp_path / "empty", 1e6)) as history:
        assert history.was_damaged_lately


def test_a_withdrawn_stay_is_purged_from_a_backup_and_from_the_export(unit, run, tmp_path):
    run("backup ward.zip")
    run("export study")
    stay = withdraw(unit, "7")
    assert run("backup ward.zip --purge")[0]["purged"] == 1
    with zipfile.ZipFile("ward.zip") as archive:
        stored = archive.read("history.sqlite3")
    assert b"N-7" not in stored and b"run7-" not in stored and b'["bradycardia"' not in stored
    run("restore ward.zip --state-dir new")
    assert seconds_in(tmp_path / "new") == {None: 0, "N-8": 50}
    with read_history(tmp_path / "new") as history:
        assert history.stays.facts(stay).deleted
    run("export study")
    assert [each.name for each in (tmp_path / "study").iterdir()] == ["N-8"]


def test_an_export_follows_a_move_and_keeps_what_has_expired_and_the_monitors_files(unit, run, tmp_path):
    stay = unit.stay("7")
    run("export study --zone asia/kolkata")
    (tmp_path / f"study/N-7/{stay}/reference.csv").write_text("the monitor's")
    unit.post("move", "7", to_bed="8", swap=True, stay=stay)
    unit.post("study-code", stay=stay, code="N-70")
    unit.run(10, {"7": Cot(bpm=162), "8": Cot(bpm=141.5)})
    unit.station.history.retention_s = 30
    unit.station.history.prune()
    assert [each["seconds"] for each in run("export study --zone Asia/Kolkata")] == [60, 60]
    folder = tmp_path / f"study/N-70/{stay}"
    rows = list(csv.DictReader((folder / "readings.csv").read_text("utf-8-sig").splitlines()))
    assert [each["bed"] for each in rows] == ["7"] * 50 + ["8"] * 10
    assert {each["heart_rate_bpm"] for each in rows} == {"141.5", "55.0"}
    assert rows[0]["local_time"].endswith("+05:30") and (folder / "reference.csv").exists()
    assert "bradycardia" in (folder / "episodes.csv").read_text()
    boxes = json.loads((folder / "stay.json").read_text())["boxes"]
    assert [(each["bed"], each["limits"]["bradycardia_bpm"]) for each in boxes] == [("7", 100), ("8", 100)]

    (folder / "readings.csv").write_text("edited by hand")
    lines = {each["study_code"]: each for each in run("export study", 1)}
    assert "has been edited" in lines["N-70"]["failed"] and lines["N-8"]["seconds"] == 60


def test_a_repeated_export_equals_a_fresh_one_after_new_seconds_backfill_and_an_undo(unit, run, tmp_path):
    def files(name):
        run(f"export {name}")
        return {each.parent.name: each.read_bytes() for each in tmp_path.glob(f"{name}/*/*/readings.csv")}

    def undo():
        unit.post("undo", "8", act=unit.bed("8")["undo"]["id"]).raise_for_status()

    steps = (
        unit.cut.clear,
        lambda: unit.cut.add("7"),
        unit.cut.clear,
        lambda: unit.post("new-infant", "8"),
        undo,
    )
    for number, step in enumerate(steps):
        step()
        unit.run(3)
        if number == 1:  # A later second arrives before those that were spooled.
            unit.station.receive("nicu/a/7/vitals", unit.boxes["7"].latest.model_dump_json(), is_live=False)
        assert files("study") == files(f"fresh-{number}")
    assert [each.count(b"\n") for each in files("study").values()] == [1 + 65] * 2


def test_a_fault_bundle_has_its_span_and_no_secret_name_or_study_code(unit, run, tmp_path):
    unit.post("standby", "7", minutes=5, reason="Ann's bath")
    health = {
        "version": 1,
        "ward": "a",
        "bed": "7",
        "run": "run7",
        "time": "2027-01-15T08:00:00Z",
        "fps": 7.5,
    }
    health |= {"lost_frames": 0, "stages": {}, "spool_depth": 0, "spool_dropped": 0}
    unit.station.receive("nicu/a/7/health", json.dumps(health))
    unit.run(2)
    (tmp_path / "password").write_text("broker-secret\n")
    (tmp_path / "station.toml").write_text(
        'source = "rtsp://admin:camera-secret@127.0.0.1/live?key=query-secret"\n[mqtt]\npassword_file = "password"\n'
        '[station]\nwebhook_url = "https://127.0.0.1/hook/pager-secret"\nrecord_keepers = ["Ann"]\n'
    )
    (tmp_path / "own.log").write_text("Refused broker-secret at https://127.0.0.1/hook/pager-secret\n")
    run("fault-bundle fault.zip --config station.toml --bed 7 --from 35s --log own.log")
    with zipfile.ZipFile("fault.zip") as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    assert [word for word in ("-secret", "Ann", "N-7", ",162.0,") if word in "".join(files.values())] == []
    assert (
        files["log-1.txt"] == "Refused [hidden] at [hidden]\n"
        and '"fps": 7.5' in files["station/health.jsonl"]
    )
    assert len(files["station/stay-1/readings.csv"].splitlines()) == 1 + 35
    assert (
        "bradycardia" in files["station/stay-1/alarms.jsonl"]
        and "standby" in files["station/stay-1/acts.jsonl"]
    )
    assert "box/state.json" in run("fault-bundle box.zip --state-dir box7")[0]["files"]
    assert "at most 7 days" in run("fault-bundle fault.zip --from 8d", 2)
    assert "not a date and time" in run("fault-bundle fault.zip --from 3/4/2026", 2)
