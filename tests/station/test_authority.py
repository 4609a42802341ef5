"""The box is the authority on its settings, and no act mutes an infant by the way. In simulated time."""

import json
import shutil
import time

import pytest

from benchmarks.histories.box import Cot
from benchmarks.histories.clock import Clock
from benchmarks.histories.current import CurrentBox, CurrentStation
from edge.daemon.control import ControlHandler
from edge.daemon.memory import StateFile
from edge.vitals.alarms import AlarmLimits
from tests.station.conftest import BED_7


class Ward:
    """One bed. Its broker keeps nothing but the last control."""

    def __init__(self, folder, clock, release):
        self.folder, self.clock, self.release, self.cot = folder, clock, release, Cot()
        self.stations, self.control, self.runs = [], "", 0
        self.station = self.add_station("station")
        self.start_box("box")
        self.run(2)

    def add_station(self, name):
        self.stations.append(station := CurrentStation(self.folder / name, self.clock, ["7"]))
        station.start()
        self.link(station)
        return station

    def link(self, station):
        station.is_linked, station.link.connection = True, object()
        if self.runs and self.box.is_running:
            station.receive("nicu/a/7/status", self.box.status("online"), retained=True)
        if self.control:
            station.receive("nicu/a/7/control", self.control, retained=True)

    def start_box(self, name):
        self.box, self.runs = CurrentBox("7", self.folder / name, self.clock, self.release), self.runs + 1
        self.box.start(f"run{self.runs}")
        self.box.on_control(self.control, True)

    def run(self, seconds, state=None):
        self.cot = Cot(state, self.clock.now_s) if state else self.cot
        for _ in range(seconds):
            self.clock.now_s += 1
            sent = []
            if self.box.is_running:
                self.box.measure(self.cot)
                sent = [
                    *(("status", each) for each in self.box.statuses),
                    ("vitals", self.box.latest.model_dump_json()),
                ]
                self.box.statuses = []
            for station in [each for each in self.stations if each.is_running]:
                for kind, payload in sent if station.is_linked else ():
                    station.receive(f"nicu/a/7/{kind}", payload)
                station.pass_second()
                while station.published:
                    topic, self.control = station.published.pop(0)
                    station.receive(topic, self.control)
                    if self.box.is_running:
                        self.box.on_control(self.control, False)

    def shows(self, *names, station=None):
        (bed,) = (station or self.station).beds.summaries()
        bed |= (bed["limits"] or {}) | {"alarms": [each["name"] for each in bed["alarms"] if each["active"]]}
        return tuple(bed[name] for name in names)

    def act(self, name, *values, station=None):
        getattr((station or self.station).actions, name)(BED_7, *values, "ann")


@pytest.fixture
def open_ward(tmp_path, stack):
    stack.enter_context((clock := Clock()).installed())

    def opened(release=None):
        ward = Ward(tmp_path, clock, release)
        stack.callback(lambda: [each.kill() for each in ward.stations])
        return ward

    return opened


@pytest.fixture(params=[None, "0.2"], ids=["this release", "messages of 0.2"])
def ward(request, open_ward):
    return open_ward(request.param)


@pytest.mark.parametrize("state", ["bradycardia", "apnoea"])
def test_a_discharge_that_is_recorded_over_an_infant_does_not_interrupt_its_alarm(ward, state):
    ward.run(5, state)
    before = ward.box.latest.alarms[0].id
    ward.act("discharge")
    ward.run(4)
    assert ward.shows("mode", "unknown_infant", "standby", "alarms") == ("vacant", True, False, [state])
    assert ward.box.latest.alarms[0].id == before


def leave_bed(ward, act):
    ward.station.beds.admits(other := ("a", "8"))
    if act == "swap with a vacant bed":
        ward.station.actions.discharge(other, "ann")
    if act == "discharge":
        ward.act("discharge")
    else:
        ward.act("move", other, act != "move")
    ward.station.beds.forget(other)


@pytest.mark.parametrize("act", ["discharge", "move", "swap with a vacant bed"])
def test_a_bed_that_is_left_keeps_its_limits_until_the_cot_is_seen_empty(ward, act):
    ward.act("set_limits", {"tachycardia_bpm": 120})
    ward.run(20)
    (before,) = ward.box.latest.alarms
    leave_bed(ward, act)
    ward.run(20)
    assert ward.shows("mode", "tachycardia_bpm", "alarms") == ("vacant", 120, ["tachycardia"])
    assert ward.box.latest.alarms[0].id == before.id
    ward.run(24, "empty")
    assert ward.shows("mode", "tachycardia_bpm", "control") == ("vacant", 200, "confirmed")


