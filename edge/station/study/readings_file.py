"""A stay's `readings.csv`. A repeated export adds to it, and so keeps the seconds that the station no longer has."""

import csv
import logging
import math
import re
from collections.abc import Iterator
from datetime import tzinfo
from itertools import chain, islice
from pathlib import Path

from edge.files.text import unescape_formula
from edge.files.writing import replacing
from edge.reporting.errors import InputError
from edge.station.storage.history import History
from edge.station.study.reading import seconds_of
from edge.station.web.exports import as_csv
from edge.ward.messages import format_time, parse_time

log = logging.getLogger(__name__)

_TIME = re.compile(r',"(\d{4}-\d\d-\d\dT[\d:.]{12}Z)",')
_NEVER_S = 1e11
_RESOLUTION_S, _SAME_SECOND_S = 0.001, 0.5


def write_readings(history: History, stay: str, path: Path, zone: tzinfo | None, may_extend: bool) -> int:
    """Returns its rows. Without `may_extend`, every second that the station still has is written anew."""
    from_s = history.seconds.first_s(stay, 0, math.inf) or _NEVER_S
    heading, expired, recent, last = next(as_csv(("", ""), iter(()), zone)), 0, 0, ""
    first = format_time(from_s)
    for last, _ in _rows(path, heading):
        expired, recent = expired + (last < first), recent + (last >= first)
    if not expired and (history.hours.first_s(stay) or math.inf) < from_s - 3600:
        log.warning("%s lacks its first seconds, which had expired. Raise station.retention_hours.", path)
    # Backfill, an undo or a restore changes the count, and the rows are then written anew.
    end_s = parse_time(last) + _RESOLUTION_S if last else 0
    extends = may_extend and last and history.seconds.count(stay, 0, end_s) == recent
    if extends and history.seconds.first_s(stay, end_s, math.inf) is None:
        return expired + recent
    seconds = seconds_of(history, stay, end_s if extends else from_s, math.inf)
    blocks = islice(as_csv(("", ""), seconds, zone, stay, history.stays.facts(stay).study_code), 1, None)
    earlier, count = _rows(path, heading), 0
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.write(heading)
        kept = (line for _, line in islice(earlier, expired + recent if extends else expired))
        for some in chain(kept, blocks if extends or not recent else _merged(history, stay, earlier, blocks)):
            file.write(some)
            count += some.count("\n")
    return count


def _merged(
    history: History, stay: str, earlier: Iterator[tuple[str, str]], blocks: Iterator[str]
) -> Iterator[str]:
    """The station's rows, and the exported ones that it has lost, as by a restore."""
    row = next(earlier, None)
    for line in chain((each for block in blocks for each in block.splitlines(keepends=True)), [""]):
        time_s = parse_time(match[1]) if (match := _TIME.search(line)) else math.inf
        while row and (row_s := parse_time(row[0])) < time_s + _SAME_SECOND_S:
            if row_s <= time_s - _SAME_SECOND_S and not _was_refiled(history, stay, row[1], row_s):
                yield row[1]
            row = next(earlier, None)
        yield line


def _was_refiled(history: History, stay: str, line: str, time_s: float) -> bool:
    """Whether an undo has given that second to another stay."""
    ward, bed, *_ = next(csv.reader([line]))
    placement = history.stays.placement_at((unescape_formula(ward), unescape_formula(bed)), time_s)
    return placement.stay != stay and placement.change.cause == "undone"


def _rows(path: Path, heading: str) -> Iterator[tuple[str, str]]:
    """Each line of an earlier export, after its time."""
    if not path.exists():
        return
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        for line in file if file.readline() == heading else [""]:
            if (match := _TIME.search(line)) is None:
                raise InputError(
                    f"{path} has been edited, and would be overwritten. Move it away, and export again."
                )
            yield match[1], line
