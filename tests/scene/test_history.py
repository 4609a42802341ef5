import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge import Box
from edge.scene.history import History


@given(st.lists(st.sampled_from([0, 1, 20, 20, 127, 200]), min_size=1, max_size=6))
def test_a_window_that_reuses_the_last_cut_is_the_plain_mean(steps):
    history, grids = (
        History(12, 20),
        np.random.default_rng(0).random((128 + sum(steps), 12, 20, 3), np.float32),
    )
    for end in 128 + np.cumsum(steps):
        for grid in grids[history.count : end]:
            history.append(grid)
        plain = grids[end - 128 : end, 1:9, 3:19].reshape(128, 4, 2, 4, 4, 3).mean((2, 4))
        assert np.allclose(history.cut(Box(3, 1, 16, 8), 4, 4), plain, atol=1e-5)
