"""Simulated cots through the monitor and the one scorer."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from edge.inference.onnx_runtime import OnnxRuntime
from edge.simulator.cot import Cot
from edge.simulator.film import film
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from edge.vitals.reading import Reading
from engines.evaluation.metrics import Scores, agreement
from engines.evaluation.study import pooled
from engines.evaluation.trial import Trial, score
from engines.recordings.reference import Reference
from engines.recordings.simulated import simulated_recording

SIDE = 216
"""Drawn as if binned from 500×500: the same grid and the same noise in each cell, in a fifth of the time."""
backend = cache(OnnxRuntime)


def watch(cot: Cot, seconds: float, options: Options | None = None, side: int = SIDE) -> list[Reading]:
    return list(Monitor(options, backend()).watch(film(replace(cot, side=side), seconds)))


def trial_of(cot: Cot, readings: list[Reading]) -> Trial:
    """The scorer's doubts of a user's reference do not apply: a cot may have no heart, or one at 300."""
    recording = simulated_recording(cot, len(readings))
    reference = recording.reference() if cot.infant and cot.heart_bpm else Reference()
    return score(recording, readings, reference, warns=False)


def trials(cots: Iterable[Cot], seconds: float = 30, options: Options | None = None) -> list[Trial]:
    return [trial_of(cot, watch(cot, seconds, options)) for cot in cots]


def scores(found: list[Trial]) -> Scores:
    return agreement(pooled(found))


def across_the_band(count: int, seed: int) -> list[Cot]:
    """Each with its own skin tone, dress, bedding, size and angle."""
    return [Cot(seed + at, heart_bpm=float(rate)) for at, rate in enumerate(np.linspace(35, 310, count))]
