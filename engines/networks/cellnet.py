"""CellNet: attention over cells, then 1-D layers on the weighted sum.

There are two passes. The first weighs cells by their noise and their correlation with the rest, and gives a coarse
estimate of the pulse; the second weighs them by their correlation with that estimate. The convolution that
the cells share is linear, so it runs after the sum: once, not once a cell.
"""

import math

import torch
from torch import Tensor, nn

from engines.networks.front import first_difference, local_energy

_TRACES = 6
_HEADS = 2
_STEPS = 64
_COARSE_WAVES = 4


class _Dilated(nn.Module):
    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.wide = nn.Conv1d(width, width, 5, padding=2 * dilation, dilation=dilation)
        self.back = nn.Conv1d(width, width, 1)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.back(nn.functional.elu(self.wide(x)))


class _Spectral(nn.Module):
    """A learned Wiener filter: it sees the whole window's spectrum, which no short kernel can."""

    waves: Tensor
    _BINS = 60

    def __init__(self, width: int, inner: int = 12) -> None:
        super().__init__()
        self.inward, self.outward = nn.Conv1d(width, inner, 1), nn.Conv1d(inner, width, 1)
        self.place = nn.Parameter(torch.zeros(32, self._BINS))
        self.read = nn.Conv1d(inner, 32, 5, padding=2)
        self.whole = nn.Conv1d(64, 32, 1)
        self.mask = nn.Sequential(
            nn.ELU(), nn.Conv1d(32, 32, 5, padding=4, dilation=2), nn.ELU(), nn.Conv1d(32, inner, 1)
        )
        angles = (
            2 * math.pi * torch.outer(torch.arange(_STEPS), torch.arange(self._BINS) + 4.0) / (2 * _STEPS)
        )
        self.register_buffer("waves", torch.cat([angles.cos(), angles.sin()], 1) / 8, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        spectrum = self.inward(x) @ self.waves
        power = spectrum[..., : self._BINS] ** 2 + spectrum[..., self._BINS :] ** 2
        hidden = self.read(torch.log(1 + 4 * power)) + self.place
        summary = torch.cat([hidden.mean(2, keepdim=True), hidden.amax(2, keepdim=True)], 1)
        mask = torch.sigmoid(self.mask(hidden + self.whole(summary)))
        return x + self.outward((spectrum * torch.cat([mask, mask], 2)) @ self.waves.T)


class _Attention(nn.Module):
    """Sums each trace over the cells, with weights from each cell's features, and filters it."""

    def __init__(self, cell_features: int, outputs: int, width: int = 40) -> None:
        super().__init__()
        self.read, self.crowd = nn.Linear(cell_features, width), nn.Linear(width, width)
        self.weigh = nn.Sequential(
            nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 2 * _HEADS * _TRACES)
        )
        self.shared = nn.Conv1d(2 * _HEADS * _TRACES, outputs, 6, 2, 2)

    def forward(self, traces: Tensor, cell_features: Tensor) -> Tensor:
        cells = int(traces.shape[2])
        hidden = self.read(cell_features)
        scores = self.weigh(hidden + self.crowd(torch.relu(hidden).mean(1, keepdim=True)))
        scores = scores.transpose(1, 2).reshape(-1, _TRACES, 2 * _HEADS, cells)
        # The second set may be negative, so that one cell's movement can cancel another's.
        weights, contrasts = (
            torch.softmax(scores[:, :, :_HEADS], 3),
            torch.tanh(scores[:, :, _HEADS:]) / cells,
        )
        return self.shared(5 * (torch.cat([weights, contrasts], 2) @ traces).flatten(1, 2))


class CellNet(nn.Module):
    """`[batch, 3, 128, rows, columns]` in; the pulse out, shrunk towards zero where it is uncertain."""

    def __init__(self, width: int = 48) -> None:
        super().__init__()
        features = _TRACES + 2 * _TRACES + _TRACES * _TRACES
        self.first_look, self.second_look = (
            _Attention(features, 32),
            _Attention(features + _COARSE_WAVES * _TRACES, width),
        )
        self.first = nn.Sequential(_Dilated(32, 1), _Spectral(32), _Dilated(32, 2))
        self.guess, self.carry = nn.Conv1d(32, 2 * _COARSE_WAVES, 1), nn.Conv1d(32, width, 1)
        self.second = nn.Sequential(
            _Dilated(width, 1), _Spectral(width), _Dilated(width, 2), _Dilated(width, 4),
            _Spectral(width), _Dilated(width, 1), nn.Conv1d(width, 2, 1),
        )  # fmt: skip

    def passes(self, window: Tensor) -> tuple[Tensor, Tensor]:
        """The pulse, and the first pass's coarse estimate of it, for an auxiliary loss."""
        traces = window.flatten(3).transpose(2, 3)
        traces = torch.cat([traces, first_difference(traces)], 1)
        energy, log_mean_energy = local_energy(traces)
        traces = traces / torch.sqrt(energy)
        cross_correlations = [
            (traces * other).mean(3) for other in (traces, torch.cat([traces[:, 1:], traces[:, :1]], 1))
        ]
        with_mean = _correlations(traces, traces.mean(2))
        features = torch.cat(
            [
                torch.cat(
                    [0.4 * log_mean_energy[..., 0] + 1.5, *(4 * b for b in cross_correlations)], 1
                ).transpose(1, 2),
                with_mean,
            ],
            2,
        )
        first = self.first(self.first_look(traces, features))
        coarse = _interleaved(self.guess(first))
        second = self.second_look(traces, torch.cat([features, _correlations(traces, coarse)], 2))
        return _interleaved(self.second(second + self.carry(first)))[:, 0], coarse[:, 0]

    def forward(self, window: Tensor) -> Tensor:
        return self.passes(window)[0]


def _correlations(traces: Tensor, waves: Tensor) -> Tensor:
    """The correlation of each cell's traces with each wave: `[batch, cells, traces × waves]`."""
    unit = waves / torch.sqrt((waves * waves).mean(2, keepdim=True) + 0.005)
    fit = traces.flatten(1, 2) @ unit.transpose(1, 2) * (3 / _STEPS)
    return fit.reshape(-1, _TRACES, int(traces.shape[2]), int(waves.shape[1])).transpose(1, 2).flatten(2)


def _interleaved(x: Tensor) -> Tensor:
    """Pairs of channels at 10 Hz as single channels at 20 Hz."""
    return x.reshape(-1, int(x.shape[1]) // 2, 2, _STEPS).transpose(2, 3).flatten(2)
