import time

import pytest

from edge import AlarmLimits, Flag, Rate, Reading
from edge.daemon.memory import Memory
from edge.daemon.steering import Steering
from edge.ward.control import Control, Standby
from edge.ward.messages import format_time

MEASURED, GONE = Reading(1, Rate(150, 148, 152)), Reading(1, flags=(Flag.NO_INFANT,))


def control(revision=1, remaining_s=600.0, age_s=0):
    standby = Standby(id=f"s{revision}", remaining_s=remaining_s)
    time_ = format_time(time.time() - age_s)
    return (
        Control(ward="a", bed="7", revision=revision, time=time_, standby=standby).model_dump_json().encode()
    )


@pytest.fixture
def steering(tmp_path):
    return Steering(("a", "7"), AlarmLimits(), Memory(tmp_path, "a", "7"), lambda _: None)


def stands_by_after(steering, *spans):
    for reading, seconds in spans:
        for _ in range(seconds):
            steering.note(reading)
    return steering.in_standby


def test_a_standby_ends_once_an_infant_that_had_left_is_measured_again(steering):
    steering.offer(control(), False)
    assert stands_by_after(steering, (MEASURED, 60), (GONE, 60))
    assert not stands_by_after(steering, (MEASURED, 3))
    steering.offer(control(), True)  # The same again, after an outage.
    assert not steering.in_standby


def test_a_discharge_lasts_as_long_as_the_cot_is_empty_and_no_infant_is_left_in_it_for_ever(steering):
    steering.offer(control(1, None), False)
    assert stands_by_after(steering, (GONE, 9000))
    steering.offer(control(2, None), False)
    assert not stands_by_after(steering, (MEASURED, 3600))


def test_a_standby_that_lay_at_the_broker_past_its_end_does_not_begin(steering):
    steering.offer(control(age_s=700), True)
    assert not steering.in_standby


def test_a_late_control_does_not_undo_a_newer_one(steering):
    steering.offer(control(5, 2.0), False)
    steering.offer(control(4), False)
    assert (stands_by_after(steering, (GONE, 2)), steering.confirmed.revision) == (False, 5)


def test_a_damaged_memory_is_said_and_the_box_starts(tmp_path):
    (tmp_path / "box.json").write_text("{")
    assert "cannot be read" in Memory(tmp_path, "a", "7").state.problem
