import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.cameras.camera import half_cycles_ms
from edge.cameras.clock import CameraClock

TRUE_S = np.arange(400) / 20
ARRIVALS_S = 500 + TRUE_S + np.random.default_rng(0).uniform(0, 0.03, 400)


def times_for(ticks):
    clock = CameraClock()
    return np.array([clock(int(tick), arrival) for tick, arrival in zip(ticks, ARRIVALS_S, strict=True)])


@pytest.mark.parametrize("tick_s", [1e-9, 8e-9])
def test_the_cameras_ticks_replace_the_jitter_of_arrival(tick_s):
    assert np.diff(times_for((77 + TRUE_S) / tick_s)[30:]) == pytest.approx(0.05, abs=1e-4)


@pytest.mark.parametrize("ticks", [TRUE_S * 0, TRUE_S * 3.3e7], ids=["always zero", "an unknown tick"])
def test_useless_ticks_give_way_to_the_hosts_clock(ticks):
    assert times_for(ticks) == pytest.approx(ARRIVALS_S, abs=1e-6)


@pytest.mark.parametrize("jump_s", [-10, 3600])
def test_ticks_that_restart_or_leap_leave_no_step(jump_s):
    times_s = times_for(1e9 * (TRUE_S + jump_s * (TRUE_S >= 10)))
    assert np.abs(times_s - ARRIVALS_S).max() < 0.04
    assert np.diff(times_s[-100:]) == pytest.approx(0.05, abs=1e-4)


@given(st.floats(0.1, 200), st.sampled_from([50, 60]), st.floats(8, 90))
def test_exposure_is_whole_half_cycles_and_fits_the_frame(wanted_ms, mains_hz, fps):
    halves = half_cycles_ms(wanted_ms, mains_hz, fps) * mains_hz / 500
    assert halves == pytest.approx(round(halves))
    assert 0.99 < halves < 2 * mains_hz / fps
