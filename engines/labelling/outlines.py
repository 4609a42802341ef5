"""Weakly supervised segmentation: from boxes to outlines, so that a body can be cut out of its picture."""

from collections.abc import Sequence

import cv2
import numpy as np

from edge.signals.arrays import Array

_MASK_SIDE_PX = 112
_RIDGE_PENALTY = 30.0


def inside(boxes: Array, side: int, share: float = 1) -> Array:
    """Which of `side`² patches lie in any of the boxes, given as centre and size from 0 to 1, once scaled."""
    at = (np.arange(side) + 0.5) / side
    across, down = (
        np.abs(at - boxes[:, axis, None]) <= share * boxes[:, 2 + axis, None] / 2 for axis in (0, 1)
    )
    return (down[:, :, None] & across[:, None]).any(0)


def body_likelihoods(patches: Sequence[Array], boxes: Sequence[Array]) -> Array:
    """For each picture's patches, from 0 to 1. Self-trained ridge regression of box centres against background."""
    features = np.array(patches, np.float32)
    features = np.concatenate([features, np.ones_like(features[..., :1])], -1)
    side = features.shape[1]
    boxed, central = (np.array([inside(each, side, share) for each in boxes]) for share in (1.05, 0.55))
    body, background = central, ~boxed
    for _ in range(3):
        known, weight = (
            features[body | background],
            np.where(body, 1 / body.mean(), 1 / background.mean())[body | background],
        )
        weighted = known.T * weight.astype(np.float32)
        coefficients = np.linalg.solve(
            weighted @ known + _RIDGE_PENALTY * np.eye(known.shape[1]), weighted @ body[body | background]
        )
        likelihood = np.clip(features @ coefficients.astype(np.float32), 0, 1)
        body, background = boxed & (likelihood > 0.55), likelihood < np.where(boxed, 0.35, 0.55)
    return likelihood


def outline(pixels: Array, likelihood: Array) -> Array | None:
    """Points from 0 to 1 around the largest body. GrabCut moves the patches' coarse edge onto the picture's."""
    fine = cv2.resize(likelihood, (_MASK_SIDE_PX, _MASK_SIDE_PX))
    trimap = np.select(
        [fine > 0.8, fine > 0.5, fine > 0.2], [cv2.GC_FGD, cv2.GC_PR_FGD, cv2.GC_PR_BGD], cv2.GC_BGD
    )
    trimap = trimap.astype(np.uint8)
    if not 0.01 < (trimap % 2).mean() < 0.98:
        return None
    cv2.setRNGSeed(0)
    small = cv2.resize(pixels, (_MASK_SIDE_PX, _MASK_SIDE_PX), interpolation=cv2.INTER_AREA)
    cv2.grabCut(small, trimap, None, None, None, 1, cv2.GC_INIT_WITH_MASK)
    solid = cv2.morphologyEx(trimap % 2, cv2.MORPH_CLOSE, np.ones((3, 3)))
    contours = cv2.findContours(solid, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    points = (
        cv2.approxPolyDP(max(contours, key=cv2.contourArea), 0.6, True)[:, 0] if contours else np.zeros(0)
    )
    return points / (_MASK_SIDE_PX - 1) if len(points) > 4 else None