@pytest.mark.parametrize(
    ("act", "limit"), [(["admit"], 200), (["resume"], 120), (["set_limits", {"tachycardia_bpm": 180}], 180)]
)
def test_an_empty_cot_does_not_undo_an_act_that_followed_the_discharge(ward, act, limit):
    for each in (["set_limits", {"tachycardia_bpm": 120}], ["discharge"], act):
        ward.act(*each)
        ward.run(3)
    assert ward.shows("tachycardia_bpm") == (limit,)
    ward.run(24, "empty")
    assert ward.shows("tachycardia_bpm") == (limit,)


def test_an_empty_cot_does_not_undo_limits_from_another_station(ward):
    other = ward.add_station("other")
    for each in (["set_limits", {"tachycardia_bpm": 120}], ["discharge"]):
        ward.act(*each)
        ward.run(3)
    ward.act("set_limits", {"tachycardia_bpm": 180}, station=other)
    ward.run(24, "empty")
    assert ward.shows("tachycardia_bpm") == (180,)


def test_a_vacant_bed_is_quiet_until_an_infant_is_measured_there(ward):
    ward.run(12, "empty")
    assert ward.shows("alarms") == (["no_reading"],)
    ward.act("discharge")
    ward.run(70)
    assert ward.shows("mode", "unknown_infant", "alarms") == ("vacant", False, [])
    ward.run(6, "well")
    ward.run(12, "covered")
    assert (
        ward.shows("mode", "unknown_infant") == ("vacant", True) and "no_reading" in ward.shows("alarms")[0]
    )


def test_the_alarm_of_an_infant_who_has_gone_ends_once_the_cot_is_seen_empty(open_ward):
    (ward := open_ward()).run(5, "bradycardia")
    ward.act("discharge")
    ward.run(12, "empty")
    assert [(each["name"], each["active"]) for each in ward.station.beds.summaries()[0]["alarms"]] == [
        ("bradycardia", False)
    ]


@pytest.mark.parametrize("release", [None, "0.2", "0.1"])
@pytest.mark.parametrize(("state", "alarms"), [("well", ["not_monitored"]), ("empty", [])])
def test_a_vacant_bed_that_loses_its_box_alarms_only_with_an_infant_in_it(open_ward, release, state, alarms):
    (ward := open_ward(release)).act("discharge")
    ward.run(5, state)
    ward.box.kill()
    ward.run(17)
    assert ward.shows("alarms") == (alarms,)


def test_yesterdays_station_puts_nothing_back(ward):
    ward.act("discharge")
    ward.station.history.writer.flush()
    ward.station.back_up()  # With the discharge still on its way.
    ward.run(3)
    ward.act("admit")
    ward.act("set_limits", {"bradycardia_bpm": 110})
    ward.run(5, "bradycardia")
    ward.station.kill()
    ward.station.replace_folder(with_backup=True)
    ward.station.start()
    ward.control, before = "", ward.box.report
    ward.link(ward.station)
    ward.run(10)
    assert (ward.box.report, ward.control) == (before, "")
    assert ward.shows("bradycardia_bpm", "alarms") == (110, ["bradycardia"])


def test_a_station_that_lost_its_folder_ends_a_standby_and_changes_one_limit_alone(ward):
    ward.act("set_limits", {"bradycardia_bpm": 110})
    ward.act("stand_by", 600, "Bath")
    ward.run(3)
    ward.station.kill()
    shutil.rmtree(ward.station.folder)
    ward.station = ward.add_station("station")
    ward.act("set_limits", {"apnoea_s": 15})
    ward.run(3)
    assert ward.shows("standby", "bradycardia_bpm", "apnoea_s") == (True, 110, 15)
    ward.act("resume")
    ward.run(3)
    assert ward.shows("standby", "bradycardia_bpm", "control") == (False, 110, "confirmed")


