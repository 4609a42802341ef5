import pytest

from benchmarks.histories import run_reordered
from benchmarks.rig import vitals
from edge.station.state.tracker import AlarmTracker
from edge.ward.messages import AlarmEvent, Vitals, format_time


class Bed:
    """A board, and a box that speaks once a second."""

    def __init__(self, ids):
        self.tracker, self.seq, self.ids = AlarmTracker(), -1, ids

    def says(self, seconds=1, rate=70, episode=None, priority="high", name="bradycardia", **more):
        for _ in range(seconds):
            self.seq += 1
            alarms = (
                [{"name": name, "priority": priority} | ({"id": episode} if self.ids else {})]
                if episode
                else []
            )
            self.tracker.on_vitals(Vitals(**vitals("7", self.seq, rate, alarms=alarms, **more)), self.seq)
            self.tracker.watch(None, 0, self.seq)
        return [(each.active, each.quiet) for each in self.tracker.shown]

    def tells(self, seq, state, started_s, clock_s, episode="e1"):
        times = {"started": format_time(started_s), "time": format_time(clock_s)}
        times["ended"] = times["time"] if state == "end" else None
        event = AlarmEvent(
            ward="a", bed="7", run="r1", seq=seq, name="bradycardia", priority="high", state=state,
            id=episode if self.ids else None, **times,
        )  # fmt: skip
        self.tracker.on_alarm(event, seq, self.seq)

    def acknowledge(self):
        self.tracker.acknowledge(lambda _: True, "ann", self.seq)


SOUNDING, QUIET, LATCHED = (True, False), (True, True), (False, False)


@pytest.fixture(params=[True, False], ids=["with ids", "release 0.1"])
def bed(request):
    return Bed(request.param)


def test_an_alarm_that_ends_by_itself_latches_with_its_length_and_lowest_rate(bed):
    bed.says(3, 90, "e1", "medium")
    bed.says(3, 62, "e1")
    bed.says(2, 95, "e1", "medium")
    assert bed.says(300, 150) == [LATCHED]
    (episode,) = bed.tracker.shown
    assert (episode.duration_s, episode.lowest_bpm, episode.priority) == (8, 62, "high")
    bed.acknowledge()
    assert bed.says() == []


def test_a_new_bradycardia_does_not_inherit_an_acknowledgement(bed):
    bed.says(2, episode="e1")
    bed.acknowledge()
    bed.says(1, 150)
    assert bed.says(episode="e2") == [SOUNDING]


def test_an_acknowledgement_runs_out_after_two_minutes(bed):
    bed.says(episode="e1")
    bed.acknowledge()
    assert bed.says(119, episode="e1") == [QUIET]
    assert bed.says(1, episode="e1") == [SOUNDING]


def test_a_rate_that_keeps_falling_sounds_again_and_one_that_improves_does_not(bed):
    bed.says(1, 75, "e1")
    bed.acknowledge()
    assert bed.says(1, 70, "e1") == [QUIET]
    assert bed.says(1, 60, "e1") == [SOUNDING]
    bed.acknowledge()
    assert bed.says(3, 92, "e1", "medium") == [QUIET]
    assert bed.says(1, 78, "e1") == [SOUNDING]


@pytest.mark.parametrize("jump_s", [3600, -31])
def test_a_spell_in_an_outage_is_latched_with_its_true_length_whatever_the_boxes_clock_did(bed, jump_s):
    bed.seq = 40
    bed.says(1, 150)
    bed.tells(10, "start", 1e9, 1e9)
    assert bed.says(0) == [LATCHED]
    bed.tells(16, "end", 1e9, 1e9 + 6 + jump_s)
    assert [(each.duration_s, each.acknowledged) for each in bed.tracker.shown] == [(6, None)]


def test_no_reading_rises_to_medium_and_a_camera_that_fails_sounds_again(bed):
    unread = {"rate": None, "episode": "e1", "priority": "low", "name": "no_reading"}
    bed.says(**unread)
    bed.acknowledge()
    assert bed.says(5, **unread) == [QUIET]
    assert bed.says(**unread, flags=["camera_lost"]) == [SOUNDING]
    bed.says(90, **unread)
    assert [each.priority for each in bed.tracker.shown] == ["medium"]
    assert bed.says(1, 150) == []


def test_no_respiration_is_technical_and_takes_its_cause_from_its_own_flags(bed):
    unread = {
        "rate": 150,
        "episode": "e1",
        "priority": "low",
        "name": "no_respiration",
        "respiration": "unreadable",
    }
    bed.says(**unread, respiration_flags=["motion"])
    bed.acknowledge()
    assert bed.says(5, **unread, respiration_flags=["motion"]) == [QUIET]
    assert bed.says(**unread, respiration_flags=["inference_fault"]) == [SOUNDING]
    bed.says(60, **unread, respiration_flags=["motion"])
    assert [(each.priority, each.cause) for each in bed.tracker.shown] == [("medium", "inference_fault")]
    assert bed.says(1, 150) == []


def test_a_bed_that_is_not_monitored_rises_to_medium_after_two_minutes():
    board, priorities = AlarmTracker(), []
    for now in (15, 119, 120):
        board.watch("stopped", 0, now)
        priorities += [each.priority for each in board.shown]
    board.watch(None, 0, 121)
    assert (priorities, board.shown) == (["low", "low", "medium"], [])


def test_the_last_infants_alarm_is_never_hidden_while_it_is_raised_and_goes_without_latching(bed):
    bed.says(2, episode="e1")
    bed.tracker.dismiss()
    assert bed.says(0) == []
    assert bed.says(1, None, "e1") == bed.says(20, None, "e1") == [SOUNDING]
    assert bed.says(1, 150) == []


def test_the_last_infants_alarm_is_the_new_ones_if_the_box_goes_on_measuring_it(bed):
    bed.says(2, 62, "e1")
    bed.tracker.dismiss()
    assert bed.says(6, 70, "e1") == [SOUNDING]
    assert bed.says(1, 150) == [LATCHED]
    assert {each.dismissed: each.lowest_bpm for each in bed.tracker.episodes} == {True: 62, False: 70}


def test_an_ended_id_that_a_restarted_box_raises_again_sounds():
    (bed := Bed(ids=True)).says(2, episode="e1")
    bed.acknowledge()
    bed.tells(2, "end", 1e9, 1e9 + 2)
    assert bed.says(3, 150) == []
    assert bed.says(episode="e1", run="r2") == [SOUNDING]
    bed.tells(2, "end", 1e9, 1e9 + 2)  # Again, from the first run's spool.
    assert bed.says(0) == [SOUNDING]


def test_a_spell_from_an_outage_is_silent_unless_nothing_says_that_it_ended(bed):
    bed.seq = 40
    bed.tells(10, "start", 1e9, 1e9)
    assert bed.says(0) == [LATCHED]
    bed.tracker.watch(None, 0, 45)
    assert bed.says(0) == [SOUNDING]


def test_no_alarm_is_lost_when_messages_are_repeated_and_reordered():
    assert run_reordered(range(120)) > 1000
