"""Drawing one wave `[batch, 1, samples]` from many paths `[batch, traces, samples]`, by a mix `[batch, traces, 1]`."""

from torch import Tensor

from engines.networks.flow_traces import SAMPLES, unit


def mixed(mix: Tensor, paths: Tensor) -> Tensor:
    return mix.transpose(1, 2) @ paths


def loadings_on(paths: Tensor, waves: Tensor) -> Tensor:
    return (waves @ paths.transpose(1, 2)).transpose(1, 2)


def matched_filter(pattern: Tensor, precision: Tensor) -> Tensor:
    """The mix that gives 1 for a usual breath, and nothing without a reference."""
    mix = pattern * precision
    return mix / ((mix * pattern).sum(1, keepdim=True) + 1e-4)


def principal_component(
    paths: Tensor, weights: Tensor, wave: Tensor, turns: int, apart_from: Tensor | None = None
) -> Tensor:
    """The weighted principal component, by power iteration."""
    wave = apart(wave, apart_from)
    for _ in range(turns):
        wave = apart(mixed(weights * loadings_on(paths, wave), paths), apart_from)
    return unit(wave)


def apart(wave: Tensor, other: Tensor | None) -> Tensor:
    """Without its part along another, which has unit power."""
    return wave if other is None else wave - (wave @ other.transpose(1, 2) / SAMPLES) * other


def residual_component(
    paths: Tensor, pattern: Tensor, precision: Tensor, mix: Tensor, wave: Tensor
) -> Tensor:
    """The strongest wave on the chest that does not have the reference's pattern."""
    for _ in range(2):
        loadings = loadings_on(paths, wave)
        wave = unit(mixed(precision * (loadings - pattern * (mix * loadings).sum(1, keepdim=True)), paths))
    return wave