def test_of_two_stations_that_change_one_bed_the_loser_says_so(ward):
    other = ward.add_station("other")
    for station, limit in ((ward.station, 110), (other, 90)):
        station.unlink()
        ward.act("set_limits", {"bradycardia_bpm": limit}, station=station)
    for station in ward.stations:
        ward.link(station)
    ward.run(5)
    assert ward.shows("bradycardia_bpm", "control") == (110, "confirmed")
    assert ward.shows("bradycardia_bpm", "control", station=other) == (110, "conflict")
    assert other.history.logbook.acts(other.history.stays.at(BED_7))[0]["act"] == "not_applied"


def test_a_change_that_cannot_reach_its_box_expires_and_is_withdrawn(ward):
    ward.box.kill()
    ward.act("set_limits", {"bradycardia_bpm": 85})
    ward.run(3)
    assert json.loads(ward.control)["limits"] == {"bradycardia_bpm": 85}
    ward.run(600)
    ward.start_box("box")
    ward.run(3)
    assert ward.shows("bradycardia_bpm", "control") == (100, "expired")


def test_a_new_infant_inherits_nothing_from_a_box_that_was_off_for_an_hour(open_ward):
    (ward := open_ward()).act("switch_alarms_off", "heart", "")
    ward.run(3)
    ward.box.kill()
    ward.act("admit")
    ward.clock.now_s += 3600
    ward.run(1)
    ward.link(ward.station)
    ward.start_box("box")
    ward.run(6, "bradycardia")
    assert ward.shows("alarms_off", "alarms", "control") == ([], ["bradycardia"], "confirmed")


@pytest.mark.parametrize(
    ("has_missed_reports", "shown"), [(False, (110, "confirmed")), (True, (100, "lost"))]
)
def test_a_spare_box_gets_the_beds_limits_only_from_a_station_that_is_sure_of_them(
    ward, has_missed_reports, shown
):
    ward.act("set_limits", {"bradycardia_bpm": 110})
    ward.run(3)
    ward.box.kill()
    if has_missed_reports:
        ward.control = ""
        ward.station.unlink()
        ward.link(ward.station)
    ward.start_box("spare")
    ward.run(5)
    assert ward.shows("bradycardia_bpm", "control") == shown


def test_a_box_with_its_clock_in_1970_takes_up_a_change_that_waited(open_ward):
    (ward := open_ward()).box.kill()
    ward.act("set_limits", {"bradycardia_bpm": 110})
    ward.run(3)
    ward.box.clock_error_s = ward.clock.error_in_1970_s
    ward.box.start("again")
    ward.box.on_control(ward.control, True)
    assert ward.box.report.limits["bradycardia_bpm"] == 100
    ward.run(5)
    assert ward.shows("bradycardia_bpm", "control") == (110, "confirmed")


def test_a_silent_boxes_standby_is_not_claimed_past_its_time(ward):
    ward.act("stand_by", 0.5, "")
    ward.run(3)
    ward.box.kill()
    ward.run(20)
    assert ward.shows("standby", "alarms") == (True, [])
    ward.run(25)
    assert ward.shows("standby", "alarms") == (False, ["not_monitored"])


def test_many_acts_at_one_station_do_not_outbid_a_later_one_at_another(ward):
    other = ward.add_station("other")
    ward.box.kill()
    for limit in (105, 106, 107):
        ward.act("set_limits", {"bradycardia_bpm": limit})
        ward.run(1)
    ward.act("set_limits", {"bradycardia_bpm": 90}, station=other)
    ward.run(1)
    first = ward.station.beds.get(BED_7).control.as_control(BED_7, time.time()).model_dump_json()
    ward.start_box("box")
    ward.box.on_control(ward.control, False)
    taken = ward.box.report
    ward.box.on_control(first, False)
    assert ward.box.report == taken


def test_a_second_act_counts_though_the_first_was_not_yet_reported(ward):
    ward.act("set_limits", {"bradycardia_bpm": 110})
    ward.run(1)
    ward.act("set_limits", {"apnoea_s": 15})
    ward.station.pass_second()
    ward.run(4)
    assert ward.shows("bradycardia_bpm", "apnoea_s", "control") == (110, 15, "confirmed")


def test_a_new_box_that_stops_before_its_first_frame_comes_back_as_the_same_box(tmp_path):
    def state_id():
        memory = StateFile(tmp_path, *BED_7, background=False)
        handler = ControlHandler(BED_7, AlarmLimits(), memory, print)
        memory.flush()
        return handler.confirmed.state_id

    assert state_id() == state_id()
