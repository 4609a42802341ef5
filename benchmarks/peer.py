"""open-rppg's FacePhys beside ours: the same real clips, the same scorer, the same run. It is optional."""

import json
import os
import subprocess
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.cots import backend, scores
from benchmarks.page import Skipped, data_folder
from edge.pictures.frame import Frame
from edge.reporting.table import markdown
from edge.signals.window import WINDOW_S
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from edge.vitals.reading import Rate, Reading
from engines.evaluation.tables import HEADLINE, cell
from engines.evaluation.trial import score, sped_up
from engines.recordings.layouts import find_recordings
from engines.recordings.reference import ReferenceOptions

_QUALITIES = {"every second": 0.0, "its quality over 0.5": 0.5}
"""open-rppg always gives a rate. It trusts a wave for variability from a quality of 0.5."""


def _peers(python: str, clips: list[list[Frame]]) -> list[dict[str, Any]]:
    with TemporaryDirectory() as scratch:
        paths = [Path(scratch, f"{at}.npz") for at in range(len(clips))]
        for path, frames in zip(paths, clips, strict=True):
            np.savez(
                path, faces=[each.picture() for each in frames], times_s=[each.time_s for each in frames]
            )
        words = [python, "-I", Path(__file__).with_name("peer_worker.py"), str(WINDOW_S), *paths]
        printed = subprocess.check_output(list(map(str, words)), text=True)
    return [json.loads(line) for line in printed.splitlines() if line.startswith("{")]


def _readings(found: dict[str, Any], count: int, least_quality: float) -> list[Reading]:
    answers = (found["seconds"].get(str(end), (0, -1)) for end in range(1, count + 1))
    return [
        Reading(end, Rate(bpm, bpm, bpm) if quality >= least_quality else None)
        for end, (bpm, quality) in enumerate(answers, 1)
    ]


def peer() -> str:
    if not (python := os.environ.get("NICU_EDGE_PEER_PYTHON")):
        raise Skipped("Set NICU_EDGE_PEER_PYTHON to a Python that has open-rppg; see docs/methods.md.")
    recordings = find_recordings(data_folder() / "pulse", ReferenceOptions())
    rows = [["Real adults", "Method", "Reported", "MAE", "Over 10 off", "Processor ms a second"]]
    for title, speed in (("As filmed", 1), ("1.4 times as fast", 1.4)):
        clips = [[replace(f, time_s=f.time_s / speed) for f in each.frames()] for each in recordings]
        started_s = time.process_time()
        ours = [list(Monitor(Options("full"), backend()).watch(frames)) for frames in clips]
        found = {"nicu-edge": (ours, time.process_time() - started_s)}
        theirs = _peers(python, clips)
        for name, least in _QUALITIES.items():
            readings = [_readings(each, len(own), least) for each, own in zip(theirs, ours, strict=True)]
            found[f"FacePhys, {name}"] = readings, sum(each["processor_s"] for each in theirs)
        for name, (readings, spent_s) in found.items():
            pairs = zip(recordings, readings, strict=True)
            summed = scores([score(each, own, sped_up(each.reference(), speed)) for each, own in pairs])
            cost = f"{1000 * spent_s / sum(map(len, ours)):.0f}"
            rows.append([title, name, *(cell(key, summed[key]) for key in HEADLINE[1:4]), cost])
    return markdown(rows)
