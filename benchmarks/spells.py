"""Spells caught, false alarms, and what is read in an infant who moves. All simulated, but for `moved`."""

import csv
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import cv2
import numpy as np

from benchmarks.cots import backend, trial_of, watch
from benchmarks.page import data_folder
from benchmarks.runs import fresh_seed, in_parallel
from edge.cameras.file import read_video
from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.reporting.table import markdown
from edge.simulator.cot import Cot, Kind, Spell
from edge.simulator.fidgets import Fidgets
from edge.simulator.materials import skin_colour
from edge.simulator.trials import HARMLESS, PX, SPELLS, restless_cot, spell_story, varied_cot
from edge.vitals.alarms import TECHNICAL
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from edge.vitals.reading import Reading
from engines.data.compressed import through_h264
from engines.evaluation.metrics import GROSS_BPM, agreement
from engines.evaluation.study import pooled
from engines.evaluation.tables import rows_of
from engines.evaluation.trial import Trial, score
from engines.recordings.layouts import Recording, find_recordings
from engines.recordings.reference import ReferenceOptions

SIDE = 128
"""Drawn as if binned from 256×256: the same grid, and the same noise in each cell."""
_EACH_KIND, _COTS, _MINUTES = 25, 32, 15
_MARGIN = 16


def delays_s(kind: str, seed: int, **changes: object) -> list[tuple[float, float]]:
    """For each alarm that is due: how long it took, and how long it may."""
    story = spell_story(kind, seed)
    readings = watch(replace(story.cot, **changes), story.seconds, side=SIDE)  # type: ignore[arg-type]
    raised = [
        next(
            (each.stream_time_s for each in readings if any(a.name in due.names for a in each.alarms)), np.inf
        )
        for due in story.due
    ]
    return [(at_s - due.from_s, due.within_s) for at_s, due in zip(raised, story.due, strict=True)]


def spells() -> str:
    rows, total = (
        [["Simulated spell", "Cots", "Caught in time", "Alarm after, s: median, longest", "Limit, s"]],
        0,
    )
    seed = fresh_seed()
    for number, kind in enumerate(SPELLS):
        seeds = range(first := seed + _EACH_KIND * number, first + _EACH_KIND)
        found = np.array(list(in_parallel(partial(delays_s, kind), seeds)))
        taken_s, limits_s = found[..., 0].T, found[0, :, 1]
        caught = int(((taken_s.T > 0) & (limits_s >= taken_s.T)).all(1).sum())
        spans = "; ".join(
            f"{np.median(each):.0f}, {each.max():.0f}".replace("inf", "never") for each in taken_s
        )
        rows.append([kind, str(_EACH_KIND), str(caught), spans, "; ".join(f"{each:g}" for each in limits_s)])
        total += caught
    count = _EACH_KIND * len(SPELLS)
    rows.append(["All", str(count), f"{total} ({total / count:.1%})", "", ""])
    return f"{markdown(rows)}\n\nSeeds from {seed}."


def false_alarms_in(readings: list[Reading]) -> list[tuple[str, float]]:
    return [
        (name, after.stream_time_s)
        for before, after in pairwise(readings)
        for name in {each.name for each in after.alarms} - {each.name for each in before.alarms} - TECHNICAL
    ]


def _restless(seed: int) -> tuple[Trial, list[str]]:
    cot, raised = restless_cot(seed, 60 * _MINUTES), []
    readings = watch(cot, 60 * _MINUTES, side=SIDE)
    for name, at_s in false_alarms_in(readings):
        raised.append(f"`{name}` after `{[each.kind for each in cot.spells if each.start_s < at_s][-1]}`")
        print(f"Cot {seed}: {name} at {at_s:.0f} s", file=sys.stderr, flush=True)
    return trial_of(cot, readings), raised


def restless() -> str:
    results = list(in_parallel(_restless, range(seed := fresh_seed(), seed + _COTS)))
    trials, raised = [each for each, _ in results], Counter(name for _, each in results for name in each)
    table = markdown(
        rows_of("Simulated", {f"{_COTS} restless cots, {_MINUTES} minutes each": agreement(pooled(trials))})
    )
    listed = "; ".join(f"{count} of {what}" for what, count in raised.items()) or "none"
    happens = f"What happens in them: {', '.join(HARMLESS)}."
    return f"{table}\n\n{happens}\n\nFalse patient alarms: **{listed}**. Seeds from {seed}."


def _all_along(kind: Kind, pixels: float) -> Callable[[Cot], Cot]:
    return lambda cot: replace(cot, spells=(Spell(kind, -9, 999, pixels * PX),))


