import json
import time

import pytest

from edge import AlarmLimits, Flag, Monitor, Options, Rate, Reading
from edge.daemon.control import ControlHandler
from edge.daemon.memory import StateFile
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
def handler(tmp_path):
    return ControlHandler(("a", "7"), AlarmLimits(), StateFile(tmp_path, "a", "7"), lambda _: None)


def stands_by_after(handler, *spans):
    for reading, seconds in spans:
        for _ in range(seconds):
            handler.on_reading(reading)
    return handler.in_standby


def test_a_standby_ends_once_an_infant_that_had_left_is_measured_again(handler):
    handler.on_control(control(), False)
    assert stands_by_after(handler, (MEASURED, 60), (GONE, 60))
    assert not stands_by_after(handler, (MEASURED, 3))
    handler.on_control(control(), True)  # The same again, after an outage.
    assert not handler.in_standby


def test_a_discharge_by_release_0_2_is_reported_as_its_standby_until_an_infant_is_measured(handler):
    handler.on_control(control(1, None), False)
    assert stands_by_after(handler, (GONE, 9000))
    handler.on_control(control(2, None), False)
    assert not stands_by_after(handler, (MEASURED, 3))


def test_a_standby_that_lay_at_the_broker_past_its_end_does_not_begin(handler):
    handler.on_control(control(age_s=700), True)
    assert not handler.in_standby


def test_a_late_control_does_not_undo_a_newer_one(handler):
    handler.on_control(control(5, 2.0), False)
    handler.on_control(control(4), False)
    assert (stands_by_after(handler, (GONE, 2)), handler.confirmed.revision) == (False, 5)


def test_a_damaged_memory_is_said_and_the_box_starts(tmp_path):
    (tmp_path / "box.json").write_text("{")
    assert "cannot be read" in StateFile(tmp_path, "a", "7").state.problem


def wanting(revision=1, **more):
    control = {"ward": "a", "bed": "7", "revision": revision, "time": format_time(time.time()), "stay": "s1"}
    return json.dumps(control | more).encode()


def test_alarms_stay_off_through_a_restart_with_no_station(tmp_path):
    for payload in (wanting(alarms_off=["heart"], added_limits={"no_respiration_s": 20}), b""):
        memory, monitor, told = StateFile(tmp_path, "a", "7"), Monitor(Options(roi="full")), []
        handler = ControlHandler(("a", "7"), AlarmLimits(), memory, told.append)
        handler.on_control(payload, False)
        handler.apply(monitor)
        memory.close(5)
        assert (told[-1].alarms_off, told[-1].limits["no_respiration_s"]) == (["heart"], 20)
        assert [each.name for each in [monitor.wait() for _ in range(35)][-1].alarms] == ["no_respiration"]


def test_a_station_that_cannot_show_alarms_off_switches_them_on_by_repeating_the_revision(handler):
    handler.on_control(wanting(3, alarms_off=["heart"]), False)
    handler.on_control(wanting(2), False)
    assert handler.confirmed.alarms_off == ["heart"]
    handler.on_control(wanting(3), False)
    assert handler.confirmed.alarms_off == []
    handler.on_control(wanting(3, alarms_off=["heart"], stay="another"), False)
    assert handler.confirmed.alarms_off == []


def test_an_added_limit_of_a_later_release_is_ignored_and_bad_settings_are_refused(handler):
    handler.on_control(wanting(added_limits={"later_s": 5, "no_respiration_s": 90}), False)
    assert (handler.refused, handler.confirmed.limits["no_respiration_s"]) == (None, 90)
    handler.on_control(wanting(2, added_limits={"no_respiration_s": 5}), False)
    assert "no_respiration_s must be from 10 to 600" in handler.refused
    handler.on_control(wanting(2, alarms_off=["lungs"]), False)
    assert "'heart' or 'respiration'" in handler.refused
    assert handler.confirmed.revision == 1
