"""A stay's `readings.csv`. A repeated export adds to it, and so keeps the seconds that have since expired."""

import logging
import math
import re
from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice
from pathlib import Path

from edge.files.writing import replacing
from edge.reporting.errors import InputError
from edge.station.storage.history import History
from edge.station.study.reading import seconds_of
from edge.station.web.exports import as_csv
from edge.ward.messages import format_time, parse_time

log = logging.getLogger(__name__)

_TIME = re.compile(r',"(\d{4}-\d\d-\d\dT[\d:.]{12}Z)",')
_NEVER_S = 1e11
_RESOLUTION_S = 0.001


def write_readings(history: History, stay: str, path: Path, zone: tzinfo | None, may_extend: bool) -> int:
    """Returns its rows. Without `may_extend`, every second that the station still has is written anew."""
    from_s = history.seconds.first_s(stay, 0, math.inf) or _NEVER_S
    heading, expired, recent, last = next(as_csv(("", ""), iter(()), zone)), 0, 0, ""
    first = format_time(from_s)
    for last, _ in _rows(path, heading):
        expired, recent = expired + (last < first), recent + (last >= first)
    if not expired and (history.hours.first_s(stay) or math.inf) < from_s - 3600:
        log.warning("%s lacks its first seconds, which had expired. Raise station.retention_hours.", path)
    # Backfill or an undo changes the count, and the rows are then written anew.
    if (
        may_extend
        and last
        and history.seconds.count(stay, 0, end_s := parse_time(last) + _RESOLUTION_S) == recent
    ):
        if history.seconds.first_s(stay, end_s, math.inf) is None:
            return expired + recent
        from_s, kept = end_s, expired + recent
    else:
        kept = expired
    seconds = seconds_of(history, stay, from_s, math.inf)
    lines = as_csv(("", ""), seconds, zone, stay, history.stays.facts(stay).study_code)
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.write(next(lines))
        file.writelines(line for _, line in islice(_rows(path, heading), kept))
        for some in lines:
            file.write(some)
            kept += some.count("\n")
    return kept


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
