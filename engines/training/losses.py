"""The papers' losses. Waves are `[batch, time]` at 20 Hz, and each loss gives one value a clip."""

import torch
from torch import Tensor

from edge.signals.window import HIGHEST_BPM, LOWEST_BPM, SAMPLE_HZ

_SNR_WEIGHT = 1.32 / 10.9  # The RTRPPG thesis's lambda over its kappa.


def negative_pearson(waves: Tensor, targets: Tensor) -> Tensor:
    centred, centred_targets = (each - each.mean(1, keepdim=True) for each in (waves, targets))
    return 1 - torch.cosine_similarity(centred, centred_targets, dim=1, eps=1e-6)


def negative_snr(waves: Tensor, rates_bpm: Tensor, within_bpm: float = 9) -> Tensor:
    """Decibels by which the rest of the band outweighs the true rate. It needs no waveform."""
    power, bpm = _spectrum(waves - waves.mean(1, keepdim=True))
    near = (bpm - rates_bpm[:, None]).abs() <= within_bpm
    band = (bpm >= LOWEST_BPM) & (bpm <= HIGHEST_BPM)
    return 10 * torch.log10(((power * (band & ~near)).sum(1) + 1e-6) / ((power * near).sum(1) + 1e-6))


def pearson_and_snr(waves: Tensor, targets: Tensor, rates_bpm: Tensor) -> Tensor:
    return negative_pearson(waves, targets) + _SNR_WEIGHT * negative_snr(waves, rates_bpm)


def squared_error(waves: Tensor, targets: Tensor) -> Tensor:
    """Unlike the others it is not scale-invariant, so a network learns to shrink a wave when it is uncertain."""
    return 2 * (waves - targets).square().mean(1)


def amplitude_penalty(waves: Tensor, wanted: Tensor | float) -> Tensor:
    """An amplitude penalty for the scale-invariant losses. A pulse of peak 1 has power 1; only in-band power counts."""
    power, bpm = _spectrum(waves)
    within = (power * ((bpm >= 0.7 * LOWEST_BPM) & (bpm <= 1.3 * HIGHEST_BPM))).sum(1) / (power.sum(1) + 1e-6)
    whole = 2 * waves.square().mean(1)
    return (within * whole - wanted).square() + (1 - within) * whole


def gaussian(estimates: Tensor, rates_hz: Tensor) -> Tensor:
    """Negative log-likelihood; `estimates` holds the rate and the logarithm of its standard deviation."""
    return 0.5 * ((rates_hz - estimates[:, 0]) * torch.exp(-estimates[:, 1])).square() + estimates[:, 1]


def laplace(estimates: Tensor, rates_hz: Tensor) -> Tensor:
    return (rates_hz - estimates[:, 0]).abs() * torch.exp(-estimates[:, 1]) + estimates[:, 1]


def _spectrum(waves: Tensor) -> tuple[Tensor, Tensor]:
    """Power, and the rate of each bin."""
    power = torch.view_as_real(torch.fft.rfft(waves, 512)).square().sum(-1)
    return power, 60 * torch.fft.rfftfreq(512, 1 / SAMPLE_HZ, device=waves.device)
