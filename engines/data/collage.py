"""Training scenes for the detector: photos, cut-outs and drawings, in the light of a ward."""

import cv2
import numpy as np

from edge.arrays import Array
from edge.scene.exposure import brightened
from edge.simulator import figures
from edge.simulator.materials import cloth, darkened, skin_coloured, smooth_field
from engines.data.pictures import Picture, Shape

INFANT, HAND = 0, 1
_LIGHTS = np.array([[1, 1, 1], [1, 0.68, 0.42], [1, 0.55, 0.35], [0.8, 0.9, 1], [0.25, 0.45, 1]], np.float32)


class Collage:
    """Makes scenes `side` pixels square from a set of pictures. Any kind of picture may be missing."""

    def __init__(self, pictures: list[Picture], side: int) -> None:
        self.side = side
        self._pictures = pictures
        self._infants = [p for p in pictures if any(shape.label == INFANT for shape in p.shapes)]
        self._traced = [p for p in self._infants if p.traced]
        self._hands = [p for p in pictures if p.shapes and all(shape.label == HAND for shape in p.shapes)]
        self._empty = [p for p in pictures if not p.shapes]
        self._hand_masks: dict[int, Array] = {}

    def __call__(self, rng: np.random.Generator) -> tuple[Array, list[Shape]]:
        """RGB from 0 to 1, and what is in it."""
        scene = self.backdrop(rng)
        shapes: list[Shape] = []
        kind = rng.choice(["photo", "cutout", "drawn", "other", "empty"], p=[0.34, 0.21, 0.18, 0.07, 0.2])
        if kind == "photo" and self._infants:
            shapes += self._photo(rng, scene, _pick(rng, self._infants), rng.uniform(0.5, 1.3))
        elif kind == "other":
            shapes += self._photo(rng, scene, _pick(rng, self._pictures), rng.uniform(0.7, 1.3))
        elif kind != "empty":
            for _ in range(1 + (rng.random() < 0.1)):
                if kind == "cutout" and self._traced:
                    shapes += self.cutout(rng, scene, rng.uniform(0.22, 0.9))
                else:
                    shapes += self._drawn(rng, scene)
        elif self._empty and rng.random() < 0.25:
            self._photo(rng, scene, _pick(rng, self._empty), rng.uniform(0.5, 1.3))
        elif rng.random() < 0.5:  # A blanket alone has an infant's size and place.
            figures.lay(
                scene, figures.draw_blanket(rng, 144, 0), self._anywhere(rng, 144, rng.uniform(0.4, 1.0))
            )
        for _ in range(rng.choice(3, p=[0.7, 0.24, 0.06])):
            real = self._hands and kind != "drawn" and rng.random() < 0.75
            shapes += self._real_hand(rng, scene) if real else self._drawn_hand(rng, scene)
        return self._letterbox(rng, brightened(_relight(rng, scene)), shapes)

    def backdrop(self, rng: np.random.Generator, patterned: bool | None = None) -> Array:
        if patterned is None and self._empty and rng.random() < 0.25:
            room = np.rot90(_pick(rng, self._empty).pixels, int(rng.integers(4)))
            top, left = (rng.uniform(0, 0.5, 2) * room.shape[:2]).astype(int)
            return cv2.resize(room[top:, left:], (self.side, self.side)).astype(np.float32) / 255
        scene = cloth(rng, self.side, self.side, patterned)
        if rng.random() < 0.45:
            figures.lay(scene, figures.draw_clutter(rng, 96), self._anywhere(rng, 96, rng.uniform(0.25, 0.7)))
        return scene

    def cutout(self, rng: np.random.Generator, scene: Array, share: float) -> list[Shape]:
        """Paste a traced infant at any angle, `share` of the scene long."""
        picture = _pick(rng, self._traced)
        shape = max(picture.shapes, key=lambda shape: np.ptp(shape.outline, axis=0).prod())
        mask = np.zeros(picture.pixels.shape[:2], np.float32)
        cv2.fillPoly(mask, [shape.outline.astype(np.int32)], 1)
        return self._paste(rng, scene, picture, mask, shape, share)

    def _photo(self, rng: np.random.Generator, scene: Array, picture: Picture, share: float) -> list[Shape]:
        height, width = picture.pixels.shape[:2]
        degrees = 90 * rng.integers(4) + rng.normal(0, 20 if picture.traced else 9)
        matrix = cv2.getRotationMatrix2D(
            (width / 2, height / 2), degrees, share * self.side / max(height, width)
        )
        matrix[:, 2] += self.side * (0.5 + rng.uniform(-1, 1, 2) * (0.06 + abs(1 - share) / 2.5))
        matrix[:, 2] -= (width / 2, height / 2)
        mask = cv2.blur(np.pad(np.ones((height - 8, width - 8), np.float32), 4), (9, 9))
        return _blend(rng, scene, picture.pixels, mask, matrix, picture.shapes)

    def _paste(
        self,
        rng: np.random.Generator,
        scene: Array,
        picture: Picture,
        mask: Array,
        shape: Shape,
        share: float,
    ) -> list[Shape]:
        middle = (shape.outline.min(0) + shape.outline.max(0)) / 2
        scale = share * self.side / max(8, np.ptp(shape.outline, axis=0).max())
        matrix = cv2.getRotationMatrix2D(middle.tolist(), rng.uniform(0, 360), scale)
        matrix[:, 2] += self._spot(rng, share) - middle
        return _blend(rng, scene, picture.pixels, cv2.blur(mask, (3, 3)), matrix, [shape])

    def _real_hand(self, rng: np.random.Generator, scene: Array) -> list[Shape]:
        index = int(rng.integers(len(self._hands)))
        picture = self._hands[index]
        if index not in self._hand_masks:
            self._hand_masks[index] = _cut_out_hand(picture)
        mask = cv2.resize(self._hand_masks[index], picture.pixels.shape[1::-1])
        return self._paste(rng, scene, picture, mask, picture.shapes[0], rng.uniform(0.18, 0.5))

    def _drawn(self, rng: np.random.Generator, scene: Array) -> list[Shape]:
        sprite = figures.draw_infant(rng, 144, rng.random(), figures.DRESSES[rng.integers(4)])
        matrix = self._anywhere(rng, 144, rng.uniform(0.3, 1.0))
        rows, columns = np.nonzero(figures.lay(scene, sprite, matrix)[..., figures.COVER] > 0.5)
        if rng.random() < 0.25:
            hidden = rng.random() < 0.3
            figures.lay(scene, figures.draw_blanket(rng, 144, 0 if hidden else rng.uniform(0.3, 0.6)), matrix)
            if hidden:
                return []
        return [Shape(INFANT, np.stack([columns, rows], 1).astype(float))]

    def _drawn_hand(self, rng: np.random.Generator, scene: Array) -> list[Shape]:
        sprite = figures.draw_arm(rng, 256, rng.random(), rng.random() < 0.4, rng.random() < 0.2)
        matrix = figures.placement(
            256, self._spot(rng, 0.3), self.side * rng.uniform(1.1, 2), rng.uniform(0, 360)
        )
        figures.lay(scene, sprite, matrix)
        return [Shape(HAND, _moved(figures.HAND_IN_ARM * 256, matrix))]

    def _spot(self, rng: np.random.Generator, share: float) -> Array:
        return self.side * (0.5 + rng.uniform(-0.5, 0.5, 2) * max(0.1, 1 - share))

    def _anywhere(self, rng: np.random.Generator, side: int, share: float) -> Array:
        return figures.placement(side, self._spot(rng, share), share * self.side, rng.uniform(0, 360))

    def _letterbox(
        self, rng: np.random.Generator, scene: Array, shapes: list[Shape]
    ) -> tuple[Array, list[Shape]]:
        """Grey bars as a wide or tall frame gets them; shapes keep their visible part."""
        low, high = np.zeros(2), np.full(2, float(self.side))
        if rng.random() < 0.3:
            axis, bar = rng.integers(2), int(self.side * rng.uniform(0.1, 0.22))
            low[axis], high[axis] = bar, self.side - bar
            bars = scene.swapaxes(0, 1) if axis == 0 else scene
            bars[:bar] = bars[-bar:] = 114 / 255
        kept = []
        for shape in shapes:
            visible = np.clip(shape.outline, low, high)
            if len(visible) and np.ptp(visible, axis=0).prod() > 0.25 * np.ptp(shape.outline, axis=0).prod():
                kept.append(Shape(shape.label, visible))
        if rng.random() < 0.5:
            mirrored = [Shape(shape.label, shape.outline * [-1, 1] + [self.side, 0]) for shape in kept]
            return scene[:, ::-1], mirrored
        return scene, kept


