"""Spatial filters: one wave `[batch, 1, samples]` from paths `[batch, traces, samples]`.

A mix `[batch, traces, 1]` holds a filter's weights.
"""

from torch import Tensor

from engines.networks.flow_traces import SAMPLES, unit_power


def weighted_sum(mix: Tensor, paths: Tensor) -> Tensor:
    return mix.transpose(1, 2) @ paths


def loadings_on(paths: Tensor, waves: Tensor) -> Tensor:
    return (waves @ paths.transpose(1, 2)).transpose(1, 2)


def matched_filter(pattern: Tensor, precision: Tensor) -> Tensor:
    """The mix with unit gain for a reference breath. It is zero without a reference."""
    mix = pattern * precision
    return mix / ((mix * pattern).sum(1, keepdim=True) + 1e-4)


def principal_component(
    paths: Tensor, weights: Tensor, wave: Tensor, iterations: int, orthogonal_to: Tensor | None = None
) -> Tensor:
    """The weighted principal component, by power iteration."""
    wave = orthogonalised(wave, orthogonal_to)
    for _ in range(iterations):
        wave = orthogonalised(weighted_sum(weights * loadings_on(paths, wave), paths), orthogonal_to)
    return unit_power(wave)


def orthogonalised(wave: Tensor, other: Tensor | None) -> Tensor:
    """Less its projection on `other`, which has unit power."""
    return wave if other is None else wave - (wave @ other.transpose(1, 2) / SAMPLES) * other


def residual_component(
    paths: Tensor, pattern: Tensor, precision: Tensor, mix: Tensor, wave: Tensor
) -> Tensor:
    """The strongest wave on the chest that does not have the reference's pattern."""
    for _ in range(2):
        loadings = loadings_on(paths, wave)
        wave = unit_power(
            weighted_sum(precision * (loadings - pattern * (mix * loadings).sum(1, keepdim=True)), paths)
        )
    return wave
