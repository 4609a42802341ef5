import json
import socket
import subprocess

import jsonschema
import pytest

from benchmarks.rig import program, wait_for
from edge import read_video
from edge.ward.messages import schemas
from tests.making import command, lines_of


def test_a_video_through_run_gives_what_analyse_gives(broker, ward, start_box, cot_video, tmp_path):
    box = start_box(
        broker.url,
        "--record",
        tmp_path / "saved",
        source=cot_video,
        env={"NICU_EDGE_RECORD_KEEP_FREE_GB": "0"},
    )
    assert box.process.wait(120) == 0
    wait_for(lambda: ward.of("status")[-1]["state"] == "stopped")
    live = sorted(ward.every_reading(), key=lambda each: each["seq"])
    offline = lines_of(command("analyse", cot_video))
    assert [each["seq"] for each in live] == list(range(12))
    assert live[-1]["heart_rate"]["value"] == pytest.approx(offline[-1]["heart_rate"]["value"], abs=0.5)
    assert {len(each["samples"]) for each in ward.of("waveform")} == {20}
    assert ward.of("health")[0]["fps"] > 0
    for each in ward.messages:
        jsonschema.validate(each.body, schemas()[each.topic.rpartition("/")[2]])
    assert len(box.log.splitlines()) < 10
    assert len(list(read_video(next((tmp_path / "saved").iterdir())))) > 200


def test_a_real_infant_reaches_mosquitto_sub(broker, start_box, data):
    words = [
        program("mosquitto_sub"),
        "-h",
        "127.0.0.1",
        "-p",
        str(broker.port),
        "-t",
        "nicu/a/7/vitals",
    ]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as subscriber:
        status = start_box(broker.url, source=data / "infant-video" / "sleeping.mp4").process.wait(120)
        subscriber.terminate()
        messages = [json.loads(line) for line in subscriber.stdout]
    assert status == 0
    assert messages[-1]["infant_box"]
    assert all(117 <= each["heart_rate"]["value"] <= 133 for each in messages if each["heart_rate"])


def test_with_no_camera_it_says_so_every_second_and_tells_systemd(broker, ward, start_box, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := f"\0nicu-edge-{broker.port}")
        systemd.settimeout(60)
        box = start_box(broker.url, source=f"usb:{tmp_path}/absent", env={"NOTIFY_SOCKET": "@" + address[1:]})
        told = []
        while sum("WATCHDOG=1" in each for each in told) < 3:
            told.append(systemd.recv(999).decode())
        box.process.terminate()
        while told[-1] != "STOPPING=1":
            told.append(systemd.recv(999).decode())
    assert box.process.wait(30) == 0
    assert next(each for each in told if "EXTEND" not in each) == "READY=1"
    assert "camera_lost" in told[-2]
    assert wait_for(lambda: ward.of("vitals"))[-1]["flags"] == ["camera_lost"]
    assert box.log.count("cannot be opened") == 1
