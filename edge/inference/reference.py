"""Reference outputs, against which a compiled engine is checked before it is used."""

from pathlib import Path

import numpy as np

from edge.signals.arrays import Array


def probe(shape: tuple[int, ...]) -> Array:
    """A fixed test input of realistic amplitude: a sinusoid in noise, or for a detector a textured image."""
    index = np.arange(int(np.prod(shape)), dtype=np.uint64)
    # A hash, not a random generator, whose stream may change with numpy's version.
    noise = (index * index * np.uint64(2654435761) >> np.uint64(7)) % np.uint64(1021) / 510.0 - 1
    noise = noise.reshape(shape)
    if len(shape) == 4:
        rows, columns = np.ogrid[: shape[2], : shape[3]]
        return (0.5 + 0.3 * np.sin(rows / 17) * np.cos(columns / 23) + 0.1 * noise).astype(np.float32)
    time_axis = min(2, len(shape) - 1)
    beat = np.sin(0.7 * np.arange(shape[time_axis])).reshape(-1, *[1] * (len(shape) - 1 - time_axis))
    return ((beat + 0.7 * noise) * (0.1 if len(shape) == 5 else 1)).astype(np.float32)


def disagreement(output: Array, expected: Array) -> float:
    """The maximum error, relative to its row's peak: a detector's scores are far smaller than its boxes."""
    if output.shape != expected.shape or not np.isfinite(output).all():
        return np.inf
    axis = int(np.argmax(expected.shape))
    return float(
        (np.abs(output - expected) / np.maximum(np.abs(expected).max(axis, keepdims=True), 0.5)).max()
    )


def save_reference(model: Path, output: Array) -> None:
    np.save(model.with_suffix(".reference.npy"), output)


def stored_reference(model: Path) -> Array | None:
    try:
        return np.load(model.with_suffix(".reference.npy"))
    except (OSError, ValueError, EOFError):
        return None
