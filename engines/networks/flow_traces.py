"""The fixed signal processing at the head of the respiration network. It has no weights, and runs in its graph."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import signal
from torch import Tensor, nn

from edge.signals.window import detrending_matrix
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.parameters import BINS, WINDOW_S, WINDOW_SAMPLES
from edge.vitals.respiration.window import NOISE_FLOOR

SAMPLES = WINDOW_SAMPLES // 2
"""Paths are at 5 Hz."""
COUNT = BINS * BINS
DESCRIPTORS = 38
_SLOTS = 2 * WINDOW_S
_HERTZ = np.arange(0.2, 2.2, 1 / 14)
_AXES = torch.tensor([[1.0, 1, 0], [0, 0, 1]])
TINY = 1e-6


def band_pass() -> Tensor:
    """The matrix that a window at 10 Hz is multiplied by. It passes 12 to 120 a minute."""
    low = signal.butter(4, 2.1, fs=RESPIRATION_SAMPLE_HZ, output="sos")
    matrix = signal.sosfiltfilt(low, detrending_matrix(WINDOW_SAMPLES, 6000).astype(float), padtype="even")
    return torch.tensor(matrix.round(7), dtype=torch.float32)


def smoothing(samples: int, deviation: float) -> Tensor:
    apart = torch.arange(samples)[:, None] - torch.arange(samples)
    weights = torch.exp(-0.5 * (apart / deviation) ** 2) * (apart.abs() < 4 * deviation)
    return weights / weights.sum(0)


def power(traces: Tensor) -> Tensor:
    return (traces * traces).mean(-1, keepdim=True)


def unit(traces: Tensor, floor: float = TINY) -> Tensor:
    return traces / (power(traces) + floor).sqrt()


def flow_and_gain(values: Tensor) -> Tensor:
    """From `[batch, 3 * bins, 1]` to `[batch, 2, bins]`. Summing the flow's two axes makes rotation irrelevant."""
    return _AXES.to(values.device) @ values.reshape(-1, 3, COUNT)


def for_traces(maps: Tensor) -> Tensor:
    """The other way."""
    return (_AXES.T.to(maps.device) @ maps).reshape(-1, 3 * COUNT, 1)


@dataclass(frozen=True)
class Traces:
    """Each bin's flow across and down, and its gain. Sizes are in units of the window's noise."""

    steps: Tensor  # `[batch, 3 * bins, 160]`, with bursts of movement suppressed.
    paths: Tensor  # `[batch, 3 * bins, 80]`: their band-passed sums, without the camera and the lamp.
    calm: Tensor  # `[batch, bins, 32]`: 1 where nothing was suppressed.
    key_frames: Tensor  # `[batch, 1, 160]`: the picture's log change, over its usual.
    heartbeat: Tensor  # `[batch, 4, 80]`: the heart's two harmonics, as far as they lie in the band.
    pulsing: Tensor  # `[batch, 1, 80]`: the path of a picture that jumps at each key frame.
    noise: Tensor  # `[batch, 1, 1]`: the unit, in levels.
    descriptors: Tensor  # `[batch, DESCRIPTORS, bins]`.


