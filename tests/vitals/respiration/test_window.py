from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.cots import backend
from edge import Box, Monitor
from edge.simulator.cot import Cot
from edge.simulator.film import film
from edge.vitals.respiration.bins import Bins
from edge.vitals.respiration.layout import Layout
from edge.vitals.respiration.parameters import PARAMETERS
from edge.vitals.respiration.trend import Trend
from edge.vitals.respiration.window import FlowWindow
from engines.scenes.pool import observations_of


@pytest.fixture(scope="module")
def seconds():
    return list(observations_of(film(Cot(1, side=144), 6), Monitor(None, backend(), observes_only=True)))


@given(st.integers(1, 40), st.integers(1, 40), st.data())
def test_bins_lie_in_the_grid_around_the_box_and_hold_each_block_once(down, across, data):
    x, y = data.draw(st.integers(0, 4 * across - 1)), data.draw(st.integers(0, 4 * down - 1))
    box = Box(x, y, data.draw(st.integers(1, 4 * across - x)), data.draw(st.integers(1, 4 * down - y)))
    bins = Bins.around(box, (down, across))
    assert bins.region.within(Box(0, 0, across, down)) == bins.region
    assert bins.region.x <= (x + box.width / 2) / 4 <= bins.region.right
    assert bins.counts.sum() == bins.region.area
    values = np.arange(100, dtype=np.float32) * (bins.counts > 0)
    assert np.allclose(bins.mean(bins.spread(values)), values, atol=1e-3)


def test_a_box_that_jumps_costs_no_history(seconds):
    elsewhere = [replace(each, place=Box(0, 0, 8, 8)) for each in seconds]
    moved, always = FlowWindow(seconds[0]), FlowWindow(elsewhere[0])
    for each in [replace(each, place=Box(0, 0, 72, 72)) for each in seconds[:4]] + elsewhere[4:]:
        moved.append(each)
    for each in elsewhere:
        always.append(each)
    assert moved.bins == always.bins
    assert np.abs(always.steps).max() > 0.1 and np.allclose(moved.steps[..., -58:], always.steps[..., -58:])


def test_seconds_without_frames_are_zero_and_marked(seconds):
    window = FlowWindow(seconds[0])
    for each in (seconds[1], None, replace(seconds[2], is_usable=False), seconds[3]):
        window.append(each)
    assert window.courses[-1, -50::10].tolist() == [0, 1, 0, 0, 1]
    assert not window.steps[..., -30:-10].any() and window.steps[..., -10:].any()


def test_a_layout_gives_back_what_was_packed():
    layout = Layout(first=(2, 3), one=(), last=(4,))
    parts = layout.unpack(layout.pack({"first": np.arange(6).reshape(2, 3), "one": np.array(7)}))
    assert [each[0].tolist() for each in parts.values()] == [[[0, 1, 2], [3, 4, 5]], 7, [0, 0, 0, 0]]


def test_the_trend_is_a_mean_at_first_and_then_forgets():
    trend, wave = Trend(), np.ones(4, np.complex64)
    for confidence in (1, 0):
        trend = trend.updated(SimpleNamespace(confidence=confidence, analytic=wave), None)
    assert (trend.confidence, trend.phase_certainty) == (0.5, 1)
    for confidence in [1] * 3000 + [0] * PARAMETERS.baseline_memory_s:
        trend = trend.updated(SimpleNamespace(confidence=confidence, analytic=wave), None)
    assert trend.confidence == pytest.approx(1 / np.e, abs=0.01)
