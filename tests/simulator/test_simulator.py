import numpy as np
import pytest

from edge.simulator.cells import simulate_clip
from edge.simulator.cot import Cot
from edge.simulator.film import film
from edge.simulator.rhythm import PretermHeart
from edge.simulator.scenarios import SCENARIOS


def test_a_seed_gives_the_same_cot_and_another_seed_another():
    first, again, other = (next(film(Cot(seed, side=96))).pixels for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_stated_truth_is_the_pulse_in_the_pixels():
    cot = Cot(3, heart_bpm=171, depth=0.02, breaths_per_minute=0, dress="nappy", side=96)
    green = np.array([frame.pixels[..., 1].mean() for frame in film(cot, 6.4)])
    spectrum = np.abs(np.fft.rfft(np.diff(green), 12000))
    assert spectrum.argmax() / 10 == pytest.approx(cot.true_heart_bpm(6.4), abs=1.5)


def test_clips_cover_the_band_and_some_have_no_pulse():
    rng = np.random.default_rng(0)
    bpm = np.array([np.ptp(simulate_clip(rng).beats) * 1200 / 271 for _ in range(150)])
    assert 0.15 < np.mean(bpm == 0) < 0.4
    assert np.histogram(bpm, [40, 80, 120, 160, 200, 250])[0].min() >= 8


def test_the_heart_varies_about_as_a_real_preterm_one_does(data):
    lengths = np.diff(np.loadtxt(data / "preterm" / "beats-0.csv", skiprows=1))
    simulated = np.median(
        [PretermHeart(np.random.default_rng(seed))(np.arange(200.0)).std() for seed in range(9)]
    )
    assert 0.4 < simulated / (lengths.std() / lengths.mean()) < 2.5


def test_the_papers_situations_are_all_scenarios():
    wanted = (
        "empty dark movement care feeding blanket blur phototherapy saturation bradycardia tachycardia apnoea"
    )
    assert {*wanted.split(), "flicker", "ventilator", "doll"} <= set(SCENARIOS)
