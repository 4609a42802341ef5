"""One scene: its frames, and the truth about them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from edge.pictures.frame import Frame
from edge.signals.arrays import Array
from edge.simulator.cells import log_uniform, random_pulse_colour
from edge.simulator.materials import cloth, smooth_field
from engines.data.ward import crumpled
from engines.scenes.backdrop import body_coordinates, draw_backdrop
from engines.scenes.camera import Camera, capture, draw_camera
from engines.scenes.lighting import draw_lighting
from engines.scenes.motion import SpatialFields, Term, draw_motion
from engines.scenes.physiology import draw_breaths, draw_heartbeats
from engines.scenes.props import Prop, draw_arm, draw_hose
from engines.scenes.script import TRUTH_HZ, Script
from engines.scenes.truth import Truth

_MIN_OSCILLATOR_FPS = 20
"""With fewer frames its shaking aliases, in the camera, into something that no method can tell from breaths."""
_LAMP_COLOURS = np.array([[1, 1, 1]] * 7 + [[1, 0.75, 0.5], [0.8, 0.9, 1], [0.25, 0.5, 1.1]], np.float32)


class Scene:
    def __init__(
        self,
        script: Script,
        photographs: Sequence[Path] = (),
        camera: Camera | None = None,
        depth_px: float | None = None,
    ) -> None:
        """`depth_px` is how far a usual breath moves the chest. What is not given is drawn."""
        self.script, rng = script, script.rng("scene")
        min_fps = _MIN_OSCILLATOR_FPS * ("oscillator" in script)
        self.camera = camera or draw_camera(script.rng("camera"), min_fps=min_fps)
        drawn_px = log_uniform(rng, 0.25, 3) if self.camera.encoders else log_uniform(rng, 0.08, 2)
        self.depth_px = depth_px or drawn_px
        self._backdrop = draw_backdrop(script, self.camera.size, list(photographs))
        fields, breaths = SpatialFields(self._backdrop), draw_breaths(script)
        heart = draw_heartbeats(script, breaths.apnoea_s)
        self.apnoea_s = breaths.apnoea_s
        self._covered, self._away, self._defocus = map(self._spells, ("blanket", "lifted-out", "defocus"))
        self._away = np.maximum(self._away, "empty" in script)
        self._pulse = heart.wave * (1 - self._covered) * (1 - self._away)
        damping = (1 - self._covered * rng.uniform(0, 1)) * (1 - self._away)
        motion = draw_motion(script, fields, breaths, heart, self.depth_px, damping)
        self._displacement = _FieldSum(motion.displacements, 2)
        channels = 1 if self.camera.grey else 3
        self._light = _FieldSum([*motion.shading, *draw_lighting(script, fields, breaths)], channels)
        self._props, handled = list[Prop](), np.zeros(len(script.time_s), bool)
        if "hose" in script:
            self._props.append(draw_hose(script, fields, breaths, self.depth_px))
        if "hands" in script:
            arm, handled = draw_arm(script, fields)
            self._props.append(arm)
        self.truth = Truth(
            breaths.volume, breaths.cycles, breaths.active, heart.beats, self._away < 0.5, handled, TRUTH_HZ
        )

    def frames(self) -> Iterator[Frame]:
        return capture(self.camera, self._pictures(), self.script.rng("sensor"))

    def _spells(self, kind: str) -> Array:
        if kind not in self.script:
            return np.zeros_like(self.script.time_s)
        rng = self.script.rng(kind)
        spans = [(start_s + 8, end_s + 8) for start_s, end_s in self.script.episodes(rng, 15, 60, 100)]
        return np.max([self.script.gate(*each, rng.uniform(0.1, 1.5)) for each in spans], 0)

    def _layers(self) -> tuple[Array, Array, Array, Array]:
        """The infant, the pulse on its skin, and what a blanket and its absence change."""
        rng, backdrop = self.script.rng("layers"), self._backdrop
        (width, height), picture = self.camera.size, backdrop.picture
        coordinates = body_coordinates(backdrop.place, np.array(self.camera.size), np.array(self.camera.size))
        folds = crumpled(rng, max(width, height))[:height, :width]
        skin = backdrop.skin * np.exp(0.25 * smooth_field(rng, height, width, 6))
        if "plain-cloth" in self.script:
            plain = np.exp(
                -((((coordinates - backdrop.chest) / rng.uniform(0.12, 0.35, 2)) ** 2).sum(-1) ** 2)
            )
            smooth = cv2.GaussianBlur(picture, (0, 0), width * rng.uniform(0.01, 0.06))
            picture, skin = picture + plain[..., None] * (smooth - picture), skin * (1 - plain)
        under = np.clip(
            40
            * np.minimum(
                0.42 - np.abs(coordinates[..., :1] - 0.5), coordinates[..., 1:] - rng.choice([0, 0.3])
            ),
            0,
            1,
        )
        depth = log_uniform(rng, 3e-4, 2e-3) if self.camera.grey else log_uniform(rng, 6e-4, 6e-3)
        pulse = -depth * picture * skin[..., None] * random_pulse_colour(rng)
        blanket = under * (cloth(rng, height, width) * folds - picture)
        return picture, pulse, blanket, backdrop.empty - picture

    def _pictures(self) -> Iterator[Array]:
        rng, camera = self.script.rng("optics"), self.camera
        mix = rng.dirichlet([3, 3, 1]).astype(np.float32)
        contrast = np.float32(
            rng.choice([1, rng.uniform(0.35, 1)] if camera.grey else [1, 1, rng.uniform(0.6, 1)])
        )
        blur_px = rng.choice([0.3, 0.3, 0.3, 0.6, rng.uniform(0.6, 1.6)])

        def through_lens(layer: Array) -> Array:
            shown = (layer @ mix if camera.grey else layer).astype(np.float32)
            return cv2.GaussianBlur(shown, (0, 0), blur_px)

        picture, pulse, blanket, absence = (contrast * through_lens(each) for each in self._layers())
        picture += (1 - contrast) * np.float32(rng.uniform(0.35, 0.7))
        props = [
            (each, through_lens(each.colour), cv2.GaussianBlur(each.alpha, (0, 0), blur_px))
            for each in self._props
        ]
        illumination = self._illumination(rng)
        identity = (
            body_coordinates(np.eye(2, 3), np.array(camera.size), np.array(camera.size) // 5) - 0.5
        ).astype(np.float32)
        for at in self._exposures():
            shown = cv2.scaleAdd(pulse, self._pulse[at], picture)
            for layer, share in (
                (blanket, self._covered[at] * (1 - self._away[at])),
                (absence, self._away[at]),
            ):
                shown = cv2.scaleAdd(layer, share, shown) if share else shown
            warp_map = cv2.resize(identity + self._displacement.at(at), camera.size)
            shown = cv2.remap(shown, warp_map, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
            for prop, colour, alpha in props:
                shown = _overlaid(shown, prop, colour, alpha, at) if prop.present[at] else shown
            if self._defocus[at]:
                shown = cv2.blur(shown, (1 + 2 * round(0.025 * camera.size[0] * self._defocus[at]),) * 2)
            yield cv2.multiply(shown, cv2.resize(illumination * np.exp(self._light.at(at)), camera.size))

    def _illumination(self, rng: np.random.Generator) -> Array:
        """A night camera's own lamp lights the middle most."""
        rows, columns, _ = self._light.shape
        x, y = (np.linspace(-1, 1, count) - rng.normal(0, 0.25) for count in (columns, rows))
        vignette = 1 / (1 + rng.uniform(0, 0.4 if self.camera.grey else 0.1) * (x * x + y[:, None] ** 2)) ** 2
        level = rng.uniform(0.8, 1.1) if rng.random() < 0.75 else rng.uniform(0.35, 0.8)
        lamp = 1 if self.camera.grey else _LAMP_COLOURS[rng.integers(len(_LAMP_COLOURS))]
        return (255 * level * vignette[..., None] * lamp).astype(np.float32)

    def _exposures(self) -> Array:
        """Each frame's true time, as an index of `script.time_s`. A stalling camera is late, and catches up."""
        time_s = np.arange(round(self.script.seconds * self.camera.fps)) / self.camera.fps
        if "stalls" in self.script:
            rng = self.script.rng("stalls")
            time_s = time_s + rng.uniform(0, 0.6) * rng.random(len(time_s)) / self.camera.fps
            for start_s, end_s in self.script.episodes(rng, 0.1, 0.5, 6):
                time_s[(time_s > start_s) & (time_s < end_s)] = start_s
        return np.round(time_s * TRUTH_HZ).astype(int)


