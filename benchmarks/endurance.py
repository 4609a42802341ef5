"""Whether memory and cost stay flat over a day of stream time, a long video and a long backlog."""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.cost import cost
from benchmarks.rig import MessageLog, Mosquitto, Process, nicu_edge, vitals, wait_for
from edge.cameras.recorder import Recorder
from edge.config.settings import MqttSettings, RecordSettings
from edge.daemon import board
from edge.daemon.memory import StateFile
from edge.daemon.reporter import Reporter
from edge.reporting.table import markdown
from edge.simulator.cot import Cot
from edge.simulator.film import film
from edge.vitals.monitor import Monitor
from edge.ward.access import Access
from edge.ward.messages import Message, Status
from edge.ward.publisher import Publisher
from edge.ward.spool import Spool


def day() -> str:
    """The core, the reporter, the spool and the publisher, on a small cot played round at 10 fps."""
    frames, monitor = list(film(Cot(seed=1, side=72, fps=10), 60)), Monitor()
    sender, hours = Message(ward="a", bed="1", run="day"), []
    with TemporaryDirectory() as scratch, Mosquitto(Path(scratch)) as broker:
        status = Status(**dict(sender), state="online")
        publisher = Publisher(Access(broker.url, MqttSettings()), status, Spool(Path(scratch), 72 * 3600))
        publisher.start()
        reporter = Reporter(sender, publisher, StateFile(Path(scratch), "a", "1"))
        for hour in range(24):
            started_s = time.process_time()
            for index in range(36000 * hour, 36000 * (hour + 1)):
                for reading in monitor.push(replace(frames[index % len(frames)], time_s=index / 10)):
                    reporter.report(reading, time.monotonic())
            hours.append((board.memory_mb() or 0, (time.process_time() - started_s) / 3.6))
        publisher.close()
    rows = [
        [
            str(at),
            f"{hours[at - 1][0]:.1f}",
            f"{hours[at - 1][0] / hours[0][0] - 1:+.1%}",
            f"{hours[at - 1][1]:.1f}",
        ]
        for at in (1, 8, 16, 24)
    ]
    return markdown(
        [["Hour of stream time", "Memory, MB", "Since the first hour", "ms for each second"], *rows]
    )


def lengths() -> str:
    rows = [["Job", "Processor time, s", "Peak memory, MB"]]
    with TemporaryDirectory() as scratch:
        for minutes in (1, 10, 60):
            folder = _recording(Path(scratch, f"{minutes}"), minutes)
            rows.append(
                [
                    f"`evaluate`, {minutes} min of video",
                    *_cost([sys.executable, "-m", "engines.cli", "evaluate", folder, "--roi", "full"]),
                ]
            )
        for hours in (7.2, 72):
            rows.append(
                [
                    f"Sending a backlog of {hours:g} hours",
                    *_backlog(Path(scratch, f"{hours}"), round(3600 * hours)),
                ]
            )
    return markdown(rows)


def _recording(folder: Path, minutes: int) -> Path:
    recorder, frames = (
        Recorder(folder, RecordSettings(keep_free_gb=0), dict),
        list(film(Cot(seed=1, side=64, fps=10), 60)),
    )
    for index in range(600 * minutes):
        recorder.add(replace(frames[index % len(frames)], time_s=index / 10))
        while recorder.frames < index - 30:
            time.sleep(0.005)
    recorder.close()
    (folder / "reference.csv").write_text(
        "time_s,HR\n" + "".join(f"{at},150\n" for at in range(60 * minutes))
    )
    return folder


def _cost(command: list[object]) -> list[str]:
    spent_s, peak_mb = cost(command)
    return [f"{spent_s:.1f}", f"{peak_mb:.0f}"]


def _backlog(folder: Path, count: int) -> list[str]:
    spool = Spool(folder, count)
    for seq in range(count):
        spool.add("nicu/a/1/backfill", json.dumps(vitals("1", seq)))
    spool.close()
    with Mosquitto(folder) as broker, MessageLog(broker.url) as ward:
        words = nicu_edge(
            "run", "--source", f"usb:{folder}/none", "--broker", broker.url, "--ward", "a", "--bed", "1"
        )
        with Process([*words, "--state-dir", folder], folder / "log", {"NICU_EDGE_SPOOL_HOURS": "73"}) as box:
            wait_for(lambda: sum(map(len, ward.of("backfill"))) >= count, 600)
            return [
                f"{box.processor_s:.1f}",
                f"{board.memory_mb(box.process.pid, 'VmHWM'):.0f}",
            ]
