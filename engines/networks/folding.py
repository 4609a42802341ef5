"""Inference optimisations that keep a network's outputs: batch-norm folding, and 3-D convolutions as 2-D."""

import torch
from torch import Tensor, nn

_CONVOLUTIONS = (nn.Conv1d, nn.Conv2d, nn.Conv3d, nn.ConvTranspose3d)
_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)


def fold_norms(model: nn.Module) -> None:
    """Merges each normalisation layer into the convolution before it, in place."""
    for layers in [each for each in model.eval().modules() if isinstance(each, nn.Sequential)]:
        for at in range(1, len(layers)):
            convolution, norm = layers[at - 1], layers[at]
            if isinstance(norm, _NORMS) and isinstance(convolution, _CONVOLUTIONS):
                layers[at - 1] = nn.utils.fuse_conv_bn_eval(convolution, norm, convolution.transposed)
                layers[at] = nn.Identity()


class Conv3dAs2d(nn.Module):
    """A 3-D convolution as a 2-D one, for which processors and the Nano's GPU have tuned kernels.

    Time becomes the batch, and each frame's neighbours are stacked beside it as channels.
    """

    def __init__(self, cube: nn.Conv3d) -> None:
        super().__init__()
        self.reach = cube.kernel_size[2] // 2
        self.padding = cube.kernel_size[0] // 2
        self.flat = nn.Parameter(cube.weight.detach().permute(0, 4, 1, 2, 3).flatten(1, 2).clone())
        self.bias = cube.bias

    def forward(self, x: Tensor) -> Tensor:
        frames = x[0].permute(3, 0, 1, 2)
        if self.reach:
            zeros = torch.zeros(1, *(int(n) for n in frames.shape[1:]))
            frames = torch.cat([torch.cat([zeros, frames[:-1]]), frames, torch.cat([frames[1:], zeros])], 1)
        return nn.functional.conv2d(frames, self.flat, self.bias, padding=self.padding).permute(1, 2, 3, 0)[
            None
        ]

    @staticmethod
    def cube_weight(flat: Tensor, like: Tensor) -> Tensor:
        """The weight of the 3-D convolution that `flat` was made from."""
        return flat.unflatten(1, (like.shape[4], like.shape[1])).permute(0, 2, 3, 4, 1)


def lower_convolutions(model: nn.Module) -> None:
    """Replaces the 3-D convolutions of an encoder with `Conv3dAs2d` ones, in place. It then takes one clip a call."""
    for layers in [each for each in model.modules() if isinstance(each, nn.Sequential)]:
        for at, layer in enumerate(layers):
            if isinstance(layer, nn.Conv3d) and layer.kernel_size in ((5, 5, 1), (3, 3, 3)):
                layers[at] = Conv3dAs2d(layer)
