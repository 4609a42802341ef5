"""Fixed first steps of the pulse networks. They hold no weights and travel inside each ONNX file."""

import torch
from torch import Tensor, nn

_BLOCK_SAMPLES = 8
_MIN_ENERGY = 1e-5  # Per cent squared: below any camera's noise.


def local_energy(x: Tensor) -> tuple[Tensor, Tensor]:
    """Of traces `[..., time]`: the local energy at each sample, and the logarithm of its geometric mean.

    Dividing by the first attenuates a cell only while it moves.
    """
    samples = int(x.shape[-1])
    blocks = (x * x).reshape(*(int(n) for n in x.shape[:-1]), samples // _BLOCK_SAMPLES, _BLOCK_SAMPLES).mean(
        -1
    ) + _MIN_ENERGY
    log_mean_energy = torch.log(blocks).mean(-1, keepdim=True)
    distance = (
        torch.arange(samples)[None]
        - (torch.arange(samples // _BLOCK_SAMPLES)[:, None] + 0.5) * _BLOCK_SAMPLES
        + 0.5
    )
    kernel = torch.exp(-0.5 * (distance / 6) ** 2)
    return blocks @ (kernel / kernel.sum(0)).to(x.device) + torch.exp(log_mean_energy), log_mean_energy


def first_difference(x: Tensor) -> Tensor:
    """The first difference along the last axis."""
    step = x[..., 1:] - x[..., :-1]
    return torch.cat([step[..., :1], step], -1)


def weighted_cells(window: Tensor) -> Tensor:
    """`[batch, 3, time, side, side]` with noisy cells and noisy moments scaled down.

    Noise is judged on 8×8 cells at most, so a finer window is weighted as a coarse one is.
    """
    side = int(window.shape[-1])
    fine = max(1, side // 8)
    coarse = nn.functional.avg_pool3d(window, (1, fine, fine)) if fine > 1 else window
    energy, log_mean_energy = local_energy(coarse.permute(0, 1, 3, 4, 2))
    noise_weight = torch.sigmoid(log_mean_energy.mean((2, 3), keepdim=True) - log_mean_energy)
    gain = (3 * noise_weight / torch.sqrt(energy)).permute(0, 1, 4, 2, 3)
    if fine > 1:
        upsample = torch.eye(8, device=window.device).repeat_interleave(fine, 1)
        gain = upsample.T @ gain @ upsample
    return window * gain