def _pick(rng: np.random.Generator, pictures: list[Picture]) -> Picture:
    return pictures[rng.integers(len(pictures))]


def _moved(points: Array, matrix: Array) -> Array:
    return points @ matrix[:, :2].T + matrix[:, 2]


def _blend(
    rng: np.random.Generator, scene: Array, pixels: Array, mask: Array, matrix: Array, shapes: list[Shape]
) -> list[Shape]:
    colours = pixels.astype(np.float32) / 255
    if rng.random() < 0.3:
        # The photos are mostly of light skin.
        colours = darkened(colours, skin_coloured(pixels), rng.uniform(0.4, 1))
    if (scale := np.hypot(*matrix[0, :2])) < 0.7:
        colours = cv2.GaussianBlur(colours, (0, 0), 0.35 / scale)
    size = scene.shape[1::-1]
    scene += cv2.warpAffine(mask, matrix, size)[..., None] * (cv2.warpAffine(colours, matrix, size) - scene)
    return [Shape(shape.label, _moved(shape.outline, matrix)) for shape in shapes]


def _cut_out_hand(picture: Picture) -> Array:
    """The hands have boxes only, so GrabCut finds their edge; the rounded box serves where it fails."""
    small = cv2.resize(picture.pixels, (80, 80), interpolation=cv2.INTER_AREA)
    outline = picture.shapes[0].outline * 80 / picture.pixels.shape[1::-1]
    marks = np.full((80, 80), cv2.GC_BGD, np.uint8)
    cv2.fillPoly(marks, [np.clip(outline, 1, 78).astype(np.int32)], cv2.GC_PR_FGD)
    rounded = marks == cv2.GC_PR_FGD
    if rounded.sum() < 40:
        return rounded.astype(np.float32)
    cv2.setRNGSeed(0)
    cv2.grabCut(small, marks, None, None, None, 2, cv2.GC_INIT_WITH_MASK)
    found = marks == cv2.GC_PR_FGD
    return (found if found.sum() > 0.35 * rounded.sum() else rounded).astype(np.float32)


def _relight(rng: np.random.Generator, scene: Array) -> Array:
    side = len(scene)
    if rng.random() < 0.07:
        scene = np.repeat(scene.mean(2, keepdims=True), 3, 2)
    light = _LIGHTS[rng.choice(len(_LIGHTS), p=[0.55, 0.14, 0.11, 0.1, 0.1])] * rng.uniform(0.92, 1.08, 3)
    level = rng.uniform(0.75, 1.25) if rng.random() < 0.7 else rng.uniform(0.3, 0.75)
    shade = level * (1 + 0.1 * smooth_field(rng, side, side, 1))
    scene = np.clip(scene * shade[..., None] * light.astype(np.float32), 1e-4, 1) ** np.float32(
        rng.uniform(0.8, 1.3)
    )
    if rng.random() < 0.2:
        scene = cv2.GaussianBlur(scene, (0, 0), rng.uniform(0.5, 2.5))
    return scene + np.float32(rng.uniform(0, 0.01)) * rng.standard_normal((side, side, 1), np.float32)
