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
"""Of a path, which is a bin's integrated and band-passed flow or gain, at 5 Hz."""
BIN_COUNT = BINS * BINS
DESCRIPTORS = 38
_HALF_SECONDS = 2 * WINDOW_S
_FREQUENCIES_HZ = np.arange(0.2, 2.2, 1 / 14)
_SUM_FLOW_AXES = torch.tensor([[1.0, 1, 0], [0, 0, 1]])
EPSILON = 1e-6


def band_pass() -> Tensor:
    """The matrix that a window at 10 Hz is multiplied by. It passes 12 to 120 a minute."""
    low = signal.butter(4, 2.1, fs=RESPIRATION_SAMPLE_HZ, output="sos")
    matrix = signal.sosfiltfilt(low, detrending_matrix(WINDOW_SAMPLES, 6000).astype(float), padtype="even")
    return torch.tensor(matrix.round(7), dtype=torch.float32)


def gaussian_smoothing(samples: int, deviation: float) -> Tensor:
    offset = torch.arange(samples)[:, None] - torch.arange(samples)
    weights = torch.exp(-0.5 * (offset / deviation) ** 2) * (offset.abs() < 4 * deviation)
    return weights / weights.sum(0)


def power(traces: Tensor) -> Tensor:
    return (traces * traces).mean(-1, keepdim=True)


def unit_power(traces: Tensor, floor: float = EPSILON) -> Tensor:
    return traces / (power(traces) + floor).sqrt()


def flow_and_gain(values: Tensor) -> Tensor:
    """From `[batch, 3 * bins, 1]` to `[batch, 2, bins]`. Summing the flow's two axes makes rotation irrelevant."""
    return _SUM_FLOW_AXES.to(values.device) @ values.reshape(-1, 3, BIN_COUNT)


def per_trace(maps: Tensor) -> Tensor:
    """From `[batch, 2, bins]` to `[batch, 3 * bins, 1]`. Both axes of the flow get the same value."""
    return (_SUM_FLOW_AXES.T.to(maps.device) @ maps).reshape(-1, 3 * BIN_COUNT, 1)


