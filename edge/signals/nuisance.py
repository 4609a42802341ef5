"""Taking a known disturbance out of many traces at once, but no more of it than it can have put in.

Plain regression knows no scale: a head that nods by a hundredth of a pixel with each beat would take the whole
pulse with it. So each trace gives up no more than its `reach`.
"""

from dataclasses import dataclass

import numpy as np

from edge.signals.arrays import Array, over_time


@dataclass(frozen=True)
class Nuisance:
    """The independent ways in which something disturbed a window."""

    shapes: Array  # `[time, n]`: filtered as the traces will be heard, and orthonormal.
    courses: Array  # The same unfiltered, as the traces hold them.
    sizes: Array  # How much of each shape there was, in the disturbance's own unit.
    hearing: Array  # `[n, time]`: from unfiltered traces to how much of each shape they hold.

    @classmethod
    def of(cls, courses: Array, band: Array, least: float = 0) -> "Nuisance":
        """`band` is the filter's matrix. Shapes whose amplitude is under `least` are left out."""
        centred = (courses - over_time(courses)).astype(np.float32)
        shapes, sizes, mixes = np.linalg.svd(band @ centred, full_matrices=False)
        kept = sizes > max(least * len(shapes) ** 0.5, 1e-3 * sizes[0], 1e-12)
        shapes = shapes[:, kept]
        return cls(shapes, centred @ mixes[kept].T / sizes[kept], sizes[kept], shapes.T @ band)

    def only(self, kept: Array) -> "Nuisance":
        return Nuisance(self.shapes[:, kept], self.courses[:, kept], self.sizes[kept], self.hearing[kept])

    def removed_from(self, traces: Array, reach: Array | float) -> Array:
        """`reach` is the most that one unit of the disturbance can change each of the `[time, traces]`."""
        if not len(self.sizes):
            return traces
        most = self.sizes[:, None] * reach
        held = self.hearing @ (traces - traces[0])
        return traces - self.courses @ np.minimum(most, np.maximum(-most, held))

    def share_of(self, beat: Array) -> float:
        """How much of a beat, given as a complex wave, keeps time with the disturbance: from 0 to 1."""
        along = beat.conj() @ self.shapes
        return min(1.0, 2 * float(np.vdot(along, along).real / (np.vdot(beat, beat).real + 1e-12)))


def with_squares(path: Array) -> Array:
    """A path `[time, 2]` and its second powers, in the path's own size: an edge also blurs twice in each swing."""
    centred = path - over_time(path)
    unit = centred / (np.sqrt(over_time(centred * centred).sum()) + 1e-9)
    return np.hstack([centred, centred * unit, centred[:, :1] * unit[:, 1:]])
