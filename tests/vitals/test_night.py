"""The heart rate from brightness alone, in simulated cots."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cots import watch
from benchmarks.night import LIFELESS
from benchmarks.spells import SIDE, delays_s, errors_in
from edge.simulator.cot import Cot, Spell


@pytest.mark.parametrize(
    "cot",
    [
        Cot(1, monochrome=True),
        Cot(2, heart_bpm=200, monochrome=True),
        Cot(3, spells=(Spell("blue", -9, 999),)),
    ],
    ids=["infrared", "fast", "blue"],
)
def test_both_rates_are_read_without_colour(cot):
    heart, breathing = errors_in(cot, 30)
    assert np.isfinite(heart).mean() >= 0.8 and np.nanmean(heart) < 2
    assert np.isfinite(breathing).mean() >= 0.8 and np.nanmean(breathing) < 3


def test_dusk_and_dawn_each_cost_one_window_and_no_alarm():
    cot = Cot(1, spells=(Spell("infrared", 15, 35, 1, 0.05),))
    readings = watch(cot, 50, side=SIDE)[8:]
    silences = "".join(" " if each.heart_rate else "-" for each in readings).split()
    assert len(silences) <= 2 and all(len(each) <= 7 for each in silences)
    assert not any(each.alarms for each in readings)
    rates = [each for each in readings if each.heart_rate]
    assert all(abs(each.heart_rate.value - cot.true_heart_bpm(each.stream_time_s)) < 5 for each in rates)


def test_an_apnoea_is_caught_in_the_dark():
    assert all(
        0 < taken <= limit for taken, limit in delays_s("A 4 s squirm, then apnoea", 1, monochrome=True)
    )


@pytest.mark.parametrize("kind", LIFELESS)
def test_a_grey_doll_has_no_heart_rate(kind):
    assert not any(each.heart_rate for each in watch(replace(LIFELESS[kind](3), seed=4), 25, side=SIDE))


def test_the_shading_of_a_breathing_chest_is_no_slow_heart():
    readings = watch(Cot(33_010, heart_bpm=144.2105, monochrome=True), 30)
    assert all(each.heart_rate.value > 120 for each in readings if each.heart_rate)
