"""A fault bundle: what this machine knows of a span of time, with no picture and no secret."""

import json
import os
import shutil
import sqlite3
import subprocess
import time
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from edge.config.loading import read_secret
from edge.config.settings import Settings
from edge.daemon import board
from edge.diagnosis.report import machine, versions
from edge.files.text import read_text
from edge.files.writing import check_writable, replacing
from edge.reporting.errors import InputError, without_logins
from edge.station.storage.history import History
from edge.station.storage.logbook import log_entry
from edge.station.storage.store import FILE_NAME
from edge.station.study.reading import read_history, seconds_of
from edge.station.web.exports import as_csv
from edge.ward.messages import format_time, parse_time

VERSION = 1
MAX_DAYS = 7
_MAX_LOG_LINES, _MAX_LOG_BYTES = 200_000, 64 << 20
_MIN_SECRET_LETTERS = 4
_HIDDEN = "[hidden]"


class Bundle:
    """A part that cannot be had is named in the manifest, and costs nothing else."""

    def __init__(self, settings: Settings, start_s: float, end_s: float) -> None:
        if not 0 < end_s - start_s <= MAX_DAYS * 86400 + 1:
            raise InputError(f"--from must lie before --to, by at most {MAX_DAYS} days.")
        self._settings, self._span = settings, (start_s, end_s)
        self._secrets = sorted(_secrets_of(settings), key=len, reverse=True)
        self._missing: dict[str, str] = {}

    def write(self, path: Path, logs: Sequence[Path] = ()) -> dict[str, Any]:
        """Returns the manifest."""
        check_writable(path)
        texts = [self._scrubbed(read_text(each, _MAX_LOG_BYTES)) for each in logs]
        with replacing(path) as unfinished, zipfile.ZipFile(unfinished, "w", zipfile.ZIP_DEFLATED) as archive:
            add = partial(_add, archive)
            add("settings.json", [self._scrubbed(json.dumps(_public(self._settings), indent=1))])
            for number, text in enumerate(texts, 1):
                add(f"log-{number}.txt", [text])
            for name, gather in (("journal", self._journal), ("box", self._box), ("station", self._station)):
                try:
                    for member, parts in gather():
                        add(member, parts)
                except (InputError, OSError, sqlite3.Error, subprocess.SubprocessError) as error:
                    self._missing[name] = self._scrubbed(str(error))
            manifest = {
                "version": VERSION,
                "time": format_time(time.time()),
                "from": format_time(self._span[0]),
                "to": format_time(self._span[1]),
                "files": archive.namelist(),
                "missing": self._missing,
                "versions": versions(),
                "machine": machine()
                | {"temperature_c": board.temperature_c(), "power_mode": board.power_mode()},
            }
            add("manifest.json", [json.dumps(manifest, indent=1)])
        return manifest

    def _journal(self) -> Iterator[tuple[str, Iterable[str]]]:
        start_s, end_s = self._span
        words = [
            "journalctl",
            "--no-pager",
            "--quiet",
            "--utc",
            "--output=short-iso",
            f"--lines={_MAX_LOG_LINES}",
        ]
        words += [
            "--unit=nicu-edge*",
            "--unit=mosquitto",
            f"--since=@{start_s:.0f}",
            f"--until=@{end_s + 1:.0f}",
        ]
        if not shutil.which(words[0]):
            raise InputError("This machine has no journalctl. Give --log FILE.")
        found = subprocess.run(words, capture_output=True, text=True, errors="replace", timeout=120)
        if not found.stdout.strip():
            raise InputError(
                f"The journal gave nothing. Run this as root, or give --log FILE. {found.stderr}".strip()
            )
        yield "journal.txt", [self._scrubbed(found.stdout)]

    def _box(self) -> Iterator[tuple[str, Iterable[str]]]:
        settings = self._settings
        folder = settings.state_folder(str(settings.ward), str(settings.bed))
        if not (folder / "box.json").exists():
            raise InputError(f"{folder} is not a box's folder.")
        yield "box/state.json", [self._scrubbed(read_text(folder / "box.json").strip())]
        yield "box/disk.json", [json.dumps(shutil.disk_usage(folder)._asdict())]
        yield "box/unsent.jsonl", self._spooled(folder / "spool.sqlite3")

    def _spooled(self, path: Path) -> Iterator[str]:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as spool:
            for (payload,) in spool.execute("SELECT payload FROM messages ORDER BY id"):
                with suppress(ValueError, LookupError, TypeError):
                    if self._span[0] <= parse_time((message := json.loads(payload))["time"]) < self._span[1]:
                        yield f"{json.dumps(message)}\n"

    def _station(self) -> Iterator[tuple[str, Iterable[str]]]:
        settings = self._settings
        if not ((folder := settings.station_folder) / FILE_NAME).exists():
            raise InputError(
                f"{folder} is not a station's folder. Signals and past health are at the station."
            )
        with read_history(folder) as history:
            keys = [
                key
                for key in (*history.beds(), *history.beds(shown=False))
                if settings.ward in (None, key[0]) and settings.bed in (None, key[1])
            ]
            if not keys:
                raise InputError("The station has no such bed. Check --ward and --bed.")
            for name, read in (("status", history.box_log.reports), ("health", history.box_log.health)):
                entries = (
                    {"ward": key[0], "bed": key[1], "received": format_time(time_s)} | entry
                    for key in keys
                    for time_s, entry in read(key, *self._span)
                )
                yield f"station/{name}.jsonl", map(self._scrubbed, _lines(entries))
            stays = [
                stay
                for stay in history.stays.every()
                for key, since, until in history.stays.places(stay)
                if key in keys and since < self._span[1] and until > self._span[0]
            ]
            for number, stay in enumerate(dict.fromkeys(stays), 1):
                yield from (
                    (f"station/stay-{number}/{name}", parts) for name, parts in self._stay(history, stay)
                )

    def _stay(self, history: History, stay: str) -> Iterator[tuple[str, Iterable[str]]]:
        """Without its study code, who acted, or any reason that somebody typed."""
        yield "readings.csv", as_csv(("", ""), seconds_of(history, stay, *self._span), None, stay)
        episodes = (
            log_entry(each) | {"acknowledged_by": None}
            for each in history.logbook.episodes(stay, *self._span)
        )
        yield "alarms.jsonl", _lines(episodes)
        yield (
            "waveforms.jsonl",
            _lines(each._asdict() for each in history.waveforms.between(stay, *self._span)),
        )
        acts = history.logbook.acts(stay, *self._span)
        yield (
            "acts.jsonl",
            _lines({name: each[name] for name in ("time", "ward", "bed", "act")} for each in acts),
        )

    def _scrubbed(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, _HIDDEN)
        return without_logins(text)


