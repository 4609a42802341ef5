"""Heart scenes on disk: their frames reduced to cells, what the detector found in them, and their truth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from edge.inference.network import shipped
from edge.inference.onnx_runtime import OnnxRuntime
from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.scene.detection.detector import MIN_SCORE, Detect, Detection, Detector, InlineDetectorRunner
from edge.scene.sampling.grid import MAX_CELLS, Grid
from edge.signals.arrays import Array
from edge.vitals.monitor import DETECT_EVERY_FRAMES, Monitor
from edge.vitals.options import Options
from engines.scenes.archive import read_archive, write_archive
from engines.scenes.heart import HeartTruth, draw_heart_scene

VERSION = 1
_LABELS = ("infant", "hand")
_FULL_SCALE = 65535
_backend = cache(OnnxRuntime)


@dataclass(frozen=True)
class StoredHeartScene:
    family: str
    cells: Array  # 16 bits, `[frames, rows, columns]` or `[frames, rows, columns, 3]`.
    fps: float
    detections: Array  # A row for each: its frame, label, score, whether it is sure, and its box in cells.
    truth: HeartTruth
    is_whole_frame: bool

    def frames(self) -> Iterator[Frame]:
        layout = "mono" if self.cells.ndim == 3 else "rgb"
        return (Frame(each, at / self.fps, layout) for at, each in enumerate(self.cells))  # type: ignore[arg-type]

    def monitor(self, options: Options | None = None, observes_only: bool = False) -> Monitor:
        """A monitor that replays the detections that were made at full resolution."""

        def detect(frame: Frame, _threshold: float = 0) -> list[Detection]:
            at = round(frame.time_s * self.fps) // DETECT_EVERY_FRAMES * DETECT_EVERY_FRAMES
            rows = self.detections[self.detections[:, 0] == at].tolist()
            return [
                Detection(_LABELS[int(label)], score, Box(*map(int, box)), bool(sure))
                for _, label, score, sure, *box in rows
            ]

        def detector_runner(_detector: Detect) -> InlineDetectorRunner:
            return InlineDetectorRunner(detect)

        options = options or Options("full" if self.is_whole_frame else None)
        return Monitor(options, _backend(), detector_runner=detector_runner, observes_only=observes_only)


def write_heart_scene(path: Path, seed: int, photographs: Sequence[Path], mixture: str = "mixed") -> None:
    scene, detector = (
        draw_heart_scene(seed, photographs, mixture),
        Detector(_backend().load(shipped("detector"))),
    )
    max_cells = np.random.default_rng([seed, 0]).choice([1100, 2400, MAX_CELLS])
    cells, detections = [], []
    for at, frame in enumerate(scene.frames):
        if not at:
            grid = Grid(frame, None, MAX_CELLS if scene.family.endswith("cot") else max_cells)
        reduced = grid.reduce(frame)
        reduced = reduced[..., 0] if frame.layout == "mono" else reduced
        cells.append((reduced * np.float32(_FULL_SCALE) + np.float32(0.5)).astype(np.uint16))
        if not scene.is_whole_frame and at % DETECT_EVERY_FRAMES == 0:
            detections += [
                (at, _LABELS.index(each.label), each.score, each.sure, *grid.to_cells(each.box))
                for each in detector(frame, MIN_SCORE)
                if each.label in _LABELS
            ]
    columns = {"family": scene.family, "cells": cells, "fps": at / frame.time_s, **vars(scene.truth)}
    write_archive(
        path,
        VERSION,
        columns | {"is_whole_frame": scene.is_whole_frame, "detections": np.reshape(detections, (-1, 8))},
    )


def read_heart_scene(path: Path) -> StoredHeartScene:
    stored = read_archive(path, VERSION)
    truth = HeartTruth(stored["beats"], stored["present"], stored["handled"])
    return StoredHeartScene(
        str(stored["family"]),
        stored["cells"],
        float(stored["fps"]),
        stored["detections"],
        truth,
        bool(stored["is_whole_frame"]),
    )


def heart_scene_paths(folder: Path) -> list[Path]:
    if not (found := sorted(folder.glob("heart-*.npz"))):
        raise InputError(
            f"{folder} has no heart scenes. Make them with `nicu-engines scenes {folder} --heart`."
        )
    return found
