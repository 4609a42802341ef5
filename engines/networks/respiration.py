"""The respiration network, and its quality model.

The network attends over the bins' optical flow, and takes two waves from it: the principal component of the
bins that look like a chest, and the movement along the reference record's pattern. Dilated convolutions then
turn those into the breaths' waveform and phase.
"""

import torch
from torch import Tensor, nn

from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.features import RespirationFeatures
from edge.vitals.respiration.parameters import BINS, WINDOW_S, WINDOW_SAMPLES
from edge.vitals.respiration.quality import HISTORY_S, QUALITY_OUTPUTS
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
        paths, record = traces.paths, inputs["reference"]
        has_reference = record[:, :1, None]
        pattern = inputs["pattern"].reshape(-1, 3 * COUNT, 1) / traces.noise
        sizes = for_traces(flow_and_gain(power(paths))) + 0.1
        background = inputs["background"].clamp(-20, 20).exp() / traces.noise**2
        matched = _mixed(_matched_filter(pattern, (for_traces(background) + sizes / 10) ** -1), paths)
        along = _loadings(paths, unit(matched)) / SAMPLES
        unexplained = for_traces(flow_and_gain((sizes - along * along).abs())) + 0.1
        remembered = [
            (flow_and_gain(pattern * pattern) + 0.1).log() / 3,
            (background + 0.1).log() / 3,
            flow_and_gain(along * along / sizes),
            flow_and_gain(along * pattern / (along * along + pattern * pattern + 0.1)),
            (inputs["since_reference"] / 2).tanh() * 2,
            inputs["scene"][:, 2:3].clamp(0, 1),
        ]
        hidden, early = self.first(
            torch.cat([traces.descriptors, torch.cat(remembered, 1) * has_reference], 1)
        )

        # Two candidates, so that the second look can tell a chest from a hose by their shapes.
        weights = _shares(early.detach()) / sizes
        first = _principal(
            paths, weights, unit(matched) + unit(_mixed(weights * weights * sizes**1.5, paths)), 3
        )
        second = _principal(paths, weights, _mixed(weights * sizes.sqrt(), paths), 3, apart_from=first)
        loadings = _loadings(paths, torch.cat([first, second], 1)) / SAMPLES
        coherences = [flow_and_gain(loadings[..., at : at + 1] ** 2 / sizes) for at in range(2)]
        misfits = [(1.02 - each[:, :1]).abs().log() for each in coherences]
        hidden, logits = self.second(torch.cat([hidden, *coherences, *misfits], 1))

        attention, reference_attention = _shares(logits[:, :2]), _shares(logits[:, 2:])
        free = _principal(paths, attention.detach() / sizes, first + second / 3, 2)
        mix = attention / sizes * (_loadings(paths, free))
        precision = reference_attention / unexplained
        reference_mix = _matched_filter(pattern, precision)
        free, effort = _mixed(torch.cat([mix, reference_mix], 2), paths).split(1, 1)
        size = (power(free) + TINY).sqrt()
        with torch.no_grad():
            rival = _rival(paths, pattern, precision, reference_mix, first + second + free / size)
        # Its sign is the reference's, where they show the same breaths.
        sign = (20 * (free / size * unit(effort)).mean(-1, keepdim=True) + 1).tanh().detach() / size
        free, mix = free * sign, mix * sign

        mixes = torch.cat([mix, reference_mix], 2)
        steps = mixes.transpose(1, 2) @ traces.steps
        with torch.no_grad():
            cardiac = (power(steps[:, :1] @ self.cardiac)[:, 0] + 0.003).log() / 2 + 2
            measures = torch.cat([_measures(traces, inputs, free, effort, pattern, precision), cardiac], 1)
        trusted = steps * torch.sigmoid(2 + self.trust(traces.key_frames))
        both = torch.cat([free, effort], 1)
        shares = (
            torch.cat([attention, reference_attention], 2).reshape(-1, 3, COUNT, 2).sum(1).transpose(1, 2)
        )
        waves = [
            both,
            steps @ self.traces.path,
            trusted @ self.traces.path,
            both - (both @ traces.heartbeat.transpose(1, 2) / SAMPLES) @ traces.heartbeat,
            effort - (effort * rival).mean(-1, keepdim=True) * rival,
            second,
            traces.pulsing,
            _in_pairs(steps, 2),
        ]
        motion = shares @ inputs["log_change"] @ (self.slots[::2] + self.slots[1::2])
        calm = shares @ traces.calm
        states = [
            (both * both @ self.envelope + 0.003).log() / 2,
            calm @ self.slots - 1,
            (motion - motion.mean(-1, keepdim=True)) / 2,
            _in_pairs(traces.key_frames, 1) / 2,
            inputs["courses"][:, -1:, 1::2] - 1,
        ]
        pace = (power(free[..., 1:] - free[..., :-1]) + 0.01).log()[:, 0]
        pooled = [(shares @ hidden.transpose(1, 2)).flatten(1), hidden.mean(2)]
        scalars = [measures / 2, record * record[:, :1] / 2, pace]
        context = self.context(torch.cat([*pooled, *scalars], 1))
        x = torch.cat([(torch.cat(waves, 1) / 3).tanh() * 3, *states, (free * effort / 2).tanh(), rival], 1)
        outputs = self._decode(self.enter(x) + context[..., None], context)
        with torch.no_grad():
            outputs |= _pattern(traces, outputs["waveform"][:, None, 1::2], inputs["courses"][:, -1:, 1::2])
        outputs["visibility"] = calm[:, 1, -6:].mean(1)
        carrier, looks = (free + effort.clamp(-2, 2))[:, 0], torch.stack([early, logits[:, :2]], 1)
        return outputs | {"measures": measures, "carrier": carrier, "attention": looks}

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


