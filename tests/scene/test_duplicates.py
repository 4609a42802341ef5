import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge.scene.sampling.duplicates import DuplicateDetector

GREY = np.ones((1, 2, 3), np.float32)
DETAIL = np.array([[[0.5], [-0.5]]], np.float32)


def repeats_among(changes, gains=(1,)):
    repeats = DuplicateDetector()
    frames = (
        (GREY + change * DETAIL) * np.float32(gains[at % len(gains)]) for at, change in enumerate(changes)
    )
    return [repeats.is_duplicate(GREY, each) for each in frames], repeats.frames_per_picture


@given(st.lists(st.sampled_from([0, 0.001, 0.04, 0.05, 0.3, 1]), min_size=60, max_size=200))
def test_whatever_the_changes_the_largest_is_no_repeat(changes):
    assert not any(
        found and each == 1 for found, each in zip(repeats_among(changes)[0], changes, strict=True)
    )


@given(st.integers(2, 12), st.floats(0, 0.05))
def test_a_steady_pace_of_new_pictures_is_found(pace, mending):
    found, frames_per_picture = repeats_among([mending if at % pace else 1 for at in range(150)])
    assert found[80:] == [bool(at % pace) for at in range(80, 150)]
    assert frames_per_picture == pace


@given(st.integers(2, 12))
def test_the_frames_between_two_steps_of_gain_are_no_repeats(pace):
    assert repeats_among([0.001] * 150, [1.05] + [1] * (pace - 1)) == ([False] * 150, 1)


@given(st.integers(4, 12))
def test_changes_that_build_up_after_each_key_frame_are_no_repeats(pace):
    assert repeats_among([0.005 * (at % pace) or 1 for at in range(150)]) == ([False] * 150, 1)
