import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge import Box
from edge.scene.history import History


@given(st.lists(st.sampled_from([1, 20, 20, 127, 200]), min_size=1, max_size=6))
def test_a_window_that_reuses_the_last_cut_is_the_plain_mean(counts):
    history = History(12, 20)
    grids = np.random.default_rng(0).random((129 + sum(counts), 3, 12, 20), np.float32)
    for end in 129 + np.cumsum(counts):
        history.append(np.diff(grids[history.count : end], axis=0), grids[end - 1])
        plain = grids[end - 128 : end, :, 1:9, 3:19].reshape(128, 3, 4, 2, 4, 4).mean((3, 5))
        assert np.allclose(history.cut(Box(3, 1, 16, 8), 4, 4), plain.transpose(0, 2, 3, 1), atol=1e-5)