def _cardiac_band() -> Tensor:
    """From steps to their path's Fourier coefficients from 115 to 210 a minute, whose mean square is its power."""
    hertz = torch.arange(1.9, 3.5, 1 / WINDOW_S)
    angles = 2 * torch.pi * torch.arange(WINDOW_SAMPLES)[:, None] * hertz / RESPIRATION_SAMPLE_HZ
    size = 2 * torch.sin(angles[1] / 2) * WINDOW_SAMPLES / (2 * len(hertz) ** 0.5)
    return torch.cat([angles.cos() / size, angles.sin() / size], 1)


def _mixed(mix: Tensor, paths: Tensor) -> Tensor:
    return mix.transpose(1, 2) @ paths


def _loadings(paths: Tensor, waves: Tensor) -> Tensor:
    return (waves @ paths.transpose(1, 2)).transpose(1, 2)


def _shares(logits: Tensor) -> Tensor:
    return for_traces(logits.flatten(1).softmax(1).reshape(-1, 2, COUNT))


def _in_pairs(samples: Tensor, channels: int) -> Tensor:
    """From 10 Hz to twice the channels at 5."""
    return samples.reshape(-1, channels, SAMPLES, 2).transpose(2, 3).flatten(1, 2)


def _matched_filter(pattern: Tensor, precision: Tensor) -> Tensor:
    """The mix that gives 1 for a usual breath, and nothing without a reference."""
    mix = pattern * precision
    return mix / ((mix * pattern).sum(1, keepdim=True) + 1e-4)


def _principal(
    paths: Tensor, weights: Tensor, wave: Tensor, turns: int, apart_from: Tensor | None = None
) -> Tensor:
    """The weighted principal component, by power iteration."""
    for turn in range(turns + (apart_from is not None)):
        if turn or apart_from is None:
            wave = _mixed(weights * (_loadings(paths, wave)), paths)
        if apart_from is not None:
            wave = wave - apart_from * (wave * apart_from).mean(-1, keepdim=True)
        wave = unit(wave)
    return wave


def _rival(paths: Tensor, pattern: Tensor, precision: Tensor, mix: Tensor, wave: Tensor) -> Tensor:
    """The strongest wave on the chest that does not have the reference's pattern."""
    for _ in range(2):
        loadings = _loadings(paths, wave)
        wave = unit(_mixed(precision * (loadings - pattern * (mix * loadings).sum(1, keepdim=True)), paths))
    return wave


def _measures(
    traces: Traces,
    inputs: dict[str, Tensor],
    free: Tensor,
    effort: Tensor,
    pattern: Tensor,
    precision: Tensor,
) -> Tensor:
    loadings = _loadings(traces.paths, free) / SAMPLES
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
    loadings = _loadings(traces.paths, wave) / SAMPLES
    explained = flow_and_gain(loadings * loadings)
    left = (flow_and_gain(power(traces.paths)) - explained).abs() / share
    shrinkage = for_traces(explained / (explained + left / 6 + TINY))
    return {
        "pattern": (loadings * shrinkage * traces.noise / share.sqrt()).reshape(-1, 3, COUNT),
        "background": (left * traces.noise**2 + NOISE_FLOOR).log(),
    }


class RespirationQuality(nn.Module):
    """A small perceptron, over each feature now and its means over four spans of the past."""

    spans: Tensor

    def __init__(self, width: int = 48) -> None:
        super().__init__()
        count, ages = len(RespirationFeatures._fields), torch.arange(HISTORY_S - 1, -1, -1)
        ranges = ((0, 1), (1, 2), (2, 5), (5, 11), (11, HISTORY_S))
        spans = torch.stack([((ages >= start) & (ages < end)) / (end - start) for start, end in ranges])
        self.register_buffer("spans", spans, persistent=False)
        self.describe = nn.Sequential(nn.Linear(count, 32), nn.ReLU())
        self.judge = nn.Sequential(
            nn.Dropout(0.1),
            nn.Linear(len(ranges) * 32, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, QUALITY_OUTPUTS),
        )

    def forward(self, history: Tensor) -> Tensor:
        """From `[batch, seconds, features]`."""
        return self.judge((self.spans @ self.describe((history / 4).tanh() * 4)).flatten(1))
