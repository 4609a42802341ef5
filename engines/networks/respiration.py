"""The respiration network.

It attends over the bins' optical flow, and takes two waves from it: the principal component of the
bins that look like a chest, and the movement along the reference record's pattern. Dilated convolutions then
turn those into the breaths' waveform and phase.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.parameters import BINS, WINDOW_S, WINDOW_SAMPLES
from edge.vitals.respiration.waveform import INPUT, OUTPUT
from edge.vitals.respiration.window import NOISE_FLOOR
from engines.networks.flow_traces import (
    BIN_COUNT,
    DESCRIPTORS,
    EPSILON,
    SAMPLES,
    FlowTraces,
    Traces,
    flow_and_gain,
    gaussian_smoothing,
    per_trace,
    power,
    unit_power,
)
from engines.networks.spatial_filters import (
    loadings_on,
    matched_filter,
    orthogonalised,
    principal_component,
    residual_component,
    weighted_sum,
)

_SPATIAL_CHANNELS, _TEMPORAL_CHANNELS = 24, 40
_RECENT_SAMPLES = 18
"""Samples at 5 Hz: about the longest breath."""


class _Attention(nn.Module):
    """Convolutions over the bins, with the mean and the greatest of all bins as context."""

    def __init__(self, channels: int, maps: int) -> None:
        super().__init__()
        self.enter = nn.Conv2d(channels, _SPATIAL_CHANNELS, 1)
        self.context = nn.Conv2d(2 * _SPATIAL_CHANNELS, _SPATIAL_CHANNELS, 1)
        self.near = nn.Conv2d(_SPATIAL_CHANNELS, _SPATIAL_CHANNELS, 3, padding=1)
        self.far = nn.Conv2d(_SPATIAL_CHANNELS, _SPATIAL_CHANNELS, 3, padding=2, dilation=2)
        self.leave = nn.Conv2d(_SPATIAL_CHANNELS, maps, 1)

    def forward(self, descriptors: Tensor) -> tuple[Tensor, Tensor]:
        """In training, the bins are rotated and mirrored at random, as augmentation."""
        turns, mirrors = (int(torch.randint(each, ())) if self.training else 0 for each in (4, 2))
        x = descriptors.reshape(-1, self.enter.in_channels, BINS, BINS)
        if self.training:
            x = x.rot90(turns, (2, 3)).flip([2] * mirrors).contiguous(memory_format=torch.channels_last)
        x = self.enter(x).relu()
        overall = torch.cat([x.mean((2, 3), keepdim=True), x.amax((2, 3), keepdim=True)], 1)
        x = x + (self.near(x) + self.context(overall)).relu()
        x = x + self.far(x).relu()
        x = x.flip([2] * mirrors).rot90(-turns, (2, 3)) if self.training else x
        return x.flatten(2), self.leave(x).flatten(2)


@dataclass(frozen=True)
class _AttentionPasses:
    hidden: Tensor  # Each bin's features.
    first_logits: Tensor  # Of the coherence with the breaths, of each bin's flow and gain.
    logits: Tensor  # The same from the second pass, then two maps for the matched filter.
    first: Tensor  # The candidate waves.
    second: Tensor
    pattern: Tensor  # Each trace's amplitude in the reference.
    powers: Tensor  # Each trace's power.
    unexplained: Tensor  # What the reference leaves of that power.


@dataclass(frozen=True)
class _Waves:
    principal: Tensor  # The principal component of what looks like a chest, at unit power.
    effort: Tensor  # The movement along the reference's pattern: of unit power in usual breathing.
    residual: Tensor  # The strongest other wave on that chest.
    mixes: Tensor  # The spatial filters that give the first two.
    shares: Tensor  # `[batch, 2, bins]`: their attention.
    precision: Tensor  # The matched filter's weights.


class RespirationNet(nn.Module):
    envelope: Tensor
    slots: Tensor
    cardiac: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.traces = FlowTraces()
        self.first = _Attention(DESCRIPTORS + 13, 2)
        self.second = _Attention(_SPATIAL_CHANNELS + 6, 4)
        self.trust = nn.Conv1d(1, 2, 5, padding=2)
        self.context = nn.Sequential(nn.Linear(3 * _SPATIAL_CHANNELS + 13, _TEMPORAL_CHANNELS), nn.ReLU())
        self.enter = nn.Conv1d(26, _TEMPORAL_CHANNELS, 5, padding=2)
        self.layers = nn.ModuleList(
            nn.Conv1d(_TEMPORAL_CHANNELS, _TEMPORAL_CHANNELS, 5, padding=2 * each, dilation=each)
            for each in (1, 2, 5, 3, 1)
        )
        self.overall = nn.Linear(2 * _TEMPORAL_CHANNELS, _TEMPORAL_CHANNELS)
        self.leave = nn.Conv1d(_TEMPORAL_CHANNELS, 8, 3, padding=1)
        self.judge = nn.Sequential(
            nn.Linear(4 * _TEMPORAL_CHANNELS, _TEMPORAL_CHANNELS), nn.ReLU(), nn.Linear(_TEMPORAL_CHANNELS, 4)
        )
        self.register_buffer("envelope", gaussian_smoothing(SAMPLES, 4), persistent=False)
        self.register_buffer("cardiac", _cardiac_band(), persistent=False)
        self.register_buffer("slots", self.traces.from_slots[:, 1::2].clone(), persistent=False)

    def forward(self, packed: Tensor) -> Tensor:
        outputs = self.estimate(inputs := INPUT.unpack(packed), self.traces(inputs))
        return torch.cat([outputs[name].reshape(1, -1) for name in OUTPUT.shapes], 1)

    def estimate(self, inputs: dict[str, Tensor], traces: Traces) -> dict[str, Tensor]:
        """The outputs. For training: both passes' `attention`, and the `carrier` whose sign the outputs follow."""
        passes = self._attend(inputs, traces)
        waves = _extract_waves(traces, passes)
        steps = waves.mixes.transpose(1, 2) @ traces.steps
        with torch.no_grad():
            cardiac = (power(steps[:, :1] @ self.cardiac)[:, 0] + 0.003).log() / 2 + 2
            measures = torch.cat([_measures(inputs, traces, passes, waves), cardiac], 1)
        record = inputs["reference"]
        pooled = [(waves.shares @ passes.hidden.transpose(1, 2)).flatten(1), passes.hidden.mean(2)]
        log_frequency = (power(waves.principal[..., 1:] - waves.principal[..., :-1]) + 0.01).log()[:, 0]
        context = self.context(
            torch.cat([*pooled, measures / 2, record * record[:, :1] / 2, log_frequency], 1)
        )
        calm, usable = waves.shares @ traces.calm, inputs["courses"][:, -1:, 1::2]
        both = torch.cat([waves.principal, waves.effort], 1)
        motion = waves.shares @ inputs["log_change"] @ (self.slots[::2] + self.slots[1::2])
        channels = [
            (self._variants(traces, passes, waves, steps) / 3).tanh() * 3,
            (both * both @ self.envelope + 0.003).log() / 2,
            calm @ self.slots - 1,
            (motion - motion.mean(-1, keepdim=True)) / 2,
            _in_pairs(traces.key_frames, 1) / 2,
            usable - 1,
            (waves.principal * waves.effort / 2).tanh(),
            waves.residual,
        ]
        outputs = self._decode(self.enter(torch.cat(channels, 1)) + context[..., None], context)
        with torch.no_grad():
            outputs |= _pattern(traces, outputs["waveform"][:, None, 1::2], usable)
        return outputs | {
            "visibility": calm[:, 1, -6:].mean(1),
            "measures": measures,
            "carrier": (waves.principal + waves.effort.clamp(-2, 2))[:, 0],
            "attention": torch.stack([passes.first_logits, passes.logits[:, :2]], 1),
        }

    def _attend(self, inputs: dict[str, Tensor], traces: Traces) -> _AttentionPasses:
        """Two passes. The first gives two candidates, so that the second can tell a chest from a hose by shape."""
        paths = traces.paths
        pattern = inputs["pattern"].reshape(-1, 3 * BIN_COUNT, 1) / traces.noise
        powers = per_trace(flow_and_gain(power(paths))) + 0.1
        background = inputs["background"].clamp(-20, 20).exp() / traces.noise**2
        matched = unit_power(
            weighted_sum(matched_filter(pattern, (per_trace(background) + powers / 10) ** -1), paths)
        )
        along = loadings_on(paths, matched) / SAMPLES
        reference_features = [
            (flow_and_gain(pattern * pattern) + 0.1).log() / 3,
            (background + 0.1).log() / 3,
            flow_and_gain(along * along / powers),
            flow_and_gain(along * pattern / (along * along + pattern * pattern + 0.1)),
            (inputs["since_reference"] / 2).tanh() * 2,
            inputs["scene"][:, 2:3].clamp(0, 1),
        ]
        has_reference = inputs["reference"][:, :1, None]
        hidden, early = self.first(
            torch.cat([traces.descriptors, torch.cat(reference_features, 1) * has_reference], 1)
        )
        # Sharpened, or a hundred bins of noise would outvote a chest that shows in one.
        weights = _attention_weights(3 * early.detach()) / powers
        first = principal_component(
            paths, weights, matched + unit_power(weighted_sum(weights * weights * powers**1.5, paths)), 3
        )
        second = principal_component(
            paths, weights, weighted_sum(weights * powers.sqrt(), paths), 3, orthogonal_to=first
        )
        loadings = loadings_on(paths, torch.cat([first, second], 1)) / SAMPLES
        coherences = [flow_and_gain(loadings[..., at : at + 1] ** 2 / powers) for at in range(2)]
        log_residuals = [(1.02 - each[:, :1]).abs().log() for each in coherences]
        hidden, logits = self.second(torch.cat([hidden, *coherences, *log_residuals], 1))
        unexplained = per_trace(flow_and_gain((powers - along * along).abs())) + 0.1
        return _AttentionPasses(hidden, early, logits, first, second, pattern, powers, unexplained)

    def _variants(self, traces: Traces, passes: _AttentionPasses, waves: _Waves, steps: Tensor) -> Tensor:
        """Both waves: plain, with key frames at full and at learned weight, and with each interferer projected out."""
        both = torch.cat([waves.principal, waves.effort], 1)
        variants = [
            both,
            steps @ self.traces.path,
            steps * torch.sigmoid(2 + self.trust(traces.key_frames)) @ self.traces.path,
            both - (both @ traces.heartbeat.transpose(1, 2) / SAMPLES) @ traces.heartbeat,
            orthogonalised(waves.effort, waves.residual),
            passes.second,
            traces.pulsing,
            _in_pairs(steps, 2),
        ]
        return torch.cat(variants, 1)

    def _decode(self, x: Tensor, context: Tensor) -> dict[str, Tensor]:
        for at, layer in enumerate(self.layers):
            x = x + layer(x.relu())
            if at == 1:
                x = x + self.overall(torch.cat([x.relu().mean(2), context], 1))[..., None]
        x = x.relu()
        signals = self.leave(x).reshape(-1, 4, 2, SAMPLES).transpose(2, 3).flatten(2)
        logits = self.judge(
            torch.cat([x.mean(2), x[..., -_RECENT_SAMPLES:].mean(2), x[..., -4:].mean(2), context], 1)
        )
        return {
            "waveform": signals[:, 0],
            "phase": signals[:, 1:3],
            "activity": signals[:, 3],
            "confidence": logits[:, 0],
            "status": logits[:, 1:],
        }


