import signal
import time
from contextlib import closing

import pytest

from benchmarks.rig import Link, MessageLog, Mosquitto, wait_for
from edge.ward.messages import parse_time


def assert_nothing_lost_or_stale(ward):
    def whole():
        runs = {}
        for each in ward.every_reading():
            runs.setdefault(each["run"], set()).add(each["seq"])
        return all(seqs == set(range(len(seqs))) for seqs in runs.values())

    wait_for(whole, 30)
    live = [each for each in ward.messages if each.topic.endswith("/vitals")]
    assert max(each.time_s - parse_time(each.body["time"]) for each in live) < 5
    assert not any(each.retained for each in live)


def wait_for_more(ward, count=2):
    before = len(ward.of("vitals"))
    wait_for(lambda: len(ward.of("vitals")) >= before + count)


@pytest.mark.parametrize("trouble", ["swallowed", "held", "frozen broker"])
def test_a_link_that_fails_without_closing_loses_nothing_and_delivers_nothing_late(
    broker, ward, start_box, stack, trouble
):
    link = stack.enter_context(closing(Link(broker.port)))
    box = start_box(link.url, source="sim:empty")
    wait_for_more(ward)
    link.swallowing = trouble == "swallowed"
    if trouble == "held":
        link.flowing.clear()
    if trouble == "frozen broker":
        broker.process.send_signal(signal.SIGSTOP)
    time.sleep(6.5)
    mended = len(ward.messages)
    link.swallowing = False
    link.flowing.set()
    broker.process.send_signal(signal.SIGCONT)
    wait_for(lambda: ward.of("backfill"))
    wait_for_more(ward)
    assert_nothing_lost_or_stale(ward)
    kinds = [each.topic.rpartition("/")[2] for each in ward.messages[mended:]]
    assert kinds.index("vitals") < kinds.index("backfill")
    assert "stopped answering" in box.log
    assert ward.of("status")[-1]["state"] == "online"


def test_readings_and_alarms_outlive_an_absent_broker_and_kill_9(broker, ward, start_box, stack):
    link = stack.enter_context(closing(Link(broker.port)))
    link.swallowing = True
    box = start_box(link.url, source="sim:empty", env={"NICU_EDGE_ALARMS_NO_READING_S": "10"})
    wait_for(lambda: "no_reading alarm starts" in box.log)
    time.sleep(0.5)
    box.kill()
    link.swallowing = False
    box.start()
    alarm = wait_for(lambda: ward.of("alarm"))[0]
    assert (alarm["name"], alarm["state"], alarm["priority"]) == ("no_reading", "start", "low")
    wait_for(lambda: len([each for each in ward.every_reading() if each["run"] == alarm["run"]]) >= 10)
    assert [each["seq"] for each in ward.of("backfill")[0]] == list(range(10))
    assert alarm["run"] not in {each["run"] for each in ward.of("vitals")}
    assert_nothing_lost_or_stale(ward)


def test_a_broker_that_comes_late_and_restarts_gets_the_status_again(tmp_path, start_box, stack):
    broker = stack.enter_context(Mosquitto(tmp_path))
    broker.kill()
    box = start_box(broker.url, source="sim:empty")
    for _ in range(2):
        wait_for(lambda: "Retrying" in box.log.splitlines()[-1] if box.log else False)
        time.sleep(2)
        broker.start()
        with MessageLog(broker.url) as ward:
            wait_for_more(ward)
            assert ward.of("status")[-1]["state"] == "online"
            assert all(
                each.time_s - parse_time(each.body["time"]) < 5
                for each in ward.messages
                if each.topic.endswith("/vitals")
            )
        broker.kill()
    assert box.log.count("Connection refused") <= 3


def test_a_killed_box_is_offline_and_a_stopped_one_is_stopped(broker, ward, start_box):
    box = start_box(broker.url, source="sim:empty")
    wait_for_more(ward, 1)
    box.kill()
    wait_for(lambda: ward.of("status")[-1]["state"] == "offline")
    box.start()
    wait_for_more(ward, 1)
    assert box.stop() == 0
    with MessageLog(broker.url) as later:
        (status,) = wait_for(lambda: later.messages)
    assert (status.topic, status.body["state"], status.retained) == ("nicu/a/7/status", "stopped", True)


def test_two_boxes_as_one_bed_both_say_so_and_junk_upsets_neither(broker, ward, start_box):
    boxes = [start_box(broker.url, source="sim:empty", name=name) for name in "xy"]
    wait_for_more(ward, 1)
    for junk in (b"\xff", b"[]", b"[" * 50000, b'{"run": {}}'):
        ward.publish("nicu/a/7/status", junk)
    wait_for(
        lambda: len({each["run"] for each in ward.of("vitals") if "duplicate_bed" in each["flags"]}) == 2
    )
    assert all("Another box" in box.log and "Traceback" not in box.log for box in boxes)
