"""Respiration through the whole monitor: on a real infant behind many cameras, and on freshly drawn scenes."""

import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.bounds import count_with_bounds, share_with_bounds
from benchmarks.camera_chains import CHAINS, RECORDER, h264, refilmed
from benchmarks.cots import backend
from benchmarks.page import data_folder
from benchmarks.runs import fresh_seed, in_parallel
from benchmarks.spells import false_alarms_in
from edge.pictures.frame import Frame
from edge.reporting.table import markdown
from edge.vitals.flags import Flag
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Reading, Respiration
from engines.evaluation.respiration import GROSS_PER_MIN, RespirationTrial, respiration_scores
from engines.evaluation.scenes import FIRST_SCORED_S, scene_trial
from engines.evaluation.tables import respiration_rows
from engines.scenes.backdrop import find_photographs
from engines.scenes.camera import Camera, draw_camera
from engines.scenes.scene import Scene
from engines.scenes.script import ILLNESS, Script

SLEEPING_PER_MIN, RIGHT_WITHIN_PER_MIN = 32, 4
ONSET_S, IN_TIME_S, _SLEEPING_S = 28, 24, 60
_EACH_KIND, _VARIED, _WELL_SCENES, _WELL_S = 20, 100, 192, 300
DAY_CAMERA = Camera((192, 192), 20, False, 1.5, encoders=(h264(14, 40),))
NIGHT_CAMERA = Camera((384, 384), 10, True, 2.5, 0.5, True, (h264(25, 20, "qp"), RECORDER))


@dataclass(frozen=True)
class Kind:
    """Without a camera or a depth, each scene draws its own."""

    kinds: frozenset[str] | None  # None: whatever the generator draws, beside the apnoea.
    camera: Camera | None = DAY_CAMERA
    depth_px: float | None = 0.8

    def scene(self, seed: int, photographs: list[Path]) -> Scene:
        seconds = ONSET_S + IN_TIME_S + 6
        kinds = self.kinds
        if kinds is None:
            kinds = Script.random(seed, seconds).kinds - {"no-breaths", "empty", "lifted-out"}
        return Scene(
            Script(seed, seconds, kinds | {"apnoea"}, ONSET_S), photographs, self.camera, self.depth_px
        )


KINDS = {
    "A cot camera, with two encoders": Kind(frozenset(), NIGHT_CAMERA, 1.8),
    "H.264 at its default quality": Kind(
        frozenset(), Camera((256, 256), 20, False, 1.5, encoders=(h264(23, 40),)), 1.2
    ),
    "An alarm lamp": Kind(frozenset({"alarm-lamp"})),
    "A swinging shadow": Kind(frozenset({"shadow"})),
    "A swaying hose": Kind(frozenset({"hose"})),
    "Bubble CPAP": Kind(frozenset({"bubble-cpap"})),
    "Rolling bands": Kind(frozenset({"rolling-bands"})),
    "A slow heart that shakes the chest": Kind(frozenset({"heartbeat-shake", "bradycardia"})),
    "Limbs that kick throughout": Kind(frozenset({"kicking"})),
    "Any camera, depth and events": Kind(None, None, None),
}


def watch(frames: Iterable[Frame]) -> list[Reading]:
    return list(Monitor(None, backend()).watch(frames))


def apnoea_onsets_s(readings: list[Reading]) -> list[float]:
    standing = [
        (0.0, False),
        *((each.stream_time_s, any(a.name == "apnoea" for a in each.alarms)) for each in readings),
    ]
    return [time_s for (_, was), (time_s, now) in pairwise(standing) if now and not was]


def outcome(readings: list[Reading], apnoea_s: float) -> str:
    """A miss is warned of if the status was `unreadable` for most of the apnoea's first 24 s, or at their end."""
    if (raised := apnoea_onsets_s(readings)) and apnoea_s + 8 < raised[0] <= apnoea_s + IN_TIME_S:
        return "caught"
    during = [
        each.respiration for each in readings if apnoea_s + 4 < each.stream_time_s <= apnoea_s + IN_TIME_S
    ]
    if during[-1] is Respiration.UNREADABLE or 2 * during.count(Respiration.UNREADABLE) > len(during):
        return "warned"
    return "late" if during[-1] is Respiration.PAUSED else "silent"


