"""The model-based test. `python -m benchmarks.histories` runs many more of its histories."""

from collections import Counter

import pytest

from benchmarks.histories.__main__ import on_release_0_2, violations
from benchmarks.histories.current import PARTS
from benchmarks.page import Skipped


@pytest.mark.parametrize("first", [0, 100, 200])
def test_the_invariants_hold_in_random_histories(first):
    counts = Counter()
    assert violations(range(first, first + 100), PARTS, counts) == {}
    assert len(counts) == 39 and min(counts.values()) >= 5, "some kind of event or check has died out"


def test_the_histories_that_once_found_a_fault():
    before_corrections = [213, 535, 1087, 1408, 2426, 2620, 5646, 9595, 9712, 9883]
    assert violations(before_corrections, PARTS, Counter(), with_corrections=False) == {}
    since = [441, 446, 451, 582, 675, 765, 1209, 1497, 1715, 1899, 2587, 4681, 4819, 7171, 8543, 9955]
    since += [3837, 6079, 9153]
    assert violations(since, PARTS, Counter()) == {}


def test_the_model_finds_the_faults_of_release_0_2():
    try:
        found = on_release_0_2(80)
    except Skipped as reason:
        pytest.skip(str(reason))

    def stories(kind):
        return [each["text"] for each in found if each["kind"] == kind]

    assert any("fail box disk" in each for each in stories("hidden, with an ended id"))
    assert any("discharge" in each for each in stories("muted"))
    assert any("restore station" in each for each in stories("old state"))
