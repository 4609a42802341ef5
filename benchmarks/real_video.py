"""Accuracy on the real checking videos."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.cots import backend
from benchmarks.page import data_folder
from edge.cameras.file import read_video
from edge.reporting.table import markdown
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from engines.evaluation.study import run_study, summarise
from engines.evaluation.tables import rows_of
from engines.evaluation.trial import Trial
from engines.recordings.layouts import find_recordings
from engines.recordings.reference import ReferenceOptions

_SPEEDS = {"As filmed": 1, "1.4 times as fast": 1.4}


@cache
def adult_trials(options: Options, speed: float = 1) -> list[Trial]:
    recordings = find_recordings(data_folder() / "pulse", ReferenceOptions())
    return run_study(recordings, [options], speed=speed).trials[options.extractor]


def rates_on_walls(options: Options) -> tuple[int, int]:
    """How many seconds got a rate, of how many."""
    walls = sorted((data_folder() / "no-pulse").glob("*.mkv"))
    readings = [each for wall in walls for each in Monitor(options, backend()).watch(read_video(wall))]
    return sum(each.heart_rate is not None for each in readings), len(readings)


def adults() -> str:
    found = {name: summarise(adult_trials(Options("full"), speed)) for name, speed in _SPEEDS.items()}
    rows = rows_of("Real video, cut to 32×32", found)
    walls = "{} of {}".format(*rates_on_walls(Options("full")))
    return f"{markdown(rows)}\n\nOn the three real walls, {walls} seconds get a rate."


def infant() -> str:
    rows = [
        ["Real infant", "Seconds with a rate, of the 4 after warm-up", "Heart rates", "Last breathing rate"]
    ]
    for mirrored in (False, True):
        for turns in range(4):
            frames = read_video(data_folder() / "infant-video" / "sleeping.mp4")
            turned = (
                replace(each, pixels=np.rot90(each.pixels[:, :: 1 - 2 * mirrored], turns).copy())
                for each in frames
            )
            readings = list(Monitor(backend=backend()).watch(turned))
            rates, breathing = (
                [each.heart_rate.value for each in readings if each.heart_rate],
                readings[-1].respiratory_rate,
            )
            name = f"Turned {90 * turns}°" + ", mirrored" * mirrored
            span = f"{min(rates):.0f}–{max(rates):.0f}" if rates else "–"
            rows.append([name, str(len(rates)), span, f"{breathing.value:.0f}" if breathing else "–"])
    return markdown(rows)
