"""The station under a large ward, pinned to one core."""

import http.client
import json
import os
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.releases import unpacked
from benchmarks.rig import Mosquitto, vitals, wait_for
from benchmarks.station_rig import Station
from edge.config.settings import MqttSettings
from edge.reporting.table import markdown
from edge.station.state.episodes import Episode
from edge.station.storage.history import History
from edge.ward.access import Access
from edge.ward.messages import Vitals
from edge.ward.subscriber import Subscriber

_BEDS, _VIEWERS, _SECONDS, _HOURS, _STAYS, _ROUNDS = 500, 10, 20, 72, 50, 3


def station() -> str:
    """This release and 0.2 take turns, so that both meet the same load on the machine."""
    with TemporaryDirectory() as scratch:
        sources = [unpacked("0.2", Path(scratch)), None]
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(
            0, cores[:-1] or cores
        )  # The broker, the boxes and the viewers leave it its core.
        try:
            rounds = [[_under_load(each, cores[-1]) for each in sources] for _ in range(_ROUNDS)]
        finally:
            os.sched_setaffinity(0, cores)
        trend = _long_trend(Path(scratch))
    rows = [
        [f"{_BEDS} beds and {_VIEWERS} viewers, median of {_ROUNDS} rounds", "Release 0.2", "Now", "Ratio"]
    ]
    for name in rounds[0][0]:
        then, now = np.array([[each[name] for each in pair] for pair in rounds]).T
        rows.append([name, f"{np.median(then):.0f}", f"{np.median(now):.0f}", f"{np.median(now / then):.2f}"])
    return f"{markdown(rows)}\n\n{trend}"


def _under_load(source: Path | None, core: int) -> dict[str, float]:
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(folder := Path(scratch), "set_tcp_nodelay true\nmax_queued_messages 0") as broker,
        Station(folder, broker.url, source) as server,
    ):
        for thread in os.listdir(f"/proc/{server.process.pid}/task"):
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), [core])
        seen: list[list[tuple[float, bytes]]] = [[] for _ in range(_VIEWERS)]
        for lines in seen:
            threading.Thread(target=_view, args=(server.port, lines), daemon=True).start()
        wait_for(lambda: all(seen))
        before_s, sent_s = server.processor_s, _publish(broker.url)
        busy = (server.processor_s - before_s) / _SECONDS
        time.sleep(2)
        stored = sum(
            server.request(f"/api/history.csv?ward=a&bed={bed}")[1].count("\n") - 1 for bed in range(_BEDS)
        )
    delays_s = [
        at_s - sent_s[bed["bed"], bed["vitals"]["seq"]]
        for lines in seen
        for at_s, line in lines
        for bed in json.loads(line[6:])["beds"]
        if bed["vitals"]
    ]
    median_ms, p99_ms = 1000 * np.percentile(delays_s, [50, 99])
    return {
        f"Of {len(sent_s)} readings, stored": stored,
        "Seen by each viewer": len(delays_s) / _VIEWERS,
        "From publishing to the viewer, median, ms": median_ms,
        "The same, p99, ms": p99_ms,
        "Share of its core that the station used, %": 100 * busy,
    }


def _long_trend(folder: Path) -> str:
    _fill(folder / "station")
    with Mosquitto(folder) as broker, Station(folder, broker.url) as server:
        started_s = time.monotonic()
        points = server.get(f"/api/history?ward=a&bed=long&seconds={3600 * _HOURS}")["points"]
        taken_s = time.monotonic() - started_s
    return f"A {_HOURS}-hour trend, of {sum(each['seconds'] for each in points)} readings, takes {taken_s:.2f} s."


def _fill(folder: Path) -> None:
    history, start_s = History(folder, 3600 * _HOURS), time.time() - 3600 * _HOURS
    for hour in range(_HOURS):
        seqs = range(3600 * hour, 3600 * (hour + 1))
        history.add_readings(
            ("a", "long"),
            [
                (start_s + seq, Vitals(**vitals("long", seq, None if seq % 50 < 9 else 140 + seq % 17)))
                for seq in seqs
            ],
        )
    history.close()


def _view(port: int, lines: list[tuple[float, bytes]]) -> None:
    link = http.client.HTTPConnection("127.0.0.1", port)
    link.request("GET", "/api/events")
    with suppress(OSError, http.client.HTTPException):
        for line in link.getresponse():
            if line.startswith(b"data: "):
                lines.append((time.monotonic(), line))


