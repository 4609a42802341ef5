"""The two 3-D encoder-decoders: RTRPPG (Botina-Monsalve 2022) and PhysNet (as in Terbe 2021).

Inside them time is the last axis: processors vectorise along it, and it is the only long one.
"""

import torch
from torch import Tensor, nn

from engines.networks.front import weighted_cells

_SPATIAL_KERNEL, _SPATIOTEMPORAL_KERNEL = (5, 5, 1), (3, 3, 3)


def _conv_block(
    inputs: int, outputs: int, kernel: tuple[int, int, int], activation: nn.Module
) -> nn.Sequential:
    convolution = nn.Conv3d(inputs, outputs, kernel, padding=(kernel[0] // 2, kernel[1] // 2, kernel[2] // 2))
    return nn.Sequential(convolution, nn.BatchNorm3d(outputs), activation)


def _decoder() -> nn.Sequential:
    layers: list[nn.Module] = []
    for _ in range(2):
        layers += [nn.ConvTranspose3d(64, 64, (1, 1, 4), (1, 1, 2), (0, 0, 1)), nn.BatchNorm3d(64), nn.ELU()]
    return nn.Sequential(*layers)


def _time_last(window: Tensor, training: bool) -> Tensor:
    permuted = window.permute(0, 1, 3, 4, 2)
    return permuted.contiguous(memory_format=torch.channels_last_3d) if training else permuted


def _pulse_and_brightness(window: Tensor) -> Tensor:
    """Three channels that survive pooling to 5 Hz, which alone would alias 245 bpm onto 55.

    The second is the first times a 5 Hz square wave: its mean over four samples is their slope.
    """
    cells = weighted_cells(window)
    pulse = 0.8 * cells[:, 1:2] + 0.5 * cells[:, :1] - 0.2 * cells[:, 2:]
    square = torch.tensor([1.0, 1, -1, -1], device=window.device).repeat(int(window.shape[2]) // 4)
    return torch.cat([pulse, pulse * square.view(-1, 1, 1), cells[:, :1]], 1)


class Rtrppg(nn.Module):
    """`[batch, 3, time, 8, 8]` in, the pulse out."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Sequential(
            _conv_block(3, 16, _SPATIAL_KERNEL, nn.ReLU()),
            nn.MaxPool3d((1, 1, 2)),
            _conv_block(16, 32, _SPATIAL_KERNEL, nn.ReLU()),
            nn.MaxPool3d((1, 1, 2)),
            _conv_block(32, 64, _SPATIOTEMPORAL_KERNEL, nn.ReLU()),
            _conv_block(64, 64, _SPATIOTEMPORAL_KERNEL, nn.ReLU()),
        )
        self.decoder = _decoder()
        self.out = nn.Conv3d(64, 1, 1)

    def forward(self, window: Tensor) -> Tensor:
        """Averages over space earlier than the paper: by half after the first layer, and before the decoder."""
        first = self.encoder[0](_time_last(_pulse_and_brightness(window), self.training))
        encoded = self.encoder[1:](nn.functional.avg_pool3d(first, (2, 2, 1)))
        return self.out(self.decoder(encoded.mean((2, 3), keepdim=True))).flatten(1)

    def as_published(self, window: Tensor) -> Tensor:
        """The paper's order of layers, as the baseline for timing."""
        return self.out(
            self.decoder(self.encoder(_time_last(window, False))).mean((2, 3), keepdim=True)
        ).flatten(1)


class PhysNet(nn.Module):
    """`[batch, 3, time, side, side]` in, the pulse out.

    At 128×128 it pools as in the paper. A smaller window is pooled to 4×4 at once, which is what
    makes it trainable on a processor.
    """

    def __init__(self) -> None:
        super().__init__()
        self.first = _conv_block(3, 32, _SPATIAL_KERNEL, nn.ELU())
        self.stages = nn.ModuleList(
            nn.Sequential(
                _conv_block(inputs, 64, _SPATIOTEMPORAL_KERNEL, nn.ELU()),
                _conv_block(64, 64, _SPATIOTEMPORAL_KERNEL, nn.ELU()),
            )
            for inputs in (32, 64, 64, 64)
        )
        self.decoder = _decoder()
        self.out = nn.Conv3d(64, 1, 1)

    def forward(self, window: Tensor) -> Tensor:
        x = self.first(_time_last(weighted_cells(window), self.training))
        side = int(window.shape[-1])
        for stage, in_time in zip(self.stages, (1, 2, 2, 1), strict=True):
            in_space = side // 4 if stage is self.stages[0] and side < 128 else min(2, int(x.shape[2]))
            x = stage(nn.functional.avg_pool3d(x, (in_space, in_space, in_time)))
        return self.out(self.decoder(x).mean((2, 3), keepdim=True)).flatten(1)