@dataclass(frozen=True)
class Traces:
    """Each bin's optical flow in x and y, and its gain. Amplitudes are in units of the window's noise."""

    steps: Tensor  # `[batch, 3 * bins, 160]`: per sample, with bursts of motion suppressed.
    paths: Tensor  # `[batch, 3 * bins, 80]`: integrated and band-passed, less camera motion and illumination.
    calm: Tensor  # `[batch, bins, 32]`: 1 where nothing was suppressed.
    key_frames: Tensor  # `[batch, 1, 160]`: the picture's log change, less its mean.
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
        slots = torch.eye(_HALF_SECONDS).repeat_interleave(WINDOW_SAMPLES // _HALF_SECONDS, 0)
        angles = 2 * np.pi * np.outer(np.arange(SAMPLES) * WINDOW_S / SAMPLES, _FREQUENCIES_HZ)
        squares = torch.linspace(-1, 1, BINS) ** 2
        lags = (torch.arange(WINDOW_SAMPLES) - torch.arange(2, 5)[:, None]).abs()
        lagging = torch.eye(WINDOW_SAMPLES)[lags].sum(0).T
        constants = {
            "band": band_pass()[:, 1::2],
            "path": (torch.ones(WINDOW_SAMPLES, WINDOW_SAMPLES).triu() @ band_pass())[:, 1::2],
            "to_slots": slots @ gaussian_smoothing(_HALF_SECONDS, 1) * _HALF_SECONDS / WINDOW_SAMPLES,
            "from_slots": slots.T @ gaussian_smoothing(WINDOW_SAMPLES, 2),
            "lagging": lagging / lagging.sum(0),
            "settle": gaussian_smoothing(_HALF_SECONDS, 1.5),
            "fourier": torch.tensor(np.c_[np.cos(angles), np.sin(angles)] / SAMPLES, dtype=torch.float32),
            "radius": (squares[:, None] + squares).reshape(1, 1, BIN_COUNT),
        }
        for name, values in constants.items():
            self.register_buffer(name, values.contiguous(), persistent=False)

    def forward(self, inputs: dict[str, Tensor]) -> Traces:
        global_signals, scene = inputs["courses"], inputs["scene"]
        usable = global_signals[:, -1:].clamp(0, 1)
        time_weights = usable / (usable.sum(-1, keepdim=True) + EPSILON)
        filled = scene[:, 2:3].clamp(0, 1)
        bin_weights = filled / (filled.sum(-1, keepdim=True) + EPSILON)
        key_frames = (
            global_signals[:, -2:-1] - (global_signals[:, -2:-1] * time_weights).sum(-1, keepdim=True)
        ) * usable
        # A key frame stands out from what comes before it and after it. The start of a movement does not.
        earlier, later = key_frames @ self.lagging, key_frames @ self.lagging.flip(0, 1)
        not_key_frame = torch.sigmoid(4 - 4 * (key_frames - earlier - (later - earlier).relu()))

        across, down, gain = (each * each for each in inputs["steps"].unbind(1))
        squares = across + down + gain
        energy = (squares * not_key_frame * not_key_frame) @ self.to_slots + NOISE_FLOOR
        bursts = self._burst_ratio(
            energy, time_weights @ self.to_slots * (WINDOW_SAMPLES / _HALF_SECONDS), inputs
        )
        # A robust weight, so that a kick does not ring through the filter.
        spanned, calm = bursts @ self.from_slots, torch.sigmoid(-bursts.log())
        steps = (inputs["steps"] / (1 + spanned * spanned).sqrt()[:, None]).flatten(1, 2)
        # A key frame brings both noise and the motion that was skipped before it, so it gets half weight.
        integrate = (0.45 + 0.55 * not_key_frame).transpose(1, 2) * self.path
        pulsing = unit_power(((1 - not_key_frame) * key_frames) @ self.path, 0.01)
        paths = steps @ integrate
        before = flow_and_gain(power(paths)) + NOISE_FLOOR
        paths = _without_nuisances(paths, global_signals[:, :-2] @ integrate, scene)

        powers = power(paths)
        after = flow_and_gain(powers) + NOISE_FLOOR
        log_noise = (after[:, :1].log() * bin_weights).sum(-1, keepdim=True)
        noise = (log_noise / 2).exp()
        normalised = (paths / per_trace(after).sqrt()).reshape(-1, 3, BIN_COUNT, SAMPLES)
        beat = inputs["beat"]
        doubled = [beat[:, :1] * beat[:, :1] - beat[:, 1:] * beat[:, 1:], 2 * beat[:, :1] * beat[:, 1:]]
        heartbeat = unit_power(torch.cat([beat, *doubled], 1) @ self.band, 0.01)
        log_energy, change = energy.log(), inputs["log_change"]
        log_powers = [
            after.log() - log_noise,
            (squares.mean(-1)[:, None] + NOISE_FLOOR).log() - log_noise,
            log_energy.mean(-1)[:, None] - log_noise,
            energy.mean(-1)[:, None].log() - log_noise,
            log_energy[..., -6:].mean(-1)[:, None] - log_noise,
            change.mean(-1)[:, None] - log_noise + np.log(NOISE_FLOOR),
            scene[:, :1] - (scene[:, :1] * bin_weights).sum(-1, keepdim=True),
            (after[:, :1].log() - scene[:, :1]) / 2 + 3,  # The displacement.
            before.log() - after.log(),
            scene[:, 1:2] - 5,
        ]
        rhythms = torch.cat([heartbeat, pulsing], 1).transpose(1, 2) / SAMPLES
        rhythm_coherence = (
            ((normalised[:, :2].flatten(1, 2) @ rhythms) ** 2).reshape(-1, 2, BIN_COUNT, 5).sum(1)
        )
        descriptors = [
            torch.cat(log_powers, 1) / 3 * filled,
            self._spectra(normalised),
            _coherences(normalised),
            rhythm_coherence[..., :4].sum(2)[:, None],
            rhythm_coherence[..., 4][:, None],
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

    def _burst_ratio(self, energy: Tensor, time_weights: Tensor, inputs: dict[str, Tensor]) -> Tensor:
        """Each bin's energy in each half second, over the most that its breaths and its noise can have."""
        radians_per_sample = (
            2 * np.pi / RESPIRATION_SAMPLE_HZ * inputs["reference"][:, 3:4, None].clamp(-2, 1).exp()
        )
        breath = (inputs["pattern"] ** 2).sum(1)[..., None] * radians_per_sample * radians_per_sample
        # The baseline comes from the stillest stretch, however little of the window that is.
        motion = (energy + 2 * breath + 100 * NOISE_FLOOR).log().mean(1, keepdim=True) @ self.settle
        chosen = (60 * (time_weights * _HALF_SECONDS).clamp(0, 1) @ self.settle - 4 * motion).softmax(-1)
        still = time_weights * (
            torch.sigmoid(3 * ((motion * chosen).sum(-1, keepdim=True) + 1.2 - motion)) + 1e-3
        )
        still = still / (still.sum(-1, keepdim=True) + EPSILON)
        geometric = (energy.log() * still).sum(-1, keepdim=True).exp()
        baseline = ((energy * 12 * geometric / (energy + 12 * geometric)) * still).sum(-1, keepdim=True)
        return energy / (10 * (baseline + breath) + 100 * NOISE_FLOOR)

    def _spectra(self, normalised: Tensor) -> Tensor:
        """The flow's spectrum in 14 bands, and the peakedness of the flow's and the gain's spectra."""
        parts = (normalised @ self.fourier) ** 2
        lines = parts[..., : len(_FREQUENCIES_HZ)] + parts[..., len(_FREQUENCIES_HZ) :]
        flow, gain = lines[:, 0] + lines[:, 1], lines[:, 2]
        bands = (flow.reshape(-1, BIN_COUNT, len(_FREQUENCIES_HZ) // 2, 2).sum(-1) + EPSILON).sqrt() * 4 - 0.6
        peaks = [(power(each) + EPSILON).sqrt() * 20 - 1 for each in (flow, gain)]
        return torch.cat([bands, *peaks], 2).transpose(1, 2)


def _without_nuisances(paths: Tensor, regressors: Tensor, scene: Tensor) -> Tensor:
    texture, level = scene[:, :1].exp() * scene[:, 2:3].abs(), (2 * scene[:, 1:2]).exp()
    filled = scene[:, 2:3].clamp(0, 1).sum(2)[..., None, None, None] + EPSILON
    lamp, camera = regressors[:, None, 2:, None], regressors[:, :2, None, None]
    slope = torch.cat([lamp[:, :, 1:], lamp[:, :, -1:]], 2) - torch.cat([lamp[:, :, :1], lamp[:, :, :-1]], 2)
    rows = paths.reshape(-1, 3, BINS, BINS, SAMPLES)
    for first, second, gains, shown_in, min_coherence in (
        (lamp, slope, [texture / 20 + level / 50, level], slice(2, 3), 0.65),
        (camera[:, :1], camera[:, 1:], [texture, texture], slice(0, 2), 0.6),
    ):
        one, other = unit_power(first, 1e-12), unit_power(second, 1e-12)
        basis = torch.cat([one, unit_power(other - one * (other * one).mean(-1, keepdim=True), 0.01)], 3)
        loadings, powers = rows @ basis.transpose(3, 4) / SAMPLES, power(rows) + NOISE_FLOOR
        # Breaths can leak into a regressor. A true nuisance is coherent with most bins, and explains their power.
        coherence = (loadings * loadings / powers)[:, shown_in].sum((1, 2, 3, 4), keepdim=True) / filled
        regressor_power = torch.sigmoid(20 * (coherence - min_coherence)) * (power(first) + power(second))
        expected_power = per_trace(torch.cat(gains, 1)).reshape(-1, 3, BINS, BINS, 1) * regressor_power
        rows = rows - (loadings * torch.sigmoid(3 * (5 * expected_power / powers + EPSILON).log())) @ basis
    return rows.flatten(1, 3)


def _coherences(normalised: Tensor) -> Tensor:
    """Of each bin's flow: with its own gain, with its neighbours, and how that differs along rows and columns."""
    flow = normalised[:, :2]
    found = [((flow * normalised[:, 2:]).mean(-1) ** 2).sum(1, keepdim=True)]
    for neighbour in (1, BINS):
        shared = ((flow[:, :, None, neighbour:] * flow[:, None, :, :-neighbour]).mean(-1) ** 2).sum((1, 2))[
            :, None
        ]
        none = shared[..., :neighbour] * 0
        found.append((torch.cat([shared, none], 2) + torch.cat([none, shared], 2)) / 2)
    return torch.cat([found[0], found[1] + found[2], (found[1] - found[2]).abs()], 1)
