"""All that moves in a scene, each as a displacement field times a time series."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from edge.signals.arrays import Array
from edge.simulator.cells import log_uniform
from edge.simulator.materials import smooth_field
from engines.scenes.backdrop import Backdrop, body_coordinates
from engines.scenes.physiology import Breaths, Heartbeats
from engines.scenes.script import TRUTH_HZ, Script

Term = tuple[Array, Array]
"""A field `[rows, columns, channels]` at a fifth of the frame's size, and the time series that scales it."""
_LIMB_CENTRES = ((0.27, 0.42), (0.73, 0.42), (0.37, 0.86), (0.63, 0.86))
_HEAD_CENTRE = (0.5, 0.18)


class SpatialFields:
    """Makes spatial fields, in body coordinates and in the frame's."""

    def __init__(self, backdrop: Backdrop) -> None:
        self.size = np.array(backdrop.body.shape[::-1])
        self.samples = self.size // 5
        self.coordinates = body_coordinates(backdrop.place, self.size, self.samples)
        self.pixels = body_coordinates(np.eye(2, 3), self.size, self.samples)
        self.body = cv2.resize(backdrop.body, self.samples.tolist(), interpolation=cv2.INTER_AREA)[..., None]
        self.chest, self.place = backdrop.chest, backdrop.place
        self.length_px = float(np.linalg.norm(backdrop.place[:, 1]))

    def gaussian(
        self, centre: Array | tuple[float, float], radii: Array | float, flatness: float = 1
    ) -> Array:
        return np.exp(-((((self.coordinates - centre) / radii) ** 2).sum(-1, keepdims=True) ** flatness))

    def smooth_noise(self, rng: np.random.Generator, across: float, channels: int = 2) -> Array:
        return np.stack(
            [smooth_field(rng, self.samples[1], self.samples[0], across) for _ in range(channels)], -1
        )


@dataclass(frozen=True)
class Motion:
    displacements: list[Term]  # In pixels.
    shading: list[Term]  # A surface that tilts also changes its brightness, by this share.


def draw_motion(
    script: Script,
    fields: SpatialFields,
    breaths: Breaths,
    heart: Heartbeats,
    depth_px: float,
    damping: Array,
) -> Motion:
    """`depth_px` is a usual breath's travel. `damping` is how much of the infant's movement shows."""
    rng = script.rng("shading")
    squirms, postures = _squirms(script, fields, breaths.apnoea_s)
    chest = list(_chest(script, fields, breaths, heart, depth_px, postures))
    infant = [(field, signal * damping) for field, signal in (*chest, *_fidgets(script, fields, depth_px))]
    infant += squirms
    tilt = (
        log_uniform(rng, 0.0005, 0.02) * fields.smooth_noise(rng, rng.uniform(4, 14)) * (rng.random() < 0.7)
    )
    shading = [((field * tilt).sum(-1, keepdims=True), np.tanh(signal / 6) * 6) for field, signal in infant]
    return Motion([*infant, *_surroundings(script, fields, breaths)], shading)


def random_direction(rng: np.random.Generator) -> Array:
    return np.array([np.cos(angle := rng.uniform(0, 2 * np.pi)), np.sin(angle)])


def _chest_field(rng: np.random.Generator, fields: SpatialFields, centre: Array) -> Array:
    """It rises as seen from one side, swells as seen from above, and drags the folds of its cloth."""
    radii = log_uniform(rng, 0.055, 0.26) * np.exp(rng.normal(0, 0.2, 2))
    outwards = (fields.coordinates - centre) / radii @ fields.place[:, :2].T / fields.length_px
    direction = (
        random_direction(rng)
        + rng.choice([0, 0.4, 2]) * outwards
        + rng.choice([0, 0.25, 0.7]) * fields.smooth_noise(rng, 9)
    )
    field = direction * fields.gaussian(centre, radii, rng.uniform(0.8, 2)) * fields.body
    return field / (np.linalg.norm(field, axis=-1).max() + 1e-6)


