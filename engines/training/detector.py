"""The detector's loss: quality focal loss and GIoU, with knowledge distillation for a factorised model."""

import numpy as np
import torch
from torch import Tensor

from engines.data.collage import Collage
from engines.data.pictures import Picture, Shape
from engines.networks.yolo import SIDE, STRIDE, Yolo
from engines.training.loop import Loss, device


def detector_loss(model: Yolo, pictures: list[Picture], batch: int, whole: Yolo | None = None) -> Loss:
    """With `whole` as its teacher, a factorised model chiefly learns to match that one's features and scores."""
    model.freezes_early_stages = whole is None
    collage = Collage(pictures, SIDE)
    for each in filter(None, (model, whole)):
        each.to(device(), memory_format=torch.channels_last)  # type: ignore[call-overload]

    def loss(rng: np.random.Generator, _progress: float) -> Tensor:
        scenes, shapes = zip(*(collage(rng) for _ in range(batch)), strict=True)
        pictures = torch.from_numpy(np.stack(scenes)).permute(0, 3, 1, 2).to(device())
        features = model.features(pictures)
        corners, logits = model.decoded(features[1])
        targets = [_assign(each, model.centres[0].cpu(), logits.shape[1]) for each in shapes]
        boxes, target_scores = (torch.stack(part).to(device()) for part in zip(*targets, strict=True))
        positives = target_scores.amax(1)
        iou, giou = _overlaps(corners, boxes)
        # Quality focal loss: the target score grows with the IoU, and easy negatives count for little.
        target_scores = target_scores * (0.4 + 0.6 * iou.detach()[:, None])
        cross_entropy = torch.nn.functional.binary_cross_entropy_with_logits(
            logits, target_scores, reduction="none"
        )
        focal_loss = (
            cross_entropy * (torch.sigmoid(logits) - target_scores).abs().clamp(min=1e-6) ** 1.5
        ).sum()
        detection_loss = (focal_loss + 2 * (positives * (1 - giou)).sum()) / positives.sum().clamp(min=batch)
        if whole is None:
            return detection_loss
        with torch.no_grad():
            teacher_features = whole.features(pictures)
            teacher_scores = torch.sigmoid(whole.decoded(teacher_features[1])[1])
        feature_losses = (
            (student - teacher).square().mean() / teacher.var()
            for student, teacher in zip(features, teacher_features, strict=True)
        )
        excess = torch.sigmoid(logits) - teacher_scores
        # Scoring above the teacher costs more than scoring below it.
        score_loss = (excess.square() * torch.where(excess > 0, 1.5, 0.5)).sum() / batch
        return 0.15 * detection_loss + sum(feature_losses) + score_loss

    return loss


def _assign(shapes: list[Shape], centres: Tensor, classes: int) -> tuple[Tensor, Tensor]:
    """Centre sampling: cells near a shape's centre are its positives. A smaller shape wins a shared cell."""
    boxes, target_scores = torch.cat([centres - 1, centres + 1]), torch.zeros(classes, centres.shape[1])
    for shape in sorted(shapes, key=lambda shape: -np.ptp(shape.outline, axis=0).prod()):
        box = torch.tensor([*shape.outline.min(0), *shape.outline.max(0)], dtype=torch.float32)[:, None]
        radius = ((box[2:] - box[:2]) * 0.22).clamp(0.75 * STRIDE, 1.5 * STRIDE)
        near = ((centres - (box[:2] + box[2:]) / 2).abs() <= radius).all(0)
        boxes[:, near], target_scores[:, near] = box, 0
        target_scores[shape.label, near] = 1
    return boxes, target_scores


def _overlaps(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """Intersection over union, plain and generalised."""
    intersection = (
        (torch.minimum(a[:, 2:], b[:, 2:]) - torch.maximum(a[:, :2], b[:, :2])).clamp(min=0).prod(1)
    )
    union = (a[:, 2:] - a[:, :2]).prod(1) + (b[:, 2:] - b[:, :2]).prod(1) - intersection + 1e-3
    hull = (torch.maximum(a[:, 2:], b[:, 2:]) - torch.minimum(a[:, :2], b[:, :2])).prod(1) + 1e-3
    return intersection / union, intersection / union - (hull - union) / hull
