"""A simulated cot as a recording, so that one scorer serves for both."""

from functools import partial

import numpy as np

from edge.simulator.cot import Cot
from edge.simulator.film import film
from engines.recordings.layouts import Recording
from engines.recordings.reference import Reference, Series
from engines.recordings.respiration import RespirationReference

_KNOT_HZ = 10


def simulated_recording(cot: Cot, seconds: float, name: str | None = None) -> Recording:
    def reference() -> Reference:
        time_s = np.arange(seconds + 1.0)
        return Reference(Series(time_s, np.array([cot.true_heart_bpm(at) for at in time_s], float)))

    subject = f"cot-{cot.seed}"
    return Recording(
        name or subject, subject, partial(film, cot, seconds), reference, partial(_respiration, cot, seconds)
    )


def _respiration(cot: Cot, seconds: float) -> RespirationReference | None:
    """Pauses and counts are exact, but not the phase. A cot does not know the rate of a recorded trace."""
    time_s = np.arange(seconds + 1.0)
    rate = Series(time_s, np.array([cot.true_breaths_per_minute(at) for at in time_s], float))
    if cot.chest is not None or np.isnan(rate.values).all():
        return None
    knots_s = np.arange(round(time_s[-1] * _KNOT_HZ) + 1) / _KNOT_HZ
    middles_s = knots_s[:-1] + 0.5 / _KNOT_HZ
    count = np.cumsum([0, *map(cot.breathing_at, middles_s)]) / 60 / _KNOT_HZ
    return RespirationReference(knots_s, count, np.isfinite(rate.at(middles_s)), rate)
