"""The windows that the monitor itself chose in whole scenes, as examples for the pulse networks.

Its search finds whatever most resembles a pulse, so those without one are hard negatives.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from edge.inference.onnx_runtime import OnnxRuntime
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ, SAMPLES
from edge.vitals.heart.networks import Networks
from edge.vitals.heart.roi.patch import SIDE
from engines.data.clips import Example, Examples, augmented_picture
from engines.scenes.heart_pool import heart_scene_paths, read_heart_scene
from engines.scenes.replay import replay

MAX_SCENES = 500
_SCENE_PROBABILITY = 0.25
_RECORD = np.dtype([("cells", "f4", (SAMPLES, SIDE, SIDE, 3)), ("beats", "f4", SAMPLES), ("is_grey", "?")])


def with_scene_windows(clips: Examples, folder: Path, grey: bool) -> Examples:
    """The windows are kept in the folder, so that every network learns from the same."""
    if not (path := folder / "windows-1.npy").exists():
        with path.with_suffix(".partial").open("wb") as file:
            np.save(file, np.fromiter(_windows(folder), _RECORD))
        path.with_suffix(".partial").replace(path)
    windows = np.load(path, mmap_mode="r")
    chosen = np.flatnonzero(windows["is_grey"] == grey)

    def example(rng: np.random.Generator) -> Example:
        if rng.random() >= _SCENE_PROBABILITY or not len(chosen):
            return clips(rng)
        cells, beats, _ = windows[rng.choice(chosen)]
        beating = np.gradient(beats) > 0
        wave = (np.cos(2 * np.pi * beats) * beating).astype(np.float32)
        rate_bpm = 60 * SAMPLE_HZ * float(np.ptp(beats)) / (SAMPLES - 1)
        return Example(augmented_picture(rng, cells), wave, rate_bpm)

    return example


def _windows(folder: Path) -> Iterator[tuple[Array, Array, bool]]:
    """Windows with a carer are left out: an extractor cannot tell whose pulse it sees."""
    networks = Networks(OnnxRuntime(), "cellnet", "none", "rateprobest")
    for path in tqdm(heart_scene_paths(folder)[:MAX_SCENES], "cut", unit="scene", disable=None):
        for second in replay(read_heart_scene(path), networks):
            if second.window and not second.is_handled:
                yield second.window.patch.cells, second.beats * second.is_present, second.is_grey
