"""Every command in the docs, as it is written there. `commands.py` holds the exceptions."""

import getpass
import json
import re
from datetime import datetime, timedelta
from importlib.util import find_spec

import cv2
import pytest

from benchmarks.rig import program
from edge.simulator.cot import Cot
from edge.simulator.film import film
from engines.scenes.camera import Camera
from engines.scenes.pool import write_scenes
from engines.scenes.recordings import write_recording
from engines.scenes.scene import Scene
from engines.scenes.script import Script
from tests.deploy.machines import Machine, bundle_of
from tests.docs import commands
from tests.docs.pages import PAGES, PROJECT, commands_of
from tests.docs.reader import Reader, entries
from tests.making import seconds, skin, write_pictures, write_video

COT = Cot(seed=1, side=144)
EVERY_COMMAND = [each for page in PAGES for each in commands_of(page)]


def runnable(page):
    return [each for each in commands_of(page) if not entries(commands.CANNOT_RUN | commands.RUN_BY, each)]


@pytest.fixture(scope="module")
def cot(tmp_path_factory):
    return write_pictures(tmp_path_factory.mktemp("camera") / "cot", film(COT, 20))


@pytest.fixture
def face(tmp_path):
    """A webcam's picture, full of skin at 150 bpm."""
    (folder := tmp_path / "face").mkdir()
    for at, frame in enumerate(skin(seconds(2), side=80, depth=0.01)):
        picture = cv2.resize(frame.pixels[:60, :, ::-1], (640, 480), interpolation=cv2.INTER_NEAREST)
        cv2.imwrite(str(folder / f"{at:02d}.png"), picture)
    return folder


@pytest.fixture
def scenes(tmp_path):
    write_scenes(folder := tmp_path / "scenes", 3, (), 0)
    return folder


def write_labelled(folder):
    for kind in ("images", "labels"):
        (folder / kind).mkdir(parents=True)
    for seed in range(12):
        cv2.imwrite(str(folder / f"images/{seed}.png"), next(film(Cot(seed, side=96))).pixels[..., ::-1])
        (folder / f"labels/{seed}.txt").write_text("0 0.5 0.5 0.6 0.7\n")


def with_public_data(reader):
    """Small stand-ins, in the layout that docs/development.md gives."""
    write_labelled(reader.folder / "data/detector/infant-photos")
    (adult := reader.folder / "data/pulse/adult-01").mkdir(parents=True)
    write_video(adult / "video.mkv", skin(seconds(12), 90))
    (adult / "reference.csv").write_text("time_s,HR\n" + "".join(f"{at},90\n" for at in range(13)))
    (reader.folder / "edge/models").mkdir(parents=True)


def with_machines(reader, stack):
    """A checkout whose wheels are at hand, and a server that has Mosquitto."""
    bundle_of(reader.folder)
    box, station = (Machine(reader.folder / name) for name in ("box", "station"))
    for each in (box, station):
        stack.callback(each.cut_the_power)
    reader.env |= {"XDG_CACHE_HOME": box.env["XDG_CACHE_HOME"]}
    for folder in ("etc/mosquitto/conf.d", "etc/systemd/system", "usr/sbin", "tmp"):
        (box.folder / folder).mkdir(parents=True)
    (box.folder / "usr/sbin/mosquitto").symlink_to(program("mosquitto"))
    (box.folder / "etc/mosquitto/mosquitto.conf").write_text(
        f"user {getpass.getuser()}\ninclude_dir {box.folder}/etc/mosquitto/conf.d\n"
    )
    (box.folder / "etc/systemd/system/mosquitto.service").write_text(
        "Type=simple\nExecStart=/usr/sbin/mosquitto -c /etc/mosquitto/mosquitto.conf\n"
    )


