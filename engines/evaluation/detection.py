"""How well a detector does on the pictures that were held out of its training."""

from collections import defaultdict

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.pictures.frame import Frame
from edge.scene.detection.detector import Detector
from edge.signals.arrays import Array
from engines.data import ward
from engines.data.collage import Collage
from engines.data.pictures import HAND, INFANT, Picture, Shape

_COMPOSITES = 150
_NAMES, _OVERLAPS = {INFANT: "infant", HAND: "hand"}, {INFANT: 0.5, HAND: 0.3}


def score_detector(detector: Detector, pictures: list[Picture]) -> dict[str, list[bool]]:
    """For each kind of picture, whether each was a hit: a find in the right place, or a false claim."""
    hits: dict[str, list[bool]] = defaultdict(list)

    def judge(
        kind: str, pixels: Array, shapes: list[Shape], labels: tuple[int, ...] = (INFANT, HAND)
    ) -> None:
        found = detector(Frame(np.ascontiguousarray(pixels), 0))
        for label in labels:
            name = _NAMES[label]
            truths = [Box.between(*s.outline.min(0), *s.outline.max(0)) for s in shapes if s.label == label]
            best = next((each.box for each in found if each.label == name), None)
            if truths:
                hit = best is not None and max(map(best.overlap, truths)) >= _OVERLAPS[label]
                hits[f"{name.capitalize()} found: {kind}"].append(hit)
            else:
                hits[f"{name.capitalize()} claimed where there is none: {kind}"].append(best is not None)

    rng, collage = np.random.default_rng(1), Collage(pictures, 384)
    for picture in pictures:
        judge(picture.source, picture.pixels, picture.shapes)
        if [each.label for each in picture.shapes] != [INFANT]:
            continue
        for light, lit in (("infrared", ward.in_infrared), ("blue light", ward.in_blue_light)):
            judge(
                f"all photos in simulated {light}",
                _bytes(lit(rng, _square(picture))),
                _squared(picture),
                (INFANT,),
            )
        if collage.has_hands:
            hands = collage.real_hand(rng, scene := _square(picture), _squared(picture)[0].outline.mean(0))
            judge("pasted onto the photos", _bytes(scene), hands, (HAND,))
    for _ in range(_COMPOSITES):
        judge(
            "simulated bedding with toys and tubes",
            _bytes(collage.backdrop(rng, rng.random() < 0.6)),
            [],
            (INFANT,),
        )
        if any(picture.traced and picture.shapes[0].label == INFANT for picture in pictures):
            judge("cots with their infant painted out", _bytes(collage.vacated_cot(rng)), [], (INFANT,))
            scene = collage.backdrop(rng, patterned=True)
            shapes = collage.cutout(rng, scene, rng.uniform(0.22, 0.35))
            judge("small cut-outs on simulated patterned bedding", _bytes(scene), shapes, (INFANT,))
    return dict(sorted(hits.items()))


def _square(picture: Picture) -> Array:
    return cv2.resize(picture.pixels, (384, 384)).astype(np.float32) / 255


def _squared(picture: Picture) -> list[Shape]:
    return [Shape(each.label, each.outline * 384 / picture.pixels.shape[1::-1]) for each in picture.shapes]


def _bytes(scene: Array) -> Array:
    return (255 * np.clip(scene, 0, 1)).astype(np.uint8)
