"""What it costs to export and to score a pilot: made-up readings, and a made-up monitor that lags them."""

import json
import sys
from collections.abc import Iterator
from datetime import date, datetime, timedelta, timezone
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.cost import cost
from edge.reporting.table import markdown
from edge.signals.arrays import Array
from edge.station.storage.history import History
from edge.station.storage.seconds import Second
from edge.station.web.exports import as_csv

_DAY_S, _COTS = 86400, 4
_FIRST_DAY = date(2026, 1, 13)
_FIRST_S = datetime(*_FIRST_DAY.timetuple()[:3], tzinfo=timezone.utc).timestamp()
_SPELLS, _MISSED, _FALSE = 12, 2, 3  # A day.
_LAG_S = 5
_KEY = ("a", "7")
_HEADINGS = ("Files, GB", "Processor time, s", "For each cot and day, s", "Peak memory, MB")


def pilot() -> str:
    rows = [["Job", *_HEADINGS]]
    with TemporaryDirectory() as scratch:
        for days in (9, 90):
            size = write_study(study := Path(scratch, f"study-{days}"), days)
            words = [
                "engines.cli",
                "evaluate",
                study,
                "--json",
                "--zone=UTC",
                f"--report={scratch}/report.html",
            ]
            with (printed := Path(scratch, "printed")).open("w") as out:
                spent_s, peak_mb = cost([sys.executable, "-m", *words], out)
            found = json.loads(printed.read_text())["alarms"]["bradycardia"]
            expected = [_COTS * days * each for each in (_SPELLS, _MISSED, _FALSE)]
            assert [found[key] for key in ("events", "missed", "false")] == expected
            job = f"`evaluate --report`, {_COTS} cots for {days} days"
            rows.append(_row(job, size, days * _COTS, spent_s, peak_mb))
    return markdown(rows)


def export() -> str:
    rows = [["Job", *_HEADINGS]]
    with TemporaryDirectory() as scratch:
        for days in (3, 12):
            _write_history(state := Path(scratch, f"station-{days}"), days)
            words = ["edge.cli", "export", f"{state}-study", "--all", f"--state-dir={state}"]
            size = (state / "history.sqlite3").stat().st_size
            for job in (f"`export`, 1 cot for {days} days", "The same again"):
                rows.append(_row(job, size, days, *cost([sys.executable, "-m", *words])))
    return markdown(rows)


def _row(job: str, size_bytes: int, cot_days: int, spent_s: float, peak_mb: float) -> list[str]:
    return [job, f"{size_bytes / 1e9:.2g}", f"{spent_s:.0f}", f"{spent_s / cot_days:.2f}", f"{peak_mb:.0f}"]


def write_study(folder: Path, days: int) -> int:
    """Every day is the same but for its date, and every cot has the same files. Returns their bytes in all."""
    heart, breaths, seconds = _day()
    heading, *lines = as_csv(_KEY, iter(seconds), timezone.utc, "0123456789abcdef", "NICU-001")
    monitor = "".join(
        f"{_FIRST_DAY:%d.%m.%Y} {at // 3600:02d}:{at // 60 % 60:02d}:{at % 60:02d};{bpm:.0f};{rate:.0f};97\r\n"
        for at, (bpm, rate) in enumerate(zip(np.roll(heart, _LAG_S), np.roll(breaths, _LAG_S), strict=True))
    )
    files = {
        "readings.csv": (heading, "".join(lines), "%Y-%m-%d"),
        "reference.csv": ("Time;HR;RR;SpO2\r\n", monitor, "%d.%m.%Y"),
    }
    for cot in range(_COTS):
        (folder / f"NICU-{cot}").mkdir(parents=True)
    for name, (heading, text, form) in files.items():
        with (first := folder / "NICU-0" / name).open("w", encoding="utf-8", newline="") as file:
            file.write(heading)
            for day in range(days):
                file.write(text.replace(f"{_FIRST_DAY:{form}}", f"{_FIRST_DAY + timedelta(days=day):{form}}"))
        for cot in range(1, _COTS):
            (folder / f"NICU-{cot}" / name).symlink_to(first)
    return sum(each.stat().st_size for each in folder.glob("*/*.csv"))


def _day() -> tuple[Array, Array, list[Second]]:
    """The true rates, and the camera's seconds. A sixth of those have no rate."""
    rng = np.random.default_rng(0)
    heart, breaths = (mean + np.convolve(rng.normal(0, 1, _DAY_S), np.ones(40), "same") for mean in (150, 45))
    is_blind, is_alarming = np.repeat(rng.random(_DAY_S // 20) < 1 / 6, 20), np.zeros(_DAY_S, bool)
    for number, start in enumerate(range(2000, 2000 + 5500 * (_SPELLS + _FALSE), 5500)):
        heart[start : start + 30] -= 85 * np.hanning(30) ** 0.3 * (number < _SPELLS)
        is_blind[start - 5 : start + 40], is_alarming[start + 8 : start + 35] = (
            number < _MISSED,
            number >= _MISSED,
        )

    def seconds() -> Iterator[Second]:
        for at in range(_DAY_S):
            rates: list[float | None] = [None] * 6
            if not is_blind[at]:
                values = (float(each[at] + rng.normal(0, 1.5)) for each in (heart, breaths))
                rates = [round(value + by, 1) for value in values for by in (0, -3.1, 3.1)]
            flags = ["motion", "weak_signal"] * int(is_blind[at])
            alarms, status = (
                [["bradycardia", "high"]] * int(is_alarming[at]),
                "unreadable" if flags else "breathing",
            )
            yield Second._make(
                (_FIRST_S + at + 0.25, *rates, flags, alarms, status, flags[:1], 0, _KEY, "run", at)
            )

    return heart, breaths, list(seconds())


def _write_history(folder: Path, days: int) -> None:
    history, seconds = History(folder, 366 * _DAY_S), _day()[2]
    history.stays.at(_KEY)
    history.stays.save()
    rows = [
        (*each[1:7], *(json.dumps(part) if part else None for part in each[7:9]), each.respiration)
        for each in seconds
    ]
    with history.store.writing() as database:
        database.execute("INSERT INTO runs VALUES (1, ?, ?, 'run', ?)", (*_KEY, _FIRST_S))
        database.executemany(
            "INSERT INTO readings VALUES (1,?,?,?,?,?,?,?,?,?,?,?,NULL,0,0)",
            ((at, _FIRST_S + at, *rows[at % _DAY_S]) for at in range(days * _DAY_S)),
        )
    history.close()
