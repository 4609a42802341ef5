from dataclasses import replace

import numpy as np
import pytest

from benchmarks import cots
from edge import Flag
from edge.simulator.cot import Cot, Spell
from tests.making import assert_right, rates, watch

DOLL = Cot(heart_bpm=0, breaths_per_minute=0)


def alarms(readings):
    return {alarm.name for each in readings for alarm in each.alarms}


def test_a_flickering_lamp_over_an_empty_cot_is_not_a_pulse():
    readings = watch(Cot(infant=False, flicker_hz=1.2), 20)
    assert len(readings) == 20
    assert all(each.heart_rate is None and Flag.NO_INFANT in each.flags for each in readings)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"jitter_px": 1},
        {"rocking_hz": 2.1},
        {"flicker_hz": 2.3},
        {"screen_depth": 0.01},
        {"breaths_per_minute": 60, "ventilated": True, "breath_px": 1.5},
    ],
    ids=["doll", "jitter", "rocked", "lamp", "screen", "ventilator"],
)
def test_nothing_alive_has_no_heart_rate(changes):
    readings = watch(replace(DOLL, seed=11, **changes), 35)
    assert not rates(readings)
    assert alarms(readings) == {"no_reading"}


@pytest.mark.parametrize(("seed", "depth"), [(2260, 0.0007), (7028, 0.000768)])
def test_a_screens_light_too_faint_to_take_out_lends_a_doll_no_pulse(seed, depth):
    assert not rates(watch(replace(DOLL, seed=seed, screen_depth=depth), 60))


def test_under_a_screens_faint_light_the_pulse_is_read():
    readings = watch(cot := Cot(seed=2, screen_depth=0.0008), 25)
    assert len(rates(readings[9:])) >= 12
    assert_right(cot, readings)


def test_under_a_flickering_lamp_the_pulse_is_read_and_never_the_lamp():
    readings = watch(cot := Cot(seed=2, flicker_hz=1.6), 18)
    assert len(rates(readings[9:])) >= 8
    assert Flag.FLICKER in readings[-1].flags
    assert_right(cot, readings)


def test_a_heart_in_time_with_the_lamp_is_never_read_as_twice_its_rate():
    assert_right(cot := Cot(seed=7002, heart_bpm=102, flicker_hz=1.7), watch(cot, 25))


def test_under_a_screens_restless_green_light_the_pulse_is_read():
    readings = watch(cot := Cot(seed=2, screen_depth=0.012), 18)
    assert len(rates(readings[9:])) >= 8
    assert Flag.FLICKER in readings[-1].flags
    assert_right(cot, readings)


def test_a_heart_that_drifts_into_step_with_the_breathing_is_still_read():
    readings = cots.watch(cot := Cot(seed=7105, heart_bpm=97.6, depth=0.0005), 30)
    assert len(rates(readings[12:])) == 18
    assert_right(cot, readings)


@pytest.mark.parametrize(
    "changes", [{"tone": 1}, {"depth": 0.0005, "tone": 0}, {"dress": "swaddle"}], ids=str
)
def test_a_faint_pulse_and_a_little_skin_are_enough(changes):
    readings = watch(cot := Cot(seed=3, **changes), 25)
    assert len(rates(readings[9:])) >= 11
    assert_right(cot, readings)


@pytest.mark.parametrize(
    ("kind", "flag"),
    [
        ("away", Flag.NO_INFANT), ("dark", Flag.TOO_DARK), ("movement", Flag.MOTION), ("care", Flag.CARE),
        ("feeding", Flag.CARE), ("blanket", Flag.COVERED), ("blur", Flag.BLURRED), ("saturation", Flag.OVEREXPOSED),
        ("phototherapy", Flag.PHOTOTHERAPY), ("frozen", Flag.CAMERA_FROZEN), ("gap", Flag.FRAME_GAP),
    ],
)  # fmt: skip
def test_a_bad_spell_is_named_and_gives_no_wrong_rate(kind, flag):
    readings = watch(cot := Cot(seed=4, spells=(Spell(kind, 12, 22),)), 36)
    assert flag not in readings[10].flags
    assert any(flag in each.flags for each in readings[12:20])
    assert rates(readings[-2:])
    assert not alarms(readings)
    assert_right(cot, readings, within=10)


@pytest.mark.parametrize("start_s", [11, 12])
def test_a_hand_that_comes_just_before_a_detection_is_care_and_the_infant_under_it_is_not_gone(start_s):
    readings = watch(Cot(seed=4, spells=(Spell("care", start_s, 26),)), 25)
    assert all(Flag.CARE in each.flags and Flag.NO_INFANT not in each.flags for each in readings[13:])


@pytest.mark.parametrize("seed", [2000, 2001])
def test_the_rate_goes_with_the_infant_though_the_window_still_holds_its_pulse(seed):
    readings = watch(Cot(seed, spells=(Spell("away", 12, 22),)), 19)
    assert readings[11].heart_rate
    assert not rates(readings[12:])


def test_breathing_is_read_under_a_blanket():
    cot = Cot(seed=5, breaths_per_minute=50, spells=(Spell("blanket", 9, 99),))
    last = watch(cot, 30)[-1]
    assert last.heart_rate is None
    assert last.respiratory_rate.value == pytest.approx(cot.true_breaths_per_minute(30), abs=3.5)


@pytest.mark.parametrize("pace", [17, 45, 95])
def test_breathing_across_its_band(pace):
    cot = Cot(seed=6, breaths_per_minute=pace, breath_px=0.4)
    rate = watch(cot, 20)[-1].respiratory_rate
    assert rate.low <= cot.true_breaths_per_minute(20) <= rate.high < rate.low + 15


@pytest.mark.parametrize("low_bpm", [55, 85])
def test_a_bradycardia_is_called_within_ten_seconds(low_bpm):
    cot = Cot(seed=7, heart_bpm=155, spells=(Spell("heart", 14, 99, low_bpm, 4),))
    passed_s = next(at for at in np.arange(14, 20, 0.1) if cot.heart_at(at) < 100)
    readings = watch(cot, int(passed_s + 10))
    assert not alarms(readings[:14])
    assert alarms(readings[-1:]) == {"bradycardia"}


def test_an_apnoea_is_called_and_a_short_pause_is_not():
    readings = watch(Cot(seed=8, spells=(Spell("apnoea", 14, 22), Spell("apnoea", 32, 58))), 66)
    assert not alarms(readings[:50])
    assert alarms(readings[55:56]) == {"apnoea"}
    assert not alarms(readings[-1:])


def test_with_two_infants_it_stays_with_one_and_says_so():
    readings = watch(Cot(seed=2003, twin_bpm=110), 25)
    assert Flag.TWO_INFANTS in readings[-1].flags
    assert len(found := rates(readings)) > 10
    assert max(found) < 115 or min(found) > 135


@pytest.mark.parametrize("seed", [2108, 2109])
def test_a_tube_that_looks_like_a_hand_does_not_silence_the_bed(seed):
    readings = cots.watch(cot := Cot(seed, spells=(Spell("movement", 14, 17),)), 34)
    assert rates(readings[8:14])
    assert rates(readings[-2:])
    assert_right(cot, readings)


@pytest.mark.parametrize("seed", range(4))
def test_a_carers_hand_that_was_there_from_the_start_is_never_the_pulse(seed):
    cot = Cot(seed, dress="swaddle", tone=0.9, spells=(Spell("feeding", -9, 99),))
    assert_right(cot, watch(cot, 15))
