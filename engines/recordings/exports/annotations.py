"""What lies beside a recording's reference: the monitor's alarm log, and timed tags."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge.reporting.errors import InputError
from engines.recordings.columns import BED_HEADING
from engines.recordings.exports.files import ALARM_LOGS, TAGS, named
from engines.recordings.exports.sheets import read_timed_sheet
from engines.recordings.exports.stamps import Timebase
from engines.recordings.reference import ReferenceOptions
from engines.recordings.rows import naming
from engines.recordings.table import plain

log = logging.getLogger(__name__)

UNSTATED_ALARM_S = 10
"""How long a logged alarm is taken to last if the log gives no end."""
MAX_TAGS = 30
_HEART = r"\b(hr|hf|fc|pr|pulse?|heart ?rate|herzfrequenz)\b"
_ALARM_WORDS = {
    "pulse_lost": r"asystol|pulse lost",
    "apnoea": r"\bapn(o?e|$)",
    "bradycardia": rf"brady(?!pn)|bradi|{_HEART}.*\b(low|lo|tief|niedrig|basse?|below)\b|\blow {_HEART}",
    "tachycardia": rf"tachy(?!pn)|taqui|{_HEART}.*\b(high|hi|hoch|haute?|above)\b|\bhigh {_HEART}",
}
_NOT_AN_ALARM = r"\b(limits?|\w*grenze|silenced?|acknowledged?|paused?|disabled|enabled|off|changed)\b"
_ENDED = r"\b(end|ended|ends|cleared|resolved|stop|stopped|beendet|ende)\b"
_MAX_LOGGED_ALARM_S = 3600


class Interval(NamedTuple):
    name: str
    start_s: float  # On the recording's timebase.
    end_s: float


@dataclass(frozen=True)
class Annotations:
    timebase: Timebase = field(default_factory=Timebase)
    logged_alarms: list[Interval] | None = None  # None without a log.
    tags: list[Interval] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def delayed(self, by_s: float) -> "Annotations":
        """For a monitor that lags by so much."""
        logged = self.logged_alarms and [
            Interval(name, start_s - by_s, end_s - by_s) for name, start_s, end_s in self.logged_alarms
        ]
        return replace(self, logged_alarms=logged)


def read_annotations(folder: Path, timebase: Timebase, options: ReferenceOptions) -> Annotations:
    """A file that cannot be read is warned of, and costs the recording nothing else."""
    warnings: list[str] = []

    def read(
        stem: str, reader: Callable[[Path, Timebase, str | None], list[Interval]], without: str
    ) -> list[Interval] | None:
        try:
            paths = named(folder, stem)
            return (
                [each for path in paths for each in reader(path, timebase, options.date_order)]
                if paths
                else None
            )
        except InputError as error:
            warnings.append(f"{error} {without}")
            return None

    logged = read(ALARM_LOGS, read_alarm_log, "Its events are taken from the reference's rates.")
    return Annotations(timebase, logged, read(TAGS, read_tags, "It is scored without tags.") or [], warnings)


def read_alarm_log(path: Path, timebase: Timebase, date_order: str | None = None) -> list[Interval]:
    """Its apnoeas, bradycardias, tachycardias and asystoles. Any other alarm is passed over."""
    with naming(path):
        sheet = replace(read_timed_sheet(path, "time,alarm,duration_s"), needs_seconds=True)
        if (bed := sheet.find(BED_HEADING)) is not None and len(beds := {*sheet.column(bed)} - {""}) > 1:
            raise InputError(
                f"it has the alarms of {', '.join(sorted(beds)[:5])}. Keep this infant's rows, and remove the column "
                f"{sheet.headings[bed]}."
            )
        starts_s, ends_s = sheet.spans(timebase, date_order)
        found: list[Interval] = []
        latest: dict[str, int] = {}
        others, times = set[str](), sheet.time_columns
        for at in np.argsort(starts_s, kind="stable")[: np.isfinite(starts_s).sum()].tolist():
            written = " ".join(cell for column, cell in enumerate(sheet.rows[at]) if column not in times)
            words, start_s = plain(written.replace("<", " low ").replace(">", " high ")), float(starts_s[at])
            names = [] if re.search(_NOT_AN_ALARM, words) else _alarms_named(words)
            if not names:
                others.add(re.sub(r" ?\b\d+\b", "", plain(written)))
            for name in names:
                if not re.search(_ENDED, words) or np.isfinite(ends_s[at]):
                    latest[name], end_s = (
                        len(found),
                        np.nan_to_num(ends_s[at], nan=start_s + UNSTATED_ALARM_S),
                    )
                    found.append(Interval(name, start_s, float(end_s)))
                elif (
                    name in latest
                    and start_s - found[begun := latest.pop(name)].start_s < _MAX_LOGGED_ALARM_S
                ):
                    found[begun] = found[begun]._replace(end_s=start_s)
        listed = ", ".join(sorted(others)[:8])
        if others and not found:
            raise InputError(
                f"none of its alarms ({listed}) is known as an apnoea, a bradycardia or a tachycardia. "
                "Rename those that are."
            )
    if others:
        log.info("%s: these alarms are passed over: %s.", path, listed)
    return found


def _alarms_named(words: str) -> list[str]:
    """One of the heart at most, as `HR low, priority high` is no tachycardia."""
    names = [name for name, says in _ALARM_WORDS.items() if re.search(says, words)]
    return ["apnoea"] * ("apnoea" in names) + [each for each in names if each != "apnoea"][:1]


def read_tags(path: Path, timebase: Timebase, date_order: str | None = None) -> list[Interval]:
    with naming(path):
        sheet = read_timed_sheet(path, "start,end,tag")
        others = [
            at for at in range(len(sheet.headings)) if at not in sheet.time_columns and sheet.headings[at]
        ]
        if (column := sheet.find(r"^(tags?|label|activity|state)$")) is None and len(others) != 1:
            raise InputError("no column is known as the tag. Give it the heading tag.")
        names = [each.casefold() for each in sheet.column(others[0] if column is None else column)]
        starts_s, ends_s = sheet.spans(timebase, date_order)
        for line, name, length_s in zip(sheet.lines, names, ends_s - starts_s, strict=True):
            if name and np.isnan(length_s):
                raise InputError(
                    f"line {line} needs a start and an end, as in 2026-12-31 14:05,2026-12-31 15:30,prone."
                )
        if len({*names}) > MAX_TAGS:
            raise InputError(f"it has over {MAX_TAGS} different tags. Use the same few words throughout.")
        return [
            Interval(*each) for each in zip(names, starts_s.tolist(), ends_s.tolist(), strict=True) if each[0]
        ]