def _chest(
    script: Script,
    fields: SpatialFields,
    breaths: Breaths,
    heart: Heartbeats,
    depth_px: float,
    postures: list[Array],
) -> Iterator[Term]:
    rng = script.rng("chest")
    first = _chest_field(rng, fields, fields.chest)
    # The abdomen and the rib cage of a preterm infant are often out of phase, and the whole body goes along.
    second = _chest_field(rng, fields, fields.chest + rng.normal(0, (0.04, 0.13))) * rng.choice([0, 0.3, 0.8])
    second += (
        rng.choice([0, 0.05, 0.2])
        * random_direction(rng)
        * fields.gaussian((0.5, 0.5), 0.45, 2)
        * fields.body
    )
    lag = int(
        rng.uniform(0, 0.2) * len(breaths.cycles) * breaths.active.mean() / (np.ptp(breaths.cycles) + 1)
    )
    lagged = np.r_[np.full(lag, breaths.volume[0]), breaths.volume[: len(breaths.volume) - lag]]
    share = np.ones_like(script.time_s)
    for change in postures:
        field = _chest_field(rng, fields, fields.chest + rng.normal(0, 0.12, 2)) * log_uniform(rng, 0.12, 2)
        later = np.prod([1 - each for each in postures if each.argmax() > change.argmax()], 0)
        yield field, depth_px * breaths.volume * change * later
        share = share * (1 - change)
    yield first, depth_px * breaths.volume * share
    yield second, depth_px * lagged * share
    cardiac_field = (
        first if rng.random() < 0.6 else _chest_field(rng, fields, fields.chest + rng.normal(0, 0.07, 2))
    )
    shake = rng.uniform(0.15, 0.55) if "heartbeat-shake" in script else rng.uniform(0, 0.4) ** 2
    yield cardiac_field, depth_px * shake * np.roll(heart.wave, rng.integers(25))
    yield (
        _chest_field(rng, fields, fields.chest),
        depth_px * rng.uniform(0, 0.25) * script.noise(rng, rng.uniform(2, 8)),
    )
    if "bubble-cpap" in script:
        size = depth_px * log_uniform(rng, 0.1, 0.7)
        for field in (first, first[..., ::-1] * (1, -1) * rng.integers(2)):
            yield field, size * script.noise(rng, rng.choice([0.01, 0.01, 0.025]))
    if "oscillator" in script:
        yield (
            first,
            depth_px * log_uniform(rng, 0.3, 2) * np.sin(2 * np.pi * rng.uniform(4.5, 15) * script.time_s),
        )


def _fidget(
    script: Script, rng: np.random.Generator, field: Array, gate: Array, slowest_s: float
) -> Iterator[Term]:
    """Along two axes: at random, or in a rhythm, which is the hardest to tell from a breath."""
    rhythmic, smoothing_s = rng.random() < 0.25, log_uniform(rng, 0.1, slowest_s)
    for axis in np.eye(2):
        signal = script.noise(rng, smoothing_s)
        if rhythmic:
            hertz = log_uniform(rng, 0.3, 2) * np.exp(rng.choice([0, 0.1]) * script.noise(rng, 2))
            signal = 1.4 * np.sin(2 * np.pi * (rng.random() + np.cumsum(hertz) / TRUTH_HZ))
        yield field * axis, signal * gate


def _fidgets(script: Script, fields: SpatialFields, depth_px: float) -> Iterator[Term]:
    for kind in ("limbs", "kicking", "head", "twitch"):
        if kind not in script:
            continue
        rng = script.rng(kind)
        spans = {"kicking": [(-1.0, np.inf)], "twitch": script.episodes(rng, 0.2, 1.8, 25)}
        gate = np.max([script.gate(*each) for each in spans.get(kind, script.episodes(rng, 1.5, 35, 25))], 0)
        size = fields.length_px * log_uniform(rng, 0.004 if kind == "kicking" else 0.0008, 0.022)
        if kind == "head":
            parts = [fields.gaussian(_HEAD_CENTRE, np.array([0.17, 0.19]), 2)]
        elif kind == "twitch":
            parts = [
                fields.gaussian((0.5, 0.52), np.array([0.4, 0.56]), 3)
                * (1 + 0.5 * fields.smooth_noise(rng, 5))
            ]
        else:
            moving = rng.permutation(_LIMB_CENTRES)[: rng.choice([1, 2, 4, 4])]
            parts = [
                fields.gaussian(each + rng.normal(0, 0.03, 2), rng.uniform(0.06, 0.16, 2)) for each in moving
            ]
            if rng.random() < 0.4:  # The trunk rocks with them.
                parts[0] = parts[0] + rng.uniform(0, 0.5) * min(0.3, depth_px / size) * fields.gaussian(
                    (0.5, 0.5), 0.3
                )
        for part in parts:
            yield from _fidget(script, rng, size * part, gate, {"twitch": 0.2, "head": 1.2}.get(kind, 0.5))


