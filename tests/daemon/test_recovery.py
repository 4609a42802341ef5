import socket
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from benchmarks.rig import Process, wait_for


@pytest.fixture
def faulty(broker, tmp_path, stack):
    def start(fault, **env):
        words = [
            sys.executable,
            Path(__file__).with_name("faulty_box.py"),
            fault,
            "run",
            "--source",
            "sim:calm:1",
        ]
        words += ["--broker", broker.url, "--ward", "a", "--bed", "7"]
        return stack.enter_context(Process(words, tmp_path / "log", {"NICU_EDGE_CAMERA_WIDTH": "144", **env}))

    return start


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
def test_it_names_the_fault_and_comes_back_by_itself(faulty, ward, fault, flag):
    box = faulty(fault)
    wait_for(lambda: flagged(ward, flag))
    wait_for(lambda: ward.of("vitals")[-1]["heart_rate"], 90)
    assert not any(each["heart_rate"] for each in flagged(ward, flag))
    assert box.stop() == 0
    assert_every_second(ward)


def test_a_processor_too_slow_says_so_and_gives_no_rate(faulty, ward):
    faulty("slow")
    wait_for(lambda: len(flagged(ward, "overloaded")) >= 8)
    assert not ward.of("vitals")[-1]["heart_rate"]
    assert wait_for(lambda: ward.of("health"))[-1]["lost_frames"] > 0


def test_when_measuring_is_stuck_vitals_go_on_and_the_watchdog_starves(faulty, ward, broker):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0stuck-{broker.port}")
        systemd.setblocking(False)
        box = faulty("stuck", NOTIFY_SOCKET=f"@stuck-{broker.port}")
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
def test_a_jumping_clock_or_a_failing_callback_costs_no_reading(faulty, ward, fault):
    box = faulty(fault)
    wait_for(lambda: any(each["heart_rate"] for each in ward.of("vitals")))
    assert box.stop() == 0
    assert_every_second(ward)
