import time

import jsonschema
import numpy as np
import pytest

from benchmarks.rig import wait_for
from edge import Alarm, AlarmLimits, Flag, Reading, Respiration
from edge.config.settings import MqttSettings
from edge.daemon.memory import StateFile
from edge.daemon.reporter import Reporter
from edge.vitals.alarms import Alarms, Signs
from edge.ward.access import Access
from edge.ward.episodes import Episodes
from edge.ward.messages import Message, Status, schemas
from edge.ward.publisher import Publisher
from edge.ward.spool import Spool

CHEST = np.arange(160) / 100


@pytest.fixture
def report(broker, ward, tmp_path, stack):
    """Reports a reading through a real broker, and gives its vitals message."""
    sender = Message(ward="a", bed="7", run="r1")
    status = Status(**dict(sender), state="online")
    publisher = Publisher(Access(broker.url, MqttSettings()), status, Spool(tmp_path, 100))
    reporter = Reporter(sender, publisher, StateFile(tmp_path, "a", "7"))
    publisher.start()
    stack.callback(publisher.close)
    wait_for(lambda: ward.of("status"))

    def send(reading, *flags):
        reporter.report(reading, time.monotonic(), *flags)
        return wait_for(
            lambda: [e for e in ward.of("vitals") if e["stream_time_s"] == reading.stream_time_s]
        )[0]

    return send


def test_the_breathing_wave_has_its_own_topic_and_is_sent_only_while_readable(report, ward):
    report(Reading(1.0, respiration=Respiration.BREATHING, respiration_waveform=CHEST))
    report(Reading(2.0, respiration_flags=(Flag.MOTION,), respiration_waveform=CHEST))
    report(Reading(3.0, respiration=Respiration.BREATHING, respiration_waveform=CHEST * np.nan))
    report(Reading(4.0, respiration=Respiration.PAUSED, respiration_waveform=0 * CHEST))
    first, flat = wait_for(lambda: len(found := ward.of("respiration_waveform")) == 2 and found)
    assert (first["seq"], first["sample_rate_hz"], first["samples"]) == (0, 10, CHEST[-10:].tolist())
    assert (flat["seq"], flat["samples"]) == (3, [0] * 10)
    jsonschema.validate(first, schemas()["respiration_waveform"])
    assert ward.of("waveform") == []


def test_unreadable_breathing_always_has_a_reason(report):
    said = [
        report(Reading(1.0), Flag.WARMING_UP),
        report(Reading(2.0, flags=(Flag.CAMERA_LOST,))),
        report(Reading(3.0, flags=(Flag.WEAK_SIGNAL,), respiration_flags=(Flag.MOTION,)), Flag.OVERLOADED),
        report(Reading(4.0, respiration=Respiration.PAUSED), Flag.OVERLOADED),
    ]
    assert [(each["respiration"], each["respiration_flags"]) for each in said] == [
        ("unreadable", ["warming_up"]),
        ("unreadable", ["camera_lost"]),
        ("unreadable", ["overloaded", "motion"]),
        ("paused", []),
    ]


def test_the_log_tells_an_alarm_that_eases_from_one_that_starts(report, caplog):
    for second, priority in enumerate(("medium", "high", "medium", None), 1):
        report(Reading(float(second), alarms=(Alarm("bradycardia", priority, 0),) if priority else ()))
    said = [each.message.split()[3] for each in caplog.records if "bradycardia" in each.message]
    assert said == ["starts", "worsens", "eases", "ends"]


def test_an_apnoea_is_as_long_as_its_pause_and_not_as_its_alarm():
    alarms, episodes, events = Alarms(AlarmLimits()), Episodes(Message(ward="a", bed="7", run="r1")), []
    for second, breathless_s in enumerate([*range(31), 0, 0, 0], 1):
        reading = Reading(float(second), alarms=alarms.update(second, Signs(150, breathless_s, None, True)))
        events += episodes.update(reading, 1e9 + second, alarms.pause_s)[1]
    assert [(each.state, each.pause_s, each.duration_s) for each in events] == [
        ("start", 20, 0),
        ("end", 30, 12),
    ]
