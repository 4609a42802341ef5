"""Rollouts: running the respiration pipeline over stored scenes as the monitor does, to train on its inputs."""

import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from torch import nn

from edge.inference.network import Network
from edge.inference.onnx_runtime import OnnxNetwork
from edge.pictures.box import Box
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ, SAMPLES
from edge.simulator.cells import log_uniform
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.observation import Observation
from edge.vitals.respiration.waveform import INPUT
from engines.scenes.pool import StoredScene
from engines.training.mimics import with_cardiac_motion, with_changing_light

_RESTLESS_KINDS = {
    "squirm", "turn", "kicking", "limbs", "head", "twitch", "hands", "blanket", "lifted-out", "bump", "empty",
    "no-breaths", "heartbeat-shake", "dimming", "glare", "defocus", "crying", "squirm-before-apnoea",
}  # fmt: skip


def snapshot(model: nn.Module) -> Network:
    """The network as it is now, in ONNX Runtime, which runs one window several times as fast as PyTorch."""
    example = torch.zeros(1, INPUT.size, device=next(model.parameters()).device)
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About tracing, which fixed shapes make safe.
        torch.onnx.export(
            model, (example,), path := Path(folder, "snapshot.onnx"), opset_version=13, dynamo=False
        )
        return OnnxNetwork(path)


def augmented(scene: StoredScene, rng: np.random.Generator, mimic_share: float = 0.3) -> list[Observation]:
    """Augments contrast, cell size, box and detector score, and adds an intermittent heartbeat and mimics."""
    if "apnoea" in scene.kinds and not scene.kinds & _RESTLESS_KINDS and rng.random() < mimic_share:
        scene = with_cardiac_motion(scene, rng)
    elif rng.random() < 0.8 * mimic_share:
        scene = with_changing_light(scene, rng)
    contrast, cell = np.float32(log_uniform(rng, 0.35, 1.6)), np.float32(log_uniform(rng, 0.7, 3.5))
    # Cells that are larger have steeper edges, and the same movement is a smaller share of one.
    units = np.array([cell * contrast**2, cell * contrast**2, contrast**2, contrast])[:, None, None, None]
    edges, score = rng.normal(0, rng.choice([0, 0.06, 0.15]), 4), rng.uniform(0.6, 1.1)
    beats = _heartbeats(scene, rng)
    return [
        replace(
            second,
            moments=second.moments * units,
            texture=second.texture * (cell * contrast) ** 2,
            camera=second.camera / cell,
            place=_jittered(second.place, edges, second.intensity.shape),
            infant_score=min(1, second.infant_score * score),
            beat=beat if second.beat is None else second.beat,
        )
        for second, beat in zip(scene.observations, beats, strict=True)
    ]


def _jittered(box: Box, edges: Array, shape: tuple[int, ...]) -> Box:
    corners = np.array([box.x, box.y, box.right, box.bottom]) + edges * [
        box.width,
        box.height,
        box.width,
        box.height,
    ]
    moved = Box.between(*corners).within(Box(0, 0, shape[1], shape[0]))
    return moved if moved.area > box.area / 3 else box


def _heartbeats(scene: StoredScene, rng: np.random.Generator) -> list[Array | None]:
    """A stand-in for the pulse extractor, so that this network depends on none of them."""
    seconds, beats = len(scene.observations), scene.truth.beats
    is_read = np.full(seconds, rng.random() < 0.4)
    for _ in range(rng.integers(3)):
        is_read[(start := rng.integers(seconds)) : start + rng.integers(2, 20)] = False
    time_s = np.arange(seconds * SAMPLE_HZ) / SAMPLE_HZ
    cycles = np.interp(time_s, np.arange(len(beats)) / RESPIRATION_SAMPLE_HZ, beats) + rng.random()
    cycles += np.interp(time_s, np.arange(seconds), rng.normal(0, rng.uniform(0.01, 0.06), seconds))
    windows = [cycles[max(0, end - SAMPLES) : end] for end in SAMPLE_HZ * np.arange(1, seconds + 1)]
    return [
        np.exp(2j * np.pi * each)
        if read and len(each) == SAMPLES and each[-1] > each[-SAMPLE_HZ] + 0.6
        else None
        for each, read in zip(windows, is_read, strict=True)
    ]
