"""Training the quality model on what the respiration network makes of scenes that it has not learned from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy
from tqdm import tqdm

from edge.inference.network import Network
from edge.vitals.respiration.features import RespirationFeatures
from edge.vitals.respiration.observation import Observation
from edge.vitals.respiration.parameters import WINDOW_SAMPLES
from edge.vitals.respiration.quality import HISTORY_S, INPUT_SHAPE
from edge.vitals.respiration.tracker import ChestTracker
from engines.networks.respiration import RespirationNet
from engines.scenes.pool import Source
from engines.scenes.truth import Truth
from engines.training.loop import Loss, device
from engines.training.respiration_targets import BREATHING, PAUSED, UNREADABLE, Targets, truth_windows
from engines.training.rollouts import augmented, snapshot

_MIMIC_SHARES = (0.2, 1.0)
"""Each scene is run once for each."""
_MAX_PAUSED_LOG_POWER = 1.0
"""A chest that moves by much more than a breath is not seen to be still, whatever the truth."""
_FALSE_PAUSE_COST = 1.5
"""Half of the scenes have an apnoea, which no ward has. So a second that only seems paused counts for more."""
_FALSE_BREATH_COST = 3.0
"""A second of a true pause that passes for breathing restarts the apnoea's clock."""


@dataclass(frozen=True)
class Seconds:
    """A row for each."""

    features: Tensor
    is_measured: Tensor
    status: Tensor
    is_valid: Tensor
    error_per_min: Tensor
    is_paused: Tensor  # In truth, whether or not that could be seen.


def labelled_seconds(observations: Sequence[Observation], truth: Truth, network: Network) -> Seconds:
    tracker = ChestTracker(network)
    results = [tracker.update(each) for each in observations]
    features, measured = (
        torch.zeros(len(results), INPUT_SHAPE[2]),
        torch.zeros(len(results), dtype=torch.bool),
    )
    phase, usable, rates = (
        torch.zeros(len(results), 2, WINDOW_SAMPLES),
        torch.zeros(len(results), WINDOW_SAMPLES),
        torch.zeros(len(results)),
    )
    for at, result in enumerate(results):
        if result:
            estimate, found = result
            features[at], measured[at] = torch.from_numpy(np.array(found, np.float32)), True
            phase[at], usable[at] = torch.tensor(estimate.outputs["phase"]), torch.tensor(estimate.usable)
            rates[at] = estimate.rate_per_min
    targets = Targets.of(torch.from_numpy(truth_windows(truth, len(results))), usable)
    named = RespirationFeatures(*features.T)
    status = targets.status(phase, named.has_reference > 0, named.visibility)  # type: ignore[arg-type]
    status[(status == PAUSED) & (named.log_relative_power > _MAX_PAUSED_LOG_POWER)] = UNREADABLE
    error = (rates - targets.rate_per_min).abs()
    is_valid = (status == BREATHING) & (error < (0.05 * rates).clamp(min=3)) & targets.has_a_rate
    return Seconds(features, measured, status, is_valid, error, targets.is_paused)


def quality_loss(
    model: nn.Module, teacher: RespirationNet, sources: Sequence[Source], batch: int, seed: int
) -> Loss:
    network, rng = snapshot(teacher), np.random.default_rng(seed)
    scenes = (each() for each in tqdm(sources, "run", unit="scene", disable=None))
    runs = ((augmented(each, rng, share), each.truth) for each in scenes for share in _MIMIC_SHARES)
    return loss_on(model, [labelled_seconds(*each, network) for each in runs], batch)


def loss_on(model: nn.Module, scenes: Sequence[Seconds], batch: int) -> Loss:
    def joined(name: str) -> Tensor:
        """With a history of seconds that were not measured before each scene."""
        columns = [getattr(each, name) for each in scenes]
        before = columns[0].new_zeros(HISTORY_S, *columns[0].shape[1:])
        return torch.cat([part for each in columns for part in (before, each)]).to(device())

    every = Seconds(*map(joined, vars(scenes[0])))
    measured, ages = every.is_measured.nonzero()[:, 0], torch.arange(1 - HISTORY_S, 1, device=device())

    def loss(rng: np.random.Generator, _progress: float) -> Tensor:
        at = measured[rng.integers(len(measured), size=batch)]
        history = every.features[at[:, None] + ages]
        outputs = model(history * (1 + 0.08 * torch.randn_like(history[:, :1])))
        status, chances = every.status[at], outputs[:, :3].detach().softmax(1)
        cost = torch.where(
            every.is_paused[at],
            1 + (_FALSE_BREATH_COST - 1) * chances[:, BREATHING],
            1 + (_FALSE_PAUSE_COST - 1) * chances[:, PAUSED],
        )
        # The pinball loss, least at the 95th percentile of the error, among the rates that would be published.
        excess = every.error_per_min[at].clamp(min=0.01).log() - outputs[:, 4]
        pinball = torch.maximum(0.95 * excess, -0.05 * excess) * (outputs[:, 3].detach() > 0)
        return (
            (cost * cross_entropy(outputs[:, :3], status, reduction="none")).mean()
            + binary_cross_entropy_with_logits(outputs[:, 3], every.is_valid[at].float())
            + 3 * pinball.mean()
        )

    return loss
