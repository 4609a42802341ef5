"""RateProbEst (Terbe 2021): a pulse wave in, its rate and the scale of its error out."""

from itertools import pairwise

import torch
from torch import Tensor, nn

_CHANNELS = (1, 32, 64, 128, 256, 128, 64, 32, 32)


class RateProbEst(nn.Module):
    """`[batch, 1, 128]` in; `[batch, 2]` out: the rate in hertz and the logarithm of its scale."""

    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for number, (inputs, outputs) in enumerate(pairwise(_CHANNELS), 1):
            # The first three are unpadded, which shortens all the wide layers after them.
            convolution = nn.Conv1d(inputs, outputs, 17, padding=0 if number <= 3 else 8)
            layers += [nn.Dropout(0.01 if number > 1 else 0), convolution, nn.BatchNorm1d(outputs), nn.ELU()]
            if number in (3, 8):
                layers.append(nn.MaxPool1d(5, 2))
        self.layers = nn.Sequential(*layers)
        self.out = nn.Conv1d(32, 2, 1)
        with torch.no_grad():
            self.out.get_parameter("bias").copy_(torch.tensor([2.3, -0.5]))

    def forward(self, waves: Tensor) -> Tensor:
        return self.out(self.layers(waves)).mean(2)
