"""Scoring respiration against a generated scene's truth."""

from collections.abc import Iterable, Sequence

import numpy as np

from edge.vitals.reading import Reading, Respiration
from edge.vitals.respiration.pipeline import RespirationNetworks, RespirationPipeline
from engines.evaluation.metrics import Seconds
from engines.evaluation.respiration import RespirationTrial
from engines.scenes.pool import StoredScene
from engines.scenes.truth import Truth

FIRST_SCORED_S = 10


def replayed(scene: StoredScene, networks: RespirationNetworks) -> list[Reading]:
    """Respiration alone, from the stored observations."""
    results = map(RespirationPipeline(networks).update, scene.observations)
    return [Reading(at, None, each.rate, respiration=each.status) for at, each in enumerate(results, 1)]


def scene_trial(readings: Iterable[Reading], truth: Truth) -> RespirationTrial:
    """The seconds in which the infant breathes, and every other that was given a rate: there, any rate is wrong."""
    rows: list[Sequence[float]] = []
    for each in readings:
        time_s, rate = each.stream_time_s, each.respiratory_rate
        at = round(time_s * truth.hertz) - 1
        if time_s >= FIRST_SCORED_S and (rate or (truth.present[at] and not truth.paused[at])):
            given = (rate.value, rate.low, rate.high) if rate else (np.nan,) * 3
            rows.append(
                (time_s, *given, truth.respiratory_rate(time_s), each.respiration != Respiration.UNREADABLE)
            )
    times_s, value, low, high, true, readable = np.array(rows, float).reshape(-1, 6).T
    unused = np.full(len(rows), np.nan)
    return RespirationTrial(times_s, Seconds(value, low, high, true, unused, unused), readable > 0)
