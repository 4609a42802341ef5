"""The two-stream attention networks, DeepPhys and MTTS-CAN, scaled down to 8×8 cells.

Both take `[batch, 6, time, 8, 8]`: the window's colour changes, then its mean picture. The picture
hardly changes within a window, so the appearance stream runs once instead of once a frame.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn

from engines.networks.front import first_difference, weighted_cells

_WIDTHS = (3, 12, 12, 24, 24)


def _stream() -> nn.ModuleList:
    return nn.ModuleList(nn.Conv2d(a, b, 3, padding=1) for a, b in pairwise(_WIDTHS))


class DeepPhys(nn.Module):
    """Frame differences in, the pulse's first derivative out, one frame at a time."""

    outputs = 1

    def __init__(self) -> None:
        super().__init__()
        self.motion, self.appearance = _stream(), _stream()
        self.masks = nn.ModuleList(nn.Conv2d(_WIDTHS[at], 1, 1) for at in (2, 4))
        self.dense = nn.Sequential(nn.Linear(4 * _WIDTHS[-1], 64), nn.Tanh(), nn.Linear(64, self.outputs))

    def shifted(self, motion: Tensor, samples: int) -> Tensor:
        return motion

    def forward(self, window: Tensor) -> Tensor:
        samples = int(window.shape[2])
        change = first_difference(window[:, :3].permute(0, 1, 3, 4, 2)).permute(0, 1, 4, 2, 3)
        motion, appearance = weighted_cells(change).transpose(1, 2).flatten(0, 1), window[:, 3:, 0]
        for index, (motion_layer, appearance_layer) in enumerate(
            zip(self.motion, self.appearance, strict=True)
        ):
            motion = torch.tanh(motion_layer(self.shifted(motion, samples) if index else motion))
            appearance = torch.tanh(appearance_layer(appearance))
            if index % 2:
                mask = torch.sigmoid(self.masks[index // 2](appearance))
                mask = mask / (2 * mask.mean((2, 3), keepdim=True))
                motion = (_by_clip(motion, samples) * mask[:, None]).flatten(0, 1)
                motion, appearance = (
                    nn.functional.avg_pool2d(motion, 2),
                    nn.functional.avg_pool2d(appearance, 2),
                )
        return self.dense(motion.flatten(1)).reshape(-1, samples, self.outputs).transpose(1, 2)


class MttsCan(DeepPhys):
    """Adds temporal shifts, so that frames see their neighbours, and a second output for breathing."""

    outputs = 2

    def shifted(self, motion: Tensor, samples: int) -> Tensor:
        clips = _by_clip(motion, samples)
        third = int(motion.shape[1]) // 3
        ahead, behind = clips[:, :, :third], clips[:, :, third : 2 * third]
        ahead = torch.cat([ahead[:, 1:], ahead[:, -1:]], 1)
        behind = torch.cat([behind[:, :1], behind[:, :-1]], 1)
        return torch.cat([ahead, behind, clips[:, :, 2 * third :]], 2).flatten(0, 1)


def _by_clip(frames: Tensor, samples: int) -> Tensor:
    return frames.reshape(-1, samples, *(int(n) for n in frames.shape[1:]))