def _add(archive: zipfile.ZipFile, name: str, parts: Iterable[str]) -> None:
    with archive.open(name, "w", force_zip64=True) as file:
        for part in parts:
            file.write(part.encode(errors="replace"))


def _lines(entries: Iterable[dict[str, Any]]) -> Iterator[str]:
    return (f"{json.dumps(each)}\n" for each in entries)


def _public(settings: Settings) -> dict[str, Any]:
    """A camera's address and a webhook's may hold a password or a token anywhere after the host."""
    found = settings.model_dump(mode="json")
    for section, name in ((found, "source"), (found["station"], "webhook_url")):
        if "://" in (url := section[name] or ""):
            scheme, _, rest = url.partition("://")
            section[name] = (
                f"{scheme}://{rest.rpartition('@')[2].partition('/')[0].partition('?')[0]}/{_HIDDEN}"
            )
    for name in ("read_only", "record_keepers"):
        found["station"][name] = [_HIDDEN] * len(found["station"][name])
    return found


def _secrets_of(settings: Settings) -> set[str]:
    found = {
        value
        for name, value in os.environ.items()
        if name.startswith("NICU_EDGE_") and "PASSWORD" in name and "FILE" not in name
    }
    for section in (settings.mqtt, settings.station, settings.aim):
        with suppress(InputError):
            found.add(read_secret(section.password_file, "") or "")
    for url in (settings.source or "", settings.station.webhook_url or ""):
        if "://" in url:
            password = url.partition("://")[2].rpartition("@")[0].partition(":")[2]
            found |= {url, password, unquote(password)}
            with suppress(ValueError):
                found.add(urlsplit(url).query)
    return {each for each in found if len(each) >= _MIN_SECRET_LETTERS}
