import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge.vitals.heart.status import Pulse, PulseQuality, next_status

logits = st.lists(st.floats(-20, 20), min_size=3, max_size=3)


def quality(valid, absent):
    return PulseQuality(np.array([valid, absent, 1 - valid - absent]), 3)


def test_a_doubtful_second_goes_on_with_a_status_and_starts_none():
    for status, doubtful in ((Pulse.VALID, quality(0.85, 0)), (Pulse.ABSENT, quality(0, 0.8))):
        assert next_status(status, doubtful) is status
        assert next_status(Pulse.UNREADABLE, doubtful) is Pulse.UNREADABLE


@given(st.sampled_from(Pulse))
def test_a_second_that_was_not_measured_ends_every_status(standing):
    assert next_status(standing, None) is Pulse.UNREADABLE


@given(st.sampled_from(Pulse), logits, st.floats(-9, 4))
def test_a_status_is_always_more_likely_than_not_and_has_an_interval(standing, logits, log_half):
    found = PulseQuality.of(np.array([*logits, log_half]))
    status = next_status(standing, found)
    assert status is Pulse.UNREADABLE or found.probabilities[status] > 0.5
    assert found.half_interval_bpm >= 2.5
