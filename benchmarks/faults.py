"""Random kills, link cuts and broker restarts against real boxes."""

import random
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.page import run_sections
from benchmarks.rig import Link, MessageLog, Mosquitto, Process, nicu_edge, wait_for
from edge.reporting.table import markdown
from edge.ward.messages import parse_time

_FAULTS = 200
_BOXES = 3


def faults() -> str:
    rng, made = random.Random(0), Counter[str]()
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        folder = Path(scratch)
        # What the broker has acknowledged is its to keep, so it and the listener are persistent.
        broker = stack.enter_context(
            Mosquitto(folder, f"persistence true\npersistence_location {folder}/\nmax_queued_messages 0")
        )
        ward = stack.enter_context(MessageLog(broker.url, persistent=True))
        links = [stack.enter_context(closing(Link(broker.port))) for _ in range(_BOXES)]
        boxes = []
        for bed, link in enumerate(links):
            words = nicu_edge(
                "run",
                "--source",
                "sim:empty",
                "--roi",
                "full",
                "--broker",
                link.url,
                "--ward",
                "a",
                "--bed",
                bed,
            )
            boxes.append(
                stack.enter_context(
                    Process(
                        [*words, "--state-dir", folder / str(bed)],
                        folder / f"{bed}.log",
                        {"NICU_EDGE_CAMERA_WIDTH": "64"},
                    )
                )
            )
        mend_s = [0.0] * _BOXES
        for _ in range(_FAULTS):
            time.sleep(rng.uniform(0.5, 3))
            for link, at_s in zip(links, mend_s, strict=True):
                if time.monotonic() > at_s:
                    link.swallowing = False
                    link.flowing.set()
            kind, bed = (
                rng.choice(["kill -9", "kill -9", "link swallows", "link holds", "broker restart"]),
                rng.randrange(_BOXES),
            )
            made[kind] += 1
            if kind == "kill -9":
                boxes[bed].kill()
                boxes[bed].start()
            elif kind == "broker restart":
                broker.stop()
                time.sleep(rng.uniform(0, 2))
                broker.start()
            else:
                mend_s[bed], links[bed].swallowing = (
                    time.monotonic() + rng.uniform(0, 7),
                    kind == "link swallows",
                )
                if kind == "link holds":
                    links[bed].flowing.clear()
        for link in links:
            link.swallowing = False
            link.flowing.set()
        ward.messages[:] = [each for each in ward.messages if not each.topic.endswith("/health")]
        wait_for(
            lambda: len({each["bed"] for each in ward.of("health") if each["spool_depth"] <= 1}) == _BOXES
        )
    runs = defaultdict(set)
    for each in ward.every_reading():
        runs[each["run"]].add(each["seq"])
    ages_s = [
        each.time_s - parse_time(each.body["time"])
        for each in ward.messages
        if each.topic.endswith("/vitals")
    ]
    rows = [
        [f"{made.total()} faults", ", ".join(f"{count} {kind}" for kind, count in sorted(made.items()))],
        ["Readings, and of those live", f"{sum(map(len, runs.values()))}, {len(ages_s)}"],
        ["Gaps in `seq`", str(sum(max(seqs) + 1 - len(seqs) for seqs in runs.values()))],
        [
            "Live messages older than 5 s",
            f"{sum(each > 5 for each in ages_s)}; the oldest was {max(ages_s):.1f} s",
        ],
    ]
    return markdown([["Seeded faults, three boxes", ""], *rows])


if __name__ == "__main__":
    run_sections("failures.md", {"faults": faults})
