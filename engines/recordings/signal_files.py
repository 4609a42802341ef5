"""EDF, BDF and WFDB records: evenly sampled channels, each with a label that serves as its heading."""

import logging
import math
import warnings
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.recordings.extra import library
from engines.recordings.table import Table, check_size

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Channel:
    label: str
    sample_hz: float
    count: int
    read: Callable[
        [int, int], Array
    ]  # The samples from one number up to another; NaN where there was no reading.


@dataclass(frozen=True)
class SignalFile(Table):
    """As a table it has a time and the channels' headings, and no rows: `Channel.read` gives the values."""

    channels: tuple[Channel, ...] = ()
    start: str | None = None  # The clock time of the first sample, if the record states it.

    def rows(self, whole_blocks: Container[int] | None = None) -> Iterator[tuple[int, list[str]]]:
        labels = (
            each.label if each.label[:1].isalpha() else f"channel {each.label}" for each in self.channels
        )
        yield 1, ["time_s", *labels]


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        except InputError:
            raise
        except FileNotFoundError as error:
            raise InputError(
                f"{path} needs {error.filename}, which is missing. Copy the whole record."
            ) from None
        except Exception as error:  # Their errors have no common base.
            raise InputError(f"{path} cannot be read as {kind} ({error}). Export it again.") from None
    for each in warned:
        if each.category is UserWarning:
            log.warning("%s: %s", path, each.message)


def read_edf(path: Path, is_bdf: bool = False) -> SignalFile:
    edfio = library("edfio", path)

    def read(signal: Any, first: int, last: int) -> Array:
        with _reading(path, "EDF"):
            values = np.array(
                signal.get_data_slice(first / signal.sampling_frequency, last / signal.sampling_frequency)
            )
            # The scale seldom has a step on a whole number, and a rate of 0 must stay 0.
            step = abs(
                (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
            )
            return np.where(np.abs(values) < 0.51 * step, 0, values)

    with _reading(path, "EDF"):
        record = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        if record.reserved.endswith("+D") and not record.is_continuous:
            raise InputError(
                f"{path} has breaks in its time (EDF+D). Export the video's part as a continuous file."
            )
        start = str(record.starttime)
        with suppress(ValueError):  # An anonymised file has no date.
            start = f"{record.startdate} {start}"
        channels = tuple(
            Channel(
                each.label,
                each.sampling_frequency,
                each.samples_per_data_record * record.num_data_records,
                partial(read, each),
            )
            for each in record.signals
        )
    return SignalFile(path, "", channels=channels, start=start)


def read_wfdb(path: Path) -> SignalFile:
    """`path` is the header. A record of several segments is read as one."""
    wfdb, name = library("wfdb", path), str(path.absolute().with_suffix(""))

    def read(label: str, per_frame: int, first: int, last: int) -> Array:
        with _reading(path, "WFDB"):
            frames = {"sampfrom": first // per_frame, "sampto": math.ceil(last / per_frame)}
            record = wfdb.rdrecord(name, channel_names=[label], smooth_frames=per_frame == 1, **frames)
            values = record.p_signal if per_frame == 1 else record.e_p_signal[0]
            if values is None:  # No segment of this stretch has the channel.
                return np.full(last - first, np.nan)
            return np.ravel(values)[first % per_frame :][: last - first]

    with _reading(path, "WFDB"):
        header = wfdb.rdheader(name, rd_segments=True)
        parts = [each for each in getattr(header, "segments", [header]) if each is not None]
        files = {path.parent / each for part in parts for each in part.file_name or () if each != "~"}
        check_size(path, sum(each.stat().st_size for each in files))
        count = header.sig_len or wfdb.rdrecord(name, channels=[0]).sig_len
        channels = tuple(
            Channel(label, header.fs * per_frame, count * per_frame, partial(read, label, per_frame))
            for label, per_frame in zip(parts[0].sig_name, parts[0].samps_per_frame, strict=True)
        )
        start = header.base_time and f"{header.base_date or ''} {header.base_time}".strip()
    return SignalFile(path, "", channels=channels, start=start)
