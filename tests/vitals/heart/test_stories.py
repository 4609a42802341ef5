"""Scenes that fool a pulse extractor, through the whole monitor. All simulated."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cots import watch
from benchmarks.heart import MIMICS, SPELLS, delay_s, mistakes
from benchmarks.spells import SIDE
from edge import Flag, Frame
from edge.simulator.cot import Cot, Spell
from edge.simulator.film import film
from edge.vitals.heart.status import Pulse, PulseQuality
from engines.scenes.camera import Encoder, encoded
from tests.making import assert_right, measure, rates, seconds, skin


@pytest.mark.parametrize("kind", SPELLS)
def test_a_spell_alarms_in_time(kind):
    taken_s, limit_s = delay_s(kind, 1)
    assert 0 < taken_s <= limit_s


@pytest.mark.parametrize("kind", MIMICS)
def test_what_mimics_a_pulse_gives_no_wrong_rate_and_no_alarm(kind):
    _, _, wrong, alarmed = mistakes(kind, 1, 30)
    assert not wrong and not alarmed


def test_a_hunting_white_balance_costs_no_rate():
    readings = watch(cot := Cot(2, white_balance_hz=1.3), 20, side=SIDE)
    assert len(rates(readings[9:])) >= 9
    assert_right(cot, readings)


def test_a_rate_whose_interval_says_nothing_is_withheld(monkeypatch):
    assert rates(measure(skin(seconds(10))))
    monkeypatch.setattr(PulseQuality, "of", lambda _: PulseQuality(np.eye(len(Pulse))[Pulse.VALID], 30))
    readings = measure(skin(seconds(10)))
    assert not rates(readings) and Flag.WEAK_SIGNAL in readings[-1].flags


def test_a_hunting_exposure_costs_no_rate():
    hunting = (
        Frame(
            np.round(each.pixels * (1 + 0.05 * np.sin(2 * np.pi * each.time_s))).astype(np.uint8), each.time_s
        )
        for each in skin(seconds(14), 140)
    )
    assert rates(measure(hunting))[-5:] == pytest.approx([140] * 5, abs=2)


def test_two_key_frames_a_second_are_neither_repeats_nor_a_pulse():
    cot = Cot(2, side=SIDE, tone=0, depth=0.005)
    encoder = Encoder(
        "libx264", {"g": "10", "crf": "12", "bf": "0", "sc_threshold": "0", "preset": "veryfast"}
    )
    pictures = encoded((each.pixels for each in film(cot, 20)), [encoder], cot.fps)
    readings = measure((Frame(each, at / cot.fps) for at, each in enumerate(pictures)), roi=None)
    assert not any(Flag.REPEATED_PICTURES in each.flags for each in readings)
    assert len(rates(readings[9:])) >= 6
    assert_right(cot, readings)


@pytest.mark.parametrize("bpm", [32, 270, 315])
def test_the_ends_of_the_band_are_read(bpm):
    assert rates(measure(skin(seconds(13), bpm)))[-3:] == pytest.approx([bpm] * 3, abs=2)


@pytest.mark.parametrize("name", ["rtrppg", "physnet", "pulsemap", "green"])
def test_no_extractor_shows_a_fast_heart_as_a_slower_one(name):
    found = rates(measure(skin(seconds(11), 290), extractor=name))
    assert len(found) >= 3 and found == pytest.approx([290] * len(found), abs=2)


def test_a_pulse_that_is_gone_after_long_darkness_is_not_called_lost():
    spells = (Spell("dark", 14, 46), Spell("arrest", 30, 99))
    readings = watch(replace(Cot(3), spells=spells), 62, side=SIDE)
    assert readings[12].heart_rate and not rates(readings[15:])
    assert {alarm.name for each in readings for alarm in each.alarms} == {"no_reading"}
