import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge.scene.blocks import split_light_from_movement

INNER = (..., slice(1, -1), slice(1, -1))


def cloth(across=0.0, down=0.0, gain=1.0):
    y, x = np.mgrid[:32, :32] - np.array([down, across])[:, None, None]
    return np.float32([gain * (0.5 + 0.1 * np.sin(0.6 * x) + 0.1 * np.sin(0.5 * y + 0.2 * x))] * 3)


@given(st.floats(0.1, 0.4), st.floats(-0.4, 0.4))
def test_a_shift_is_measured_and_leaves_little_change_of_light(across, down):
    grids = np.array([cloth(), cloth(across, down)])
    split = split_light_from_movement(grids)
    assert np.allclose(np.median(split.shift[0], (1, 2)), (across, down), atol=0.05)
    # A small shift is undone only in part, as in real video much of it is noise.
    assert split.light[INNER].std() < (0.2 if across > 0.2 else 0.45) * np.diff(grids, axis=0).std()


@given(st.floats(0.9, 1.1))
def test_a_change_of_light_is_no_movement_and_is_kept(gain):
    grids = np.array([cloth(), cloth(gain=gain)])
    split = split_light_from_movement(grids)
    assert np.abs(split.shift).max() < 0.01
    assert np.allclose(split.light, np.diff(grids, axis=0), atol=1e-4)


def test_movement_stays_where_it_is():
    moved = cloth()
    moved[..., :12] = cloth(0.3)[..., :12]
    shift = split_light_from_movement(np.array([cloth(), moved])).shift[0, 0]
    assert np.median(shift[:, :2]) > 0.25 and np.abs(shift[:, 5:]).max() < 0.01
