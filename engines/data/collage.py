"""Copy-paste augmentation for the detector: photos, cut-outs and drawings, in the light of a ward."""

import cv2
import numpy as np

from edge.scene.detection.exposure import brightened
from edge.signals.arrays import Array
from edge.simulator import figures
from edge.simulator.materials import cloth, darkened, skin_colour, skin_coloured
from engines.data import ward
from engines.data.pictures import HAND, INFANT, Picture, Shape

_KIND_PROBABILITIES = {"photo": 0.4, "cutout": 0.2, "drawn": 0.1, "other": 0.04, "empty": 0.26}


class Collage:
    """Makes scenes `side` pixels square from a set of pictures. Any kind of picture may be missing."""

    def __init__(self, pictures: list[Picture], side: int) -> None:
        self.side = side
        self._pictures = pictures
        infants = [p for p in pictures if any(shape.label == INFANT for shape in p.shapes)]
        # Each source is drawn as often as the next, however many pictures it has.
        self._sources = [
            [p for p in infants if p.source == each] for each in sorted({p.source for p in infants})
        ]
        self._traced = [p for p in infants if p.traced and len(p.shapes) == 1]
        hands = [p for p in pictures if p.shapes and all(shape.label == HAND for shape in p.shapes)]
        self._hands = [p for p in hands if _is_on_an_arm(p)] or hands
        self._empty = [p for p in pictures if not p.shapes]
        self._hand_masks: dict[int, Array] = {}
        self._vacated: dict[int, tuple[Array, Array]] = {}

    def __call__(self, rng: np.random.Generator) -> tuple[Array, list[Shape]]:
        """RGB from 0 to 1, and what is in it."""
        scene = self.vacated_cot(rng) if self._traced and rng.random() < 0.45 else self.backdrop(rng)
        kind = rng.choice(list(_KIND_PROBABILITIES), p=list(_KIND_PROBABILITIES.values()))
        if self._traced and self._empty and kind in ("cutout", "empty") and rng.random() < 0.35:
            self._paste_distractor(rng, scene)
        shapes = self._subject(rng, scene, kind)
        middle = shapes[0].outline.mean(0) if shapes else self._random_centre(rng, 0.3)
        if rng.random() < 0.35:
            ward.add_lines(rng, scene, middle)
        for _ in range(rng.choice(3, p=[0.62, 0.29, 0.09])):
            real = self._hands and rng.random() < (0.2 if kind == "drawn" else 0.93)
            shapes += self.real_hand(rng, scene, middle) if real else self._drawn_hand(rng, scene)
        if rng.random() < 0.12:
            ward.add_porthole(rng, scene)
        reflected = self._room(rng) if self._empty and rng.random() < 0.2 else None
        return self._letterbox(rng, brightened(ward.relight(rng, scene, reflected)), shapes)

    @property
    def has_hands(self) -> bool:
        return bool(self._hands)

    def backdrop(self, rng: np.random.Generator, patterned: bool | None = None) -> Array:
        if patterned is None and self._empty and rng.random() < 0.4:
            return self._room(rng)
        scene = cloth(rng, self.side, self.side, patterned)
        if patterned is None and rng.random() < 0.5:
            scene *= ward.crumpled(rng, self.side)
        if rng.random() < 0.45:
            figures.composite(
                scene, figures.draw_clutter(rng, 96), self._random_placement(rng, 96, rng.uniform(0.25, 0.7))
            )
        return scene

    def cutout(self, rng: np.random.Generator, scene: Array, share: float) -> list[Shape]:
        """Paste a traced infant at any angle, `share` of the scene long."""
        picture = _pick(rng, self._traced)
        matrix = self._placed(rng, picture.shapes[0], self._random_centre(rng, share), share)
        return _blend(rng, scene, picture.pixels, _mask(picture), matrix, picture.shapes)

    def real_hand(self, rng: np.random.Generator, scene: Array, near: Array) -> list[Shape]:
        """Paste a hand, bare or gloved, with its shadow and a forearm that leads out of the picture."""
        index = int(rng.integers(len(self._hands)))
        picture = self._hands[index]
        if index not in self._hand_masks:
            self._hand_masks[index] = _mask(picture) if picture.traced else _cut_out_hand(picture)
        mask = cv2.resize(self._hand_masks[index], picture.pixels.shape[1::-1])
        shape, share = picture.shapes[0], rng.uniform(0.17, 0.55)
        spot = np.clip(near + rng.normal(0, 0.2 * self.side, 2), 0.1 * self.side, 0.9 * self.side)
        matrix, pixels = self._placed(rng, shape, spot, share), picture.pixels
        skin = skin_colour(rng.random())
        if skin_coloured(pixels)[mask > 0.5].mean() > 0.4:
            skin = np.median(pixels[mask > 0.5], 0).astype(np.float32) / 255
            if rng.random() < 0.25:
                shading = pixels.mean(2, keepdims=True) / (255 * skin.mean())
                glove = ward.GLOVES[rng.integers(len(ward.GLOVES))]
                pixels = np.clip(255 * glove * shading**0.7, 0, 255).astype(np.uint8)
        shadow = cv2.blur(
            cv2.warpAffine(mask, matrix + np.array([[0, 0, 2], [0, 0, 3]]), scene.shape[1::-1]), (9, 9)
        )
        scene *= 1 - np.float32(rng.uniform(0, 0.5)) * shadow[..., None]
        if rng.random() < 0.85:
            direction = _transformed(_wrist(picture), matrix) - spot
            direction /= np.linalg.norm(direction) + 1e-6
            size = share * self.side
            ward.add_forearm(
                rng, scene, spot + 0.25 * size * direction, direction, size * rng.uniform(0.3, 0.42), skin
            )
        return _blend(rng, scene, pixels, mask, matrix, [shape])

    def _subject(self, rng: np.random.Generator, scene: Array, kind: str) -> list[Shape]:
        if kind == "photo" and self._sources:
            picture = _pick(rng, self._sources[rng.integers(len(self._sources))])
            return self._photo(rng, scene, picture, rng.uniform(0.4, 1.3))
        if kind == "other":
            return self._photo(rng, scene, _pick(rng, self._pictures), rng.uniform(0.7, 1.3))
        if kind == "empty":
            if rng.random() < 0.25:  # A blanket alone has an infant's size and place.
                blanket = figures.draw_blanket(rng, 144, 0)
                figures.composite(scene, blanket, self._random_placement(rng, 144, rng.uniform(0.4, 1.0)))
            elif self._traced and rng.random() < 0.4:  # A hard negative: a pasted photograph with no infant.
                cot = np.clip(255 * self.vacated_cot(rng), 0, 255).astype(np.uint8)
                self._photo(rng, scene, Picture("", cot, [], False), rng.uniform(0.4, 1.1))
            return []
        shapes = []
        for _ in range(1 + (rng.random() < 0.1)):
            traced = kind == "cutout" and self._traced
            shapes += self.cutout(rng, scene, rng.uniform(0.22, 0.9)) if traced else self._drawn(rng, scene)
        return shapes

    def _room(self, rng: np.random.Generator) -> Array:
        room = np.rot90(_pick(rng, self._empty).pixels, int(rng.integers(4)) * (rng.random() < 0.6))
        top, left = (rng.uniform(0, 0.5, 2) * room.shape[:2]).astype(int)
        return cv2.resize(room[top:, left:], (self.side, self.side)).astype(np.float32) / 255

    def vacated_cot(self, rng: np.random.Generator) -> Array:
        """A real cot or incubator, with crumpled bedding where its infant was."""
        index = int(rng.integers(len(self._traced)))
        if index not in self._vacated:
            pixels, mask = (
                cv2.resize(each, (self.side,) * 2)
                for each in (self._traced[index].pixels, _mask(self._traced[index]))
            )
            hole = cv2.blur(cv2.dilate(mask, np.ones((self.side // 12,) * 2)), (7, 7))[..., None]
            # Inpainting by normalised convolution.
            weight = (1 - hole) ** 4 + 1e-6
            near, amount = (
                cv2.blur(cv2.blur(each, (71, 71)), (71, 71))
                for each in (pixels * weight + 2e-4, weight + 1e-6)
            )
            filled = pixels + hole * (near / amount[..., None] - pixels)
            self._vacated[index] = np.clip(filled, 0, 255).astype(np.uint8), (255 * hole).astype(np.uint8)
        filled, hole = (each.astype(np.float32) / 255 for each in self._vacated[index])
        scene = filled * (1 + hole * (ward.crumpled(rng, self.side) - 1))
        return np.ascontiguousarray(np.rot90(scene, int(rng.integers(4))), np.float32)

    def _paste_distractor(self, rng: np.random.Generator, scene: Array) -> None:
        """A hard negative: an infant's outline filled with another texture, so that pasted edges are no cue."""
        picture, share = _pick(rng, self._traced), rng.uniform(0.25, 0.9)
        texture = (
            self._room(rng)
            if rng.random() < 0.5
            else cloth(rng, self.side, self.side) * ward.crumpled(rng, self.side)
        )
        pixels = cv2.resize(np.clip(255 * texture, 0, 255).astype(np.uint8), picture.pixels.shape[1::-1])
        _blend(
            rng,
            scene,
            pixels,
            _mask(picture),
            self._placed(rng, picture.shapes[0], self._random_centre(rng, share), share),
            [],
        )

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

    def _placed(self, rng: np.random.Generator, shape: Shape, spot: Array, share: float) -> Array:
        middle = (shape.outline.min(0) + shape.outline.max(0)) / 2
        scale = share * self.side / max(8, np.ptp(shape.outline, axis=0).max())
        matrix = cv2.getRotationMatrix2D(middle.tolist(), rng.uniform(0, 360), scale)
        matrix[:, 2] += spot - middle
        return matrix

    def _drawn(self, rng: np.random.Generator, scene: Array) -> list[Shape]:
        sprite = figures.draw_infant(rng, 144, rng.random(), figures.DRESSES[rng.integers(4)])
        matrix = self._random_placement(rng, 144, rng.uniform(0.3, 1.0))
        rows, columns = np.nonzero(figures.composite(scene, sprite, matrix)[..., figures.ALPHA] > 0.5)
        if rng.random() < 0.25:
            hidden = rng.random() < 0.3
            figures.composite(
                scene, figures.draw_blanket(rng, 144, 0 if hidden else rng.uniform(0.3, 0.6)), matrix
            )
            if hidden:
                return []
        return [Shape(INFANT, np.stack([columns, rows], 1).astype(float))]

    def _drawn_hand(self, rng: np.random.Generator, scene: Array) -> list[Shape]:
        sprite = figures.draw_arm(rng, 256, rng.random(), rng.random() < 0.4, rng.random() < 0.2)
        matrix = figures.placement(
            256, self._random_centre(rng, 0.3), self.side * rng.uniform(1.1, 2), rng.uniform(0, 360)
        )
        figures.composite(scene, sprite, matrix)
        return [Shape(HAND, _transformed(figures.HAND_IN_ARM * 256, matrix))]

    def _random_centre(self, rng: np.random.Generator, share: float) -> Array:
        return self.side * (0.5 + rng.uniform(-0.5, 0.5, 2) * max(0.1, 1 - share))

    def _random_placement(self, rng: np.random.Generator, side: int, share: float) -> Array:
        return figures.placement(
            side, self._random_centre(rng, share), share * self.side, rng.uniform(0, 360)
        )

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


def _transformed(points: Array, matrix: Array) -> Array:
    return points @ matrix[:, :2].T + matrix[:, 2]


def _blend(
    rng: np.random.Generator, scene: Array, pixels: Array, mask: Array, matrix: Array, shapes: list[Shape]
) -> list[Shape]:
    colours = pixels.astype(np.float32) / 255
    if rng.random() < 0.22:
        # The photos are mostly of light skin.
        colours = darkened(colours, skin_coloured(pixels), rng.uniform(0.4, 1))
    if (scale := np.hypot(*matrix[0, :2])) < 0.7:
        colours = cv2.GaussianBlur(colours, (0, 0), 0.35 / scale)
    size = scene.shape[1::-1]
    scene += cv2.warpAffine(mask, matrix, size)[..., None] * (cv2.warpAffine(colours, matrix, size) - scene)
    return [Shape(shape.label, _transformed(shape.outline, matrix)) for shape in shapes]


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


def _mask(picture: Picture) -> Array:
    mask = np.zeros(picture.pixels.shape[:2], np.float32)
    cv2.fillPoly(mask, [picture.shapes[0].outline.astype(np.int32)], 1)
    return cv2.blur(mask, (3, 3))


def _wrist(hand: Picture) -> Array:
    """The outline's points nearest the picture's edge, from which the arm reaches in."""
    points, size = hand.shapes[0].outline, np.array(hand.pixels.shape[1::-1])
    margins = np.minimum(points, size - points).min(1)
    return points[margins <= margins.min() + 0.04 * size.max()].mean(0)


def _is_on_an_arm(hand: Picture) -> bool:
    """An empty glove lies in the middle of its picture, and looks much like a nappy."""
    if not hand.traced:
        return False
    size, mask = np.array(hand.pixels.shape[1::-1]), _mask(hand) > 0.5
    reaches_edge = np.minimum(hand.shapes[0].outline, size - hand.shapes[0].outline).min() < 0.02 * size.max()
    return bool(0.02 < mask.mean() < 0.5 and (reaches_edge or skin_coloured(hand.pixels)[mask].mean() > 0.6))