def _extract_waves(traces: Traces, passes: _AttentionPasses) -> _Waves:
    paths, powers = traces.paths, passes.powers
    attention, reference_attention = (
        _attention_weights(2 * passes.logits[:, :2]),
        _attention_weights(passes.logits[:, 2:]),
    )
    component = principal_component(paths, attention.detach() / powers, passes.first + passes.second / 3, 2)
    mix, precision = (
        attention / powers * loadings_on(paths, component),
        reference_attention / passes.unexplained,
    )
    reference_mix = matched_filter(passes.pattern, precision)
    principal, effort = weighted_sum(torch.cat([mix, reference_mix], 2), paths).split(1, 1)
    size = (power(principal) + EPSILON).sqrt()
    with torch.no_grad():
        residual = residual_component(
            paths, passes.pattern, precision, reference_mix, passes.first + passes.second + principal / size
        )
        sign = (
            20 * (principal / size * unit_power(effort)).mean(-1, keepdim=True) + 1
        ).tanh()  # The reference's.
    shares = (
        torch.cat([attention, reference_attention], 2).reshape(-1, 3, BIN_COUNT, 2).sum(1).transpose(1, 2)
    )
    scale = sign / size
    return _Waves(
        principal * scale, effort, residual, torch.cat([mix * scale, reference_mix], 2), shares, precision
    )


