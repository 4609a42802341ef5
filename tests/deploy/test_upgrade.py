"""Upgrades of machines that are folders, with real releases, boxes and a broker. Only systemd is a double."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import sysconfig
import zipfile
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path

import pytest

from benchmarks.rig import wait_for
from edge.station.storage.schema import VERSION
from edge.ward.embedded import free_port

PROJECT = Path(__file__).parents[2]
PATH = f"{PROJECT}/tests/doubles/systemd:{Path(sys.executable).parent}:{os.environ['PATH']}"
# It passes every check, and dies in service: a station only after it has migrated its history.
FAULT = """import os, sys; words = sys.orig_argv[-3:]
if words[0] == 'run': os._exit(9)
if words[0] == 'station': import edge.station.server as server; server.Beds = lambda *_: os._exit(9)
"""


def write_wheel(folder, name, files):
    with zipfile.ZipFile(folder / f"{name}-1-py3-none-any.whl", "w") as packed:
        about = {
            "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            "RECORD": "",
        }
        for path, content in (
            files | {f"{name}-1.dist-info/{key}": text for key, text in about.items()}
        ).items():
            packed.writestr(path, content)


def bundle_of(folder, faulty=False, package=PROJECT):
    """The real code, with this environment's libraries in place of their wheels."""
    (folder / "wheels").mkdir(parents=True)
    own = [each for each in package.glob("edge/**/*") if each.is_file() and each.suffix != ".pyc"]
    files = {str(each.relative_to(package)): each.read_bytes() for each in own}
    files["libraries.pth"] = sysconfig.get_path("purelib") + "\n" + f"import sys; exec({FAULT!r})\n" * faulty
    write_wheel(folder / "wheels", "nicu_edge", files)
    for each in ("deploy", "systemd"):
        shutil.copytree(PROJECT / each, folder / each)
    (folder / "jetpack").write_text("\n")
    subprocess.run(
        "sha256sum jetpack wheels/* >SHA256SUMS && tar -cf $PWD.tar .", shell=True, cwd=folder, check=True
    )
    return folder


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return bundle_of(tmp_path_factory.mktemp("good") / "bundle")


@pytest.fixture(scope="module")
def bad(tmp_path_factory):
    return bundle_of(tmp_path_factory.mktemp("bad") / "bundle", faulty=True)


class Machine:
    def __init__(self, folder, role, settings):
        self.folder, self.env = folder, os.environ | {"PATH": PATH, "MACHINE": str(folder)}
        (folder / "etc/nicu-edge").mkdir(parents=True)
        (folder / "cache").mkdir()  # With the loops compiled already, which saves seconds in each install.
        (folder / "cache/nicu-edge").symlink_to(PROJECT / "edge/signals/__pycache__")
        self.env["XDG_CACHE_HOME"] = str(folder / "cache")
        (folder / f"etc/nicu-edge/{role}.toml").write_text(f'state_dir = "{folder}/state"\n{settings}')

    @property
    def release(self):
        return os.readlink(self.folder / "opt/nicu-edge/current")

    def installer(self, bundle, *more):
        words = [bundle / "deploy/install.sh", "--prefix", self.folder, *more]
        return subprocess.Popen(
            words, env=self.env, stdout=subprocess.PIPE, text=True, start_new_session=True
        )

    def install(self, bundle, *more):
        (installer := self.installer(bundle, *more)).communicate(timeout=300)
        return installer.returncode

    def systemctl(self, *words):
        return subprocess.run(["systemctl", *words], env=self.env).returncode

    def cut_the_power(self):
        for each in self.folder.glob("*.pid"):
            with suppress(ProcessLookupError):
                os.killpg(int(each.read_text()), signal.SIGKILL)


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

    assert box.install(good) == 0
    assert box.release != first
    assert box.install(good, "--rollback") == 0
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
    for at, each in enumerate(boxes, 1):
        (tmp_path / f"python{at}").write_text(
            f'#!/bin/sh\nMACHINE={each.folder} XDG_CACHE_HOME={each.folder}/cache exec {sys.executable} "$@"\n'
        )
        (tmp_path / f"python{at}").chmod(0o755)
    hosts = [
        f"bed{at} ansible_connection=local ansible_become=false prefix={each.folder} "
        f"ansible_python_interpreter={tmp_path}/python{at}"
        for at, each in enumerate(boxes, 1)
    ]
    (tmp_path / "boxes.ini").write_text("\n".join(hosts))
    played = subprocess.run(
        [
            "ansible-playbook",
            "-i",
            tmp_path / "boxes.ini",
            PROJECT / "deploy/ward.yml",
            "-e",
            f"bundle={good}",
        ],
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
