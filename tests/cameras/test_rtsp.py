"""A network camera, against a real RTSP server on loopback."""

import time
from contextlib import closing

import numpy as np
import pytest

from benchmarks.network_camera import PASSWORD, RtspServer, Sender, write_clip
from benchmarks.rig import Link, wait_for
from edge.cameras.rtsp import Rtsp
from edge.cameras.stream_decoder import StreamDecoder
from edge.daemon.capture import Capture
from tests.making import bunched, command, seconds, skin


@pytest.fixture
def server(tmp_path, stack):
    return stack.enter_context(RtspServer(tmp_path))


@pytest.fixture(scope="module")
def counter(tmp_path_factory):
    """Noise, with two bands whose brightness counts the frames. A key frame is several times the size of the others."""
    rng = np.random.default_rng(0)
    pictures = np.tile(rng.integers(0, 255, (1, 96, 96, 1), np.uint8), (100, 1, 1, 3))
    for top, digit in zip((0, 16), np.divmod(np.arange(100), 10), strict=True):
        pictures[:, top : top + 16] = 20 * digit[:, None, None, None]
    pictures[:, 80:] = rng.integers(0, 255, (100, 16, 96, 1))
    return write_clip(tmp_path_factory.mktemp("clip") / "counter.mp4", pictures, 20, crf="8", g="10")


def number_of(frame):
    tens, units = (round(frame.picture()[top : top + 8].mean() / 20) for top in (4, 20))
    return 10 * tens + units


def capturing(address, stack):
    stack.callback((capture := Capture(Rtsp(address))).stop, 5)
    capture.start()
    return capture


def test_a_slow_clock_is_corrected_and_named_and_the_camera_is_found_again(
    server, broker, ward, start_box, stack, tmp_path
):
    pictures = (each.pixels for each in skin(seconds(20, 21), 180, side=64, depth=0.01))
    clip = write_clip(tmp_path / "cot.mp4", pictures, 25, crf="6", g="21")
    stack.enter_context(Sender(server.address(), clip, 21, lambda number: number / 25))
    box = start_box(broker.url, "--roi", "full", source=server.address())

    def latest(name):
        return (ward.of("vitals") or [{name: []}])[-1][name]

    wait_for(lambda: latest("heart_rate"))
    assert any("camera_clock" in each["flags"] for each in ward.of("vitals"))
    assert "slow, which is corrected" in box.log
    server.kill()
    wait_for(lambda: "camera_lost" in latest("flags") and ward.of("health"))
    assert "clock" in str(ward.of("health")[-1]["problems"]) or "keep departing" in box.log
    server.start()
    wait_for(lambda: latest("heart_rate"))
    given = [each["heart_rate"]["value"] for each in ward.of("vitals") if each["heart_rate"]]
    assert given == pytest.approx([180] * len(given), abs=3)
    assert not [each for each in ward.of("alarm") if each["name"] == "tachycardia"]
    assert PASSWORD not in box.log + str(ward.messages)


def test_stamps_in_bursts_are_evened_and_a_real_loss_stays(server, counter, stack):
    stamps_s = bunched(seconds(600), 0.35, 1)
    stack.enter_context(Sender(server.address(), counter, 20, stamps_s.__getitem__))
    capture, frames = capturing(server.address(), stack), []

    def has_an_even_stretch():
        while arrival := capture.take(0):
            frames.append((number_of(arrival.frame), arrival.frame.time_s))
        steps = np.diff(frames[-50:], axis=0)
        return len(frames) > 50 and (steps[:, 0] % 100 == 1).all() and np.abs(steps[:, 1] - 0.05).max() < 0.01

    wait_for(has_an_even_stretch)
    before = len(frames)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(StreamDecoder, "decode", lambda self, *_: self.lose(1) or [])
        wait_for(lambda: capture.camera.lost_frames >= 10)
    wait_for(lambda: has_an_even_stretch() is not None and len(frames) > before + 25)
    assert np.diff(frames[before - 1 :], axis=0)[:, 1].max() > 0.45


def test_a_box_that_decodes_too_slowly_gives_no_old_frame_and_asks_for_the_smaller_stream(
    server, counter, stack, monkeypatch
):
    decode = StreamDecoder.decode

    def slowly(self, packet, arrival_s):
        time.sleep(0.15 * (packet.is_keyframe or not self.awaits_key_frame))
        return decode(self, packet, arrival_s)

    monkeypatch.setattr(StreamDecoder, "decode", slowly)
    sender = stack.enter_context(Sender(server.address(), counter, 20))
    capture, lags = capturing(server.address(), stack), []

    def has_run_on():
        if arrival := capture.take(0.1):
            lags.append((sender.sent - number_of(arrival.frame)) % 100)
        return len(lags) >= 35

    wait_for(has_run_on)
    assert np.median(lags[-10:]) < 40  # Left to queue up, these would be 60 frames old.
    assert "smaller stream" in capture.camera.warnings[0] and capture.lost_frames > 20
    assert capture.timekeeper.skew == pytest.approx(1, abs=0.05)


def test_a_link_that_is_too_slow_is_named_and_not_corrected_as_a_clock(server, counter, stack):
    stack.enter_context(Sender(server.address(), counter, 20))
    link = stack.enter_context(closing(Link(server.port)))
    link.bytes_per_s = 0.7 * counter.stat().st_size / 5
    capture = capturing(server.address(port=link.port), stack)
    wait_for(lambda: "network is too slow" in (capture.state.problem or ""))
    assert capture.timekeeper.skew == 1


def test_a_wrong_login_is_named_and_not_repeated(server, stack, caplog):
    capturing(server.address().replace(PASSWORD, f"{PASSWORD}x"), stack)
    wait_for(lambda: "refused the login" in caplog.text)
    assert PASSWORD not in caplog.text


@pytest.mark.parametrize(
    "words",
    [["analyse"], ["locate"], ["bench"], ["doctor", "--config"], ["run", "--check", "--broker"]],
    ids=lambda words: words[-1],
)
def test_an_address_in_the_wrong_place_is_refused_without_its_password(words):
    result = command(*words, f"rtsp://ward:{PASSWORD}@127.0.0.1:1/cot")
    assert result.returncode == 2 and PASSWORD not in result.stdout + result.stderr