class _FieldSum:
    """A sum of spatial fields, each times its time series."""

    def __init__(self, terms: list[Term], channels: int) -> None:
        self.shape = (*terms[0][0].shape[:2], channels)
        fields = [field.mean(-1, keepdims=True) if channels == 1 else field for field, _ in terms]
        self._fields = np.array([np.broadcast_to(each, self.shape).ravel() for each in fields], np.float32)
        self._signals = np.array([signal for _, signal in terms], np.float32).T.copy()
        for values in (self._fields, self._signals):  # A Gaussian's far tail is subnormal, and so is slow.
            values[np.abs(values) < 1e-9] = 0

    def at(self, index: int) -> Array:
        return (self._signals[index] @ self._fields).reshape(self.shape)


def _overlaid(picture: Array, prop: Prop, colour: Array, alpha: Array, at: int) -> Array:
    colour, alpha = (cv2.warpAffine(each, prop.poses[at], picture.shape[1::-1]) for each in (colour, alpha))
    if picture.ndim == 2:
        return picture * (1 - alpha) + colour * float(prop.gains[at, 1])
    lit = cv2.transform(colour, np.diag(prop.gains[at]))
    return cv2.add(cv2.multiply(picture, cv2.cvtColor(1 - alpha, cv2.COLOR_GRAY2RGB)), lit)
