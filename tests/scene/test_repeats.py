import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge.scene.repeats import Repeats

BLACK = np.zeros((1, 1, 3), np.float32)


@given(st.lists(st.sampled_from([0, 0.001, 0.04, 0.05, 0.3, 1]), min_size=60, max_size=200))
def test_whatever_the_changes_the_largest_is_no_repeat(changes):
    repeats = Repeats()
    assert not any(repeats.is_one(BLACK, BLACK + each) and each == 1 for each in changes)


@given(st.integers(2, 12), st.floats(0, 0.05))
def test_a_steady_pace_of_new_pictures_is_found(pace, mending):
    repeats = Repeats()
    found = [repeats.is_one(BLACK, BLACK + (mending if at % pace else 1)) for at in range(150)]
    assert found[80:] == [bool(at % pace) for at in range(80, 150)]
    assert repeats.frames_per_picture == pace
