"""Training the heart's quality model on what the whole pipeline makes of scenes with a known pulse."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy
from tqdm import tqdm

from edge.inference.network import shipped
from edge.inference.onnx_runtime import OnnxRuntime
from edge.signals.arrays import Array
from edge.signals.window import LOWEST_BPM, SAMPLE_HZ
from edge.vitals.heart.analyser import FEATURE_NAMES
from edge.vitals.heart.extractor import DEFAULT, GREY
from edge.vitals.heart.networks import Networks
from edge.vitals.heart.parameters import PARAMETERS
from edge.vitals.heart.rate.calibration import calibration_path
from edge.vitals.heart.status import Pulse
from edge.vitals.quality import HISTORY_S
from engines.networks.heart_quality import HeartQuality
from engines.scenes.archive import read_archive, write_archive
from engines.scenes.heart_pool import read_heart_scene
from engines.scenes.replay import Second, replay
from engines.training.loop import Loss, device

VERSION = 1
MAX_VALID_ERROR_BPM, GROSS_ERROR_BPM = 5, 10
_ABSENT_AFTER_S, _MAX_ABSENT_AMPLITUDE = 2, 0.6
_MIN_SUPPORT = 3
"""Windows in the reference record. With fewer, no pulse was being read, so none can be lost."""
_GROSS_COST, _NO_PULSE_COST = 2.0, 3.0
"""Of a rate that passes for valid. One where there is no heart is the worst mistake that the monitor can make."""
_FALSE_ABSENCE_COST = 4.0
"""A pulse stops in one scene in eight, which it does on no ward."""
_HARD_SHARE, _HARD_AMPLITUDE = 0.4, 0.6
"""Of each batch: seconds in which a clear beat is false or slow, or the pulse seems absent. On those an alarm turns."""
_LEFT_OUT_ONE_IN = 5
"""Each member of the ensemble misses other scenes, so that they disagree about the rare ones (bagging)."""
_FEATURE_NOISE, _FEATURE_DROPOUT = 0.2, 0.04
"""In standard deviations, and as a share. No feature has just the same values on a real camera."""


@dataclass(frozen=True)
class Seconds:
    """A row for each second of a scene."""

    features: Array  # All 0 where it was not measured.
    rate_bpm: Array
    true_bpm: Array  # 0 without the infant or its pulse.
    has_stopped: Array  # The infant is there, and its last seconds hold no pulse within the band.

    @property
    def is_measured(self) -> Array:
        return np.count_nonzero(self.features, 1) > 0

    @property
    def error_bpm(self) -> Array:
        return np.where(
            (self.true_bpm > 0) & ~self.has_stopped, np.abs(self.rate_bpm - self.true_bpm), np.inf
        )

    @property
    def seems_absent(self) -> Array:
        """A pulse was being read, and little of it is left."""
        is_faint = self.feature("log_recent_tone") < np.log(_MAX_ABSENT_AMPLITUDE)
        return (self.feature("support") >= _MIN_SUPPORT) & is_faint

    @property
    def status(self) -> Array:
        # While the rate changes, a small difference in timing is a large one in the window's mean.
        is_valid = self.error_bpm < MAX_VALID_ERROR_BPM + np.abs(np.gradient(self.true_bpm))
        is_in_view = self.feature("log_appearance_change") < np.log(PARAMETERS.max_appearance_change)
        is_in_view &= self.feature("reference_hand_share") == 0
        is_absent = self.has_stopped & self.seems_absent & is_in_view & (np.cumsum(is_valid) >= _MIN_SUPPORT)
        return np.where(is_valid, Pulse.VALID, np.where(is_absent, Pulse.ABSENT, Pulse.UNREADABLE))

    def feature(self, name: str) -> Array:
        return self.features[:, FEATURE_NAMES.index(name)]


def labelled_seconds(scene: Path) -> Seconds:
    """By the shipped networks. They are kept beside the scene until those or the features change."""
    kept = scene.parent / f"features-{_fingerprint():08x}" / scene.name
    if not kept.exists():
        rows = [_row(each) for each in replay(read_heart_scene(scene), _networks())]
        kept.parent.mkdir(exist_ok=True)
        write_archive(kept, VERSION, vars(Seconds(*map(np.array, zip(*rows, strict=True)))))
    stored = read_archive(kept, VERSION)
    del stored["version"]
    return Seconds(**stored)


def quality_loss(model: HeartQuality, paths: Sequence[Path], batch: int, is_new: bool) -> Loss:
    scenes = [labelled_seconds(each) for each in tqdm(paths, "run", unit="scene", disable=None)]
    return loss_on(model, scenes, batch, is_new)


def loss_on(model: HeartQuality, scenes: Sequence[Seconds], batch: int, is_new: bool) -> Loss:
    def joined(name: str) -> Tensor:
        """With a history of seconds that were not measured before each scene."""
        columns = [torch.from_numpy(getattr(each, name)) for each in scenes]
        before = columns[0].new_zeros(HISTORY_S, *columns[0].shape[1:])
        return torch.cat([part for each in columns for part in (before, each)]).to(device())

    features, status, error = (
        joined("features").nan_to_num(0, 0, 0),
        joined("status"),
        joined("error_bpm").float(),
    )
    measured, ages = joined("is_measured").nonzero()[:, 0], torch.arange(1 - HISTORY_S, 1, device=device())
    has_stopped = joined("has_stopped")
    valid_cost = torch.where(
        error.isinf(), _NO_PULSE_COST, torch.where(error > GROSS_ERROR_BPM, _GROSS_COST, 1)
    )
    if is_new:
        model.to(device()).standardise_to(features[measured])
    standardised = model.standardised(features)
    spans = torch.cat([model.spans @ standardised[each[:, None] + ages] for each in measured.split(4096)])

    is_clear = features[:, FEATURE_NAMES.index("fresh_amplitude")] > _HARD_AMPLITUDE
    is_slow = joined("rate_bpm") <= PARAMETERS.max_carer_bpm
    is_hard = (
        (is_clear & ((error > GROSS_ERROR_BPM) | is_slow) | joined("seems_absent"))[measured].cpu().numpy()
    )
    counts = [int(each.is_measured.sum()) for each in scenes]
    bags = [_bag(counts, is_hard, number) for number in range(len(model.members))]

    def loss(rng: np.random.Generator, _progress: float) -> Tensor:
        """A step moves one member of the ensemble."""
        number, hard = int(rng.integers(len(model.members))), round(_HARD_SHARE * batch)
        every, hardest = bags[number]
        drawn = torch.from_numpy(np.r_[rng.choice(every, batch - hard), rng.choice(hardest, hard)])
        at, member = measured[drawn], model.members[number]
        offsets = _FEATURE_NOISE * torch.randn_like(spans[drawn, :1])
        outputs = member((spans[drawn] + offsets) * (torch.rand_like(offsets) > _FEATURE_DROPOUT))
        chances = outputs[:, :-1].detach().softmax(1)
        cost = 1 + (valid_cost[at] - 1) * chances[:, Pulse.VALID] * (status[at] != Pulse.VALID)
        cost = cost + (_FALSE_ABSENCE_COST - 1) * chances[:, Pulse.ABSENT] * ~has_stopped[at]
        # The pinball loss, least at the 95th percentile of the error, among the rates that would be published.
        excess = error[at].clamp(0.05, 40).log() - outputs[:, -1]
        pinball = torch.maximum(0.95 * excess, -0.05 * excess) * (chances[:, Pulse.VALID] > 0.5)
        return (cost * cross_entropy(outputs[:, :-1], status[at], reduction="none")).mean() + pinball.mean()

    return loss


def _bag(counts: list[int], is_hard: Array, seed: int) -> tuple[Array, Array]:
    """One member's rows, and the hard ones among them. `counts` are each scene's rows."""
    is_kept = np.repeat(np.random.default_rng(seed).permutation(len(counts)) % _LEFT_OUT_ONE_IN != 1, counts)
    every, hardest = np.flatnonzero(is_kept), np.flatnonzero(is_kept & is_hard)
    return every, hardest if len(hardest) else every


def _row(second: Second) -> tuple[Array, float, float, bool]:
    recent_bpm = 60 * np.ptp(second.beats[-1 - _ABSENT_AFTER_S * SAMPLE_HZ :]) / _ABSENT_AFTER_S
    has_stopped = second.is_present and (recent_bpm == 0 or second.true_bpm < LOWEST_BPM - 2)
    window = second.window
    features = window.features.flat() if window else np.zeros(len(FEATURE_NAMES), np.float32)
    return (
        features,
        window.estimate.rate_bpm if window else 0,
        second.true_bpm * second.is_present,
        has_stopped,
    )


@cache
def _networks() -> Networks:
    return Networks(OnnxRuntime(), DEFAULT, "none", "rateprobest")


@cache
def _fingerprint() -> int:
    extractors = [shipped(DEFAULT), shipped(GREY)]
    files = [*extractors, *map(calibration_path, extractors), shipped("rateprobest")]
    return zlib.crc32(b"".join(each.read_bytes() for each in files) + " ".join(FEATURE_NAMES).encode())
