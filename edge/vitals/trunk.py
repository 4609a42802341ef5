"""The movement of the infant's blocks in the band of breathing, and the one waveform that the trunk shares."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from edge.pictures.box import Box
from edge.scene.movement import KEPT_SAMPLES, Movement
from edge.signals.arrays import Array, middle, over_time
from edge.signals.nuisance import with_squares
from edge.signals.window import SAMPLE_HZ, detrender

BREATH_HZ = 10
_TAPS = 21
DELAY_S = (_TAPS - 1) / 2 / SAMPLE_HZ
_CAMERA_REACH, _BLUR_REACH = 2.0, 0.1
"""A block can misjudge the camera's shift by the first factor, and be misled by its square up to the second."""
_FIRM_CELLS = 0.004
"""A camera that moves less is firm, and there is nothing to take out."""
_TRUNK_RADIUS = 0.42
"""Of half the box. Limbs and head lie further out."""


@dataclass(frozen=True)
class Paths:
    """Where the blocks of a region have been, at 10 Hz, without the camera and without what is too fast."""

    blocks: Box
    cells: Array  # `[time, 2, blocks]`, to the right and down.
    texture: Array  # `[3, blocks]`
    shaking: Array  # `[blocks]`: the variance of what was too fast, as from an oscillating ventilator.
    camera_cells: float  # How much of the camera's movement was taken out.

    def weighed(self, shifts: Array) -> Array:
        """Shifts `[..., 2, blocks]` as `[..., traces]` in which sensor noise is equally loud."""
        xx, xy, yy = self.texture
        across = np.sqrt(xx)
        u, v = shifts[..., 0, :], shifts[..., 1, :]
        return np.concatenate(
            [across * u + xy / across * v, np.sqrt(np.maximum(yy - xy * xy / xx, 0)) * v], -1
        )

    @property
    def centrality(self) -> Array:
        return _centrality(self.blocks.height, self.blocks.width)


@dataclass(frozen=True)
class Mode:
    """One waveform that blocks share."""

    wave: Array  # Of unit variance.
    pattern: Array  # `[2, blocks]`: how far each block moves with it, in cells.
    depth_cells: float
    clarity: float  # How many times it exceeds what noise gives.
    purity: (
        float  # Its share of all movement where it is strong. A breath is one waveform; a fidget is several.
    )
    centrality: float  # Its size in the middle of the box over that in all of it.
    dominance: float  # Its share of all movement in the box.
    shaking_cells: float  # Where it is strong.


def paths_of(movement: Movement, blocks: Box, samples: int) -> Paths:
    """The last `samples` at 10 Hz, which end DELAY_S ago."""
    steps = min(KEPT_SAMPLES, 2 * samples + _TAPS - 2)
    part = (..., *blocks.slices)
    shifts = movement.shifts[-steps:][part].reshape(steps, -1)
    texture = movement.texture[part].reshape(3, -1)
    camera = np.diff(with_squares(movement.camera[-steps:].cumsum(0)), axis=0, prepend=np.float32(0))
    camera[0] = 0
    swayed = float(np.linalg.norm(_integrator(steps) @ camera[:, :2])) / samples**0.5
    if swayed > _FIRM_CELLS or np.abs(camera).max() > 3 * _FIRM_CELLS:
        for causes, reach in ((camera[:, :2], _CAMERA_REACH), (camera[:, 2:], _BLUR_REACH)):
            shifts = shifts - causes @ np.clip(_fitted(causes, shifts, texture), -reach, reach)
    paths = _integrator(steps) @ shifts
    # From 5 Hz up, a path's fourth difference is 4 to 16 times the path.
    quick = np.diff(shifts[-2 * SAMPLE_HZ :], 3, axis=0) / 10
    shaking = over_time(quick * quick).reshape(2, -1).sum(0)
    return Paths(blocks, paths.reshape(samples, 2, -1), texture, shaking, swayed)


def without_heartbeat(paths: Paths, beat: Array) -> Paths:
    """`beat` is the heart's phase as a unit wave at 20 Hz, and 0 where that is not known."""
    samples = len(paths.cells)
    known = beat[-(2 * samples + _TAPS - 2) :]
    if np.count_nonzero(known) < 3 * SAMPLE_HZ:
        return paths
    parts = [part for each in (known, known * known) for part in (each.real, each.imag)]
    courses, traces = _low_pass(len(known)) @ np.array(parts, np.float32).T, paths.cells.reshape(samples, -1)
    held = _fitted(np.diff(courses, axis=0), np.diff(traces, axis=0), paths.texture, caution=0.01)
    return replace(paths, cells=(traces - courses @ held).reshape(paths.cells.shape))


