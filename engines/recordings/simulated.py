"""A simulated cot as a recording, so that one scorer serves for both."""

from functools import partial

import numpy as np

from edge.simulator.cot import Cot
from edge.simulator.film import film
from engines.recordings.layouts import Recording
from engines.recordings.reference import Reference, Series


def simulated_recording(cot: Cot, seconds: float, name: str | None = None) -> Recording:
    def reference() -> Reference:
        time_s = np.arange(seconds + 1.0)
        return Reference(Series(time_s, np.array([cot.true_heart_bpm(at) for at in time_s], float)))

    return Recording(name or f"cot-{cot.seed}", f"cot-{cot.seed}", partial(film, cot, seconds), reference)