def sleeping() -> str:
    rows = [
        [
            "Real infant, refilmed",
            "Right rate",
            "Over 5 off",
            "Rates",
            "`no_infant`",
            "Patient alarms",
            "Held still",
        ]
    ]
    seed = fresh_seed()
    found = dict(zip(CHAINS, in_parallel(_sleeping, [(each, seed) for each in CHAINS.values()]), strict=True))
    for name, runs in (*((name, [each]) for name, each in found.items()), ("All", list(found.values()))):
        scored = [each for run in runs for each in run[FIRST_SCORED_S - 1 : _SLEEPING_S]]
        rates = np.array([each.respiratory_rate.value for each in scored if each.respiratory_rate])
        errors = np.abs(rates - SLEEPING_PER_MIN)
        counts = (errors <= RIGHT_WITHIN_PER_MIN).sum(), (errors > GROSS_PER_MIN).sum()
        rows.append([name, *(f"{each / len(scored):.0%}" for each in counts)])
        rows[-1] += [f"{rates.min():.0f}–{rates.max():.0f}" if len(rates) else "–"]
        rows[-1] += [f"{np.mean([Flag.NO_INFANT in each.flags for each in scored]):.0%}"]
        rows[-1] += [str(sum(len(false_alarms_in(run[:_SLEEPING_S])) for run in runs))]
        outcomes = Counter(outcome(run, _SLEEPING_S) for run in runs)
        rows[-1] += [
            ", ".join(f"{count} {each}" if len(runs) > 1 else each for each, count in outcomes.items())
        ]
    return f"{markdown(rows)}\n\nSeed {seed}."


def _sleeping(job: tuple[Camera, int]) -> list[Reading]:
    video = data_folder() / "infant-video" / "sleeping.mp4"
    return watch(refilmed(video, job[0], _SLEEPING_S + IN_TIME_S + 1, job[1], still_from_s=_SLEEPING_S))


def mimics() -> str:
    seed = fresh_seed()
    rows = [
        [
            "Simulated apnoea",
            "Caught in time",
            "`unreadable`",
            "Late",
            "Missed in silence",
            "Rate before it",
            "Over 5 off",
        ]
    ]
    for name, kind in KINDS.items():
        count = _EACH_KIND if kind.camera else _VARIED
        results = list(in_parallel(_apnoea, [(kind, each) for each in range(seed, seed + count)]))
        outcomes, scores = (
            Counter(each for each, _ in results),
            respiration_scores([each for _, each in results]),
        )
        rows.append(
            [
                name,
                share_with_bounds(outcomes["caught"], count),
                *(str(outcomes[each]) for each in ("warned", "late", "silent")),
            ]
        )
        rows[-1] += [f"{scores[each] or 0:.0%}" for each in ("reported_share", "gross_share")]
        print(rows[-1], file=sys.stderr, flush=True)
    return f"{markdown(rows)}\n\nSeeds from {seed}."


def _apnoea(job: tuple[Kind, int]) -> tuple[str, RespirationTrial]:
    scene = job[0].scene(job[1], _photographs())
    readings = watch(scene.frames())
    assert scene.apnoea_s is not None
    return outcome(readings, scene.apnoea_s), scene_trial(readings, scene.truth)


def well() -> str:
    """Three in four are behind encoders, so that with the restless cots half of 24 hours are."""
    seed = fresh_seed()
    jobs = [(seed + at, at % 4 > 0) for at in range(_WELL_SCENES)]
    results = list(in_parallel(_well, jobs))
    groups = {
        name: [result for (_, encoded), result in zip(jobs, results, strict=True) if encoded == wanted]
        for name, wanted in (("Raw sensors", False), ("Behind encoders", True))
    }
    scores = {
        f"{name}, {len(each) * _WELL_S / 3600:.0f} hours": respiration_scores([trial for _, trial in each])
        for name, each in groups.items()
    }
    rows = respiration_rows("Simulated, with no illness", scores)
    alarms = [
        "False `apnoea`",
        *(count_with_bounds(sum(count for count, _ in each)) for each in groups.values()),
    ]
    return (
        f"{markdown([[*row, count] for row, count in zip(rows, alarms, strict=True)])}\n\nSeeds from {seed}."
    )


def well_scene(seed: int, is_encoded: bool, photographs: list[Path]) -> Scene:
    script = Script.random(seed, _WELL_S)
    script = replace(script, kinds=script.kinds - ILLNESS)
    camera = draw_camera(script.rng("camera"), is_encoded, min_fps=20 * ("oscillator" in script))
    return Scene(script, photographs, camera)


def _well(job: tuple[int, bool]) -> tuple[int, RespirationTrial]:
    scene = well_scene(*job, _photographs())
    readings = watch(scene.frames())
    if raised_s := apnoea_onsets_s(readings):
        print(
            f"Scene {job[0]}, {sorted(scene.script.kinds)}: false apnoea at {raised_s}",
            file=sys.stderr,
            flush=True,
        )
    return len(raised_s), scene_trial(readings, scene.truth)


@cache
def _photographs() -> list[Path]:
    return find_photographs(data_folder(), held_out=True)
