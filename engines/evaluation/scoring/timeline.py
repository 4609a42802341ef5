"""One recording's seconds: the camera's beside the reference's."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np

from edge.signals.arrays import Array
from edge.vitals.alarms import AlarmLimits
from engines.recordings.exports.annotations import Annotations
from engines.recordings.exports.readings import Labels, Readings
from engines.recordings.exports.stamps import DAY_S

Group = tuple[str, str]
"""A kind and one of its values, as `("time_of_day", "night")`."""


@dataclass(frozen=True)
class Timeline:
    """Each array has an entry for each of the readings. One of the reference's is None if it lacks that vital."""

    name: str
    subject: str
    readings: Readings
    heart_bpm: Array | None
    breaths_per_min: Array | None
    is_paused: Array | None
    limits: list[tuple[float, AlarmLimits]]  # Each with the time from which it held.
    annotations: Annotations = field(default_factory=Annotations)
    snr_db: Array | None = None
    tmc: Array | None = None
    about: dict[str, Any] = field(default_factory=dict)  # Its delay, its spans and the like.
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.readings)

    def entries(self, start_s: float, end_s: float) -> slice:
        """Those of a span on the timebase."""
        first, last = (
            np.clip(np.array([start_s, end_s]) - self.readings.first_s, 0, len(self)).round().astype(int)
        )
        return slice(int(first), int(last))

    def days(self) -> Iterator[slice]:
        """Work is done a day at a time, so that it needs little memory."""
        return (slice(at, min(at + DAY_S, len(self))) for at in range(0, len(self), DAY_S))

    def limit_periods(self) -> Iterator[tuple[slice, AlarmLimits]]:
        starts_s = [-np.inf, *(since_s for since_s, _ in self.limits[1:])]
        for start_s, end_s, (_, limits) in zip(starts_s, [*starts_s[1:], np.inf], self.limits, strict=True):
            yield self.entries(start_s, end_s), limits

    def groups(self, night_hours: tuple[int, int]) -> tuple[Array, list[Group]]:
        """For each second, a bit for each of those groups: day or night, and its tags."""
        spans = [
            (("tag", name), self.entries(start_s, end_s)) for name, start_s, end_s in self.annotations.tags
        ]
        spans[:0] = self._days_and_nights(*night_hours)
        names = list(dict.fromkeys(name for name, _ in spans))
        bits = np.zeros(len(self), np.min_scalar_type(1 << max(0, len(names) - 1)))
        for name, during in spans:
            bits[during] |= 1 << names.index(name)
        return bits, names

    def _days_and_nights(self, from_hour: int, to_hour: int) -> Iterator[tuple[Group, slice]]:
        timebase, start_s = self.annotations.timebase, self.readings.first_s
        while start_s < self.readings.first_s + len(self) and (moment := timebase.moment(start_s)):
            is_night = (moment.hour - from_hour) % 24 < (to_hour - from_hour) % 24
            end_s = start_s + 3600 - timedelta(minutes=moment.minute, seconds=moment.second).total_seconds()
            yield ("time_of_day", "night" if is_night else "day"), self.entries(start_s, end_s)
            start_s = end_s


def runs(is_on: Array) -> tuple[Array, Array]:
    """The first entry of each unbroken run, and the entry after its last."""
    edges = np.flatnonzero(np.diff(is_on, prepend=False, append=False))
    return edges[::2], edges[1::2]


def words_of(labels: Labels, during: slice) -> list[str]:
    written = [" ".join(each) for each in labels.choices]
    return [written[code] for code in labels.codes[during].tolist()]
