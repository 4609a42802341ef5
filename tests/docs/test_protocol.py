"""docs/study.md, word for word: two boxes, the enrolled broker, a station, and a monitor whose export is made up.

Its commands are run, its files written and its bold words pressed. Only a reader's own folders,
names and times are put in. After the cue, these are the facts that the report must find:

| Infant   | The cot                    | The monitor's export                  | So                                 |
| NICU-001 | A bradycardia, in a pause  | The bradycardia, and steady breathing | One caught, and one false apnoea   |
| NICU-002 | Well, but in the dark      | A bradycardia, in an apnoea           | One of each missed, as too dark    |
"""

import csv
import getpass
import json
import re
import shutil
import subprocess
import sys
import zipfile
from datetime import datetime

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.rig import Mosquitto, Process, wait_for
from benchmarks.station_rig import Client
from deploy.first_config import first_config
from edge.ward.embedded import free_port
from tests.deploy.machines import Machine
from tests.docs.commands import PROTOCOL
from tests.docs.pages import PAGES, PROJECT, commands_in, commands_of
from tests.station.test_logins import PASSWORD, header
from tests.ward.test_security import enrol

SECTIONS = dict(re.findall(r"(?ms)^## (?:\d\. )?([^\n]+)\n(.*?)(?=^## |\Z)", PAGES[PROTOCOL].read_text()))
CODES = {"7": "NICU-001", "8": "NICU-002"}
EVENTS_END_S = 42


def block(section, language):
    (found,) = re.findall(rf"(?s)```{language}\n(.*?)```", SECTIONS[section])
    return found


class Unit(Client):
    """Machines on which nicu-edge is installed, and those who follow the protocol at them."""

    def __init__(self, folder, stack):
        self.folder, self._stack, self.followed = folder, stack, set()
        enrol(broker := folder / "broker", "init", "127.0.0.1", port := free_port(), "127.0.0.1")
        self._broker, self.url = f"mqtts://127.0.0.1:{port}", f"http://127.0.0.1:{free_port()}"
        self.station = self._installed("station", enrol(broker, "station", "desk"), {})
        self.boxes = {
            bed: self._installed(
                bed, enrol(broker, "bed", "a", bed), {"ward": "a", "bed": bed, "source": "sim"}
            )
            for bed in CODES
        }
        stack.enter_context(Mosquitto(broker, (broker / "mosquitto.conf").read_text(), port))

    def _installed(self, name, enrolment, settings):
        machine, role = Machine(self.folder / name), "bed" if settings else "station"
        self._stack.callback(machine.cut_the_power)
        root, program = machine.folder, f"{PROJECT}/tests/docs/pilot_box.py" if settings else "-m edge.cli"
        shutil.copytree(enrolment, etc := root / "etc/nicu-edge", dirs_exist_ok=True)
        shutil.copytree(PROJECT / "systemd", root / "etc/systemd/system")
        for each in ("opt/nicu-edge/current/bin", "tmp", "var/lib/nicu-edge" + "-station" * (not settings)):
            (root / each).mkdir(parents=True)
        for command, module in (("nicu-edge", program), ("nicu-engines", "-m engines.cli")):
            (path := root / "opt/nicu-edge/current/bin" / command).write_text(
                f'#!/bin/sh\nexec "{sys.executable}" {module} "$@"\n'
            )
            path.chmod(0o755)
        machine.config = etc / f"{role}.toml"
        config = first_config(role, etc, "", settings | {"broker": self._broker})
        machine.config.write_text(self.filled_in(config, machine))
        machine.env |= {
            "PATH": f"{path.parent}:{machine.env['PATH']}",
            "PYTHONPATH": str(PROJECT),
            "NICU_EDGE_STATION_LISTEN": self.url.removeprefix("http://"),
            "NICU_EDGE_AIM_LISTEN": "127.0.0.1:0",
            "NICU_EDGE_RECORD_KEEP_FREE_GB": "0",
            "NICU_EDGE_RECORD_CLIP_BEFORE_S": "10",
        }
        return machine

    def filled_in(self, text, machine, **names):
        text = re.sub(r'(?<=[ "])/(?=(etc|var|srv|tmp)/)', f"{machine.folder}/", text)
        for written, own in (names | {"-o nicu-edge -g nicu-edge": f"-o {getpass.getuser()}"}).items():
            text = text.replace(written, own)
        return text

    def configure(self, section, machine):
        with machine.config.open("a") as file:
            file.write(self.filled_in(block(section, "toml"), machine))

    def run(self, section, machine, steps=slice(None), **names):
        """Returns what the last printed, or the process of one that goes on."""
        for command in commands_in(SECTIONS[section])[steps]:
            self.followed.add(command)
            line = self.filled_in(command, machine, **names)
            if " aim " in command:
                process = Process(["bash", "-c", line], machine.folder / "aim.log", machine.env)
                return self._stack.enter_context(process)
            done = subprocess.run(
                ["bash", "-c", line], input=f"{PASSWORD}\n", capture_output=True, text=True, env=machine.env,
                cwd=machine.folder, timeout=300, start_new_session=True,
            )  # fmt: skip
            assert done.returncode == 0 and "Traceback" not in done.stderr, f"{command}\n{done.stderr}"
        return done.stdout

    def press(self, section, page, code):
        """Returns the page that is then in front."""
        for name in re.findall(r"\*\*(.+?)\*\*", SECTIONS[section]):
            self.followed.add(name)
            if name == "Set code":
                page.get_by_label("Study code", exact=True).fill(code)
            if name == "Stays":
                with page.expect_popup() as opened:
                    page.get_by_role("link", name=name).click()
                page.close()
                page = opened.value
            elif name == "Open":
                page.get_by_role("row", name=code).get_by_role("link", name=name).click()
            elif name.startswith("Clips"):
                page.locator("#confirm select").select_option(label=name)
            else:
                button = page.get_by_role("button", name=name, exact=True)
                button.or_(page.get_by_role("checkbox", name=name)).click()
            if name == "Begin afresh":  # The nurse sees the new stay before going on.
                expect(page.locator("#acts")).to_contain_text("New infant")
        return page

    def api(self, route):
        return json.loads(self.request(f"/api/{route}", **header("fellow"))[1])

    def truth(self, bed):
        """Rows of Unix time, seconds since the cue, and both rates."""
        lines = (self.boxes[bed].folder / "truth").read_text().split("\n")[:-1]
        return np.array([line.split() for line in lines], float)

    def write_monitors_export(self, bed):
        unix_s, cue_s, heart, breaths = self.truth(bed).T
        if bed == "7":
            breaths[cue_s > 0] = 45
        else:
            heart[(cue_s >= 10) & (cue_s < 22)], breaths[(cue_s >= 15) & (cue_s < 27)] = 72, 0
        rows = (
            f"{datetime.fromtimestamp(round(at)):%d.%m.%Y;%H:%M:%S};{bpm:.0f};{rate:.0f};97\r\n"
            for at, bpm, rate in zip(unix_s, heart, breaths, strict=True)
        )
        text = f"Bedside monitor\r\nDatum;Uhrzeit;HF;AF;SpO2\r\n{''.join(rows)}"
        (self.station.folder / "monitor.csv").write_text(text, encoding="utf-16")
        return unix_s[cue_s == 0][0]