SCENES: dict[str, Callable[[Cot], Cot]] = {
    "The limbs stir by 0.5 px": _all_along("limbs", 0.5),
    "The limbs kick by 5 px": _all_along("limbs", 5),
    "The head turns by 3 px": _all_along("head", 3),
    "The camera trembles by 0.3 px": lambda cot: replace(cot, jitter_px=0.3 * PX),
    "The camera sways by 1 px": lambda cot: replace(cot, sway_px=PX),
    "A ventilator oscillates at 5–15 Hz; no breaths": lambda cot: replace(
        cot, breaths_per_minute=0, oscillator_hz=(11.3, 5, 6.9, 8, 9.7, 10.4, 13.1, 15)[cot.seed % 8]
    ),
}


def errors_in(cot: Cot, seconds: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the heart rate and of breathing, from 10 s on; NaN where there was none."""
    readings = watch(cot, seconds, side=SIDE)[9:]
    heart, breathing = (
        np.array(
            [
                abs(rate.value - (truth(each.stream_time_s) or 0))
                if (rate := getattr(each, name))
                else np.nan
                for each in readings
            ]
        )
        for name, truth in (
            ("heart_rate", cot.true_heart_bpm),
            ("respiratory_rate", cot.true_breaths_per_minute),
        )
    )
    return heart, breathing


def scenes() -> str:
    rows = [
        [
            "Simulated, 8 cots each",
            "Heart: reported",
            "Mean error",
            "Over 10 off",
            "Breathing: reported",
            "Mean error",
            "Over 10 off",
        ]
    ]
    for name, changed in SCENES.items():
        found = [errors_in(changed(varied_cot(32_000 + at)), 30) for at in range(8)]
        rows.append([name])
        for errors in map(np.concatenate, zip(*found, strict=True)):
            given = errors[np.isfinite(errors)]
            rows[-1] += [
                f"{len(given) / len(errors):.0%}",
                f"{given.mean():.2f}" if len(given) else "–",
                str((given > GROSS_BPM).sum()),
            ]
    return markdown(rows)


def _uncut_faces(margin: int) -> Iterator[tuple[Recording, list[Frame]]]:
    references = {each.subject: each for each in find_recordings(data_folder() / "pulse", ReferenceOptions())}
    with (data_folder() / "pulse-whole" / "faces.csv").open(encoding="utf-8") as listed:
        for row in csv.DictReader(listed):
            x, y, width, height = (int(row[each]) for each in ("x", "y", "width", "height"))
            around = Box(x - margin, y - margin, width + 2 * margin, height + 2 * margin)
            frames = read_video(data_folder() / "pulse-whole" / row["video"])
            cut = [Frame(each.pixels[around.slices].copy(), each.time_s) for each in frames]
            yield references[row["video"].removesuffix(".mp4")], cut


def whole_faces(spoilings: dict[str, Cot | None]) -> dict[str, list[Trial]]:
    """The uncut videos, around each face. A cot lends its camera's movement; None turns them grey."""
    found: dict[str, list[Trial]] = {name: [] for name in spoilings}
    for seed, (recording, frames) in enumerate(_uncut_faces(_MARGIN)):
        width, height = (each - 2 * _MARGIN for each in frames[0].size)
        for name, cot in spoilings.items():
            monitor = Monitor(Options((_MARGIN, _MARGIN, width, height)), backend())
            readings = list(monitor.watch(_spoiled(frames, cot and replace(cot, seed=seed))))
            found[name].append(score(recording, readings, recording.reference()))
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


def _spoiled(frames: list[Frame], cot: Cot | None) -> Iterator[Frame]:
    if cot is None:
        return (Frame(cv2.cvtColor(each.pixels, cv2.COLOR_RGB2GRAY), each.time_s, "mono") for each in frames)
    fidgets = Fidgets(cot, frames[0].size, np.diag(frames[0].size) @ np.eye(2, 3))
    return (Frame(fidgets.moved(each.pixels, each.time_s), each.time_s) for each in frames)


def moved() -> str:
    found = whole_faces(
        {
            "As filmed": Cot(),
            "Trembling by 0.6 px": Cot(jitter_px=0.6),
            "Swaying by 2 px": Cot(sway_px=2),
            "In grey": None,
        }
    )
    found["Darker, at 15 fps, compressed again"] = [
        score(recording, list(Monitor(Options("full"), backend()).watch(frames)), recording.reference())
        for recording, frames in starved_faces()
    ]
    return markdown(
        rows_of("Real video, uncut", {name: agreement(pooled(each)) for name, each in found.items()})
    )
