"""Simulated clips on disk, and the augmented windows that training draws from them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tqdm import tqdm

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.signals.window import HIGHEST_BPM, LOWEST_BPM, SAMPLE_HZ, SAMPLES
from edge.simulator.cells import CLIP_SAMPLES, SIDE, Clip, log_uniform, simulate_clip
from engines.data.compressed import VIEWS, compressed_clips
from engines.data.pictures import Picture

SHARD_CLIPS = 150
_NOISE_MIXING_PROBABILITY = 0.4
"""Of the windows. Encoded clips are costly to make, and a network overfits a few thousand without this."""
_LUMA = np.array([[0.299], [0.587], [0.114]], np.float32)
# Half precision holds a change from the mean well, though not the level itself.
_RECORD = np.dtype(
    [
        ("version", "u1"),
        ("level", "f4", (SIDE, SIDE, 3)),
        ("change", "f2", (CLIP_SAMPLES, SIDE, SIDE, 3)),
        ("beats", "f4", CLIP_SAMPLES),
    ],
    align=True,
)


@dataclass(frozen=True)
class Example:
    cells: Array  # RGB, `[128, rows, columns, 3]`.
    wave: Array | None  # The pulse, peak 1; zeros if there is none; None if only its rate is known.
    rate_bpm: float  # 0 without a pulse.


Examples = Callable[[np.random.Generator], Example]


def write_clips(
    folder: Path, plain: int, compressed: int, photos: list[Picture], seed: int, grey: bool = False
) -> None:
    """Simulate clips into shards. Shards that exist are kept, so a stopped run goes on where it was."""
    folder.mkdir(parents=True, exist_ok=True)
    jobs = [
        (kind, start, min(SHARD_CLIPS, count - start))
        for kind, count in (("grey" if grey else "plain", plain), ("compressed", compressed))
        for start in range(0, count, SHARD_CLIPS)
    ]
    for kind, start, count in tqdm(jobs, "simulate", unit="shard", disable=None):
        path = folder / f"{kind}-{seed}-{start:06d}-{count}.npy"
        if path.exists():
            continue
        rng = np.random.default_rng([seed, start, kind != "compressed"])
        clips: list[Clip] = []
        while len(clips) < count:
            clips += (
                compressed_clips(rng, photos) if kind == "compressed" else [simulate_clip(rng, grey=grey)]
            )
        records = [(1, c.cells.mean(0), 100 * (c.cells - c.cells.mean(0)), c.beats) for c in clips[:count]]
        with path.with_suffix(".partial").open("wb") as file:
            np.save(file, np.array(records, _RECORD))
        path.with_suffix(".partial").replace(path)


class ClipPool:
    """The clips of a folder, mapped into memory."""

    def __init__(self, folder: Path, grey: bool = False) -> None:
        self._grey = grey
        kinds = [sorted(folder.glob(f"{kind}-*.npy")) for kind in ("grey" if grey else "plain", "compressed")]
        self._kinds = [[np.load(path, mmap_mode="r") for path in paths] for paths in kinds if paths]
        self._compressed = self._kinds[-1] if kinds[1] else None
        if not any(len(shard) >= 6 * VIEWS for kind in self._kinds for shard in kind):
            raise InputError(f"{folder} has too few clips. Make them with `nicu-engines simulate {folder}`.")

    def views(self, rng: np.random.Generator, set_aside: bool) -> list[Clip]:
        """A plain clip alone, or all the regions of one compressed video, the whole first.

        One in six is `set_aside`: held out, for scoring a calibration that was fitted on the others.
        """
        kind = self._kinds[rng.integers(len(self._kinds))]
        shard, count = kind[rng.integers(len(kind))], VIEWS if kind is self._compressed else 1
        starts = [start for at, start in enumerate(range(0, len(shard), count)) if (at % 6 == 5) == set_aside]
        if not starts:
            return self.views(rng, set_aside)
        records = shard[rng.choice(starts) :][:count]
        return [
            Clip(
                self._grey_if_wanted(each["level"] + each["change"].astype(np.float32) / 100),
                np.array(each["beats"]),
            )
            for each in records
        ]

    def example(self, rng: np.random.Generator) -> Example:
        record = self._record(rng)
        beats = record["beats"]
        rate_bpm = 60 * SAMPLE_HZ * float(beats[-1] - beats[0]) / (len(beats) - 1)
        at = stretched_positions(rng, len(beats), rate_bpm)
        cells = record["level"] + resampled(record["change"], at) / np.float32(100)
        if self._compressed and rng.random() < _NOISE_MIXING_PROBABILITY:
            cells = cells * (1 + self._noise(rng, self._compressed))
        beats = np.interp(at, np.arange(len(beats)), beats)
        wave = np.cos(2 * np.pi * beats) * (rate_bpm > 0)
        rate_bpm = 60 * SAMPLE_HZ * float(beats[-1] - beats[0]) / (SAMPLES - 1)
        return Example(self._grey_if_wanted(augmented_picture(rng, cells)), wave.astype(np.float32), rate_bpm)

    def _noise(self, rng: np.random.Generator, shards: list[Array]) -> Array | float:
        """Noise augmentation: the relative codec and motion artefacts of a clip with no pulse, scaled down."""
        shard = shards[rng.integers(len(shards))]
        for record in (shard[at] for at in rng.integers(len(shard), size=12)):
            if not record["beats"].any():
                start = rng.integers(CLIP_SAMPLES - SAMPLES + 1)
                change = record["change"][start : start + SAMPLES].astype(np.float32)
                share = np.float32(rng.choice([-1, 1]) * log_uniform(rng, 0.15, 0.9) / 100)
                return change * (share / (record["level"] + np.float32(0.05)))
        return 0.0

    def _grey_if_wanted(self, cells: Array) -> Array:
        return np.repeat(cells @ _LUMA, 3, -1) if self._grey else cells

    def _record(self, rng: np.random.Generator) -> Array:
        shards = self._kinds[rng.integers(len(self._kinds))]
        shard = shards[rng.integers(len(shards))]
        return shard[rng.integers(len(shard))]


@contextmanager
def pool_of(folder: Path | None, clips: int, seed: int, grey: bool = False) -> Iterator[ClipPool]:
    """The clips of a folder; without one, this many fresh ones."""
    with TemporaryDirectory() as scratch:
        if folder is None:
            write_clips(Path(scratch), max(clips, 30), clips // 50, [], seed, grey)
        yield ClipPool(folder or Path(scratch), grey)


def stretched_positions(
    rng: np.random.Generator, length: int, rate_bpm: float, slowest: float = 0.75
) -> Array:
    """Frequency augmentation: where to sample a clip to play it faster or slower, inside the band."""
    fastest = min(1.45, (length - 2) / SAMPLES)
    if rate_bpm:
        slowest, fastest = (
            max(slowest, 0.95 * LOWEST_BPM / rate_bpm),
            min(fastest, 1.02 * HIGHEST_BPM / rate_bpm),
        )
    stretch = slowest < fastest and rng.random() < 0.7
    speed = log_uniform(rng, slowest, fastest) if stretch else 1.0
    start = rng.uniform(0, max(0, length - 1 - speed * SAMPLES))
    return (start if stretch else int(start)) + speed * np.arange(SAMPLES)


def resampled(values: Array, at: Array) -> Array:
    """Linear interpolation along the first axis."""
    first = int(at[0])
    part = values[first : int(at[-1]) + 2].astype(np.float32)
    weights = np.maximum(0, 1 - np.abs(at[:, None] - first - np.arange(len(part)))).astype(np.float32)
    return np.tensordot(weights, part, 1)


def augmented_picture(rng: np.random.Generator, cells: Array) -> Array:
    """Image augmentation: flips, turns, brightness, contrast and saturation. Hue would corrupt the pulse."""
    saturation, contrast, brightness = rng.uniform(0.8, 1.2), rng.uniform(0.9, 1.05), rng.uniform(0.75, 1.15)
    mixing = brightness * contrast * (saturation * np.eye(3) + (1 - saturation) / 3)
    offset = np.float32(brightness * (1 - contrast) * cells[0].mean())
    cells = (cells.reshape(-1, 3) @ mixing.astype(np.float32)).reshape(cells.shape) + offset
    return np.rot90(np.maximum(cells, 0)[:, :: rng.choice([-1, 1])], int(rng.integers(4)), (1, 2))
