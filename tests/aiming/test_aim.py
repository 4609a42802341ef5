"""The checks of aim and focus, and the live view of a real daemon."""

import base64
import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.rig import Process, is_open, nicu_edge, wait_for
from benchmarks.station_rig import Client
from edge import Frame, read_video
from edge.aiming.link import answering
from edge.aiming.server import serving
from edge.cli import main
from edge.config.settings import AimSettings
from edge.diagnosis.aim import check_aim
from edge.diagnosis.lighting import Verdict
from edge.simulator.cot import Cot
from edge.simulator.film import film
from tests.making import measure, write_video


def objections(picture, reading=None):
    reading = reading or measure([Frame(picture, at / 10) for at in range(11)], roi=None)[-1]
    found = check_aim(picture, reading, Verdict(True, ""), has_detector=True)
    return {
        each.check: each.detail for each in found if each.result != "ok" and each.check in ("focus", "aim")
    }


def test_a_real_face_that_is_blurred_and_a_head_or_trunk_out_of_view_are_objected_to(data):
    frames = list(read_video(data / "infant-video/sleeping.mp4"))
    picture, reading = frames[-1].picture(), measure(frames, roi=None)[-1]
    assert objections(picture, reading) == {}
    blurred, smeared = cv2.GaussianBlur(picture, (0, 0), 7.5), picture.copy()
    assert objections(blurred)["focus"].startswith("The infant is blurred")
    smeared[100:350, 140:390] = cv2.GaussianBlur(picture, (0, 0), 14)[100:350, 140:390]
    assert objections(smeared, reading)["focus"].startswith("The skin in use is blurred")
    for side, columns in (("left", slice(360, None)), ("right", slice(450))):
        assert re.search(f"{side}|No infant", objections(np.ascontiguousarray(picture[:, columns]))["aim"])


@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (lambda pixels: cv2.GaussianBlur(pixels, (0, 0), 3), "warning +focus +The infant is blurred"),
        (
            lambda pixels: pixels[:, 100:].copy(),
            r"warning +aim +The infant reaches the picture's edge \(left\)",
        ),
    ],
)
def test_doctor_objects_too(spoil, finding, tmp_path, capsys):
    frames = (replace(each, pixels=spoil(each.pixels)) for each in film(Cot(seed=1, side=320), 2))
    main(["doctor", "--source", str(write_video(tmp_path / "cot.mkv", frames))])
    assert re.search(finding, capsys.readouterr().out)


def test_the_view_is_served_on_request_while_monitoring_goes_on_and_then_closes(
    broker,
    ward,
    start_box,
    browser,
    tmp_path,
    stack,
):
    start_box(broker.url)
    wait_for(lambda: ward.of("vitals"))
    words = nicu_edge("aim", "--state-dir", tmp_path / "box", "--listen", "127.0.0.1:0")
    aim = stack.enter_context(Process(words, tmp_path / "aim.log"))
    url, page = wait_for(lambda: re.search(r"http://\S+:(\d+)", aim.log)), browser.new_page()
    page.goto(url[0])
    expect(page.locator("#verdict")).to_have_text("Well aimed")
    expect(page.locator("tbody")).to_contain_text(re.compile(r"focus.*sharp.*pulse light.*pulse1\d\d bpm"))
    view = page.request.get(f"{url[0]}/view").json()
    assert (list(view["boxes"]), len(view["pulse"]), len(view["chest"])) == (
        ["infant", "skin", "chest"],
        128,
        160,
    )
    assert cv2.imdecode(np.frombuffer(base64.b64decode(view["jpeg"]), np.uint8), 1).shape == (144, 144, 3)
    assert aim.stop() == 0 and not is_open(int(url[1]))
    expect(page.locator("#verdict")).to_contain_text("has closed")
    expect(page.locator("#picture")).to_be_hidden()
    page.close()
    numbers = sorted({each["seq"] for each in ward.every_reading()})
    assert numbers == [*range(len(numbers))] and len(numbers) > 6


def test_it_ends_by_itself_and_leaves_loopback_only_with_a_login(tmp_path, monkeypatch, capsys):
    def refusal(*words):
        assert main(["aim", "--state-dir", str(tmp_path), *words]) == 2
        return capsys.readouterr().err

    monkeypatch.setattr("edge.commands.maintenance.aim.stop_on_signals", lambda _: None)
    assert "Start the service" in refusal()
    with answering(tmp_path, lambda: b"{}"):
        assert "aim.password_file" in refusal("--listen", "0.0.0.0:0")
        assert "at most 30" in refusal("--minutes", "31")
        assert (
            main(["aim", "--state-dir", str(tmp_path), "--listen", "127.0.0.1:0", "--minutes", "0.01"]) == 0
        )
        settings, client = AimSettings(listen="127.0.0.1:0"), Client()
        with serving(settings, tmp_path, 0) as client.url:
            assert [client.request("/view", Host=each)[0] for each in ("localhost", "other.example")] == [
                200,
                400,
            ]
        monkeypatch.setenv("NICU_EDGE_AIM_PASSWORD", "pässword")
        with serving(settings, tmp_path, 0) as client.url:
            logins = [
                f"Basic {base64.b64encode(each.encode()).decode()}" for each in ("engineer:pässword", "a:b")
            ]
            assert [client.request("/view", Authorization=each)[0] for each in logins] == [200, 401]
            assert client.request("/")[0] == 401
