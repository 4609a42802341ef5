"""The paired seconds as CSV, for a statistician's own tools."""

import csv
from typing import TextIO

import numpy as np

from edge.files.text import escape_formula
from edge.signals.arrays import Array
from engines.evaluation.scoring.rules import ScoringRules
from engines.evaluation.scoring.timeline import Timeline, words_of

HEADINGS = (
    "extractor", "subject", "recording", "time", "time_s", "heart_rate_bpm", "heart_rate_low", "heart_rate_high",
    "reference_heart_rate_bpm", "respiratory_rate", "respiratory_rate_low", "respiratory_rate_high",
    "reference_respiratory_rate", "reference_paused", "respiration_readable", "heart_alarms_armed",
    "respiration_alarms_armed", "flags", "respiration_flags", "alarms", "time_of_day", "tags",
)  # fmt: skip


class PairWriter:
    """Open the file with `newline=""`."""

    def __init__(self, file: TextIO, rules: ScoringRules) -> None:
        self._writer, self._rules = csv.writer(file), rules
        self._writer.writerow(HEADINGS)

    def __call__(self, extractor: str, timeline: Timeline) -> None:
        readings, origin_s = timeline.readings, timeline.annotations.timebase.origin_s
        bits, groups = timeline.groups(self._rules.night_hours)
        whose = [escape_formula(each) for each in (extractor, timeline.subject, timeline.name)]
        numbers = (
            *readings.heart, timeline.heart_bpm, *readings.breathing, timeline.breaths_per_min, timeline.is_paused,
            readings.is_readable, readings.heart_is_armed, readings.breathing_is_armed,
        )  # fmt: skip
        for day in timeline.days():
            time_s = readings.first_s + np.arange(day.start, day.stop)
            blank = [""] * len(time_s)
            moments = np.rint(time_s + (origin_s or 0)).astype("datetime64[s]")
            columns = [
                blank if origin_s is None else np.datetime_as_string(moments, timezone="UTC").tolist(),
                time_s.round().astype(int).tolist(),
                *(blank if each is None else _written(each[day]) for each in numbers),
                *(
                    words_of(each, day)
                    for each in (readings.flags, readings.respiration_flags, readings.alarms)
                ),
            ]
            distinct, which = np.unique(bits[day], return_inverse=True)
            for kind in ("time_of_day", "tag"):
                names = [
                    escape_formula(
                        "; ".join(
                            name for at, (of, name) in enumerate(groups) if of == kind and each >> at & 1
                        )
                    )
                    for each in distinct.tolist()
                ]
                columns.append(np.array(names, object)[which].tolist())
            self._writer.writerows([*whose, *row] for row in zip(*columns, strict=True))


def _written(values: Array) -> list[str]:
    distinct, which = np.unique(values, return_inverse=True)
    return np.array(["" if np.isnan(each) else f"{each:.5g}" for each in distinct.astype(float)], object)[
        which
    ].tolist()