def _cardiac_band() -> Tensor:
    """From steps to their path's Fourier coefficients from 115 to 210 a minute, whose mean square is its power."""
    hertz = torch.arange(1.9, 3.5, 1 / WINDOW_S)
    angles = 2 * torch.pi * torch.arange(WINDOW_SAMPLES)[:, None] * hertz / RESPIRATION_SAMPLE_HZ
    size = 2 * torch.sin(angles[1] / 2) * WINDOW_SAMPLES / (2 * len(hertz) ** 0.5)
    return torch.cat([angles.cos() / size, angles.sin() / size], 1)


def _attention_weights(logits: Tensor) -> Tensor:
    return per_trace(logits.flatten(1).softmax(1).reshape(-1, 2, BIN_COUNT))


def _in_pairs(samples: Tensor, channels: int) -> Tensor:
    """From 10 Hz to twice the channels at 5."""
    return samples.reshape(-1, channels, SAMPLES, 2).transpose(2, 3).flatten(1, 2)


def _measures(inputs: dict[str, Tensor], traces: Traces, passes: _AttentionPasses, waves: _Waves) -> Tensor:
    """Features for the quality model. RespirationFeatures names them."""
    principal, effort, pattern, precision = waves.principal, waves.effort, passes.pattern, waves.precision
    loadings = loadings_on(traces.paths, principal) / SAMPLES
    shared, known, seen = (
        (precision * a * b).sum(1) for a, b in ((pattern, loadings), (pattern, pattern), (loadings, loadings))
    )
    texture = 3 * inputs["scene"][:, :1].exp().sum(2)
    displacement = (loadings * loadings).sum(1) * traces.noise[:, 0] ** 2 / texture
    found = [
        (power(effort[..., -_RECENT_SAMPLES:])[:, 0] + 0.003).log() / 2,
        (power(effort)[:, 0] + 0.003).log() / 2,
        -(known + 0.01).log() / 2,
        shared * shared / (known * seen + EPSILON),
        ((principal @ traces.heartbeat.transpose(1, 2) / SAMPLES) ** 2).sum(2),
        (displacement + 1e-9).log() / 2 + 4,
    ]
    return torch.cat(found, 1)


def _pattern(traces: Traces, waveform: Tensor, usable: Tensor) -> dict[str, Tensor]:
    """Each trace's regression on the waveform, shrunk where it is no more than noise would give."""
    wave, share = unit_power(waveform * usable, 0.01), usable.mean(-1, keepdim=True).abs() + 0.01
    loadings = loadings_on(traces.paths, wave) / SAMPLES
    explained = flow_and_gain(loadings * loadings)
    left = (flow_and_gain(power(traces.paths)) - explained).abs() / share
    shrinkage = per_trace(explained / (explained + left / 6 + EPSILON))
    return {
        "pattern": (loadings * shrinkage * traces.noise / share.sqrt()).reshape(-1, 3, BIN_COUNT),
        "background": (left * traces.noise**2 + NOISE_FLOOR).log(),
    }
