import json
import resource
import sqlite3
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.rig import vitals, wait_for
from edge.config.settings import MqttSettings
from edge.ward.access import Access
from edge.ward.messages import Status, Vitals
from edge.ward.publisher import Publisher
from edge.ward.spool import Spool

EVERYTHING = (-(2**62), 2**62, 10**6)


def payloads(spool, alarm=False):
    return [each.payload for each in spool.oldest(alarm, *EVERYTHING)]


@given(st.lists(st.sampled_from(["add", "add", "acknowledge", "restart"]), max_size=25))
def test_what_was_not_acknowledged_is_kept_in_order(tmp_path_factory, steps):
    spool, waiting = Spool(folder := tmp_path_factory.mktemp("spool"), 100), []
    for number, step in enumerate(steps):
        if step == "add":
            waiting.append((spool.add("topic", str(number)), str(number)))
        elif step == "restart":
            spool.close()
            spool = Spool(folder, 100)
        elif waiting:
            spool.remove([waiting.pop(len(waiting) // 2)[0]])
    assert payloads(spool) == [payload for _, payload in waiting]
    assert spool.depth == len(waiting)
    spool.close()


def test_the_oldest_vitals_go_first_and_that_is_reported(tmp_path, caplog):
    spool = Spool(tmp_path, 4)
    spool.add("topic", "alarm", alarm=True)
    for number in range(9):
        spool.add("topic", str(number))
    assert (payloads(spool), payloads(spool, alarm=True), spool.dropped) == (["6", "7", "8"], ["alarm"], 6)
    assert caplog.text.count("being dropped") == 1


def test_a_damaged_file_is_set_aside_not_deleted(tmp_path):
    (tmp_path / "spool.sqlite3").write_bytes(b"not a database" * 99)
    spool = Spool(tmp_path, 100)
    spool.add("topic", "new")
    spool.close()
    assert (tmp_path / "spool.sqlite3.damaged-1").read_bytes() == b"not a database" * 99
    assert payloads(Spool(tmp_path, 100)) == ["new"]


def test_a_full_disk_loses_nothing_and_is_used_again_when_there_is_room(tmp_path):
    now_s = [0]
    spool = Spool(tmp_path, 1000, lambda: now_s[0])
    spool._database.execute("PRAGMA max_page_count = 12")  # SQLite then fails as it does on a full disk.
    sent = [f"{number:300}" for number in range(60)]
    for payload in sent:
        spool.add("topic", payload)
    assert "disk is full" in spool.problem
    assert payloads(spool) == sent
    spool._database.execute("PRAGMA max_page_count = 100000")
    now_s[0] = 60
    spool.add("topic", "after")
    assert spool.problem is None
    assert sqlite3.connect(tmp_path / "spool.sqlite3").execute(
        "SELECT count(*) FROM messages"
    ).fetchone() == (61,)


def test_a_spool_that_is_in_use_is_left_alone_and_later_merged_in_order(tmp_path):
    now_s = [0]
    first, second = Spool(tmp_path, 100), Spool(tmp_path, 100, lambda: now_s[0])
    for number in range(3):
        first.add("topic", f"first {number}")
    second.add("topic", "second 0")
    assert "another nicu-edge" in second.problem
    assert payloads(second) == ["second 0"]
    first.close()
    now_s[0] = 60
    second.add("topic", "second 1")
    assert payloads(second) == ["first 0", "first 1", "first 2", "second 0", "second 1"]


def test_what_is_acknowledged_while_the_disk_is_full_is_counted_once_and_not_sent_again(tmp_path):
    now_s = [0]
    spool = Spool(tmp_path, 100, lambda: now_s[0])
    ids = [spool.add("topic", str(number)) for number in range(3)]
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limit[1]))  # A delete then fails only when it is committed.
    try:
        for now_s[0] in (20, 40, 60):
            spool.remove(ids[:2])
        found = spool.depth, payloads(spool), spool.problem is not None
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    assert found == (1, ["2"], True)
    now_s[0] = 80
    spool.add("topic", "3")
    spool.close()
    assert payloads(Spool(tmp_path, 100)) == ["2", "3"]


def filled(folder, count):
    spool, sent = Spool(folder, 10**5), [json.dumps({"seq": seq, "note": f"<{seq}>"}) for seq in range(count)]
    for payload in sent:
        spool.add("nicu/a/7/backfill", payload)
    spool.close()
    return sent, folder / "spool.sqlite3"


@pytest.mark.parametrize("byte", [b"\xff", b'"', b"\0"])
def test_one_bad_byte_costs_one_reading_and_is_reported(tmp_path, byte):
    sent, path = filled(tmp_path, 5)
    path.write_bytes(path.read_bytes().replace(b"<2>", b"<" + byte + b">"))
    spool = Spool(tmp_path, 100)
    assert payloads(spool) == sent[:2] + sent[3:]
    assert (spool.depth, spool.dropped, "damaged" in spool.damage) == (4, 1, True)


def test_a_lost_page_costs_only_its_own_readings(tmp_path, broker, ward):
    sent, path = filled(tmp_path, 300)
    with path.open("r+b") as file:
        file.seek(512 * 20)
        file.write(bytes(512))
    status = Status(ward="a", bed="7", run="r1", state="online")
    publisher = Publisher(Access(broker.url, MqttSettings()), status, Spool(tmp_path, 10**5))
    publisher.start()

    def backfilled():
        publisher.vitals(Vitals(**vitals("7", 999)), None, time.monotonic())
        return {each["seq"] for batch in ward.of("backfill") for each in batch} - {999}

    wait_for(lambda: len(backfilled()) >= len(sent) - 12)
    publisher.close()
    assert (tmp_path / "spool.sqlite3.damaged-1").exists()