def _publish(url: str) -> dict[tuple[str, int], float]:
    """Vitals and both waveforms from every bed each second, spread evenly."""
    sent_s = {}
    with Subscriber(Access(url, MqttSettings()), "boxes", ["unused"], lambda *_: None) as boxes:
        wait_for(boxes.connected.is_set)
        assert boxes.connection is not None
        started_s, client = time.monotonic(), boxes.connection.client
        for index in range(_BEDS * _SECONDS):
            time.sleep(max(0, started_s + index / _BEDS - time.monotonic()))
            message = vitals(bed := str(index % _BEDS), index // _BEDS)
            sent_s[bed, message["seq"]] = time.monotonic()
            receipt = client.publish(f"nicu/a/{bed}/vitals", json.dumps(message), 1)
            client.publish(
                f"nicu/a/{bed}/waveform",
                json.dumps(message | {"sample_rate_hz": 20, "samples": [0.123] * 20}),
            )
            client.publish(
                f"nicu/a/{bed}/respiration_waveform",
                json.dumps(message | {"sample_rate_hz": 10, "samples": [0.123] * 10}),
            )
        receipt.wait_for_publish(10)
    return sent_s


def stays() -> str:
    """A bed's page and the ward's report, with a short past and with a long one.

    The two stations take turns. Every second bed has had no spell, so its figures reach back to its admission.
    """
    pages = {
        name: [
            f"/api/{route}?ward=a&bed={bed}{more}"
            for route, more in (
                ("history", "&seconds=3600"),
                ("spells", "&from_midnight=true"),
                ("alarms", "&limit=200"),
                ("log", "&limit=200"),
            )
        ]
        for name, bed in (("A bed's page", 7), ("The same, with no spell in its stay", 8))
    } | {"The ward's report": ["/api/report"]}
    with ExitStack() as stack:
        servers = []
        for days in (18, 180):
            folder = Path(stack.enter_context(TemporaryDirectory()))
            _fill_stays(folder / "station", days)
            servers.append(stack.enter_context(Station(folder, stack.enter_context(Mosquitto(folder)).url)))
        taken_ms = {
            name: np.min([[_fetched_ms(each, routes) for each in servers] for _ in range(15)], axis=0)
            for name, routes in pages.items()
        }
    rows = [
        [name, f"{short:.0f}", f"{long:.0f}", f"{long / short:.2f}"]
        for name, (short, long) in taken_ms.items()
    ]
    return markdown([[f"{_STAYS} beds, 15 alarms a day each", "18 days, ms", "180 days, ms", "Ratio"], *rows])


def _fetched_ms(server: Station, routes: list[str]) -> float:
    started_s = time.monotonic()
    assert all(server.get(each) for each in routes)
    return 1000 * (time.monotonic() - started_s)


def _fill_stays(folder: Path, days: int) -> None:
    history, now_s = History(folder, 3600 * _HOURS), time.time()
    for key in (("a", str(bed)) for bed in range(_STAYS)):
        history.show(key, True)
        stay, moments = history.stays.at(key), (now_s - 600 - 5760 * at for at in range(15 * days))
        name = "bradycardia" if int(key[1]) % 2 else "tachycardia"
        episodes = [
            Episode(f"{at_s:.0f}", name, "high", at_s, stay=stay, ended=at_s + 12, quiet=True)
            for at_s in moments
        ]
        history.logbook.save(key, episodes)
        with history.store.writing() as database:
            acts = [(stay, each.started + 5, *key, "nurse", "acknowledged", "") for each in episodes]
            database.executemany("INSERT INTO acts VALUES (?,?,?,?,?,?,?)", acts)
            # A running station has saved its old strips. Without them, it would be timed while it catches up.
            strips = [(stay, each.id) for each in episodes if each.started < now_s - 3600 * _HOURS]
            database.executemany("INSERT INTO spells (stay, episode, strip) VALUES (?, ?, '[]')", strips)
        reading = Vitals(**vitals(key[1], 0))
        for hour in range(24 * days):
            history.hours.add(stay, now_s - 3600 * hour, reading)
        # The last day's seconds, at a tenth of their rate, which makes the part that does not grow the smaller.
        seconds = [
            (now_s - 86400 + seq, reading.model_copy(update={"seq": seq})) for seq in range(0, 86400, 10)
        ]
        history.add_readings(key, seconds)
    history.close()
