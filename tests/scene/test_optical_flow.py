import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge.scene.motion.optical_flow import estimate_flow

INNER = (..., slice(1, -1), slice(1, -1))


def cloth(across=0.0, down=0.0, gain=1.0):
    y, x = np.mgrid[:32, :32] - np.array([down, across])[:, None, None]
    return np.float32([gain * (0.5 + 0.1 * np.sin(0.6 * x) + 0.1 * np.sin(0.5 * y + 0.2 * x))] * 3)


@given(st.floats(0.1, 0.4), st.floats(-0.4, 0.4))
def test_a_shift_is_measured_and_leaves_little_change_of_light(across, down):
    grids = np.array([cloth(), cloth(across, down)])
    flow = estimate_flow(grids)
    assert np.allclose(np.median(flow.shift[0], (1, 2)), (across, down), atol=0.05)
    # A Wiener gain shrinks each shift against the flow's noise of 0.08 cells, and leaves this share of its change.
    uncompensated = 0.08**2 / (across**2 + down**2 + 0.08**2)
    assert flow.change[INNER].std() < max(0.2, uncompensated + 0.06) * np.diff(grids, axis=0).std()


@given(st.floats(0.9, 1.1))
def test_a_change_of_light_is_no_movement_and_is_kept(gain):
    grids = np.array([cloth(), cloth(gain=gain)])
    flow = estimate_flow(grids)
    assert np.abs(flow.shift).max() < 0.01
    assert np.allclose(flow.change, np.diff(grids, axis=0), atol=1e-4)


def test_movement_stays_where_it_is():
    moved = cloth()
    moved[..., :12] = cloth(0.3)[..., :12]
    shift = estimate_flow(np.array([cloth(), moved])).shift[0, 0]
    assert np.median(shift[:, :2]) > 0.25 and np.abs(shift[:, 5:]).max() < 0.01