def test_a_pilot_ends_in_a_report_with_the_known_numbers(tmp_path, stack, browser, capsys):
    unit, screen = Unit(tmp_path, stack), stack.enter_context(browser.new_context())
    station, pilot = unit.station, tmp_path / "station/srv/pilot"

    def open_page(login, bed=None):
        screen.set_extra_http_headers(header(login))
        (page := screen.new_page()).goto(f"{unit.url}/" + f"#ward=a&bed={bed}" * bool(bed))
        expect(page.locator("#silent")).to_contain_text("This station does not alarm")
        return page

    unit.configure("Set up the station", station)
    unit.run("Set up the station", station)
    for box in unit.boxes.values():
        unit.configure("Set up each box", box)
        unit.run("Set up each box", box, slice(1))
    aim = unit.run("Set up each box", unit.boxes["7"], slice(1, None))
    with screen.new_page() as page:
        page.goto(wait_for(lambda: re.search(r"http://\S+", aim.log))[0])
        expect(page.locator("#verdict")).to_have_text("Well aimed")
    aim.stop()

    for bed, code in CODES.items():
        with unit.press("Enrol an infant", open_page("nurse", bed), code) as page:
            expect(page.locator("#bed-tile .recording")).to_contain_text("Recording clips")
    stays = {each["bed"]: each["stay"] for each in unit.api("beds")}

    def has_settled(stay):
        return (
            sum(
                bool(each["heart"] and each["breathing"])
                for each in unit.api(f"history?stay={stay}")["points"]
            )
            > 4
        )

    wait_for(lambda: all(map(has_settled, stays.values())), 120)
    (tmp_path / "cue").touch()
    wait_for(lambda: unit.api(f"alarms?stay={stays['7']}"), 120)
    assert [each["alarms"] for each in unit.api("beds")] == [[], []]
    unit.run("Every day", station, slice(2))
    wait_for(lambda: min(unit.truth(bed)[-1, 1] for bed in CODES) >= EVENTS_END_S, 120)

    with unit.press("Review an alarm", open_page("fellow"), "NICU-001") as page:
        expect(page.locator("#question")).to_contain_text("Apnoea, Bradycardia")
        for wave in ("heart", "breathing"):
            expect(page.locator(f".strip polyline.{wave}").first).to_be_visible()
    for bed, code in CODES.items():
        with unit.press("Discharge", open_page("nurse", bed), code) as page:
            expect(page.locator("#bed-tile .recording")).to_have_text("")
    video = {bed: box.folder / "var/lib/nicu-edge/video" for bed, box in unit.boxes.items()}
    (clip,) = video["7"].glob(f"stay-{stays['7']}/*")
    assert list(video["8"].glob("*/*")) == []
    printed = unit.run("Review an alarm", unit.boxes["7"], STAY=stays["7"], CLIP=clip.name)
    again = [json.loads(line) for line in printed.splitlines()]
    assert "bradycardia" in {alarm["name"] for each in again for alarm in each["alarms"]}
    assert cv2.imread(str(tmp_path / "7/tmp/alarm.png")).std() > 20

    cues_s = {}
    for bed, code in CODES.items():
        cues_s[bed] = unit.write_monitors_export(bed)
        unit.run("Every day", station, slice(2, None), **{"STAY": stays[bed], "NICU-001": code})
    tag = iter(f"{datetime.fromtimestamp(cues_s['8'] + at):%Y-%m-%d %H:%M:%S}" for at in (0, 30))
    tags = re.sub(r"2026-\S+ \d\d:\d\d", lambda _: next(tag), block("Every day", "csv"))
    (pilot / f"study/NICU-002/{stays['8']}/tags.csv").write_text(tags)
    (station.folder / "subjects.csv").write_text(block("Report", "csv"))
    unit.run("Report", station)
    with screen.new_page() as page:
        page.goto((pilot / "report.html").as_uri())
        check_report(page, cues_s)
    pairs = list(csv.DictReader((pilot / "pairs.csv").read_text("utf-8-sig").splitlines()))
    slow = [
        each for each in pairs if each["subject"] == "NICU-002" and each["reference_heart_rate_bpm"] == "72"
    ]
    assert 10 <= len(slow) <= 13 and {(each["heart_rate_bpm"], each["tags"]) for each in slow} == {
        ("", "prone")
    }
    (example,) = commands_of("evaluation.md")
    exec(unit.filled_in(example, station), {})
    assert re.search(r"NICU-002 \S+ \{'too_dark'", capsys.readouterr().out)

    with unit.press("If consent is withdrawn", open_page("fellow"), "NICU-001") as page:
        expect(page.locator("#stays tbody")).to_contain_text("by fellow")
    wait_for(lambda: not clip.parent.exists())
    unit.run("If consent is withdrawn", station)
    assert sorted(each.name for each in (pilot / "study").iterdir()) == ["NICU-002", "subjects.csv"]

    unit.run("If something fails", station)
    with zipfile.ZipFile(pilot / "fault.zip") as bundle:
        gathered = b"".join(map(bundle.read, bundle.namelist()))
    secret = (station.folder / "etc/nicu-edge/password").read_bytes().strip()
    assert b"too_dark" in gathered and b'"fps"' in gathered and secret not in gathered
    restored = {each["id"]: (each["study_code"], bool(each["deleted"])) for each in unit.api("stays")}
    assert [restored[stay] for stay in stays.values()] == [(None, True), ("NICU-002", False)]
    wait_for(lambda: [each["mode"] for each in unit.api("beds")] == ["vacant"] * 2)
    assert unit.followed == {
        *commands_of(PROTOCOL),
        *re.findall(r"\*\*(.+?)\*\*", PAGES[PROTOCOL].read_text()),
    }


