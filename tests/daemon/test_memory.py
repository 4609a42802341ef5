"""What a box restores belongs to its bed and is recent, whatever its disk has done."""

import errno
from pathlib import Path

import pytest

from benchmarks.histories.box import Cot
from benchmarks.histories.clock import Clock
from benchmarks.histories.current import CurrentBox
from benchmarks.rig import wait_for
from edge.daemon import memory
from edge.daemon.memory import StateFile
from edge.ward.control import Control

DAY_S = 86400


@pytest.fixture
def clock(stack):
    stack.enter_context((clock := Clock()).installed())
    return clock


def started(folder, clock, bed="7", clock_error_s=0):
    box = CurrentBox(bed, folder, clock, None)
    box.clock_error_s = clock_error_s
    box.start(f"run{clock.now_s}")
    return box


def after(box, clock, seconds, state):
    for _ in range(seconds):
        clock.now_s += 1
        box.measure(Cot(state))
    return [each.name for each in box.latest.alarms], box.report.limits["bradycardia_bpm"]


def stop_in_an_alarm(folder, clock):
    box = started(folder, clock)
    limits = {"bradycardia_bpm": 110.0}
    box.on_control(
        Control(ward="a", bed="7", revision=1, time="2027-01-01T00:00Z", limits=limits).model_dump_json(),
        False,
    )
    assert after(box, clock, 3, "bradycardia") == (["bradycardia"], 110)


@pytest.mark.parametrize(
    ("off_s", "bed", "restored"),
    [
        (30, "7", (["bradycardia"], 110)),
        (3600, "7", ([], 110)),
        (30 * DAY_S, "7", ([], 100)),
        (30, "8", ([], 100)),
    ],
)
def test_only_this_beds_recent_state_is_restored(tmp_path, clock, off_s, bed, restored):
    stop_in_an_alarm(tmp_path, clock)
    clock.now_s += off_s
    assert after(started(tmp_path, clock, bed), clock, 1, "empty") == restored


def test_an_alarm_does_not_go_to_another_bed_from_a_box_that_never_had_a_control(tmp_path, clock):
    assert after(started(tmp_path, clock), clock, 3, "bradycardia")[0] == ["bradycardia"]
    assert after(started(tmp_path, clock, "8"), clock, 1, "empty")[0] == []


def test_a_box_without_a_clock_battery_gives_up_old_state_once_its_clock_is_set(tmp_path, clock):
    stop_in_an_alarm(tmp_path, clock)
    clock.now_s += 30 * DAY_S
    box = started(tmp_path, clock, clock_error_s=-30 * DAY_S)
    assert after(box, clock, 2, "empty") == (["bradycardia"], 110)
    box.clock_error_s = 0
    assert after(box, clock, 2, "empty") == ([], 100)


def test_limits_that_were_set_days_ago_outlast_a_short_stop(tmp_path, clock):
    stop_in_an_alarm(tmp_path, clock)
    box = started(tmp_path, clock)
    after(box, clock, 5, "well")
    clock.now_s += 3 * DAY_S
    after(box, clock, 1, "well")
    assert after(started(tmp_path, clock), clock, 1, "well") == ([], 110)


def test_a_write_that_failed_is_tried_again_with_no_further_change(tmp_path):
    (folder := tmp_path / "state").write_text("not a folder")
    (first := StateFile(folder, "a", "7")).save(initial_state_id="kept")
    wait_for(lambda: first.state.problem)
    folder.unlink()
    wait_for(lambda: first.state.problem is None)
    first.close(5)
    assert StateFile(folder, "a", "7", background=False).at_start.initial_state_id == "kept"


def test_with_no_room_for_a_second_file_the_first_is_rewritten(tmp_path, clock, monkeypatch):
    stop_in_an_alarm(tmp_path, clock)
    box, write = started(tmp_path, clock), memory._write_through

    def on_a_full_disk(path: Path, mode, data):
        if not path.exists() or len(data) > path.stat().st_size:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, mode, data)

    monkeypatch.setattr(memory, "_write_through", on_a_full_disk)
    assert after(box, clock, 4, "well") == after(started(tmp_path, clock), clock, 1, "empty") == ([], 110)


def test_a_damaged_file_is_kept(tmp_path):
    (tmp_path / "box.json").write_text("{")
    StateFile(tmp_path, "a", "7", background=False)
    assert (tmp_path / "box.json.damaged-1").read_text() == "{"
