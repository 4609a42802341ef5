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
    COUNT,
    DESCRIPTORS,
    SAMPLES,
    TINY,
    FlowTraces,
    Traces,
    flow_and_gain,
    for_traces,
    power,
    smoothing,
    unit,
)
from engines.networks.spatial_filters import (
    apart,
    loadings_on,
    matched_filter,
    mixed,
    principal_component,
    residual_component,
)

_SPATIAL, _TEMPORAL = 24, 40
_RECENT = 18
"""Samples at 5 Hz: about the longest breath."""


class _Attention(nn.Module):
    """Convolutions over the bins, with the mean and the greatest of all bins as context."""

    def __init__(self, channels: int, maps: int) -> None:
        super().__init__()
        self.enter = nn.Conv2d(channels, _SPATIAL, 1)
        self.context = nn.Conv2d(2 * _SPATIAL, _SPATIAL, 1)
        self.near = nn.Conv2d(_SPATIAL, _SPATIAL, 3, padding=1)
        self.far = nn.Conv2d(_SPATIAL, _SPATIAL, 3, padding=2, dilation=2)
        self.leave = nn.Conv2d(_SPATIAL, maps, 1)

    def forward(self, descriptors: Tensor) -> tuple[Tensor, Tensor]:
        """In training it sees the square turned and mirrored at random, as a camera may be."""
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
class _Looks:
    hidden: Tensor  # Each bin's features.
    first_logits: Tensor  # Of the coherence with the breaths, of each bin's flow and gain.
    logits: Tensor  # The same from the second look, then two maps for the matched filter.
    first: Tensor  # The candidate waves.
    second: Tensor
    pattern: (
        Tensor  # For each trace: the reference's amplitude, its power, and what of that the reference leaves.
    )
    sizes: Tensor
    unexplained: Tensor


