"""A recording that has a station's readings in place of video."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from typing import NamedTuple

from edge.config.times import local_time, zone_named
from edge.reporting.errors import InputError
from edge.station.study.stay_file import StayFile, read_stay_file
from engines.recordings.exports.annotations import Annotations, read_annotations
from engines.recordings.exports.files import ALARM_LOGS, BREATHS, READINGS, REFERENCES, named
from engines.recordings.exports.monitor import MonitorReader, MonitorSeconds
from engines.recordings.exports.readings import Readings, first_local_time, has_alarms, read_readings
from engines.recordings.exports.stamps import Timebase
from engines.recordings.reference import ReferenceOptions


class StationData(NamedTuple):
    readings: Readings
    monitor: MonitorSeconds
    annotations: Annotations
    stay: StayFile | None


@dataclass(frozen=True)
class StationRecording:
    """Nothing is read until it is asked for, so that a bad recording fails alone."""

    name: str
    subject: str
    folder: Path
    options: ReferenceOptions

    def load(self, from_s: int = 1, delay_s: float = 0) -> StationData:
        """The first reading is second 1. The monitor is sampled `delay_s` after each."""
        folder, options = self.folder, self.options
        references, breaths = named(folder, REFERENCES), named(folder, BREATHS)
        if not (references or breaths or named(folder, ALARM_LOGS)):
            raise InputError(f"it has no reference. Save the monitor's export in {folder} as reference.csv.")
        (path,), stay = named(folder, READINGS), read_stay_file(folder)
        zone = zone_named(options.zone or (stay.zone if stay else None)) or _zone_of(first_local_time(path))
        readings, origin_s = read_readings(path, Timebase(zone=zone), options.date_order, from_s)
        if not len(readings):
            raise InputError(f"{path} lasts under {from_s} s. Export a longer span.")
        timebase = Timebase(origin_s, zone, from_s + len(readings))
        reader = MonitorReader(timebase, from_s + delay_s, len(readings), options)
        for each in references:
            reader.read(each)
        for each in breaths:
            reader.read_breaths(each)
        if not has_alarms(path):
            reader.seconds.notes.append(
                "its readings lack the column alarms, so every event counts as missed."
            )
        return StationData(readings, reader.seconds, read_annotations(folder, timebase, options), stay)


def _zone_of(written: str | None) -> tzinfo | None:
    """This machine's if it agrees with the station's time, as that also knows when the clocks change."""
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(written or "")
        return None if local_time(moment.timestamp()).utcoffset() == moment.utcoffset() else moment.tzinfo
    return None
