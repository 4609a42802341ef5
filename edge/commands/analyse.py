"""`nicu-edge analyse`: a video's readings, as fast as they come."""

import logging
import math
import re
import secrets
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, takewhile

from tqdm import tqdm

from edge.cameras.file import duration_s, read_from, started_at
from edge.config.backends import open_backend
from edge.config.settings import Settings
from edge.config.times import parse_date_time, time_of_day
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Reading
from edge.ward.episodes import Episodes
from edge.ward.messages import Message

log = logging.getLogger(__name__)

_WARM_UP_S = 120
"""Measured before a span, so that it begins with the skin and the chest known, and its alarms standing."""


def main(settings: Settings, args: Namespace) -> None:
    given = {name: getattr(args, name, None) for name in ("video_start", "start", "end")}
    started = (
        parse_date_time(given["video_start"], "--video-start")
        if given["video_start"]
        else started_at(args.video)
    )
    from_s = _seconds_in(given["start"], "--from", started) if given["start"] else 0
    to_s = _seconds_in(given["end"], "--to", started) if given["end"] else math.inf
    if to_s <= max(from_s, 0):
        raise InputError("--to must lie after --from, and after the video's start.")
    first_s = max(0, math.floor(from_s - _WARM_UP_S))
    frames, chart = read_from(args.video, first_s, settings.fps), None
    if args.plot:
        from edge.drawing.chart import Chart

        chart = Chart(args.plot)
    sender = Message(ward=settings.ward, bed=settings.bed, run=secrets.token_hex(4))
    started_s, episodes, shown = started.timestamp() if started else time.time(), Episodes(sender), 0
    with closing(open_backend(settings)) as backend:
        monitor = Monitor(settings.options, backend)
        total = int(min(to_s, duration_s(args.video) or 0) - first_s)
        readings = takewhile(lambda each: each.stream_time_s <= to_s, _watch(monitor, frames, first_s > 0))
        # On a terminal the messages themselves show the progress.
        for reading in tqdm(
            readings,
            args.video.name,
            max(0, total) or None,
            False,
            unit="s",
            disable=sys.stdout.isatty() or None,
        ):
            if reading.stream_time_s > from_s:
                print(episodes.update(reading, started_s + reading.stream_time_s)[0].model_dump_json())
                shown += 1
                if chart:
                    chart.add(reading)
    if from_s > 0 and not shown:
        began = f", which began at {started.isoformat(' ', 'seconds')}" if started else ""
        raise InputError(
            f"--from lies {from_s:.0f} s after the start of {args.video}{began}, and so beyond its end."
        )
    if monitor.time_s < min(7, to_s):
        log.warning("%s lasts %.1f s, and a rate needs 7 s or more.", args.video, monitor.time_s)
    if chart:
        chart.save(args.video.resolve().name, started)


def _watch(monitor: Monitor, frames: Iterator[Frame], starts_late: bool) -> Iterator[Reading]:
    """Stream times count from the video's first frame, wherever measuring begins."""
    if (first := next(frames, None)) is not None:
        skipped_s = round(first.time_s) if starts_late else 0
        for reading in monitor.watch(chain([first], frames)):
            yield replace(reading, stream_time_s=reading.stream_time_s + skipped_s)


def _seconds_in(written: str, option: str, started: datetime | None) -> float:
    if re.fullmatch(r"\d+(\.\d+)?", written.strip()):
        return float(written)
    of_day = time_of_day(written)
    moment = parse_date_time(written, option, started.tzinfo if started else None) if of_day is None else None
    if started is None:
        raise InputError(
            f"{option} {written} needs the video's own time. Give --video-start, or seconds into the video."
        )
    if moment is None:
        moment = started.replace(hour=0, minute=0, second=0, microsecond=0) + (of_day or timedelta())
        if moment < started - timedelta(hours=1):  # A night's recording passes midnight.
            moment += timedelta(days=1)
    return (moment - started).total_seconds()
