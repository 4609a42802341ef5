"""Low-rank factorisation: each wide convolution becomes two thin ones in a row.

A trained layer's outputs span far fewer dimensions than it has channels. Keeping their principal components
costs two thirds or less, on a processor and on a GPU alike.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

from engines.networks.folding import fold_norms

Convolution = nn.Conv1d | nn.Conv2d

_FACTORISED_COST_RATIO = 2 / 3
"""Of a 3×3 kernel's. At 0.4 the detector misses twice as many small infants."""
_MAX_RANK = 256
_CHANNEL_MULTIPLE = 16
"""It fills a processor's SIMD vectors."""
_MIN_FACTORISED_WEIGHTS = 10_000
"""This excludes the detector's first layer, which has full rank."""


class FactorisedConvolution(nn.Module):
    """A 3×3 kernel becomes 3×1 and 1×3. Any other keeps its shape with few channels, which a 1×1 then mixes."""

    def __init__(self, whole: Convolution) -> None:
        super().__init__()
        inputs, outputs = whole.in_channels, whole.out_channels
        self.thin: Convolution
        self.wide: Convolution
        if whole.kernel_size == (3, 3):
            rank = min(
                _MAX_RANK,
                _rounded_channels(_FACTORISED_COST_RATIO * 3 * inputs * outputs / (inputs + outputs)),
            )
            stride, dilation = whole.stride[0], whole.dilation[0]
            self.thin = nn.Conv2d(inputs, rank, (3, 1), (stride, 1), (dilation, 0), (dilation, 1), bias=False)
            self.wide = nn.Conv2d(rank, outputs, (1, 3), (1, stride), (0, dilation), (1, dilation))
        else:
            rank, kind = min(2 * _CHANNEL_MULTIPLE, _rounded_channels(outputs / 4)), type(whole)
            self.thin = kind(inputs, rank, whole.kernel_size, whole.stride, whole.padding, bias=False)  # type: ignore[arg-type]
            self.wide = kind(rank, outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.wide(self.thin(x))

    def initialise_from(self, whole: Convolution, x: Tensor) -> None:
        """Initialises from the principal components of `whole`'s activations on `x`."""
        taps = self.wide.kernel_size[-1]
        kernels = whole.weight if taps == 1 else whole.weight.permute(3, 0, 1, 2).flatten(0, 1)[..., None]
        activations = self.thin._conv_forward(x, kernels, None).transpose(0, 1).flatten(1)
        components = torch.linalg.eigh(activations @ activations.T)[1][:, -self.thin.out_channels :]
        self.thin.weight.copy_((components.T @ kernels.flatten(1)).view_as(self.thin.weight))
        self.wide.weight.copy_(components.unflatten(0, (taps, -1)).permute(1, 2, 0).view_as(self.wide.weight))
        self.wide.get_parameter("bias").copy_(whole.get_parameter("bias"))


def factorise(model: nn.Module) -> None:
    """Replaces the wide convolutions with untrained factorised ones. The norms must have been folded."""
    for name, layer in list(model.named_modules()):
        if (
            isinstance(layer, Convolution)
            and layer.kernel_size[0] > 1
            and layer.weight.numel() > _MIN_FACTORISED_WEIGHTS
        ):
            model.set_submodule(name, FactorisedConvolution(layer))


def initialise_factorised(slimmed: nn.Module, whole: nn.Module, run: Callable[[], object]) -> None:
    """Initialises `slimmed` to approximate `whole`, whose norms it folds. `run` puts typical input through it."""

    def fit(layer: Convolution, pair: FactorisedConvolution, inputs: tuple[Tensor]) -> None:
        pair.initialise_from(layer, *inputs)

    fold_norms(whole)
    slimmed.load_state_dict(whole.state_dict(), strict=False)
    hooks = [
        pair.register_forward_pre_hook(partial(fit, whole.get_submodule(name)))  # type: ignore[arg-type]
        for name, pair in slimmed.named_modules()
        if isinstance(pair, FactorisedConvolution)
    ]
    with torch.no_grad():
        run()
    for hook in hooks:
        hook.remove()


def _rounded_channels(channels: float) -> int:
    return _CHANNEL_MULTIPLE * max(1, round(channels / _CHANNEL_MULTIPLE))
