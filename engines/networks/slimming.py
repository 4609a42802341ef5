"""Storing each wide convolution as two thin ones in a row, whose product is a kernel of the same shape.

What a trained layer puts out spans far fewer directions than it has channels. Keeping only those
costs two thirds or less, on a processor and on a GPU alike.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

from engines.networks.folding import fold_norms

Convolution = nn.Conv1d | nn.Conv2d

_COST_SHARE = 2 / 3
"""Of a 3×3 kernel's. At 0.4 the detector misses twice as many small infants."""
_HIGHEST_RANK = 256
_LANES = 16
"""Channels come in multiples of this, which fills a processor's vectors."""
_FEWEST_WEIGHTS = 10_000
"""This spares the detector's first layer, whose every direction counts."""


class Pair(nn.Module):
    """A 3×3 kernel becomes 3×1 and 1×3. Any other keeps its shape with few channels, which a 1×1 then mixes."""

    def __init__(self, whole: Convolution) -> None:
        super().__init__()
        inputs, outputs = whole.in_channels, whole.out_channels
        self.thin: Convolution
        self.wide: Convolution
        if whole.kernel_size == (3, 3):
            rank = min(_HIGHEST_RANK, _in_lanes(_COST_SHARE * 3 * inputs * outputs / (inputs + outputs)))
            stride, apart = whole.stride[0], whole.dilation[0]
            self.thin = nn.Conv2d(inputs, rank, (3, 1), (stride, 1), (apart, 0), (apart, 1), bias=False)
            self.wide = nn.Conv2d(rank, outputs, (1, 3), (1, stride), (0, apart), (1, apart))
        else:
            rank, kind = min(2 * _LANES, _in_lanes(outputs / 4)), type(whole)
            self.thin = kind(inputs, rank, whole.kernel_size, whole.stride, whole.padding, bias=False)  # type: ignore[arg-type]
            self.wide = kind(rank, outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.wide(self.thin(x))

    def imitate(self, whole: Convolution, x: Tensor) -> None:
        """Takes the directions in which `whole` answers most strongly to `x`."""
        taps = self.wide.kernel_size[-1]
        kernels = whole.weight if taps == 1 else whole.weight.permute(3, 0, 1, 2).flatten(0, 1)[..., None]
        answers = self.thin._conv_forward(x, kernels, None).transpose(0, 1).flatten(1)
        kept = torch.linalg.eigh(answers @ answers.T)[1][:, -self.thin.out_channels :]
        self.thin.weight.copy_((kept.T @ kernels.flatten(1)).view_as(self.thin.weight))
        self.wide.weight.copy_(kept.unflatten(0, (taps, -1)).permute(1, 2, 0).view_as(self.wide.weight))
        self.wide.get_parameter("bias").copy_(whole.get_parameter("bias"))


def slim(model: nn.Module) -> None:
    """Puts untrained pairs in the place of the wide convolutions. The norms must have been folded."""
    for name, layer in list(model.named_modules()):
        if (
            isinstance(layer, Convolution)
            and layer.kernel_size[0] > 1
            and layer.weight.numel() > _FEWEST_WEIGHTS
        ):
            model.set_submodule(name, Pair(layer))


def imitate(slimmed: nn.Module, whole: nn.Module, run: Callable[[], object]) -> None:
    """Sets `slimmed` near to `whole`, whose norms it folds. `run` puts typical input through `slimmed`."""

    def fit(layer: Convolution, pair: Pair, inputs: tuple[Tensor]) -> None:
        pair.imitate(layer, *inputs)

    fold_norms(whole)
    slimmed.load_state_dict(whole.state_dict(), strict=False)
    hooks = [
        pair.register_forward_pre_hook(partial(fit, whole.get_submodule(name)))  # type: ignore[arg-type]
        for name, pair in slimmed.named_modules()
        if isinstance(pair, Pair)
    ]
    with torch.no_grad():
        run()
    for hook in hooks:
        hook.remove()


def _in_lanes(channels: float) -> int:
    return _LANES * max(1, round(channels / _LANES))
