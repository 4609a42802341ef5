"""`nicu-edge analyse`: a video's readings, as fast as they come."""

import logging
import secrets
import sys
import time
from argparse import Namespace
from contextlib import closing

from tqdm import tqdm

from edge.cameras.file import duration_s, read_video
from edge.config.backends import open_backend
from edge.config.settings import Settings
from edge.vitals.monitor import Monitor
from edge.ward.episodes import Episodes
from edge.ward.messages import Message

log = logging.getLogger(__name__)


def main(settings: Settings, args: Namespace) -> None:
    frames, chart = read_video(args.video, settings.fps), None
    if args.plot:
        from edge.drawing.chart import Chart

        chart = Chart(args.plot)
    sender, started_s = Message(ward=settings.ward, bed=settings.bed, run=secrets.token_hex(4)), time.time()
    with closing(open_backend(settings)) as backend:
        monitor = Monitor(settings.options, backend)
        # On a terminal the messages themselves show the progress.
        total = int(duration_s(args.video) or 0) or None
        readings = tqdm(
            monitor.watch(frames),
            args.video.name,
            total,
            False,
            unit="s",
            disable=sys.stdout.isatty() or None,
        )
        episodes = Episodes(sender)
        for reading in readings:
            print(episodes.tell(reading, started_s + reading.stream_time_s)[0].model_dump_json())
            if chart:
                chart.add(reading)
    if monitor.time_s < 7:
        log.warning("%s lasts %.1f s, and a rate needs 7 s or more.", args.video, monitor.time_s)
    if chart:
        chart.save(args.video.name)