def check_report(page, cues_s):
    def table(title):
        rows = page.locator(f"h2:text-is('{title}') + div tr").all_inner_texts()
        headings, *rows = (row.split("\t") for row in rows)
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def counts(title):
        rows = (list(row.values()) for row in table(title))
        return {name: (events, caught, false) for name, events, caught, _, _, false, *_ in rows}

    assert counts("Alarms against the reference") == {
        "bradycardia": ("2", "1", "0"), "tachycardia": ("0", "0", "0"), "apnoea": ("1", "0", "1"),
        "pulse_lost": ("0", "0", "0"),
    }  # fmt: skip
    assert [each["Sensitivity"] for each in table("Alarms against the reference")[::2]] == ["50.0%", "0.0%"]
    subgroups = counts("Alarms by subgroup")
    assert subgroups["skin tone: V, bradycardia"] == ("1", "1", "0")
    assert (
        subgroups["tag: prone, bradycardia"]
        == subgroups["gestation weeks: 32 to 36 weeks, apnoea"]
        == ("1", "0", "0")
    )
    misses = table("Missed events")
    assert [(each["Recording"][:8], each["Alarm"], each["Flags"].split()[0]) for each in misses] == [
        ("NICU-002", "apnoea", "too_dark"), ("NICU-002", "bradycardia", "too_dark"),
    ]  # fmt: skip
    times_s = [datetime.fromisoformat(each["Time"]).timestamp() - cues_s["8"] for each in misses]
    assert times_s == pytest.approx([3, 10], abs=2)
    assert [(each["Recording"][:8], each["Alarm"]) for each in table("False alarms")] == [
        ("NICU-001", "apnoea")
    ]
    assert float(table("Heart rate against the reference, in bpm, from 10 s on")[0]["MAE"]) < 5
    expect(page.locator("body")).to_contain_text(re.compile("Made on 20.*The boxes ran.*Legend", re.DOTALL))
    assert page.locator("h2:text-is('Left out')").count() == 0 and page.locator("img").count() == 6
