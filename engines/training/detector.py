"""What the detector is taught."""

import numpy as np
import torch
from torch import Tensor

from engines.data.collage import Collage
from engines.data.pictures import Picture, Shape
from engines.networks.yolo import SIDE, STRIDE, Yolo
from engines.training.loop import Loss, device


def detector_loss(model: Yolo, pictures: list[Picture], batch: int, whole: Yolo | None = None) -> Loss:
    """A slimmed model chiefly learns to see as the `whole` one does, for that holds what ImageNet taught."""
    model.spares_early_stages = whole is None
    collage = Collage(pictures, SIDE)
    for each in filter(None, (model, whole)):
        each.to(device(), memory_format=torch.channels_last)  # type: ignore[call-overload]

    def loss(rng: np.random.Generator, _progress: float) -> Tensor:
        scenes, shapes = zip(*(collage(rng) for _ in range(batch)), strict=True)
        pictures = torch.from_numpy(np.stack(scenes)).permute(0, 3, 1, 2).to(device())
        features = model.features(pictures)
        corners, logits = model.decoded(features[1])
        targets = [_assign(each, model.centres[0].cpu(), logits.shape[1]) for each in shapes]
        boxes, wanted = (torch.stack(part).to(device()) for part in zip(*targets, strict=True))
        owned = wanted.amax(1)
        overlap, general = _overlaps(corners, boxes)
        # The score learns to rank boxes by how well they fit; easy background counts for little.
        wanted = wanted * (0.4 + 0.6 * overlap.detach()[:, None])
        surprise = torch.nn.functional.binary_cross_entropy_with_logits(logits, wanted, reduction="none")
        scores = (surprise * (torch.sigmoid(logits) - wanted).abs().clamp(min=1e-6) ** 1.5).sum()
        value = (scores + 2 * (owned * (1 - general)).sum()) / owned.sum().clamp(min=batch)
        if whole is None:
            return value
        with torch.no_grad():
            taught = whole.features(pictures)
            its_scores = torch.sigmoid(whole.decoded(taught[1])[1])
        unlike = ((own - its).square().mean() / its.var() for own, its in zip(features, taught, strict=True))
        excess = torch.sigmoid(logits) - its_scores
        # To claim what the whole one does not see is worse than to doubt what it does.
        astray = (excess.square() * torch.where(excess > 0, 1.5, 0.5)).sum() / batch
        return 0.15 * value + sum(unlike) + astray

    return loss


def _assign(shapes: list[Shape], centres: Tensor, classes: int) -> tuple[Tensor, Tensor]:
    """Cells near a shape's middle answer for it; a smaller shape wins a shared cell."""
    boxes, wanted = torch.cat([centres - 1, centres + 1]), torch.zeros(classes, centres.shape[1])
    for shape in sorted(shapes, key=lambda shape: -np.ptp(shape.outline, axis=0).prod()):
        box = torch.tensor([*shape.outline.min(0), *shape.outline.max(0)], dtype=torch.float32)[:, None]
        reach = ((box[2:] - box[:2]) * 0.22).clamp(0.75 * STRIDE, 1.5 * STRIDE)
        near = ((centres - (box[:2] + box[2:]) / 2).abs() <= reach).all(0)
        boxes[:, near], wanted[:, near] = box, 0
        wanted[shape.label, near] = 1
    return boxes, wanted


def _overlaps(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """Intersection over union, plain and generalised."""
    shared = (torch.minimum(a[:, 2:], b[:, 2:]) - torch.maximum(a[:, :2], b[:, :2])).clamp(min=0).prod(1)
    union = (a[:, 2:] - a[:, :2]).prod(1) + (b[:, 2:] - b[:, :2]).prod(1) - shared + 1e-3
    hull = (torch.maximum(a[:, 2:], b[:, 2:]) - torch.minimum(a[:, :2], b[:, :2])).prod(1) + 1e-3
    return shared / union, shared / union - (hull - union) / hull
