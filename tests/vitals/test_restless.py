"""An infant who moves, on a mount that shakes, in simulated cots."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cots import trial_of, watch
from benchmarks.spells import SCENES, SIDE, delays_s, errors_in, false_alarms_in
from edge.simulator.cot import Cot, Spell
from edge.simulator.scenarios import scenario
from edge.simulator.trials import HARMLESS, PX, SPELLS, restless_cot, varied_cot
from tests.making import assert_right


def names(reading):
    return {alarm.name for alarm in reading.alarms}


@pytest.mark.parametrize("kind", SPELLS)
def test_a_spell_is_caught_in_time(kind):
    assert all(0 < taken_s <= limit_s for taken_s, limit_s in delays_s(kind, 1))


@pytest.mark.parametrize(
    ("scene", "min_breathing_share"),
    [
        ("The limbs stir by 0.5 px", 0.9),
        ("The head turns by 3 px", 0.9),
        ("The camera trembles by 0.3 px", 0.9),
        ("The camera sways by 1 px", 0.7),
    ],
)
def test_rates_are_right_in_a_scene_that_moves(scene, min_breathing_share):
    of_heart, of_breathing = errors_in(SCENES[scene](varied_cot(2)), 25)
    assert np.isfinite(of_heart).mean() >= 0.9 and np.nanmax(of_heart) < 5
    assert np.isfinite(of_breathing).mean() >= min_breathing_share and np.nanmax(of_breathing) <= 10


def test_kicking_limbs_leave_the_heart_rate_and_are_no_pause_in_breathing():
    readings = watch(cot := SCENES["The limbs kick by 5 px"](varied_cot(2)), 25, side=SIDE)[9:]
    assert_right(cot, readings)
    assert sum(bool(each.heart_rate) for each in readings) >= 0.9 * len(readings)
    assert all(each.respiration == "breathing" or each.respiration_flags for each in readings)


def test_an_oscillated_infant_has_a_heart_rate_and_no_respiratory_rate():
    of_heart, of_breathing = errors_in(
        SCENES["A ventilator oscillates at 5–15 Hz; no breaths"](varied_cot(2)), 25
    )
    assert np.isfinite(of_heart).mean() >= 0.9 and np.nanmax(of_heart) < 5
    assert np.isnan(of_breathing).all()


@pytest.mark.parametrize(
    ("scene", "seed"), [("The camera sways by 1 px", 32_006), ("The limbs kick by 5 px", 32_003)]
)
def test_breaths_that_other_movement_makes_ragged_are_not_counted(scene, seed):
    assert not (errors_in(SCENES[scene](varied_cot(seed)), 30)[1] > 10).any()


@pytest.mark.parametrize(
    "what", ["periodic breathing", "a long squirm", "a dimmed lamp", "a blanket", "care", "lifted out"]
)
def test_what_only_looks_like_a_spell_raises_no_patient_alarm(what):
    spells = HARMLESS[what][1](16, np.random.default_rng(3))
    cot = replace(varied_cot(3), spells=tuple(spells))
    readings = watch(cot, int(spells[-1].end_s) + 12, side=SIDE)
    assert not false_alarms_in(readings)
    assert readings[14].heart_rate and readings[-1].heart_rate


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize(("seed", "hertz"), [(2, 1.1), (3, 2.3), (4, 1.8)])
def test_a_rocked_doll_has_no_rate(seed, hertz, grey):
    doll = Cot(
        seed, heart_bpm=0, breaths_per_minute=0, rocking_hz=hertz, rocking_px=0.4 * PX, monochrome=grey
    )
    assert not any(each.heart_rate or each.respiratory_rate for each in watch(doll, 20, side=SIDE))


def test_a_pause_of_ten_seconds_with_a_bradycardia_is_an_apnoea_at_once():
    cot = Cot(5, heart_bpm=150, spells=(Spell("apnoea", 20, 99), Spell("heart", 21, 99, 70, 3)))
    readings = watch(cot, 36, side=SIDE)
    assert 30 <= next(each.stream_time_s for each in readings if "apnoea" in names(each)) <= 34
    assert names(readings[-1]) == {"apnoea", "bradycardia"} and not readings[-1].respiratory_rate


def test_a_lost_pulse_is_a_high_alarm_that_a_rate_ends():
    readings = watch(scenario("arrest"), 72, side=SIDE)
    assert [(each.name, each.priority) for each in readings[49].alarms] == [("pulse_lost", "high")]
    assert not readings[49].heart_rate and not readings[-1].alarms and readings[-1].heart_rate


@pytest.mark.parametrize("infant", [True, False])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_resting_arms_pulse_is_never_the_infants(seed, infant):
    arm = Spell("resting_hand", 12, 999, 1, 1.5)
    readings = watch(Cot(seed, infant=infant, carer_bpm=70, spells=(arm,)), 45, side=SIDE)
    assert not false_alarms_in(readings)
    assert all(infant and each.heart_rate.value > 120 for each in readings if each.heart_rate)


def test_a_faint_slow_pulse_in_a_hand_that_hides_the_face_is_not_the_infants():
    readings = watch(cot := restless_cot(51_025, 100), 100, side=SIDE)
    assert not false_alarms_in(readings)
    assert_right(cot, readings[55:])


@pytest.mark.parametrize(
    ("seed", "spells"),
    [
        (31_004, (Spell("squirm", 16, 24), Spell("resting_hand", 34, 99, 1, 1.5))),
        (31_005, (Spell("away", 16, 99),)),
    ],
    ids=["a squirm moves the chest and a hand covers it", "bedding looks like the chest"],
)
def test_what_lies_still_where_the_chest_was_is_no_apnoea(seed, spells):
    assert not false_alarms_in(watch(replace(varied_cot(seed), spells=spells), 50, side=SIDE))


def test_an_empty_place_as_green_as_the_skin_has_no_lost_pulse_and_no_breath():
    readings = watch(replace(varied_cot(31_128), spells=(Spell("away", 20.3, 99),)), 34, side=SIDE)
    assert readings[19].respiratory_rate and not false_alarms_in(readings)
    assert not any(each.respiratory_rate for each in readings[22:])


@pytest.mark.parametrize("seed", [18, 19])
def test_even_kicks_are_not_counted_as_breaths(seed):
    breathing = errors_in(replace(varied_cot(seed), spells=(Spell("limbs", 16, 99, 3),)), 60)[1]
    assert np.isfinite(breathing).any() and np.nanmax(breathing) < 5


def test_a_slow_heart_that_shakes_a_still_chest_is_not_taken_for_movement():
    kind = "Apnoea and a fall, the heartbeat moving the chest"
    assert all(0 < taken_s <= limit_s for taken_s, limit_s in delays_s(kind, 30_323))


@pytest.mark.parametrize(
    ("kind", "seed"), [("A fall to about 32", 70_615), ("The pulse stops in a ventilated chest", 70_725)]
)
def test_the_loss_of_a_pulse_in_noisy_cells_is_alarmed(kind, seed):
    ((taken_s, limit_s),) = delays_s(kind, seed)
    assert 0 < taken_s <= limit_s


@pytest.mark.parametrize(
    ("seed", "side", "changes"),
    [
        (2252, 144, {"breaths_per_minute": 58, "ventilated": True}),
        (2259, 144, {"breaths_per_minute": 121, "ventilated": True}),
        (80_221, 216, {"breaths_per_minute": 59, "monochrome": True}),
        (80_016, 144, {"breaths_per_minute": 74, "ventilated": True, "breath_px": 2}),
    ],
)
def test_a_breath_and_its_multiples_are_no_pulse(seed, side, changes):
    readings = watch(replace(Cot(seed, heart_bpm=0, breath_px=1.5), **changes), 30, side=side)
    assert not any(each.heart_rate for each in readings)


@pytest.mark.parametrize(("seed", "seconds"), [(1742100686, 40), (1742100696, 105)])
def test_an_infant_long_covered_or_lifted_out_has_not_lost_its_pulse(seed, seconds):
    assert not false_alarms_in(watch(restless_cot(seed, seconds), seconds, side=SIDE))


@pytest.mark.parametrize("cot", [Cot(1, infant=False), Cot(1, heart_bpm=0)])
def test_the_benchmarks_score_a_cot_with_no_heart(cot):
    seconds = trial_of(cot, watch(cot, 12, side=96)).seconds
    assert len(seconds.truth) == 3 and np.isnan(seconds.truth).all()