def _squirms(script: Script, fields: SpatialFields, apnoea_s: float | None) -> tuple[list[Term], list[Array]]:
    """Each leaves the body where it stopped. A turn also moves the chest: the second list has each turn's ramp."""
    terms, postures = [], []
    for kind, (min_travel, max_travel), (shortest_s, longest_s), mean_gap_s in (
        ("squirm", (0.003, 0.03), (1.5, 8), 50),
        ("turn", (0.025, 0.08), (1.5, 8), 150),
        ("squirm-before-apnoea", (0.004, 0.04), (1.5, 6), 150),
        ("crying", (0.004, 0.05), (10, 70), 150),
    ):
        if kind not in script:
            continue
        rng = script.rng(kind)
        spans = list(script.episodes(rng, shortest_s, longest_s, mean_gap_s))
        if script.rng(f"{kind} first").random() < 0.3 and script.onset_s is None:
            spans = [
                (
                    start_s := min(spans[0][0], rng.uniform(12, 35)),
                    start_s + rng.uniform(shortest_s, longest_s),
                ),
                *spans[1:],
            ]
        if kind == "squirm-before-apnoea" and apnoea_s:
            spans = [((end_s := apnoea_s + rng.uniform(-2, 1.5)) - rng.uniform(shortest_s, longest_s), end_s)]
        elapsed_s = np.cumsum(np.max([script.gate(*each) for each in spans], 0)) / TRUTH_HZ
        body = (
            fields.gaussian((0.5, 0.52), np.array([0.42, 0.58]), 3)
            * fields.length_px
            * log_uniform(rng, min_travel, max_travel)
        )
        for direction in (
            *np.eye(2),
            *(0.5 * fields.smooth_noise(rng, rng.uniform(2, 7)) for _ in range(1 + (kind == "turn"))),
        ):
            path = np.interp(elapsed_s, script.time_s, script.noise(rng, rng.uniform(0.2, 0.8)))
            terms.append((body * direction, (path - path[0]) / 1.4))
        postures += [
            script.gate(start_s, np.inf, end_s - start_s) for start_s, end_s in spans if kind == "turn"
        ]
    return terms, postures


def _surroundings(script: Script, fields: SpatialFields, breaths: Breaths) -> Iterator[Term]:
    rng, everywhere = script.rng("surroundings"), np.ones_like(fields.body)
    rotation = (fields.pixels - fields.size / 2)[..., ::-1] * (1, -1) / fields.size.max()
    if "curtain" in script:  # Or a mobile, a pump, or the infant in the next cot.
        beside = fields.gaussian(
            0.5 + rng.uniform(0.45, 0.8) * random_direction(rng), rng.uniform(0.08, 0.25, 2), 2
        )
        signal = np.sin(2 * np.pi * script.distractor_phase(rng, breaths.cycles)) * script.distractor_gate(
            rng
        )
        yield (
            beside * random_direction(rng) * (1 - fields.gaussian((0.5, 0.5), 0.35, 2)),
            log_uniform(rng, 0.2, 4) * signal,
        )
    if "rocking" in script:  # The mattress, and all that lies on it.
        rocking_rng = script.rng("rocking")
        signal = np.sin(
            2 * np.pi * script.distractor_phase(rocking_rng, breaths.cycles)
        ) * script.distractor_gate(rocking_rng)
        carried = fields.gaussian(
            (0.5, 0.5), rocking_rng.uniform(0.55, 0.9, 2), 4
        ) * fields.body ** rocking_rng.integers(2)
        yield (
            carried * (random_direction(rocking_rng) + rocking_rng.choice([0, 0, 2]) * rotation),
            log_uniform(rocking_rng, 0.05, 1.2) * signal,
        )
    if "sway" in script:
        size, gate = log_uniform(rng, 0.05, 1.5), script.distractor_gate(rng)
        if rng.random() < 0.5:
            rocking = np.sin(2 * np.pi * script.distractor_phase(rng, breaths.cycles))
            yield everywhere * random_direction(rng) + rng.normal(0, 0.3) * rotation, size * rocking * gate
        else:
            for direction in (*np.eye(2), rotation * rng.uniform(0, 0.4)):
                yield everywhere * direction, size * script.noise(rng, rng.uniform(0.15, 0.7)) * gate
    for axis in np.eye(2):
        if "vibration" in script:
            yield (
                everywhere * axis,
                log_uniform(script.rng("vibration"), 0.02, 0.45) * script.noise(rng, 0.01),
            )
        if "bump" in script:
            knocks = script.episodes(script.rng("bump"), 0.1, 0.8, 70)
            moves = [
                rng.normal(0, 6) * script.gate(start_s, np.inf, end_s - start_s) for start_s, end_s in knocks
            ]
            yield everywhere * axis, np.sum(moves, 0)
