"""Scenes on disk, as the monitor saw them, with their truth."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from edge.inference.onnx_runtime import OnnxRuntime
from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.scene.grid import MAX_CELLS
from edge.signals.window import SAMPLES
from edge.simulator.cells import log_uniform
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.observation import Observation
from engines.scenes.recordings import write_recording
from engines.scenes.scene import Scene
from engines.scenes.script import Script
from engines.scenes.truth import Truth

VERSION = 1
SCENES_PER_SEED = 1_000_000
_HALF_PRECISION = ("moments", "intensity")
_backend = cache(OnnxRuntime)


@dataclass(frozen=True)
class StoredScene:
    observations: list[Observation]  # One for each second.
    truth: Truth  # At RESPIRATION_SAMPLE_HZ.
    kinds: frozenset[str]


Source = Callable[[], StoredScene]
"""Reads a scene. All of them together do not fit in memory."""


def write_scenes(
    folder: Path,
    count: int,
    photographs: Sequence[Path],
    seed: int,
    jobs: int = 1,
    kinds: frozenset[str] | None = None,
    as_videos: bool = False,
) -> None:
    """Scenes that exist are kept, so a stopped run goes on where it was."""
    if count > SCENES_PER_SEED:
        raise InputError(f"A seed has {SCENES_PER_SEED:,} scenes. Use further seeds for more.")
    folder.mkdir(parents=True, exist_ok=True)
    numbers = range(seed * SCENES_PER_SEED, seed * SCENES_PER_SEED + count)
    missing = [each for each in numbers if not _path(folder, each, as_videos).exists()]
    write = partial(_write, folder, photographs, kinds, as_videos)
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
        second = monitor.observer.observation if monitor.observer else None
        assert second is not None
        yield replace(second, is_usable=False) if second is last else second
        last = second


def save_scene(scene: StoredScene, path: Path) -> None:
    """Whole or not at all."""
    seconds = [vars(each) for each in scene.observations]
    columns = {name: np.array([each[name] for each in seconds]) for name in seconds[0] if name != "beat"}
    columns |= {name: columns[name].clip(-6e4, 6e4).astype(np.float16) for name in _HALF_PRECISION}
    beats = [np.zeros(SAMPLES) if each["beat"] is None else each["beat"] for each in seconds]
    columns |= {
        "beat": np.array(beats, np.complex64),
        "version": np.array(VERSION),
        "kinds": np.array(sorted(scene.kinds)),
    }
    columns |= {f"true_{name}": course for name, course in scene.truth.courses.items()}
    with path.with_suffix(".partial").open("wb") as file:
        np.savez(file, allow_pickle=False, **columns)
    path.with_suffix(".partial").replace(path)


def read_scene(path: Path) -> StoredScene:
    try:
        with np.load(path) as file:
            stored = dict(file)
        version = stored["version"]
    except Exception as error:  # A damaged archive raises many kinds.
        raise InputError(
            f"{path} is damaged ({type(error).__name__}). Delete it, and make it again."
        ) from None
    if version > VERSION:
        raise InputError(f"{path} was written by a newer nicu-edge. Upgrade to open it.")
    columns = {each.name: stored[each.name] for each in fields(Observation)}
    columns |= {name: columns[name].astype(np.float32) for name in _HALF_PRECISION}
    columns |= {"place": [Box(*each) for each in stored["place"].tolist()]}
    columns |= {"beat": [each if each.any() else None for each in stored["beat"]]}
    truth = Truth(
        **{name[5:]: stored[name] for name in stored if name.startswith("true_")}, hertz=RESPIRATION_SAMPLE_HZ
    )
    seconds = [Observation(*each) for each in zip(*columns.values(), strict=True)]
    return StoredScene(seconds, truth, frozenset(stored["kinds"].tolist()))


def _path(folder: Path, number: int, is_video: bool) -> Path:
    return folder / f"scene-{number:09d}{'' if is_video else '.npz'}"


def _write(
    folder: Path, photographs: Sequence[Path], kinds: frozenset[str] | None, is_video: bool, number: int
) -> None:
    """Most grids are coarser than in use: that is how a large frame's cells compare with an encoder's blocks."""
    rng = np.random.default_rng([number, 0])
    seconds = int(rng.choice([40, 40, 40, 50, 50, 80]))
    scene = Scene(
        Script.random(number, seconds) if kinds is None else Script(number, seconds, kinds), photographs
    )
    if is_video:
        write_recording(scene, _path(folder, number, is_video))
        return
    monitor = Monitor(
        Options("full" if rng.random() < 0.06 else None),
        _backend(),
        max_cells=MAX_CELLS if rng.random() < 0.2 else int(log_uniform(rng, 900, MAX_CELLS)),
        observes_only=True,
    )
    observations, truth = (
        list(observations_of(scene.frames(), monitor)),
        scene.truth.sampled_at(RESPIRATION_SAMPLE_HZ),
    )
    save_scene(StoredScene(observations, truth, scene.script.kinds), _path(folder, number, is_video))
