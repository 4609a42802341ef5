"""The detector: a one-scale, anchor-free YOLO head on ResNet-18 up to its last stage's first block."""

import torch
from torch import Tensor, nn

SIDE = 192
STRIDE = 16
BACKBONE = "timm/resnet18.a1_in1k"


def _conv_norm(inputs: int, outputs: int, kernel: int, stride: int = 1, dilation: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, dilation * (kernel // 2), dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs))


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.first, self.second = _conv_norm(inputs, outputs, 3, stride), _conv_norm(outputs, outputs, 3)
        self.skip = _conv_norm(inputs, outputs, 1, stride) if stride > 1 else nn.Identity()

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu(self.second(torch.relu(self.first(x))) + self.skip(x))


class Yolo(nn.Module):
    """RGB from 0 to 1 in; `[batch, 4 + classes, cells]` out, as YOLOv8 lays it out."""

    mean: Tensor
    spread: Tensor
    centres: Tensor

    def __init__(self, classes: int = 2) -> None:
        super().__init__()
        self.freezes_early_stages = True
        self.stem = _conv_norm(3, 64, 7, 2)
        self.early = nn.Sequential(_Block(64, 64), _Block(64, 64), _Block(64, 128), _Block(128, 128))
        self.middle = nn.Sequential(_Block(128, 256), _Block(256, 256))
        self.late = _Block(256, 512)
        self.context = nn.Sequential(
            _conv_norm(512, 128, 1), nn.ReLU(), _conv_norm(128, 128, 3, dilation=2), nn.ReLU()
        )
        self.lateral = _conv_norm(256, 128, 1)
        self.head = nn.Sequential(_conv_norm(128, 128, 3), nn.ReLU(), _conv_norm(128, 96, 3), nn.ReLU())
        self.edges, self.scores = nn.Conv2d(96, 4, 1), nn.Conv2d(96, classes, 1)
        nn.init.constant_(self.scores.get_parameter("bias"), -4)
        nn.init.constant_(self.edges.get_parameter("bias"), 1)
        steps = (torch.arange(SIDE // STRIDE) + 0.5) * STRIDE
        self.register_buffer(
            "centres", torch.stack(torch.meshgrid(steps, steps, indexing="xy")).view(1, 2, -1)
        )
        self.register_buffer("mean", torch.tensor([0.485, 0.456, 0.406]).view(1, 3, 1, 1))
        self.register_buffer("spread", torch.tensor([0.229, 0.224, 0.225]).view(1, 3, 1, 1))

    def train(self, mode: bool = True) -> "Yolo":
        """The first stages are frozen at their ImageNet weights: they would overfit a few hundred infants."""
        super().train(mode)
        for frozen in (self.stem, self.early):
            frozen.eval().requires_grad_(not self.freezes_early_stages)
        return self

    def features(self, pictures: Tensor) -> tuple[Tensor, Tensor]:
        """The backbone's, and the head's."""
        x = torch.relu(self.stem((pictures - self.mean) / self.spread))
        middle = self.middle(self.early(nn.functional.max_pool2d(x, 3, 2, 1)))
        context = nn.functional.interpolate(self.context(self.late(middle)), scale_factor=2.0)
        return middle, self.head(torch.relu(self.lateral(middle) + context))

    def decoded(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """From the head's features: each cell's box as left, top, right and bottom, and its class logits."""
        distances = STRIDE * torch.exp(self.edges(x)).flatten(2)
        corners = torch.cat([self.centres - distances[:, :2], self.centres + distances[:, 2:]], 1)
        return corners, self.scores(x).flatten(2)

    def forward(self, pictures: Tensor) -> Tensor:
        corners, logits = self.decoded(self.features(pictures)[1])
        low, high = corners[:, :2], corners[:, 2:]
        return torch.cat([(low + high) / 2, high - low, torch.sigmoid(logits)], 1)

    def load_backbone(self) -> None:
        from huggingface_hub import hf_hub_download
        from safetensors.torch import load_file

        weights = load_file(hf_hub_download(BACKBONE, "model.safetensors"))
        units = [(self.stem, "conv1", "bn1")]
        for index, block in enumerate([*self.early, *self.middle, self.late]):
            assert isinstance(block, _Block)
            at = f"layer{index // 2 + 1}.{index % 2}"
            units += [(block.first, f"{at}.conv1", f"{at}.bn1"), (block.second, f"{at}.conv2", f"{at}.bn2")]
            if isinstance(block.skip, nn.Sequential):
                units.append((block.skip, f"{at}.downsample.0", f"{at}.downsample.1"))
        for unit, *names in units:
            for layer, name in zip(unit, names, strict=True):
                layer.load_state_dict({key: weights[f"{name}.{key}"] for key in layer.state_dict()})
