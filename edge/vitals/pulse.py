"""The heart's path through the core: skin, extractor, filter, rate and judge."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.arrays import Array
from edge.box import Box
from edge.inference.network import Backend, InferenceError, shipped
from edge.scene.history import History
from edge.scene.lamp import Flicker
from edge.scene.skin import SkinFinder
from edge.vitals import extractor, filters, spectrum
from edge.vitals.borrowed import Credit, follows_lamp, follows_movement, is_lent_by_light
from edge.vitals.calibration import load_calibration
from edge.vitals.estimators import ESTIMATORS
from edge.vitals.judge import ALONE, SECONDED, Estimate, Estimator, Judge
from edge.vitals.reading import Rate
from edge.vitals.window import SAMPLE_HZ, standardised

_SUDDEN_CHANGE = 0.13
"""Of the cells' level, in a tenth of a second. A moving head stays under it."""


@dataclass(frozen=True)
class Heard:
    """One window's measurement, before it is judged."""

    skin: Box
    cells: Array
    wave: Array
    estimate: Estimate
    disputed: bool  # CellNet does not hear this rate, or hears it only in the light.


def rate_model(extractor_model: Path | None) -> Path:
    """A fine-tuned extractor brings its own RateProbEst."""
    own = extractor_model and extractor_model.with_suffix(".rate.onnx")
    return own if own and own.exists() else shipped("rateprobest")


def _is_gone(cells: Array) -> bool:
    """Something else took the skin's place in the last 4 s, though the window still holds its pulse."""
    last = cells.reshape(len(cells), -1)[-4 * SAMPLE_HZ :]
    return bool(np.abs(last[2:] - last[:-2]).mean(1).max() > _SUDDEN_CHANGE * last[0].mean())


class Pulse:
    def __init__(self, backend: Backend, extractor_name: str, filter_name: str, rate_name: str) -> None:
        self._extractor = extractor.load_extractor(extractor_name, backend)
        # CellNet finds the skin for every method, so that they are compared on the same cells.
        tuned = (
            self._extractor.model and backend.load(self._extractor.model).metadata.get("network") == "cellnet"
        )
        self._finder = self._extractor if tuned else extractor.load_extractor(extractor.DEFAULT, backend)
        self._filter = filters.load_filter(filter_name, backend) if filter_name != "none" else None
        self._rate = ESTIMATORS[rate_name]
        self._estimator = Estimator(backend.load(rate_model(self._extractor.model)))
        self._judge = Judge(load_calibration(self._extractor.model), ALONE if tuned else SECONDED)
        self._credit = Credit()

    def watch(self, history: History) -> None:
        self._history = history
        self._skin = SkinFinder(history, self._finder.extract)
        self._credit = Credit()

    def hear(self, infant: Box, avoid: Sequence[Box], flicker: Flicker | None) -> Heard:
        skin, cells, wave = patch = self._skin(infant, avoid, flicker)
        if self._extractor is not self._finder:
            skin = self._skin.tightened(patch)
            fine = self._history.cut(skin, self._extractor.side, self._extractor.side)
            wave = self._extractor.extract(flicker.removed_from(fine) if flicker else fine)
        # The evidence is always of the unfiltered wave: a filter makes noise look like a pulse too.
        estimate = self._estimator(wave, cells, self._choose if self._filter or self._rate else None)
        disputed = self._extractor is not self._finder and not spectrum.holds(patch.wave, estimate.rate_bpm)
        if flicker and not disputed:
            disputed = is_lent_by_light(patch.wave, cells, flicker, self._finder.extract)
        return Heard(skin, cells, self._filtered(estimate.wave), estimate, disputed)

    def judge(
        self,
        heard: Heard | None,
        flicker: Flicker | None = None,
        movement: Array | None = None,
        foreign: bool = False,
    ) -> Rate | None:
        """Once a second, with None when nothing was measured."""
        if heard is None:
            self._estimator.skip()
            self._credit.update(None)
            return self._judge(None)
        estimate = heard.estimate
        in_step = follows_movement(estimate.beat, heard.cells, movement)
        own = self._skin.is_proven and not (foreign or heard.disputed or _is_gone(heard.cells))
        genuine = own and (not in_step or self._credit.covers(estimate.rate_bpm))
        if genuine and flicker:
            lit = self._history.cut(heard.skin, *heard.cells.shape[1:3])
            genuine = not follows_lamp(estimate.beat, estimate.rate_bpm, lit, flicker)
        if rate := self._judge(estimate if genuine else None):
            self._skin.served(rate.value)
        self._credit.update(rate.value if rate and not in_step else None)
        return rate

    def _filtered(self, wave: Array) -> Array:
        shown = wave if self._filter is None else standardised(self._filter(wave))
        if not np.isfinite(shown).all():
            raise InferenceError("The filter gave numbers that are not finite.")
        return shown

    def _choose(self, wave: Array, tracked_bpm: float) -> float:
        shown = self._filtered(wave)
        return self._rate(shown) if self._rate else spectrum.follow(shown, tracked_bpm)[0]
