"""Whether there is light enough to see a pulse by."""

from dataclasses import dataclass

import numpy as np

from edge.signals.arrays import median
from edge.vitals.heart.roi.patch import SIDE, fitted
from edge.vitals.monitor import Monitor

_MAX_NOISE_PERCENT = {False: 0.9, True: 0.5}
"""In one cell, by colour and in grey: beyond this, a face's worth of cells no longer shows the usual pulse."""


@dataclass(frozen=True)
class Verdict:
    is_enough: bool
    words: str
    remedy: str = ""

    @property
    def caption(self) -> str:
        return f"Light: {'enough' if self.is_enough else 'NOT enough'}. {self.words.partition(',')[0].rstrip('.')}."


def light_verdict(monitor: Monitor) -> Verdict:
    """Gain can make any picture bright, so this goes by the noise in the middle of the infant's place."""
    if monitor.pipeline is None or (view := monitor.pipeline.scene) is None:
        return Verdict(False, "No picture to judge by.", "Check the camera.")
    more = (
        "Add infrared light, or open the lens."
        if view.is_grey
        else "Add soft light, or use an infrared camera."
    )
    remedy = f"{more} See docs/install.md."
    if view.image_quality.too_dark:
        return Verdict(False, f"Too dark, at {view.image_quality.level:.0%} of full scale.", remedy)
    place = view.place
    region = fitted(
        place._replace(x=place.x + place.width // 2, y=place.y + place.height // 2, width=0, height=0), view
    )
    cells = view.cells(region, SIDE, SIDE)[-40:, ..., 1]
    # Fourth differences hold the noise, and next to nothing of a pulse or a breath.
    percent = 100 * median(np.diff(cells, 4, axis=0).std(0) / 70**0.5 / (cells.mean(0) + 1e-3))
    limit = _MAX_NOISE_PERCENT[view.is_grey]
    words = (
        f"{'Read from brightness alone' if view.is_grey else 'Read in colour'}, at "
        f"{view.image_quality.level:.0%} of full scale, with noise of {percent:.2f}% where {limit:g}% is the most."
    )
    return Verdict(percent <= limit, words, remedy)