def add_the_monitors_export(recording):
    started = datetime.fromisoformat(json.loads((recording / "recording.json").read_text())["started"])
    rows = (
        f"{started + timedelta(seconds=at):%d.%m.%Y %H:%M:%S};{COT.true_heart_bpm(max(at, 7)):.0f},0\r\n"
        for at in range(-5, 25)
    )
    (recording / "reference.csv").write_text(
        f"Bedside monitor\r\nZeit;HF\r\n{''.join(rows)}", encoding="utf-16"
    )


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page) and page != commands.PROTOCOL])
def test_a_reader_follows(page, request, tmp_path, stack, monkeypatch):
    def have(name):
        return request.getfixturevalue("broker").url if name == "broker" else request.getfixturevalue(name)

    (folder := tmp_path / "checkout").mkdir()
    monkeypatch.chdir(folder)
    reader, text = Reader(folder, stack, have), "\n".join(runnable(page))
    if " data" in text:
        with_public_data(reader)
    if "sudo " in text:
        with_machines(reader, stack)
    if " labelled" in text:
        write_labelled(folder / "labelled")
    if " study" in text:
        (folder / "study").mkdir()
        for number in (2, 4):
            scene = Scene(Script(number, 30, frozenset()), (), Camera((128, 128), 20, False, 1), 0.8)
            write_recording(scene, folder / f"study/infant-0{number}")
    if "nicu-edge login" in text:
        reader.env["NICU_EDGE_STATION_LOGINS_FILE"] = str(folder / "logins")
        (folder / "logins").touch()
    if "nicu-edge run" in text:
        reader.env["NICU_EDGE_CAMERA_WIDTH"], ward = "144", request.getfixturevalue("ward")

    for command in runnable(page):
        reader.run(command)
        if "nicu-edge record" in command:
            add_the_monitors_export(folder / command.split()[2])
    reader.finish()

    if "make demo" in text:
        printed = reader.output_of("make demo")
        pairs = re.findall(r"nicu/demo/1/vitals .* heart +([\d.]+) .* true +([\d.]+)", printed)
        assert pairs and all(abs(float(measured) - float(true)) < 5 for measured, true in pairs)
    if "--snapshot" in text:
        assert cv2.imread(str(folder / "box/tmp/aim.png")).shape[1:] == (144, 3)
        assert json.loads((folder / "box/tmp/board.json").read_text())["networks"]
    if "nicu-edge record" in text:
        scores = reader.output_of("evaluate study --extractor")
        assert "over 3 subjects" in scores
        assert float(re.search(r"infant-01/night +\d+ +\S+% +(\S+)", scores)[1]) < 4
        made = {each.name for each in folder.glob("runs/ours.*")}
        assert made >= {"ours.onnx", "ours.rate.onnx", "ours.calibration.json", "ours.md"}
        (bed,) = {each["bed"] for each in ward.of("status") if each["extractor"] == "ours.onnx"}
        first = next(each for each in ward.of("vitals") if each["bed"] == bed and each["heart_rate"])
        assert first["heart_rate"]["value"] == pytest.approx(
            COT.true_heart_bpm(first["stream_time_s"]), abs=5
        )


@pytest.mark.parametrize("table", ["CANNOT_RUN", "RUN_BY", "CUT_DOWN", "RUNS_UNTIL", "MUST_PRINT"])
def test_each_exception_is_still_needed(table):
    unused = [
        key for key in getattr(commands, table) if not any(re.search(key, each) for each in EVERY_COMMAND)
    ]
    assert unused == []


def test_what_is_not_run_here_exists():
    text, makefile = "\n".join(EVERY_COMMAND), (PROJECT / "Makefile").read_text()
    assert [each for each in re.findall(r"python -m ([\w.]+)", text) if not find_spec(each)] == []
    assert [each for each in re.findall(r"(?m)^make (\S+)", text) if f"\n{each}:" not in makefile] == []
    assert [
        each for each in re.findall(r"deploy/[\w/]+\.(?:sh|yml)", text) if not (PROJECT / each).exists()
    ] == []
    for path in commands.RUN_BY.values():
        assert re.search(r"documented\(|commands_of\(|docs/interfaces\.md", (PROJECT / path).read_text())
