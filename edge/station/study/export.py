"""A whole study as folders that `nicu-engines evaluate` reads: one for each study code, and in it one for each stay."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import quote

from edge.config.times import local_zone_name, zone_named
from edge.files.writing import replacing
from edge.reporting.errors import InputError
from edge.station.storage.history import History
from edge.station.storage.logbook import log_entry
from edge.station.storage.spells import Spells
from edge.station.study import stay_file
from edge.station.study.readings_file import write_readings
from edge.station.study.stay_file import BoxPeriod, StayFile
from edge.station.web import exports
from edge.version import __version__
from edge.ward.messages import format_time

log = logging.getLogger(__name__)

READINGS = "readings.csv"
_OWN_FILES = (READINGS, "episodes.csv", "spells.csv", stay_file.NAME)


def export_study(
    history: History, root: Path, zone_name: str | None = None, every_stay: bool = False
) -> Iterator[dict[str, Any]]:
    """Gives a line on each stay as it is done. A repeat keeps the seconds that have since expired."""
    zone_name = getattr(zone_named(zone_name), "key", None) or local_zone_name()
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    earlier = {each.parent.name: each.parent for each in root.glob(f"*/*/{stay_file.NAME}")}
    subjects = {each.name.casefold(): each.name for each in root.iterdir()}
    for stay in sorted(history.stays.every(), key=lambda each: history.stays.places(each)[0].since):
        facts, name = history.stays.facts(stay), quote(stay, safe="").replace(".", "%2E")
        if facts.deleted and name in earlier:
            _withdraw(earlier[name])
        if facts.deleted or not (facts.study_code or (every_stay and not facts.is_vacancy)):
            if name in earlier and not facts.deleted:
                log.warning(
                    "%s no longer has a study code. It is left as it is; remove it if it is not in the study.",
                    earlier[name],
                )
            continue
        subject = facts.study_code or name
        folder = root / subjects.setdefault(subject.casefold(), subject) / name
        line = {"stay": stay, "study_code": facts.study_code, "folder": str(folder)}
        try:
            _move(earlier.get(name, folder), folder)
            yield line | {"seconds": _export_stay(history, stay, folder, zone_name)}
        except (InputError, OSError) as error:
            log.error("%s is not exported: %s", folder, error)
            yield line | {"failed": str(error)}


def _move(earlier: Path, folder: Path) -> None:
    """When a study code is corrected, the monitor's files go with the stay."""
    folder.parent.mkdir(mode=0o700, exist_ok=True)
    if earlier != folder:
        earlier.rename(folder)
        with suppress(OSError):
            earlier.parent.rmdir()
    folder.mkdir(mode=0o700, exist_ok=True)


def _withdraw(folder: Path) -> None:
    for name in _OWN_FILES:
        (folder / name).unlink(missing_ok=True)
    if others := sorted(each.name for each in folder.iterdir()):
        log.warning(
            "%s was deleted at the station, and so is its export. Delete %s too.", folder, ", ".join(others)
        )
        return
    log.warning("%s was deleted at the station, and so is its export.", folder)
    with suppress(OSError):
        folder.rmdir()
        folder.parent.rmdir()


def _export_stay(history: History, stay: str, folder: Path, zone_name: str | None) -> int:
    code, zone, before = (
        history.stays.facts(stay).study_code,
        zone_named(zone_name),
        stay_file.read_stay_file(folder),
    )
    is_alike = before is not None and (before.study_code, before.zone) == (code, zone_name)
    count = write_readings(history, stay, folder / READINGS, zone, may_extend=is_alike)
    started_s = history.stays.places(stay)[0].since or history.hours.first_s(stay)
    episodes = [log_entry(each) for each in history.logbook.episodes(stay)][::-1]
    spells = [each.summary() for each in Spells(history).newest_first(stay)][::-1]
    _write(folder / "episodes.csv", exports.episodes_as_csv(episodes, zone, stay, code))
    _write(folder / "spells.csv", exports.spells_as_csv(spells, zone, stay, code))
    boxes, ended_s = list(_box_periods(history, stay)), history.stays.ended(stay)
    boxes[:0] = [
        each for each in (before.boxes if before else ()) if not boxes or each.since < boxes[0].since
    ]
    about = StayFile(
        nicu_edge=__version__,
        exported=format_time(time.time()),
        stay=stay,
        study_code=code,
        zone=zone_name,
        started=format_time(started_s) if started_s else None,
        ended=format_time(ended_s) if ended_s else None,
        boxes=[next(same) for _, same in groupby(boxes, lambda each: each.model_dump(exclude={"since"}))],
    )
    _write(folder / stay_file.NAME, [about.model_dump_json(indent=1), "\n"])
    return count


def _box_periods(history: History, stay: str) -> Iterator[BoxPeriod]:
    for (ward, bed), since, until in history.stays.places(stay):
        for time_s, report in history.box_log.reports((ward, bed), since, until):
            if report["state"] == "online":
                parts = [report["versions"].get("nicu_edge"), report["extractor"]]
                software, limits = ", ".join(filter(None, parts)), report["limits"] or {}
                yield BoxPeriod(
                    since=format_time(max(time_s, since)),
                    ward=ward,
                    bed=bed,
                    limits=limits,
                    software=software,
                )


def _write(path: Path, parts: Iterable[str]) -> None:
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(parts)
