import time

from hypothesis import given
from hypothesis import strategies as st

from benchmarks.rig import vitals
from edge.station.history import History
from edge.ward.messages import AlarmEvent, Vitals

BED = ("a", "7")


def readings(start_s, rates, **more):
    return [(start_s + seq, Vitals(**vitals("7", seq, rate, **more))) for seq, rate in enumerate(rates)]


@given(st.lists(st.integers(0, 19), min_size=1, max_size=40))
def test_readings_in_any_order_and_any_number_of_times_are_kept_once_in_order(tmp_path_factory, arrivals):
    history, each = History(tmp_path_factory.mktemp("history"), 999), readings(1000, range(100, 120))
    for seq in arrivals:
        history.add_readings(BED, [each[seq]])
    assert [row[1] for row in history.readings(BED, 0)] == [100 + seq for seq in sorted(set(arrivals))]
    history.close()


def test_a_short_bradycardia_shows_when_zoomed_out_and_gaps_stay_gaps(tmp_path):
    history = History(tmp_path, 999)
    history.add_readings(BED, readings(0, [150] * 300 + [70] * 4 + [150] * 296 + [None] * 600))
    history.add_readings(BED, readings(1800, [150], run="r2"))
    dip, unread, later = history.trend(BED, 0, 600)
    assert (dip["heart"]["min"], dip["heart"]["value"]) == (70, 149.5)
    assert (unread["heart"], unread["flags"], later["time"]) == (None, {"weak_signal": 600}, 2100)


def test_what_is_past_the_retention_limit_goes(tmp_path):
    history = History(tmp_path, 100)
    history.add_readings(BED, readings(time.time() - 5000, [140] * 10, run="old"))
    history.add_readings(BED, readings(time.time() - 150, [150] * 150))
    history.prune()
    assert 60 < len(kept := list(history.readings(BED, 0))) <= 100
    assert {row[1] for row in kept} == {150}


def test_an_alarm_is_one_row_and_a_rise_needs_a_new_acknowledgement(tmp_path):
    history, at = History(tmp_path, 999), "2026-01-01T00:00:00Z"

    def tell(priority, ended_s=None):
        event = AlarmEvent(
            ward="a",
            bed="7",
            run="r",
            seq=1,
            name="bradycardia",
            priority=priority,
            state="start",
            time=at,
            started=at,
        )
        history.add_alarm(BED, event, 10, ended_s)

    tell("medium")
    history.acknowledge(BED, None)
    tell("medium")
    assert history.alarms(BED)[0]["acknowledged"]
    for step in (("high",), ("medium", 40), ("medium",)):
        tell(*step)
    assert history.alarms(BED) == [
        {
            "name": "bradycardia",
            "priority": "high",
            "started": 10,
            "ended": 40,
            "acknowledged": None,
            "run": "r",
        }
    ]
