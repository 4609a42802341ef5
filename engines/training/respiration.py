"""Training the respiration network on its own rollouts, so that it learns with its own reference records."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from edge.inference.network import Network
from edge.vitals.respiration.tracker import ChestTracker
from edge.vitals.respiration.waveform import INPUT
from engines.networks.flow_traces import FlowTraces, Traces, flow_and_gain, unit_power
from engines.networks.respiration import RespirationNet
from engines.scenes.pool import Source, StoredScene
from engines.training.loop import Loss, device
from engines.training.respiration_targets import Targets, truth_windows
from engines.training.rollouts import augmented, snapshot

Window = dict[str, Tensor]
_MAX_BUFFER_WINDOWS = 50_000  # 9 GB.
_KEPT_ONE_IN = 3
_REFRESHES, _REFRESHED_SHARE = 24, 0.045
_FALSE_REFERENCE_COST = 4.0
"""Confidence in a mimic during a pause overwrites the record by which that pause is seen."""
_REFERENCE_INPUTS = ("pattern", "background", "since_reference", "reference")


class ReplayBuffer:
    """Windows and their ground truth. Rollouts of the newest weights replace the oldest."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = [sources[at] for at in np.random.default_rng(0).permutation(len(sources))]
        self._next, self._traces = 0, FlowTraces()
        self._scenes: dict[int, list[Window]] = {}
        self._windows: list[Window] = []

    def refresh(self, network: Network, count: int, rng: np.random.Generator) -> None:
        self._windows.clear()
        for _ in range(min(count, len(self._sources))):
            self._scenes.pop(self._next, None)
            self._scenes[self._next] = self._rollout(self._sources[self._next](), network, rng)
            self._next = (self._next + 1) % len(self._sources)
            while sum(map(len, self._scenes.values())) > _MAX_BUFFER_WINDOWS:
                del self._scenes[next(iter(self._scenes))]
        self._windows = [each for scene in self._scenes.values() for each in scene]

    def batch(self, size: int, rng: np.random.Generator) -> Window:
        chosen = [self._windows[at] for at in rng.integers(len(self._windows), size=size)]
        return {name: torch.cat([each[name] for each in chosen]).to(device()).float() for name in chosen[0]}

    def _rollout(self, scene: StoredScene, network: Network, rng: np.random.Generator) -> list[Window]:
        tracker, seconds, windows = ChestTracker(network), augmented(scene, rng), []
        truth = torch.from_numpy(truth_windows(scene.truth, len(seconds)))
        start, offset = rng.integers(len(seconds) // 2) * (rng.random() < 0.12), rng.integers(_KEPT_ONE_IN)
        for at, second in enumerate(seconds[start:], int(start)):
            if (found := tracker.update(second)) and at >= start + 4 and at % _KEPT_ONE_IN == offset:
                inputs = INPUT.unpack(torch.from_numpy(INPUT.pack(found[0].inputs)))
                window = inputs | vars(self._traces(inputs))  # Its steps take the place of the input's.
                window = {name: each.clamp(-6e4, 6e4).half() for name, each in window.items()}
                windows.append(window | {"truth": truth[at : at + 1]})
        return windows


def respiration_loss(model: RespirationNet, sources: Sequence[Source], batch: int, is_new: bool) -> Loss:
    """A new network starts on few scenes, because without confidence it makes no reference records."""
    buffer, refreshed = ReplayBuffer(sources), -1

    def loss(rng: np.random.Generator, progress: float) -> Tensor:
        nonlocal refreshed
        if (stage := int(progress * _REFRESHES)) > refreshed:
            fills = refreshed < 0 and (stage > 0 or not is_new)
            share = 0.7 if fills else _REFRESHED_SHARE * (2 if 0 < stage < 5 else 1)
            buffer.refresh(snapshot(model), max(8, round(share * len(sources))), rng)
            refreshed = stage
        window = buffer.batch(batch, rng)
        keeps_reference = torch.rand(batch, device=device()) > 0.06
        window |= {
            name: (window[name].transpose(0, -1) * keeps_reference).transpose(0, -1)
            for name in _REFERENCE_INPUTS
        }
        traces = Traces(*(window[each.name] for each in fields(Traces)))
        targets = Targets.of(window["truth"], window["courses"][:, -1])
        outputs = model.estimate(window, traces)
        return _loss(outputs, targets, window["reference"][:, 0] > 0) + _attention_loss(
            outputs, targets, traces
        )

    return loss


def _loss(outputs: Window, targets: Targets, has_reference: Tensor) -> Tensor:
    """Inspiration cannot be told from expiration, so the target takes the sign of the extracted wave."""
    phase, estimated = outputs["phase"], outputs["phase"].detach()
    sign = torch.where((outputs["carrier"] * targets.waveform[:, 1::2]).sum(1, keepdim=True) < 0, -1, 1)
    activity = binary_cross_entropy_with_logits(outputs["activity"], targets.activity, reduction="none")
    is_fit = targets.is_fit_for_reference(estimated).float()
    cost = 1 + (_FALSE_REFERENCE_COST - 1) * (targets.is_paused & has_reference)
    return (
        0.5 * (outputs["waveform"] - sign * targets.waveform).square().mean()
        + 2 * (phase - sign[..., None] * targets.phase).square().mean()
        + (activity * targets.usable).mean()
        + 0.3
        * cross_entropy(outputs["status"], targets.status(estimated, has_reference, outputs["visibility"]))
        + 0.2 * binary_cross_entropy_with_logits(outputs["confidence"], is_fit, cost)
    )


def _attention_loss(outputs: Window, targets: Targets, traces: Traces) -> Tensor:
    """Each bin learns its coherence with the breaths. As a logit that is its log SNR, the best weight for it."""
    loadings = (
        unit_power(targets.waveform[:, None, 1::2], 0.02)
        @ traces.paths.transpose(1, 2)
        / traces.paths.shape[2]
    )
    powers = flow_and_gain(traces.paths.norm(dim=2) ** 2 / traces.paths.shape[2])
    coherence = (flow_and_gain(loadings * loadings) / (powers + 0.1))[:, None].expand_as(outputs["attention"])
    return binary_cross_entropy_with_logits(outputs["attention"], coherence.clamp(0, 1))