class FlowTraces(nn.Module):
    band: Tensor
    path: Tensor
    to_slots: Tensor
    from_slots: Tensor
    settle: Tensor
    lagging: Tensor
    fourier: Tensor
    radius: Tensor

    def __init__(self) -> None:
        super().__init__()
        slots = torch.eye(_SLOTS).repeat_interleave(WINDOW_SAMPLES // _SLOTS, 0)
        angles = 2 * np.pi * np.outer(np.arange(SAMPLES) * WINDOW_S / SAMPLES, _HERTZ)
        squares = torch.linspace(-1, 1, BINS) ** 2
        lags = (torch.arange(WINDOW_SAMPLES) - torch.arange(2, 5)[:, None]).abs()
        lagging = torch.eye(WINDOW_SAMPLES)[lags].sum(0).T
        constants = {
            "band": band_pass()[:, 1::2],
            "path": (torch.ones(WINDOW_SAMPLES, WINDOW_SAMPLES).triu() @ band_pass())[:, 1::2],
            "to_slots": slots @ smoothing(_SLOTS, 1) * _SLOTS / WINDOW_SAMPLES,
            "from_slots": slots.T @ smoothing(WINDOW_SAMPLES, 2),
            "lagging": lagging / lagging.sum(0),
            "settle": smoothing(_SLOTS, 1.5),
            "fourier": torch.tensor(np.c_[np.cos(angles), np.sin(angles)] / SAMPLES, dtype=torch.float32),
            "radius": (squares[:, None] + squares).reshape(1, 1, COUNT),
        }
        for name, values in constants.items():
            self.register_buffer(name, values.contiguous(), persistent=False)

    def forward(self, inputs: dict[str, Tensor]) -> Traces:
        courses, scene = inputs["courses"], inputs["scene"]
        usable = courses[:, -1:].clamp(0, 1)
        known = usable / (usable.sum(-1, keepdim=True) + TINY)
        filled = scene[:, 2:3].clamp(0, 1)
        spread = filled / (filled.sum(-1, keepdim=True) + TINY)
        key_frames = (courses[:, -2:-1] - (courses[:, -2:-1] * known).sum(-1, keepdim=True)) * usable
        # A key frame stands out from what comes before it and after it. The start of a movement does not.
        earlier, later = key_frames @ self.lagging, key_frames @ self.lagging.flip(0, 1)
        trust = torch.sigmoid(4 - 4 * (key_frames - earlier - (later - earlier).relu()))

        across, down, gain = (each * each for each in inputs["steps"].unbind(1))
        squares = across + down + gain
        energy = (squares * trust * trust) @ self.to_slots + NOISE_FLOOR
        bursts = self._bursts(energy, known @ self.to_slots * (WINDOW_SAMPLES / _SLOTS), inputs)
        # A redescending weight, so that a kick does not ring through the filter.
        spanned, calm = bursts @ self.from_slots, torch.sigmoid(-bursts.log())
        steps = (inputs["steps"] / (1 + spanned * spanned).sqrt()[:, None]).flatten(1, 2)
        # A key frame brings both noise and the movement that was skipped before it. Half of it is best.
        integrate = (0.45 + 0.55 * trust).transpose(1, 2) * self.path
        pulsing = unit(((1 - trust) * key_frames) @ self.path, 0.01)
        paths = steps @ integrate
        before = flow_and_gain(power(paths)) + NOISE_FLOOR
        paths = _without_camera_and_lamp(paths, courses[:, :-2] @ integrate, scene)

        powers = power(paths)
        after = flow_and_gain(powers) + NOISE_FLOOR
        log_noise = (after[:, :1].log() * spread).sum(-1, keepdim=True)
        noise = (log_noise / 2).exp()
        shapes = (paths / for_traces(after).sqrt()).reshape(-1, 3, COUNT, SAMPLES)
        beat = inputs["beat"]
        doubled = [beat[:, :1] * beat[:, :1] - beat[:, 1:] * beat[:, 1:], 2 * beat[:, :1] * beat[:, 1:]]
        heartbeat = unit(torch.cat([beat, *doubled], 1) @ self.band, 0.01)
        log_energy, change = energy.log(), inputs["log_change"]
        sizes = [
            after.log() - log_noise,
            (squares.mean(-1)[:, None] + NOISE_FLOOR).log() - log_noise,
            log_energy.mean(-1)[:, None] - log_noise,
            energy.mean(-1)[:, None].log() - log_noise,
            log_energy[..., -6:].mean(-1)[:, None] - log_noise,
            change.mean(-1)[:, None] - log_noise + np.log(NOISE_FLOOR),
            scene[:, :1] - (scene[:, :1] * spread).sum(-1, keepdim=True),
            (after[:, :1].log() - scene[:, :1]) / 2 + 3,  # The displacement.
            before.log() - after.log(),
            scene[:, 1:2] - 5,
        ]
        rhythms = torch.cat([heartbeat, pulsing], 1).transpose(1, 2) / SAMPLES
        in_step = ((shapes[:, :2].flatten(1, 2) @ rhythms) ** 2).reshape(-1, 2, COUNT, 5).sum(1)
        descriptors = [
            torch.cat(sizes, 1) / 3 * filled,
            self._spectra(shapes),
            _coherences(shapes),
            in_step[..., :4].sum(2)[:, None],
            in_step[..., 4][:, None],
            calm.mean(-1)[:, None],
            filled,
            scene[:, 3:],
            self.radius * filled,
        ]
        return Traces(
            steps / noise,
            paths / noise,
            calm,
            key_frames,
            heartbeat,
            pulsing,
            noise,
            torch.cat(descriptors, 1),
        )

    def _bursts(self, energy: Tensor, known: Tensor, inputs: dict[str, Tensor]) -> Tensor:
        """Each bin's energy in each half second, over the most that its breaths and its noise can have."""
        turn = 2 * np.pi / RESPIRATION_SAMPLE_HZ * inputs["reference"][:, 3:4, None].clamp(-2, 1).exp()
        breath = (inputs["pattern"] ** 2).sum(1)[..., None] * turn * turn
        # What is usual is taken from the stillest stretch, however little of the window that is.
        motion = (energy + 2 * breath + 100 * NOISE_FLOOR).log().mean(1, keepdim=True) @ self.settle
        chosen = (60 * (known * _SLOTS).clamp(0, 1) @ self.settle - 4 * motion).softmax(-1)
        still = known * (torch.sigmoid(3 * ((motion * chosen).sum(-1, keepdim=True) + 1.2 - motion)) + 1e-3)
        still = still / (still.sum(-1, keepdim=True) + TINY)
        geometric = (energy.log() * still).sum(-1, keepdim=True).exp()
        usual = ((energy * 12 * geometric / (energy + 12 * geometric)) * still).sum(-1, keepdim=True)
        return energy / (10 * (usual + breath) + 100 * NOISE_FLOOR)

    def _spectra(self, shapes: Tensor) -> Tensor:
        """The flow's, in 14 bands, and how peaked the flow's and the gain's are."""
        parts = (shapes @ self.fourier) ** 2
        lines = parts[..., : len(_HERTZ)] + parts[..., len(_HERTZ) :]
        flow, gain = lines[:, 0] + lines[:, 1], lines[:, 2]
        bands = (flow.reshape(-1, COUNT, len(_HERTZ) // 2, 2).sum(-1) + TINY).sqrt() * 4 - 0.6
        peaks = [(power(each) + TINY).sqrt() * 20 - 1 for each in (flow, gain)]
        return torch.cat([bands, *peaks], 2).transpose(1, 2)


def _without_camera_and_lamp(paths: Tensor, causes: Tensor, scene: Tensor) -> Tensor:
    texture, level = scene[:, :1].exp() * scene[:, 2:3].abs(), (2 * scene[:, 1:2]).exp()
    filled = scene[:, 2:3].clamp(0, 1).sum(2)[..., None, None, None] + TINY
    lamp, camera = causes[:, None, 2:, None], causes[:, :2, None, None]
    slope = torch.cat([lamp[:, :, 1:], lamp[:, :, -1:]], 2) - torch.cat([lamp[:, :, :1], lamp[:, :, :-1]], 2)
    rows = paths.reshape(-1, 3, BINS, BINS, SAMPLES)
    for first, second, gains, shown_in, least in (
        (lamp, slope, [texture / 20 + level / 50, level], slice(2, 3), 0.65),
        (camera[:, :1], camera[:, 1:], [texture, texture], slice(0, 2), 0.6),
    ):
        one, other = unit(first, 1e-12), unit(second, 1e-12)
        basis = torch.cat([one, unit(other - one * (other * one).mean(-1, keepdim=True), 0.01)], 3)
        loadings, sizes = rows @ basis.transpose(3, 4) / SAMPLES, power(rows) + NOISE_FLOOR
        # Breaths can leak into the estimate of a cause. A true one shows in most bins, and is as large as they are.
        coherence = (loadings * loadings / sizes)[:, shown_in].sum((1, 2, 3, 4), keepdim=True) / filled
        size = torch.sigmoid(20 * (coherence - least)) * (power(first) + power(second))
        reach = for_traces(torch.cat(gains, 1)).reshape(-1, 3, BINS, BINS, 1) * size
        rows = rows - (loadings * torch.sigmoid(3 * (5 * reach / sizes + TINY).log())) @ basis
    return rows.flatten(1, 3)


def _coherences(shapes: Tensor) -> Tensor:
    """Of each bin's flow: with its own gain, with its neighbours, and how that differs along rows and columns."""
    flow = shapes[:, :2]
    found = [((flow * shapes[:, 2:]).mean(-1) ** 2).sum(1, keepdim=True)]
    for apart in (1, BINS):
        shared = ((flow[:, :, None, apart:] * flow[:, None, :, :-apart]).mean(-1) ** 2).sum((1, 2))[:, None]
        none = shared[..., :apart] * 0
        found.append((torch.cat([shared, none], 2) + torch.cat([none, shared], 2)) / 2)
    return torch.cat([found[0], found[1] + found[2], (found[1] - found[2]).abs()], 1)