@dataclass(frozen=True)
class _Waves:
    free: Tensor  # The principal component of what looks like a chest, at unit power.
    effort: Tensor  # The movement along the reference's pattern: of unit power in usual breathing.
    residual: Tensor  # The strongest other wave on that chest.
    mixes: Tensor  # That give the first two.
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
        self.second = _Attention(_SPATIAL + 6, 4)
        self.trust = nn.Conv1d(1, 2, 5, padding=2)
        self.context = nn.Sequential(nn.Linear(3 * _SPATIAL + 13, _TEMPORAL), nn.ReLU())
        self.enter = nn.Conv1d(26, _TEMPORAL, 5, padding=2)
        self.layers = nn.ModuleList(
            nn.Conv1d(_TEMPORAL, _TEMPORAL, 5, padding=2 * each, dilation=each) for each in (1, 2, 5, 3, 1)
        )
        self.overall = nn.Linear(2 * _TEMPORAL, _TEMPORAL)
        self.leave = nn.Conv1d(_TEMPORAL, 8, 3, padding=1)
        self.judge = nn.Sequential(nn.Linear(4 * _TEMPORAL, _TEMPORAL), nn.ReLU(), nn.Linear(_TEMPORAL, 4))
        self.register_buffer("envelope", smoothing(SAMPLES, 4), persistent=False)
        self.register_buffer("cardiac", _cardiac_band(), persistent=False)
        self.register_buffer("slots", self.traces.from_slots[:, 1::2].clone(), persistent=False)

    def forward(self, packed: Tensor) -> Tensor:
        outputs = self.estimate(inputs := INPUT.unpack(packed), self.traces(inputs))
        return torch.cat([outputs[name].reshape(1, -1) for name in OUTPUT.shapes], 1)

    def estimate(self, inputs: dict[str, Tensor], traces: Traces) -> dict[str, Tensor]:
        """The outputs. For training: both looks' `attention`, and the `carrier` whose sign the outputs follow."""
        looks = self._look(inputs, traces)
        waves = _draw_waves(traces, looks)
        steps = waves.mixes.transpose(1, 2) @ traces.steps
        with torch.no_grad():
            cardiac = (power(steps[:, :1] @ self.cardiac)[:, 0] + 0.003).log() / 2 + 2
            measures = torch.cat([_measures(inputs, traces, looks, waves), cardiac], 1)
        record = inputs["reference"]
        pooled = [(waves.shares @ looks.hidden.transpose(1, 2)).flatten(1), looks.hidden.mean(2)]
        pace = (power(waves.free[..., 1:] - waves.free[..., :-1]) + 0.01).log()[:, 0]
        context = self.context(torch.cat([*pooled, measures / 2, record * record[:, :1] / 2, pace], 1))
        calm, usable = waves.shares @ traces.calm, inputs["courses"][:, -1:, 1::2]
        both = torch.cat([waves.free, waves.effort], 1)
        motion = waves.shares @ inputs["log_change"] @ (self.slots[::2] + self.slots[1::2])
        channels = [
            (self._variants(traces, looks, waves, steps) / 3).tanh() * 3,
            (both * both @ self.envelope + 0.003).log() / 2,
            calm @ self.slots - 1,
            (motion - motion.mean(-1, keepdim=True)) / 2,
            _in_pairs(traces.key_frames, 1) / 2,
            usable - 1,
            (waves.free * waves.effort / 2).tanh(),
            waves.residual,
        ]
        outputs = self._decode(self.enter(torch.cat(channels, 1)) + context[..., None], context)
        with torch.no_grad():
            outputs |= _pattern(traces, outputs["waveform"][:, None, 1::2], usable)
        return outputs | {
            "visibility": calm[:, 1, -6:].mean(1),
            "measures": measures,
            "carrier": (waves.free + waves.effort.clamp(-2, 2))[:, 0],
            "attention": torch.stack([looks.first_logits, looks.logits[:, :2]], 1),
        }

    def _look(self, inputs: dict[str, Tensor], traces: Traces) -> _Looks:
        """Twice. The first look gives two candidates, so that the second can tell a chest from a hose by shape."""
        paths = traces.paths
        pattern = inputs["pattern"].reshape(-1, 3 * COUNT, 1) / traces.noise
        sizes = for_traces(flow_and_gain(power(paths))) + 0.1
        background = inputs["background"].clamp(-20, 20).exp() / traces.noise**2
        matched = unit(mixed(matched_filter(pattern, (for_traces(background) + sizes / 10) ** -1), paths))
        along = loadings_on(paths, matched) / SAMPLES
        remembered = [
            (flow_and_gain(pattern * pattern) + 0.1).log() / 3,
            (background + 0.1).log() / 3,
            flow_and_gain(along * along / sizes),
            flow_and_gain(along * pattern / (along * along + pattern * pattern + 0.1)),
            (inputs["since_reference"] / 2).tanh() * 2,
            inputs["scene"][:, 2:3].clamp(0, 1),
        ]
        has_reference = inputs["reference"][:, :1, None]
        hidden, early = self.first(
            torch.cat([traces.descriptors, torch.cat(remembered, 1) * has_reference], 1)
        )
        # Sharpened, or a hundred bins of noise would outvote a chest that shows in one.
        weights = _shares(3 * early.detach()) / sizes
        first = principal_component(
            paths, weights, matched + unit(mixed(weights * weights * sizes**1.5, paths)), 3
        )
        second = principal_component(
            paths, weights, mixed(weights * sizes.sqrt(), paths), 3, apart_from=first
        )
        loadings = loadings_on(paths, torch.cat([first, second], 1)) / SAMPLES
        coherences = [flow_and_gain(loadings[..., at : at + 1] ** 2 / sizes) for at in range(2)]
        misfits = [(1.02 - each[:, :1]).abs().log() for each in coherences]
        hidden, logits = self.second(torch.cat([hidden, *coherences, *misfits], 1))
        unexplained = for_traces(flow_and_gain((sizes - along * along).abs())) + 0.1
        return _Looks(hidden, early, logits, first, second, pattern, sizes, unexplained)

    def _variants(self, traces: Traces, looks: _Looks, waves: _Waves, steps: Tensor) -> Tensor:
        """Both waves as they are, with all of each key frame, with little of it, and without each rival."""
        both = torch.cat([waves.free, waves.effort], 1)
        variants = [
            both,
            steps @ self.traces.path,
            steps * torch.sigmoid(2 + self.trust(traces.key_frames)) @ self.traces.path,
            both - (both @ traces.heartbeat.transpose(1, 2) / SAMPLES) @ traces.heartbeat,
            apart(waves.effort, waves.residual),
            looks.second,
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
        courses = self.leave(x).reshape(-1, 4, 2, SAMPLES).transpose(2, 3).flatten(2)
        logits = self.judge(
            torch.cat([x.mean(2), x[..., -_RECENT:].mean(2), x[..., -4:].mean(2), context], 1)
        )
        return {
            "waveform": courses[:, 0],
            "phase": courses[:, 1:3],
            "activity": courses[:, 3],
            "confidence": logits[:, 0],
            "status": logits[:, 1:],
        }


def _draw_waves(traces: Traces, looks: _Looks) -> _Waves:
    paths, sizes = traces.paths, looks.sizes
    attention, reference_attention = _shares(2 * looks.logits[:, :2]), _shares(looks.logits[:, 2:])
    component = principal_component(paths, attention.detach() / sizes, looks.first + looks.second / 3, 2)
    mix, precision = (
        attention / sizes * loadings_on(paths, component),
        reference_attention / looks.unexplained,
    )
    reference_mix = matched_filter(looks.pattern, precision)
    free, effort = mixed(torch.cat([mix, reference_mix], 2), paths).split(1, 1)
    size = (power(free) + TINY).sqrt()
    with torch.no_grad():
        residual = residual_component(
            paths, looks.pattern, precision, reference_mix, looks.first + looks.second + free / size
        )
        sign = (20 * (free / size * unit(effort)).mean(-1, keepdim=True) + 1).tanh()  # The reference's.
    shares = torch.cat([attention, reference_attention], 2).reshape(-1, 3, COUNT, 2).sum(1).transpose(1, 2)
    scale = sign / size
    return _Waves(
        free * scale, effort, residual, torch.cat([mix * scale, reference_mix], 2), shares, precision
    )


def _cardiac_band() -> Tensor:
    """From steps to their path's Fourier coefficients from 115 to 210 a minute, whose mean square is its power."""
    hertz = torch.arange(1.9, 3.5, 1 / WINDOW_S)
    angles = 2 * torch.pi * torch.arange(WINDOW_SAMPLES)[:, None] * hertz / RESPIRATION_SAMPLE_HZ
    size = 2 * torch.sin(angles[1] / 2) * WINDOW_SAMPLES / (2 * len(hertz) ** 0.5)
    return torch.cat([angles.cos() / size, angles.sin() / size], 1)


def _shares(logits: Tensor) -> Tensor:
    return for_traces(logits.flatten(1).softmax(1).reshape(-1, 2, COUNT))


def _in_pairs(samples: Tensor, channels: int) -> Tensor:
    """From 10 Hz to twice the channels at 5."""
    return samples.reshape(-1, channels, SAMPLES, 2).transpose(2, 3).flatten(1, 2)


def _measures(inputs: dict[str, Tensor], traces: Traces, looks: _Looks, waves: _Waves) -> Tensor:
    """For the quality model, which names them."""
    free, effort, pattern, precision = waves.free, waves.effort, looks.pattern, waves.precision
    loadings = loadings_on(traces.paths, free) / SAMPLES
    shared, known, seen = (
        (precision * a * b).sum(1) for a, b in ((pattern, loadings), (pattern, pattern), (loadings, loadings))
    )
    texture = 3 * inputs["scene"][:, :1].exp().sum(2)
    displacement = (loadings * loadings).sum(1) * traces.noise[:, 0] ** 2 / texture
    found = [
        (power(effort[..., -_RECENT:])[:, 0] + 0.003).log() / 2,
        (power(effort)[:, 0] + 0.003).log() / 2,
        -(known + 0.01).log() / 2,
        shared * shared / (known * seen + TINY),
        ((free @ traces.heartbeat.transpose(1, 2) / SAMPLES) ** 2).sum(2),
        (displacement + 1e-9).log() / 2 + 4,
    ]
    return torch.cat(found, 1)


def _pattern(traces: Traces, waveform: Tensor, usable: Tensor) -> dict[str, Tensor]:
    """Each trace's regression on the waveform, shrunk where it is no more than noise would give."""
    wave, share = unit(waveform * usable, 0.01), usable.mean(-1, keepdim=True).abs() + 0.01
    loadings = loadings_on(traces.paths, wave) / SAMPLES
    explained = flow_and_gain(loadings * loadings)
    left = (flow_and_gain(power(traces.paths)) - explained).abs() / share
    shrinkage = for_traces(explained / (explained + left / 6 + TINY))
    return {
        "pattern": (loadings * shrinkage * traces.noise / share.sqrt()).reshape(-1, 3, COUNT),
        "background": (left * traces.noise**2 + NOISE_FLOOR).log(),
    }
