import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import AlarmLimits, Flag, InputError
from edge.vitals.alarms import Alarms, Signs
from edge.vitals.flags import MEANINGS, Hysteresis


def story(values, **limits):
    alarms = Alarms(AlarmLimits(**limits))
    each = (alarms.update(at, Signs(value)) for at, value in enumerate(values, 1))
    return [{alarm.name: alarm.priority for alarm in standing} for standing in each]


def test_priority_follows_the_depth_of_a_bradycardia():
    said = story([150, 95, 95, 70, 70, 150, 150, 150])
    assert [each.get("bradycardia") for each in said] == [
        None,
        None,
        "medium",
        "medium",
        "high",
        "high",
        "high",
        None,
    ]


def test_one_odd_reading_raises_nothing():
    assert not any(story([150, 60, 150, 240, 150]))


def test_a_bed_has_its_own_limits():
    assert story([190] * 6, tachycardia_bpm=180)[-1] == {"tachycardia": "medium"}
    assert story([190] * 6)[-1] == {}
    with pytest.raises(InputError, match="order"):
        AlarmLimits(bradycardia_bpm=70)


@given(st.lists(st.sampled_from([None, 60, 95, 150, 210, 240]), min_size=1, max_size=20))
def test_silence_neither_raises_nor_clears_a_patient_alarm(values):
    said = story([*values, *[None] * 30])
    assert said[-1] == said[len(values) - 1] | {"no_reading": "low"}


def test_no_reading_comes_after_thirty_seconds_and_goes_with_the_first_rate():
    said = story([150, *[None] * 30, 150])
    assert [bool(each) for each in said[-3:]] == [False, True, False]


def test_a_flag_does_not_chatter():
    steadied = Hysteresis()
    assert all(Flag.MOTION in steadied({Flag.MOTION} if at % 2 == 0 else set()) for at in range(10))
    assert set(MEANINGS) == set(Flag)
