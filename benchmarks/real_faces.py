"""The heart rate of the real faces in their uncut videos, as filmed and spoiled in known ways."""

import csv
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace

import cv2
import numpy as np

from benchmarks.bounds import rows_with_bounds
from benchmarks.cots import backend
from benchmarks.page import data_folder
from edge.cameras.file import read_video
from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.reporting.table import markdown
from edge.simulator.cot import Cot
from edge.simulator.fidgets import Fidgets
from edge.simulator.materials import skin_colour
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from engines.data.compressed import through_h264
from engines.evaluation.trial import Trial, score, sped_up
from engines.recordings.layouts import Recording, find_recordings
from engines.recordings.reference import ReferenceOptions

_MARGIN = 16


def _uncut_faces(margin: int) -> Iterator[tuple[Recording, list[Frame]]]:
    references = {each.subject: each for each in find_recordings(data_folder() / "pulse", ReferenceOptions())}
    with (data_folder() / "pulse-whole" / "faces.csv").open(encoding="utf-8") as listed:
        for row in csv.DictReader(listed):
            x, y, width, height = (int(row[each]) for each in ("x", "y", "width", "height"))
            around = Box(x - margin, y - margin, width + 2 * margin, height + 2 * margin)
            frames = read_video(data_folder() / "pulse-whole" / row["video"])
            cut = [Frame(each.pixels[around.slices].copy(), each.time_s) for each in frames]
            yield references[row["video"].removesuffix(".mp4")], cut


Degradation = Callable[[list[Frame], int], Iterable[Frame]]
"""From a face's frames and a seed."""


def _moved_like(cot: Cot) -> Degradation:
    def moved(frames: list[Frame], seed: int) -> Iterable[Frame]:
        fidgets = Fidgets(replace(cot, seed=seed), frames[0].size, np.diag(frames[0].size) @ np.eye(2, 3))
        return (Frame(fidgets.moved(each.pixels, each.time_s), each.time_s) for each in frames)

    return moved


def _hunting(frames: list[Frame], _seed: int) -> Iterator[Frame]:
    for each in frames:
        yield Frame(
            cv2.convertScaleAbs(each.pixels, alpha=1 + 0.05 * np.sin(2 * np.pi * each.time_s)), each.time_s
        )


SPOILINGS: dict[str, tuple[Degradation, float]] = {
    "As filmed": (lambda frames, _: frames, 1),
    "1.4 times as fast": (lambda frames, _: frames, 1.4),
    "In grey": (
        lambda frames, _: (
            Frame(cv2.cvtColor(each.pixels, cv2.COLOR_RGB2GRAY), each.time_s, "mono") for each in frames
        ),
        1,
    ),
    "Exposure hunting by 5% at 1 Hz": (_hunting, 1),
    "Trembling by 0.6 px": (_moved_like(Cot(jitter_px=0.6)), 1),
    "Swaying by 2 px": (_moved_like(Cot(sway_px=2)), 1),
}
"""Each, and the speed at which it is played."""


def whole_faces(names: Collection[str]) -> dict[str, list[Trial]]:
    """The uncut videos, with a region around each face."""
    found: dict[str, list[Trial]] = {name: [] for name in names}
    for seed, (recording, frames) in enumerate(_uncut_faces(_MARGIN)):
        width, height = (each - 2 * _MARGIN for each in frames[0].size)
        for name in names:
            spoiled, speed = SPOILINGS[name]
            played = (replace(each, time_s=each.time_s / speed) for each in spoiled(frames, seed))
            readings = Monitor(Options((_MARGIN, _MARGIN, width, height)), backend()).watch(played)
            found[name].append(score(recording, readings, sped_up(recording.reference(), speed)))
    return found


def starved_faces() -> Iterator[tuple[Recording, list[Frame]]]:
    """Every second frame, given the colour of darker skin, compressed once more, and cut to 32×32."""
    for recording, frames in _uncut_faces(0):
        kept, tint = frames[::2], skin_colour(0.6) / skin_colour(0.1)
        darker = [np.round(each.pixels * tint).clip(0, 255).astype(np.uint8) for each in kept]
        small = np.round(65535 * through_h264(np.random.default_rng(0), darker, 15, 250, 21)).astype(
            np.uint16
        )
        yield recording, [Frame(pixels, each.time_s) for pixels, each in zip(small, kept, strict=True)]


def faces() -> str:
    found = whole_faces(SPOILINGS)
    found["Darker, at 15 fps, compressed again"] = [
        score(recording, list(Monitor(Options("full"), backend()).watch(frames)), recording.reference())
        for recording, frames in starved_faces()
    ]
    return markdown(rows_with_bounds("Real video, uncut", found))
