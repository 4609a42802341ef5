"""How well a detector does on the pictures that were held out of its training."""

from collections import defaultdict

import numpy as np

from edge.arrays import Array
from edge.box import Box
from edge.frame import Frame
from edge.scene.detector import Detector
from engines.data.collage import Collage
from engines.data.pictures import HAND, INFANT, Picture, Shape

_COMPOSITES = 150


def score_detector(detector: Detector, pictures: list[Picture]) -> dict[str, list[bool]]:
    """For each kind of picture, whether each was a hit: a find at an overlap of 0.5, or a false claim."""
    hits: dict[str, list[bool]] = defaultdict(list)

    def judge(kind: str, pixels: Array, shapes: list[Shape]) -> None:
        found = detector(Frame(np.ascontiguousarray(pixels), 0))
        for label, name in ((INFANT, "infant"), (HAND, "hand")):
            truths = [Box.between(*s.outline.min(0), *s.outline.max(0)) for s in shapes if s.label == label]
            best = next((each.box for each in found if each.label == name), None)
            if truths:
                hit = best is not None and max(map(best.overlap, truths)) >= 0.5
                hits[f"{name.capitalize()} found: {kind}"].append(hit)
            elif label == INFANT:
                hits[f"Infant claimed where there is none: {kind}"].append(best is not None)

    for picture in pictures:
        judge(picture.source, picture.pixels, picture.shapes)
    rng, collage = np.random.default_rng(1), Collage(pictures, 384)
    for _ in range(_COMPOSITES):
        judge("simulated bedding with toys and tubes", _bytes(collage.backdrop(rng, rng.random() < 0.6)), [])
        if any(picture.traced for picture in pictures):
            scene = collage.backdrop(rng, patterned=True)
            shapes = collage.cutout(rng, scene, rng.uniform(0.22, 0.35))
            judge("small cut-outs on simulated patterned bedding", _bytes(scene), shapes)
    return dict(sorted(hits.items()))


def _bytes(scene: Array) -> Array:
    return (255 * np.clip(scene, 0, 1)).astype(np.uint8)
