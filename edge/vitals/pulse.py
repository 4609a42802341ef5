"""The heart's path through the core: skin, wave, estimate, origin, verdict."""

from dataclasses import dataclass

import numpy as np

from edge.pictures.box import Box
from edge.scene.intrusion import Intrusion
from edge.scene.skin import FAINT, Patch, Search, Skin, tightened
from edge.scene.view import View
from edge.signals import spectrum
from edge.signals.arrays import Array, share
from edge.vitals.estimate import Estimate, Estimator
from edge.vitals.judge import Judge
from edge.vitals.listener import Listener, Networks
from edge.vitals.loss import PulseLoss
from edge.vitals.origin import Origin, Origins
from edge.vitals.reading import Rate

_BESIDE_HANDS_S = 10
"""With no pulse beside what seems a hand, that is listened to in turns of this length: it may be the infant itself."""


@dataclass(frozen=True)
class Heartbeat:
    """One second's finding. Without a `patch`, nothing could be listened to."""

    rate: Rate | None = None
    patch: Patch | None = None
    skin: Box | None = None
    wave: Array | None = None  # To show, trusted or not.
    beat: Array | None = (
        None  # As a complex wave, if it is the infant's heart, though its rate may be in doubt.
    )
    origin: Origin = Origin.UNKNOWN
    lost_for_s: int = 0


class Pulse:
    """`intrusion` is None where there are no carers to tell apart."""

    def __init__(self, networks: Networks, intrusion: Intrusion | None) -> None:
        self._networks, self._intrusion = networks, intrusion
        self._skin, self._loss, self._origins = Skin(), PulseLoss(), Origins(intrusion)
        self._estimator, self._judge = Estimator(networks.rateprobest), Judge()
        self._unproven_s = 0

    def follow(self, view: View) -> Box | None:
        """Once a second, before all else. Returns the skin that is being measured, if any is known to pulse."""
        self._skin.follow(view)
        return (self._loss.region or self._skin.region) if self._skin.proof.stands else None

    def skip(self) -> Heartbeat:
        """A second passes in which nothing can be measured."""
        self._estimator.skip()
        self._judge.skip()
        self._loss.skip()
        self._origins.skip()
        return Heartbeat()

    def measure(self, view: View, has_lived: bool) -> Heartbeat:
        """`has_lived`: the place has already shown a breath, or a pulse that was the infant's."""
        listener = self._networks.grey if view.is_grey else self._networks.colour
        search = Search(view, listener.finder.extract, self._barred(view))
        if (patch := self._skin.choose(search)) is None:
            return self.skip()
        skin, estimate = self._estimate(view, listener, patch)
        lost_for_s = self._loss.lost_for_s(view, patch, estimate.beat)
        # Another extractor's rate counts only if CellNet hears it too.
        heard = listener.extractor is listener.finder or spectrum.holds(patch.wave, estimate.rate_bpm)
        is_there = self._skin.proof.stands and not (lost_for_s or self._loss.is_going or patch.was_replaced)
        origin = Origin.UNKNOWN
        if heard and is_there:
            origin = self._origins.of(search, patch, estimate, has_lived, self._loss.is_usual)
        rate = self._judge(
            estimate if origin is Origin.INFANT else None, listener.calibration, listener.limits
        )
        if rate:
            self._served(view, patch, estimate)
        elif origin is Origin.CARER:
            self._skin, self._unproven_s = Skin(), 0
        beat = estimate.beat if origin is Origin.INFANT and patch.loudness > FAINT else None
        return Heartbeat(rate, patch, skin, self._networks.filtered(estimate.wave), beat, origin, lost_for_s)

    def _barred(self, view: View) -> Array:
        self._unproven_s += not self._skin.proof.stands
        under_hands_too = self._unproven_s // _BESIDE_HANDS_S % 2 == 1
        barred = np.zeros_like(view.hands.cells) if under_hands_too else view.hands.cells.copy()
        for other in view.others:
            barred[other.slices] = True
        return barred

    def _estimate(self, view: View, listener: Listener, patch: Patch) -> tuple[Box, Estimate]:
        skin, wave, extractor = patch.region, patch.wave, listener.extractor
        if extractor is not listener.finder:
            skin = tightened(patch, view)
            wave = extractor.extract(view.cells(skin, extractor.side, extractor.side))
        # The evidence is always of the unfiltered wave: a filter makes noise look like a pulse too.
        return skin, self._estimator(wave, patch.cells, self._networks.own_rate)

    def _served(self, view: View, patch: Patch, estimate: Estimate) -> None:
        self._skin.proof.renew(estimate.rate_bpm)
        self._loss.learn(view, patch, estimate.beat)
        if share(view.hands.cells[patch.region.slices]) <= 0.05:
            self._unproven_s = 0
        elif self._intrusion and share(self._intrusion.cells[patch.region.slices]) > 0.7:
            self._intrusion.acquit()
