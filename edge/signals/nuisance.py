"""Bounded nuisance regression: removing a known disturbance from many traces, up to a physical limit.

Least squares ignores scale: a head that nods by a hundredth of a pixel with each beat would take the whole
pulse with it. So each trace's coefficient is clipped to `max_gain`.
"""

from dataclasses import dataclass

import numpy as np

from edge.signals.arrays import Array, time_mean


@dataclass(frozen=True)
class Nuisance:
    """The principal components of a disturbance within one window."""

    basis: Array  # `[time, n]`: orthonormal, and filtered as the extractor will filter the traces.
    regressors: Array  # The same, unfiltered.
    magnitudes: Array  # The singular values, in the disturbance's own unit.
    projection: Array  # `[n, time]`: from unfiltered traces to their regression coefficients.

    @classmethod
    def of(cls, regressors: Array, band: Array, least: float = 0) -> "Nuisance":
        """`band` is the filter's matrix. Components whose amplitude is under `least` are left out."""
        centred = (regressors - time_mean(regressors)).astype(np.float32)
        basis, magnitudes, loadings = np.linalg.svd(band @ centred, full_matrices=False)
        kept = magnitudes > max(least * len(basis) ** 0.5, 1e-3 * magnitudes[0], 1e-12)
        basis = basis[:, kept]
        return cls(basis, centred @ loadings[kept].T / magnitudes[kept], magnitudes[kept], basis.T @ band)

    def only(self, kept: Array) -> "Nuisance":
        return Nuisance(
            self.basis[:, kept], self.regressors[:, kept], self.magnitudes[kept], self.projection[kept]
        )

    def removed_from(self, traces: Array, max_gain: Array | float) -> Array:
        """`max_gain` is the most that one unit of the disturbance can change each of the `[time, traces]`."""
        if not len(self.magnitudes):
            return traces
        bound = self.magnitudes[:, None] * max_gain
        coefficients = self.projection @ (traces - traces[0])
        return traces - self.regressors @ np.minimum(bound, np.maximum(-bound, coefficients))

    def coherence(self, beat: Array) -> float:
        """The share of a pulse's power, given as an analytic signal, that the disturbance explains: from 0 to 1."""
        along = beat.conj() @ self.basis
        return min(1.0, 2 * float(np.vdot(along, along).real / (np.vdot(beat, beat).real + 1e-12)))


def with_quadratic_terms(path: Array) -> Array:
    """A path `[time, 2]` and its quadratic terms, at the path's scale: an edge also blurs twice in each cycle."""
    centred = path - time_mean(path)
    unit = centred / (np.sqrt(time_mean(centred * centred).sum()) + 1e-9)
    return np.hstack([centred, centred * unit, centred[:, :1] * unit[:, 1:]])
