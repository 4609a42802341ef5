"""ROI proposals: where in the infant's box skin may be.

A dressed infant shows a few per cent of its box, and bedding can have the colour of skin. So skin
is not found by colour, but as neighbouring cells that pulse in phase.
"""

from functools import cache

import cv2
import numpy as np

from edge.pictures.box import Box
from edge.scene.state import SceneState
from edge.signals.arrays import Array
from edge.signals.window import HIGHEST_BPM, LEVEL_OFFSET, LOWEST_BPM, SAMPLE_HZ, SAMPLES, detrending_matrix

_COARSE_CELLS = 400
_SIDES = (3, 5)
_PROPOSALS = 3
_BINS = 47
_HERTZ = np.linspace(LOWEST_BPM, HIGHEST_BPM, _BINS) / 60
_PULSE_SIGNATURE = np.array([[0.4], [1], [0.6]], np.float32)


def proposals(scene: SceneState, avoided: Array) -> list[Box]:
    """In the infant's box and away from the avoided cells, the likeliest first; then the likeliest of all.

    That one is there because what seems a carer's arm may be the infant itself.
    """
    infant = scene.place
    step = max(1.0, (infant.area / _COARSE_CELLS) ** 0.5)
    rows, columns = round(infant.height / step), round(infant.width / step)
    if min(rows, columns) < _SIDES[-1]:
        return []
    spectra = _pulse_spectra(scene.cells(infant, rows, columns))
    near = cv2.dilate(avoided.astype(np.uint8), np.ones((7, 7)))[infant.slices]
    free = cv2.resize(near.astype(np.float32), (columns, rows), interpolation=cv2.INTER_AREA) == 0
    found = _peaks(spectra, free, infant)[:_PROPOSALS]
    return found if free.all() else [*found, _peaks(spectra, np.ones_like(free), infant)[0]]


def _peaks(spectra: Array, free: Array, infant: Box) -> list[Box]:
    (rows, columns), found = free.shape, []
    spectra = (spectra * free.reshape(-1, 1)).reshape(rows, columns, -1)
    for side in _SIDES:
        together = cv2.boxFilter(spectra, -1, (side, side), borderType=cv2.BORDER_CONSTANT)
        power = (together[..., :_BINS] ** 2 + together[..., _BINS:] ** 2).reshape(-1, _BINS)
        # A pulse is a narrow peak, both above its neighbouring rates and above one cell's noise.
        around = power @ _surroundings() + 1.5 / side**2
        scores = (power / around).max(1).reshape(rows, columns)
        scores *= cv2.erode(free.astype(np.uint8), np.ones((side, side)))
        for _ in range(2):
            y, x = np.unravel_index(scores.argmax(), scores.shape)
            left, top = np.clip([x - side // 2, y - side // 2], 0, [columns - side, rows - side])
            across, down = infant.width / columns, infant.height / rows
            edges = (left * across, top * down, (left + side) * across, (top + side) * down)
            inside = Box.between(*map(float, edges))
            found.append((scores[y, x], inside._replace(x=inside.x + infant.x, y=inside.y + infant.y)))
            scores[max(0, y - side) : y + side, max(0, x - side) : x + side] = 0
    return [region for _, region in sorted(found, reverse=True)]


def prominence(cells: Array, rate_bpm: float) -> tuple[float, float]:
    """The coherent power of the cells at a rate: over that of independent noise, and over that at other rates."""
    spectra = _pulse_spectra(cells)
    power = np.abs(spectra[:, :_BINS].sum(0) + 1j * spectra[:, _BINS:].sum(0)) ** 2 / (2 * len(spectra))
    away_bpm = np.abs(60 * _HERTZ - rate_bpm)
    peak = float(power[away_bpm <= 7].max(initial=0))
    return peak, peak / float(power[away_bpm > 14].mean() + 1e-9)


def _pulse_spectra(cells: Array) -> Array:
    """Each cell's spectrum, in the mix of its channels that keeps the pulse's signature and least noise (PBV)."""
    flat = cells.reshape(SAMPLES, -1)
    mean = flat.mean(0)
    spectra = (
        (flat - mean).T @ _fourier_basis() * (100 / (mean[:, None] + np.float32(LEVEL_OFFSET)))
    ).reshape(-1, 3, 2 * _BINS)
    covariance = spectra @ spectra.transpose(0, 2, 1)
    covariance += np.eye(3, dtype=np.float32) * (0.007 * covariance.trace(0, 1, 2)[:, None, None] + 1e-6)
    mixed = (np.linalg.solve(covariance, _PULSE_SIGNATURE[None]).transpose(0, 2, 1) @ spectra)[:, 0]
    return mixed / (np.sqrt((mixed * mixed).mean(1, keepdims=True)) + 1e-9)


@cache
def _fourier_basis() -> Array:
    """Cosines and sines across the band, pre-emphasised because motion and codec noise are strongest at low rates."""
    angles = 2 * np.pi * np.outer(np.arange(SAMPLES) / SAMPLE_HZ, _HERTZ)
    return (
        detrending_matrix() @ np.hstack([np.cos(angles), np.sin(angles)]) * np.tile(_HERTZ, 2) ** 0.4
    ).astype(np.float32)


@cache
def _surroundings() -> Array:
    apart = np.abs(np.arange(_BINS)[:, None] - np.arange(_BINS))
    ring = (apart >= 2) & (apart <= 8)
    return (ring / ring.sum(0)).astype(np.float32)
