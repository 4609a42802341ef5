import sqlite3

from hypothesis import given
from hypothesis import strategies as st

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
