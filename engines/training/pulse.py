"""The losses of the pulse extractors and RateProbEst."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from edge.signals.arrays import Array
from edge.signals.window import (
    HIGHEST_BPM,
    LOWEST_BPM,
    SAMPLE_HZ,
    SAMPLES,
    detrending_matrix,
    network_input,
    standardised,
)
from edge.simulator.cells import drift, log_uniform, random_beats, random_pulse
from engines.data.clips import Example, Examples
from engines.networks.cellnet import CellNet
from engines.networks.encoder_decoders import PhysNet
from engines.training import losses
from engines.training.loop import Loss, device

RATE_LOSSES = {"laplace": losses.laplace, "gaussian": losses.gaussian}


def tensor(rows: Sequence[Array | float]) -> Tensor:
    return torch.from_numpy(np.array(rows, np.float32)).to(device())


def windows_of(examples: Sequence[Example]) -> Tensor:
    return tensor([network_input(example.cells) for example in examples])


def extractor_loss(
    model: nn.Module,
    draw: Examples,
    batch: int,
    wave_loss: str = "squared",
    fused: nn.Module | None = None,
    rate_loss: str = "laplace",
    coarse_first: bool = True,
) -> Loss:
    """With `fused`, RateProbEst reads each wave, and both networks are trained end to end."""

    def loss(rng: np.random.Generator, progress: float) -> Tensor:
        examples = [draw(rng) for _ in range(batch)]
        windows = _progressively_resized(model, windows_of(examples), progress if coarse_first else 1)
        waves, coarse_waves = model.passes(windows) if isinstance(model, CellNet) else (model(windows), None)
        rates_bpm = tensor([example.rate_bpm for example in examples])
        targets = tensor([np.zeros(SAMPLES) if each.wave is None else each.wave for each in examples])
        has_waveform = tensor([example.wave is not None for example in examples]) > 0
        each = torch.where(
            has_waveform, _wave_loss(wave_loss, waves, targets, rates_bpm), _rate_only_loss(waves, rates_bpm)
        )
        if coarse_waves is not None:
            each = each + 0.3 * has_waveform * losses.squared_error(coarse_waves, targets)
        if fused is not None:
            each = each + 0.05 * RATE_LOSSES[rate_loss](
                fused(2**0.5 * waves[:, None]), _random_where_no_pulse(rates_bpm) / 60
            )
        return each.mean()

    return loss


def rate_loss(
    model: nn.Module, draw: Examples, extract: Callable[[Tensor], Tensor], batch: int, kind: str = "laplace"
) -> Loss:
    """RateProbEst learns from an extractor's waves, from plain colour traces, and from synthetic waves."""

    def loss(rng: np.random.Generator, _progress: float) -> Tensor:
        examples = [draw(rng) for _ in range(batch - batch // 3)]
        windows = windows_of(examples)
        learned = batch // 2
        with torch.no_grad():
            waves = [2**0.5 * extract(windows[:learned])]
        mixes = rng.uniform([0, 0, -0.5], [1, 2, 0], (len(windows) - learned, 3))
        traces = np.einsum("bc,bct->bt", mixes, windows[learned:].mean((3, 4)).cpu().numpy())
        synthetic = [noisy_wave(rng) for _ in range(batch // 3)]
        waves += [tensor(list(standardised(traces))), tensor([wave for wave, _, _ in synthetic])]
        rates_bpm = tensor([each.rate_bpm for each in examples] + [rate for _, _, rate in synthetic])
        flipped = torch.cat(waves) * tensor(list(rng.choice([-1, 1], (batch, 1))))
        return RATE_LOSSES[kind](model(flipped[:, None]), _random_where_no_pulse(rates_bpm) / 60).mean()

    return loss


def noisy_wave(rng: np.random.Generator) -> tuple[Array, Array, float]:
    """A pulse in noise of some colour, the pulse alone, and its rate."""
    time_s = np.arange(SAMPLES) / SAMPLE_HZ
    beats = random_beats(rng, time_s)
    pulse = random_pulse(rng, time_s, beats)
    noise = standardised(detrending_matrix() @ drift(rng, time_s, 1)[:, 0]) + rng.normal(
        0, rng.uniform(0, 1.5), SAMPLES
    )
    wave = standardised(standardised(pulse) + log_uniform(rng, 0.08, 2) * standardised(noise))
    return wave, np.cos(2 * np.pi * beats), 60 * float(beats[-1] - beats[0]) / time_s[-1]


def _wave_loss(kind: str, waves: Tensor, targets: Tensor, rates_bpm: Tensor) -> Tensor:
    squared = losses.squared_error(waves, targets)
    if kind == "squared":
        return squared
    if kind == "pearson":
        shape = losses.negative_pearson(waves, targets)
    elif kind == "snr":
        shape = losses.negative_snr(waves, rates_bpm) / 10
    else:
        shape = losses.pearson_and_snr(waves, targets, rates_bpm)
    # These losses are scale-invariant, but the quality model reads confidence from the amplitude.
    return torch.where(rates_bpm > 0, shape + losses.amplitude_penalty(waves, 1), squared)


def _rate_only_loss(waves: Tensor, rates_bpm: Tensor) -> Tensor:
    """The SNR loss, with the wave's power pulled towards the share of it that lies at the true rate."""
    noise_db = losses.negative_snr(waves, rates_bpm)
    signal_share = 1 / (1 + 10 ** (noise_db.detach() / 10))
    return noise_db.clamp(min=-9) / 20 + losses.amplitude_penalty(waves, signal_share)


def _random_where_no_pulse(rates_bpm: Tensor) -> Tensor:
    """A clip with no pulse gets a random rate, so that the only good answer is a wide scale."""
    return torch.where(
        rates_bpm > 0, rates_bpm, torch.empty_like(rates_bpm).uniform_(LOWEST_BPM, HIGHEST_BPM)
    )


def _progressively_resized(model: nn.Module, windows: Tensor, progress: float) -> Tensor:
    """PhysNet learns most of what it needs on a coarse window, at a fraction of the cost."""
    if isinstance(model, PhysNet) and progress > 0.93:
        fine = nn.functional.interpolate(windows, scale_factor=(1, 4, 4))
        return fine + 3 * torch.rand(len(fine), 1, 1, 1, 1, device=fine.device) * _subcell_noise(fine)
    return windows


def _subcell_noise(fine: Tensor) -> Tensor:
    """Noise with each cell's own standard deviation, and a mean of zero within the cell."""
    noise = torch.randn_like(fine)
    noise -= nn.functional.interpolate(nn.functional.avg_pool3d(noise, (1, 4, 4)), scale_factor=(1, 4, 4))
    return noise * fine.std(2, keepdim=True)
