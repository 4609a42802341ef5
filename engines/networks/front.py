"""Fixed first steps of the pulse networks. They hold no weights and travel inside each ONNX file."""

import torch
from torch import Tensor, nn

_BLOCK = 8
_FLOOR = 1e-5  # Per cent squared: below any camera's noise.


def local_energy(x: Tensor) -> tuple[Tensor, Tensor]:
    """Of traces `[..., time]`: the energy around each moment, and the logarithm of the usual energy.

    Dividing by the first turns down a cell while it moves, and no longer.
    """
    samples = int(x.shape[-1])
    blocks = (x * x).reshape(*(int(n) for n in x.shape[:-1]), samples // _BLOCK, _BLOCK).mean(-1) + _FLOOR
    log_usual = torch.log(blocks).mean(-1, keepdim=True)
    distance = torch.arange(samples)[None] - (torch.arange(samples // _BLOCK)[:, None] + 0.5) * _BLOCK + 0.5
    nearness = torch.exp(-0.5 * (distance / 6) ** 2)
    return blocks @ (nearness / nearness.sum(0)).to(x.device) + torch.exp(log_usual), log_usual


def slope(x: Tensor) -> Tensor:
    """The change from each sample to the next, along the last axis."""
    step = x[..., 1:] - x[..., :-1]
    return torch.cat([step[..., :1], step], -1)


def weighted_cells(window: Tensor) -> Tensor:
    """`[batch, 3, time, side, side]` with noisy cells and noisy moments scaled down.

    Noise is judged on 8×8 cells at most, so a finer window is weighted as a coarse one is.
    """
    side = int(window.shape[-1])
    fine = max(1, side // 8)
    coarse = nn.functional.avg_pool3d(window, (1, fine, fine)) if fine > 1 else window
    energy, log_usual = local_energy(coarse.permute(0, 1, 3, 4, 2))
    quietness = torch.sigmoid(log_usual.mean((2, 3), keepdim=True) - log_usual)
    gain = (3 * quietness / torch.sqrt(energy)).permute(0, 1, 4, 2, 3)
    if fine > 1:
        spread = torch.eye(8, device=window.device).repeat_interleave(fine, 1)
        gain = spread.T @ gain @ spread
    return window * gain
