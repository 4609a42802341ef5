"""Scenes on disk, as the monitor saw them, with their truth."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from tqdm import tqdm

from edge.inference.onnx_runtime import OnnxRuntime
from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.scene.sampling.grid import MAX_CELLS
from edge.signals.window import SAMPLES
from edge.simulator.cells import log_uniform
from edge.simulator.film import film
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.observation import Observation
from engines.scenes.archive import read_archive, write_archive
from engines.scenes.camera import draw_camera
from engines.scenes.cots import breathing_cot, cot_truth
from engines.scenes.heart_pool import write_heart_scene
from engines.scenes.recordings import write_recording
from engines.scenes.scene import Scene
from engines.scenes.script import ILLNESS, Script
from engines.scenes.truth import Truth

VERSION = 1
SCENES_PER_SEED = 1_000_000
_COT_PROBABILITY, _LONG_PROBABILITY = 0.25, 0.3
"""Of a pool whose kinds are drawn: the simulator's cots, and scenes of several minutes."""
_HALF_PRECISION = ("moments", "intensity")
_backend = cache(OnnxRuntime)


@dataclass(frozen=True)
class StoredScene:
    observations: list[Observation]  # One for each second.
    truth: Truth  # At RESPIRATION_SAMPLE_HZ.
    kinds: frozenset[str]


Source = Callable[[], StoredScene]
"""Loads a scene lazily: all of them together do not fit in memory."""


def write_scenes(
    folder: Path,
    count: int,
    photographs: Sequence[Path],
    seed: int,
    jobs: int = 1,
    kinds: frozenset[str] | None = None,
    as_videos: bool = False,
    heart: str | None = None,
) -> None:
    """Scenes that exist are kept, so a stopped run goes on where it was. `heart` is `mixed` or `hard`."""
    if count > SCENES_PER_SEED:
        raise InputError(f"A seed has {SCENES_PER_SEED:,} scenes. Use further seeds for more.")
    folder.mkdir(parents=True, exist_ok=True)
    numbers = range(seed * SCENES_PER_SEED, seed * SCENES_PER_SEED + count)
    name = "heart-{:09d}.npz" if heart else "scene-{:09d}" if as_videos else "scene-{:09d}.npz"
    missing = [each for each in numbers if not (folder / name.format(each)).exists()]
    write = partial(_write, folder, name, photographs, kinds, as_videos, heart)
    bar = partial(tqdm, desc="scenes", total=len(missing), disable=None)
    if jobs == 1:
        list(bar(map(write, missing)))
        return
    with get_context("spawn").Pool(jobs, cv2.setNumThreads, (1,)) as workers:
        list(bar(workers.imap_unordered(write, missing)))


def scene_sources(folder: Path) -> list[Source]:
    if not (found := sorted(folder.glob("scene-*.npz"))):
        raise InputError(f"{folder} has no scenes. Make them with `nicu-engines scenes {folder}`.")
    return [partial(read_scene, each) for each in found]


def observations_of(frames: Iterable[Frame], monitor: Monitor) -> Iterator[Observation]:
    """One for each second. Those of a gap, which are completed together, are all unusable."""
    last = None
    for _ in monitor.watch(frames):
        second = monitor.pipeline.observation if monitor.pipeline else None
        assert second is not None
        yield replace(second, is_usable=False) if second is last else second
        last = second


def save_scene(scene: StoredScene, path: Path) -> None:
    seconds = [vars(each) for each in scene.observations]
    columns = {name: np.array([each[name] for each in seconds]) for name in seconds[0] if name != "beat"}
    columns |= {name: columns[name].clip(-6e4, 6e4).astype(np.float16) for name in _HALF_PRECISION}
    beats = [np.zeros(SAMPLES) if each["beat"] is None else each["beat"] for each in seconds]
    columns |= {"beat": np.array(beats, np.complex64), "kinds": np.array(sorted(scene.kinds))}
    columns |= {f"true_{name}": signal for name, signal in scene.truth.signals.items()}
    write_archive(path, VERSION, columns)


def read_scene(path: Path) -> StoredScene:
    stored = read_archive(path, VERSION)
    columns: dict[str, Any] = {each.name: stored[each.name] for each in fields(Observation)}
    columns |= {name: columns[name].astype(np.float32) for name in _HALF_PRECISION}
    columns |= {"place": [Box(*each) for each in stored["place"].tolist()]}
    columns |= {"beat": [each if each.any() else None for each in stored["beat"]]}
    truth = Truth(
        **{name[5:]: stored[name] for name in stored if name.startswith("true_")}, hertz=RESPIRATION_SAMPLE_HZ
    )
    seconds = [Observation(*each) for each in zip(*columns.values(), strict=True)]
    return StoredScene(seconds, truth, frozenset(stored["kinds"].tolist()))


def _write(
    folder: Path,
    name: str,
    photographs: Sequence[Path],
    kinds: frozenset[str] | None,
    is_video: bool,
    heart: str | None,
    number: int,
) -> None:
    path = folder / name.format(number)
    if heart:
        write_heart_scene(path, number, photographs, heart)
    elif kinds is not None or is_video:
        seconds = _seconds(number)
        script = Script.random(number, seconds) if kinds is None else Script(number, seconds, kinds)
        (write_recording if is_video else _write_ward_scene)(Scene(script, photographs), path)
    elif (draw := np.random.default_rng([number, 1]).random()) < _COT_PROBABILITY:
        _write_cot(number, path)
    elif draw < _COT_PROBABILITY + _LONG_PROBABILITY:
        _write_ward_scene(_long_scene(number, photographs), path)
    else:
        _write_ward_scene(Scene(Script.random(number, _seconds(number)), photographs), path)


def _seconds(number: int) -> int:
    return int(np.random.default_rng([number, 0]).choice([40, 40, 40, 50, 50, 80]))


def _long_scene(number: int, photographs: Sequence[Path]) -> Scene:
    """Long enough for a shallow breath to vanish, or a reference record to go stale, and pass for a pause.

    Some have an apnoea, or a model would learn that a chest which it has long watched never stops.
    """
    rng = np.random.default_rng([number, 2])
    script = Script.random(number, int(rng.integers(100, 260)))
    added = {kind for kind in ("shallow-breathing", "apnoea") if rng.random() < 0.45}
    script = replace(script, kinds=script.kinds - ILLNESS - {"oscillator"} | added)
    return Scene(script, photographs, draw_camera(script.rng("camera"), encoded=rng.random() < 0.62))


def _write_cot(number: int, path: Path) -> None:
    cot = breathing_cot(number, seconds := _seconds(number) + 15)
    observations = list(observations_of(film(cot, seconds), Monitor(None, _backend(), observes_only=True)))
    truth = cot_truth(cot, seconds).sampled_at(RESPIRATION_SAMPLE_HZ)
    save_scene(StoredScene(observations, truth, frozenset({"cot"})), path)


def _write_ward_scene(scene: Scene, path: Path) -> None:
    """Most grids are coarser than in use: that is how a large frame's cells compare with an encoder's blocks."""
    rng = scene.script.rng("monitor")
    monitor = Monitor(
        Options("full" if rng.random() < 0.06 else None),
        _backend(),
        max_cells=MAX_CELLS if rng.random() < 0.2 else int(log_uniform(rng, 900, MAX_CELLS)),
        observes_only=True,
    )
    observations = list(observations_of(scene.frames(), monitor))
    truth = scene.truth.sampled_at(RESPIRATION_SAMPLE_HZ)
    save_scene(StoredScene(observations, truth, scene.script.kinds), path)