def _fitted(causes: Array, steps: Array, texture: Array, caution: float = 0.001) -> Array:
    """How much of each cause each trace holds. Loud moments count least, so that no breath or twitch is fitted."""
    firmness, left = np.concatenate([texture[0], texture[2]]), steps
    for _ in range(2):
        loudness = np.convolve((left * left) @ firmness, np.ones(21, np.float32), "same")
        weighted = causes.T / (loudness / (8 * np.sort(loudness)[len(loudness) // 5] + 1e-18) + 1)
        normal = weighted @ causes
        held = np.linalg.solve(
            normal + (caution * normal.trace() + 1e-12) * np.eye(len(normal)), weighted @ steps
        )
        left = steps - causes @ (held := held.astype(np.float32))
    return held


def shared_mode(paths: Paths, trunk: Array) -> Mode:
    """The waveform that most of the `trunk`'s weight shares, read from the blocks where it is least disturbed."""
    samples, _, count = paths.cells.shape
    cells = (in_band(samples) @ paths.cells.reshape(samples, -1)).reshape(samples, 2, count)
    traces = paths.weighed(cells)
    energies = (traces * traces).sum(0)
    noise = float(np.partition(energies, len(energies) // 4)[len(energies) // 4]) + 1e-16
    # Each trace that moves at all gets one vote, however wildly it does.
    units, votes = traces / np.sqrt(energies + 4 * noise), np.tile(trunk, 2)
    wave = units[:, (votes * (units * units).sum(0)).argmax()]
    for turn in range(8):
        fit = wave @ units / (np.sqrt(wave.dot(wave)) + 1e-12)
        wave = units @ (votes * (fit if turn < 5 else fit / (1.03 - fit * fit)))
    wave = wave / (np.sqrt(wave.dot(wave) / samples) + 1e-12)
    pattern = np.tensordot(wave / samples, cells, 1)
    explained = samples * paths.weighed(pattern) ** 2
    left = middle(energies - explained) + 1e-16
    own, whole = (each.reshape(2, count).sum(0) for each in (explained, energies))
    strength = own * trunk + 1e-20
    firmness = paths.texture[0] + paths.texture[2]
    sizes, sure = own / firmness, firmness / (firmness + middle(firmness))
    central = paths.centrality * sure
    moved = np.maximum(whole - 2 * min(left, 2 * noise), own + 1e-20)
    return Mode(
        wave,
        pattern,
        depth_cells=float(np.sqrt(strength @ sizes / strength.sum() / samples)),
        # The largest component of pure noise, by the Marchenko–Pastur law; the band leaves half the samples free.
        clarity=float(np.sqrt(explained.sum() / left) / (1 + np.sqrt(4 * count / samples))),
        purity=float(strength @ (own / moved) / strength.sum()),
        centrality=float(central @ sizes / central.sum() / (sure @ sizes / sure.sum() + 1e-20)),
        dominance=float(own.sum() / moved.sum()),
        shaking_cells=float(np.sqrt(strength @ paths.shaking / strength.sum())),
    )


@cache
def in_band(samples: int) -> Array:
    """Takes out what is slower than about 12 a minute."""
    return detrender(samples, 3000)


@lru_cache(maxsize=16)
def _low_pass(steps: int) -> Array:
    """From 20 Hz to 10: flat to 1.5 Hz, and a thousandth from 4.5."""
    kernel = np.sinc(2 * 2.4 / SAMPLE_HZ * (np.arange(_TAPS) - _TAPS // 2)) * np.kaiser(_TAPS, 6)
    starts = range(steps - _TAPS, -1, -2)[::-1]
    return np.array([np.pad(kernel / kernel.sum(), (at, steps - _TAPS - at)) for at in starts], np.float32)


@lru_cache(maxsize=16)
def _integrator(steps: int) -> Array:
    """From steps to the low-passed path, about its mean."""
    matrix = _low_pass(steps) @ np.tril(np.ones((steps, steps), np.float32))
    return matrix - over_time(matrix)


@lru_cache(maxsize=16)
def _centrality(rows: int, columns: int) -> Array:
    down, across = ((np.arange(count) + 0.5) / count * 2 - 1 for count in (rows, columns))
    return np.exp(-0.5 * (down[:, None] ** 2 + across**2) / _TRUNK_RADIUS**2).ravel().astype(np.float32)
