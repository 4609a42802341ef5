"""Passing on a high alarm that nobody has acknowledged, to a webhook that the unit points at its pager."""

import http.client
import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from edge.config.settings import StationSettings
from edge.reporting.changes import Changes
from edge.station.live.beds import Beds
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.vitals.alarms import WORDS
from edge.ward.messages import format_time

log = logging.getLogger(__name__)

_PATIENCE_S, _LONGEST_WAIT_S = 5, 15


class Pager:
    """It tries until the webhook takes the alarm or somebody acknowledges it. The address is never shown."""

    def __init__(self, settings: StationSettings, beds: Beds) -> None:
        self._url, self._after_s, self._beds = settings.webhook_url, settings.webhook_after_s, beds
        self.state = Changes(log)

    @contextmanager
    def running(self) -> Iterator[None]:
        stopped = threading.Event()
        if self._url:
            threading.Thread(target=self._work, args=(stopped,), name="pager", daemon=True).start()
        try:
            yield
        finally:
            stopped.set()

    def _work(self, stopped: threading.Event) -> None:
        wait_s = 0.5
        while not stopped.wait(wait_s):
            failures = [why for key, episode in self._due() if (why := self._pass_on(key, episode))]
            wait_s = min(_LONGEST_WAIT_S, 2 * wait_s) if failures else 0.5
            if failures:
                self.state.warn(f"An alarm could not be passed on to the pager: {failures[0]}")

    def _due(self) -> Iterator[tuple[Key, Episode]]:
        for key, episode in self._beds.shown():
            waited = not 0 <= time.time() - episode.turn_began < self._after_s
            if (
                episode.priority == "high"
                and not episode.quiet
                and episode.passed_on_turn < episode.turn
                and waited
            ):
                yield key, episode

    def _pass_on(self, key: Key, episode: Episode) -> str | None:
        """Returns why it failed."""
        turn, words = episode.turn, WORDS.get(episode.name, episode.name)
        body = episode.view() | {
            "version": 1,
            "ward": key[0],
            "bed": key[1],
            "started": format_time(episode.started),
        }
        body["text"] = (
            f"Ward {key[0]}, bed {key[1]}: {words}. Not acknowledged. A research tool, not a medical device."
        )
        parts = urlsplit(str(self._url))
        kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        link = kind(str(parts.hostname), parts.port, timeout=_PATIENCE_S)
        try:
            path = (parts.path or "/") + f"?{parts.query}" * bool(parts.query)
            link.request("POST", path, json.dumps(body), {"Content-Type": "application/json"})
            status = link.getresponse().status
        except (OSError, http.client.HTTPException) as error:
            return f"{getattr(error, 'strerror', None) or type(error).__name__}."
        finally:
            link.close()
        if not 200 <= status < 300:
            return f"it answered with status {status}."
        self._beds.passed_on(key, episode, turn)
        self.state.tell("Alarms are being passed on to the pager.")
        return None
