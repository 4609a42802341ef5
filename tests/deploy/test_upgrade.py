"""Upgrades of machines that are folders, with real releases, boxes and a broker. Only systemd is a double."""

import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing
from itertools import pairwise

import pytest

from benchmarks.rig import wait_for
from edge.station.storage.schema import VERSION
from edge.ward.embedded import free_port
from tests.deploy.machines import PATH, PROJECT, Machine, bundle_of
from tests.docs.pages import documented
from tests.making import python_36


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return bundle_of(tmp_path_factory.mktemp("good") / "bundle")


@pytest.fixture(scope="module")
def bad(tmp_path_factory):
    return bundle_of(tmp_path_factory.mktemp("bad") / "bundle", faulty=True)


@pytest.fixture
def machine(tmp_path, broker, stack):
    def make(bed, more=""):
        box = f'ward = "a"\nbed = "{bed}"\nsource = "sim:calm:1"\nbackend = "onnxruntime"\n[camera]\nwidth = 96\n'
        settings = f'broker = "{broker.url}"\n{box if bed else ""}{more}'
        stack.callback(
            (made := Machine(tmp_path / f"machine{bed}", "bed" if bed else "station", settings)).cut_the_power
        )
        return made

    return make


def is_publishing(ward):
    count = len(ward.of("vitals"))
    return wait_for(lambda: len(ward.of("vitals")) > count + 1)


def test_an_upgrade_is_proved_and_a_bad_one_undone_whenever_the_installer_is_killed(machine, good, bad, ward):
    box = machine("7")
    assert box.install(good) == 0
    first = box.release
    assert box.install(good, "--rollback") == 2
    for step in (
        "Checking the bundle",
        "Building",
        "Proving",
        "Checking the settings",
        "Switching",
        "Waiting",
    ):
        installer = box.installer(bad)
        assert any(step in line for line in installer.stdout)
        os.killpg(installer.pid, signal.SIGKILL)
        installer.communicate()
        if step == "Waiting":  # And the power fails in the middle of the switch.
            wait_for(lambda: box.release != first)
            box.cut_the_power()
            for unit in ("nicu-edge.service", "nicu-edge-switch.service"):
                box.systemctl("start", unit)
            wait_for(lambda: not (box.folder / "opt/nicu-edge/trial").exists())
        assert is_publishing(ward)
        assert box.release == first
    assert box.install(bad) == 1
    assert (box.release, is_publishing(ward)) == (first, True)

    assert documented("bundle/deploy/install.sh") == [f"{good.name}/deploy/install.sh", "..."]
    assert box.install(good) == 0
    assert box.release != first
    assert box.install(good, *documented("install.sh --rollback")[1:]) == 0
    assert (box.release, is_publishing(ward)) == (first, True)
    assert len(list(box.folder.glob("opt/nicu-edge/releases/*"))) == 2
    assert any(before["run"] != after["run"] for before, after in pairwise(ward.of("vitals")))


def test_a_station_that_returns_finds_a_history_that_it_can_read(machine, good, bad, tmp_path):
    later = shutil.copytree(PROJECT / "edge", tmp_path / "later/edge")
    with (later / "station/storage/schema.py").open("a") as schema:
        schema.write("UPGRADES[VERSION] = 'DROP TABLE acts'\nVERSION += 1\n")
    station = machine("", f'[station]\nlisten = "127.0.0.1:{free_port()}"\n')
    assert station.install(good) == 0
    assert station.install(bundle_of(tmp_path / "bundle", True, later.parent)) == 1
    assert station.systemctl("is-active", "nicu-edge-station.service") == 0
    (aside,) = station.folder.glob("state/history.sqlite3.until-*")
    with closing(sqlite3.connect(aside)) as newer:
        assert newer.execute("PRAGMA user_version").fetchone() == (VERSION + 1,)


def test_a_ward_is_upgraded_in_turn_past_a_bed_in_alarm_and_no_further_than_a_failure(
    machine, good, ward, tmp_path
):
    boxes = [
        machine("1", "[alarms]\ntachycardia_bpm = 120\n"),
        machine("2"),
        machine("3", "typo = 1\n"),
        machine("4"),
    ]
    assert boxes[0].install(good) == 0
    wait_for(lambda: ward.of("alarm"))
    before = boxes[0].release
    python = python_36() or "/bin/false"  # As a Nano's, which Ansible's modules cannot use.
    for at, each in enumerate(boxes, 1):
        (tmp_path / f"shell{at}").write_text(
            f'#!/bin/sh\nMACHINE={each.folder} XDG_CACHE_HOME={each.folder}/cache exec /bin/sh "$@"\n'
        )
        (tmp_path / f"shell{at}").chmod(0o755)
    hosts = [
        f"bed{at} ansible_connection=local ansible_become=false prefix={each.folder} "
        f"ansible_python_interpreter={python} ansible_shell_executable={tmp_path}/shell{at} "
        f"ansible_remote_tmp={each.folder}/tmp"
        for at, each in enumerate(boxes, 1)
    ]
    (tmp_path / "boxes.ini").write_text("\n".join(hosts))
    (tmp_path / "deploy").symlink_to(PROJECT / "deploy")
    played = subprocess.run(
        [each.replace("/path/to/bundle", str(good)) for each in documented("ansible-playbook")],
        cwd=tmp_path,
        env=os.environ | {"PATH": PATH, "ANSIBLE_HOME": str(tmp_path), "LC_ALL": "C.UTF-8"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert played.returncode != 0
    assert "SKIPPED: bed1" in played.stdout, played.stdout + played.stderr
    assert boxes[0].release == before
    assert {each["bed"] for each in ward.of("vitals")} == {"1", "2"}
    assert not (boxes[3].folder / "opt").exists()
