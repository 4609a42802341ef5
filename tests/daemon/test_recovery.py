import socket
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from benchmarks.rig import MessageLog, Mosquitto, Process, wait_for


def faulty_box(fault, broker, folder, **env):
    words = [
        sys.executable,
        Path(__file__).with_name("faulty_box.py"),
        fault,
        "run",
        "--source",
        "sim:calm:1",
    ]
    words += ["--broker", broker.url, "--ward", "a", "--bed", "7", "--state-dir", folder]
    return Process(words, folder / "log", {"NICU_EDGE_CAMERA_WIDTH": "144", **env})


@pytest.fixture(scope="module")
def boxes(request, tmp_path_factory):
    """Each chosen test's box and listener, by its fault. They mostly wait on real time, so they run side by side."""
    own = (
        each for each in request.session.items if each.module is request.module and hasattr(each, "callspec")
    )
    with ExitStack() as stack:
        started = {}
        for fault in (each.callspec.params["fault"] for each in own):
            broker = stack.enter_context(Mosquitto(folder := tmp_path_factory.mktemp("box")))
            ward = stack.enter_context(MessageLog(broker.url))
            started[fault] = box, _ = stack.enter_context(faulty_box(fault, broker, folder)), ward
            wait_for(lambda box=box: "Monitoring on" in box.log)  # Loading is the one busy moment.
        yield started


def flagged(ward, flag):
    return [each for each in ward.of("vitals") if flag in each["flags"]]


def assert_every_second(ward):
    readings = {each["seq"]: each for each in ward.every_reading()}
    assert sorted(readings) == list(range(len(readings)))
    assert all(each["stream_time_s"] == seq + 1 for seq, each in readings.items())
    assert all(each["heart_rate"] or each["flags"] for each in readings.values())
    assert all(each["respiration"] != "unreadable" or each["respiration_flags"] for each in readings.values())


@pytest.mark.parametrize(
    ("fault", "flag"),
    [
        ("absent at boot", "camera_lost"),
        ("stop never returns", "camera_lost"),
        ("frozen", "camera_frozen"),
        ("nightfall", "too_dark"),
        ("exception", "inference_fault"),
    ],
)
def test_it_names_the_fault_and_comes_back_by_itself(boxes, fault, flag):
    box, ward = boxes[fault]
    wait_for(lambda: flagged(ward, flag))
    wait_for(lambda: ward.of("vitals")[-1]["heart_rate"], 90)
    assert not any(each["heart_rate"] for each in flagged(ward, flag))
    assert box.stop() == 0
    assert_every_second(ward)


@pytest.mark.parametrize("fault", ["slow"])
def test_a_processor_too_slow_says_so_and_gives_no_rate(boxes, fault):
    _, ward = boxes[fault]
    wait_for(lambda: len(flagged(ward, "overloaded")) >= 8)
    assert not ward.of("vitals")[-1]["heart_rate"]
    assert wait_for(lambda: ward.of("health"))[-1]["lost_frames"] > 0


def test_when_measuring_is_stuck_vitals_go_on_and_the_watchdog_starves(ward, broker, tmp_path, stack):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0stuck-{broker.port}")
        systemd.setblocking(False)
        box = stack.enter_context(
            faulty_box("stuck", broker, tmp_path, NOTIFY_SOCKET=f"@stuck-{broker.port}")
        )
        wait_for(lambda: flagged(ward, "overloaded"))
        with suppress(BlockingIOError):
            while systemd.recv(999):
                pass
        wait_for(lambda: len(flagged(ward, "overloaded")) >= 4)
        with pytest.raises(BlockingIOError):
            systemd.recv(999)
    last = ward.of("vitals")[-1]
    assert (last["respiration"], last["respiration_flags"]) == ("unreadable", ["overloaded"])
    assert box.stop() == 0
    wait_for(lambda: ward.of("status")[-1]["state"] == "stopped")


@pytest.mark.parametrize("fault", ["clock", "callback"])
def test_a_jumping_clock_or_a_failing_callback_costs_no_reading(boxes, fault):
    box, ward = boxes[fault]
    wait_for(lambda: any(each["heart_rate"] for each in ward.of("vitals")))
    assert box.stop() == 0
    assert_every_second(ward)
