"""A network camera, against a real RTSP server on loopback."""

import threading
import time
from contextlib import suppress
from fractions import Fraction
from itertools import count

import av
import pytest

from benchmarks.rig import Process, program, wait_for
from edge.ward.embedded import free_port
from tests.making import command, skin

SECRET = "s3cr3t"


def film_to(address, stopped):
    """150 bpm at 15 frames a second, again whenever the server is back."""
    while not stopped.wait(0.2):
        with (
            suppress(av.FFmpegError),
            av.open(address, "w", "rtsp", options={"rtsp_transport": "tcp"}) as out,
        ):
            stream = out.add_stream("libx264", 15, options={"crf": "10", "tune": "zerolatency", "g": "15"})
            stream.width = stream.height = 64
            started_s = time.monotonic()
            for at, frame in enumerate(skin((each / 15 for each in count()), side=64, depth=0.01)):
                if stopped.wait(started_s + frame.time_s - time.monotonic()):
                    break
                picture = av.VideoFrame.from_ndarray(frame.pixels, format="rgb24")
                picture.pts, picture.time_base = at, Fraction(1, 15)
                out.mux(stream.encode(picture))


@pytest.fixture
def camera(tmp_path, stack):
    port = free_port()
    (tmp_path / "server.yml").write_text(
        f"rtspAddress: 127.0.0.1:{port}\nrtspTransports: [tcp]\npaths: {{cot: }}\n"
        + "".join(f"{each}: false\n" for each in ("rtmp", "hls", "webrtc", "srt"))
        + f"authInternalUsers: [{{user: ward, pass: {SECRET}, permissions: [{{action: publish}}, {{action: read}}]}}]\n"
    )
    server = stack.enter_context(
        Process([program("mediamtx"), tmp_path / "server.yml"], tmp_path / "server.log")
    )
    address, stopped = f"rtsp://ward:{SECRET}@127.0.0.1:{port}/cot", threading.Event()
    (thread := threading.Thread(target=film_to, args=(address, stopped))).start()
    stack.callback(thread.join)
    stack.callback(stopped.set)
    wait_for(lambda: "is publishing" in server.log)
    return server, address


def test_it_is_read_by_its_own_clock_and_found_again(camera, broker, ward, start_box):
    server, address = camera
    box = start_box(broker.url, "--roi", "full", source=address)

    def latest(name):
        return (ward.of("vitals") or [{name: []}])[-1][name]

    assert wait_for(lambda: latest("heart_rate"))["value"] == pytest.approx(150, abs=3)
    server.kill()
    wait_for(lambda: "camera_lost" in latest("flags") and ward.of("health"))
    server.start()
    assert wait_for(lambda: latest("heart_rate"))["value"] == pytest.approx(150, abs=3)
    assert SECRET not in box.log + str(ward.heard)


def test_a_wrong_login_is_named_and_not_repeated(camera, broker, start_box):
    box = start_box(broker.url, source=camera[1].replace(SECRET, f"{SECRET}x"))
    wait_for(lambda: "refused the login" in box.log)
    assert SECRET not in box.log


@pytest.mark.parametrize(
    "words",
    [["analyse"], ["locate"], ["bench"], ["doctor", "--config"], ["run", "--check", "--broker"]],
    ids=lambda words: words[-1],
)
def test_an_address_in_the_wrong_place_is_refused_without_its_password(words):
    result = command(*words, f"rtsp://ward:{SECRET}@127.0.0.1:1/cot")
    assert result.returncode == 2 and SECRET not in result.stdout + result.stderr
