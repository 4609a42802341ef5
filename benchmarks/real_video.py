"""Accuracy on the real checking videos."""

from dataclasses import replace
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np

from benchmarks.cots import backend, scores
from benchmarks.page import data_folder
from edge.cameras.file import read_video
from edge.reporting.table import markdown
from edge.scene import blocks
from edge.vitals import judge
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from engines.evaluation.study import run_study, summarise
from engines.evaluation.tables import HEADLINE, rows_of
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
    rows = rows_of("Real video", found)
    bounds = rows_of("", {"95% bounds over subjects": found["As filmed"]["bounds"]}, HEADLINE[1:5])[1]
    rows.insert(2, [bounds[0], "", *bounds[1:], ""])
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


def left_out() -> str:
    """Each subject is scored with the thresholds that suit the other seven best."""
    found = []
    for doubt_cells, lurch in product((0.02, 0.04, 0.08, 0.16), (0.16, 0.22, 0.3, 9)):
        with patch.object(blocks, "_DOUBT_CELLS", doubt_cells), patch.object(judge, "_LURCH", lurch):
            found.append([adult_trials.__wrapped__(Options("full"), speed) for speed in _SPEEDS.values()])
    merits = np.array([[[_merit(each) for each in trials] for trials in both] for both in found]).sum(1)
    best = (merits.sum(1, keepdims=True) - merits).argmax(0)
    chosen = {
        name: scores([found[choice][at][subject] for subject, choice in enumerate(best)])
        for at, name in enumerate(_SPEEDS)
    }
    return markdown(rows_of("Real video, one subject left out", chosen))


def _merit(trial: Trial) -> int:
    """A second within 5 bpm gains one, and a second further off loses ten."""
    errors = np.abs(trial.seconds.value - trial.seconds.truth)
    return int((errors <= 5).sum() - 10 * (errors > 5).sum())
