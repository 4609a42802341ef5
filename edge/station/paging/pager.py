"""Passing on what nobody has acknowledged, to a webhook that the unit points at its pager."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from edge.config.settings import StationSettings
from edge.reporting.changes import StateLogger
from edge.station.live.beds import Beds
from edge.station.paging.pages import Page, due_pages, trial_body
from edge.station.paging.webhook import Outcome, Webhook
from edge.station.state.key import Key

log = logging.getLogger(__name__)

_POLL_S, _MAX_RETRY_S = 0.25, 15


@dataclass
class Delivery:
    """Of one page, over as many requests as it takes."""

    page: Page
    request: Outcome | None = None
    retry_s: float = 0  # On the monotonic clock.
    failures: int = 0
    successes_before: int = 0  # The pager's count, when the last request began.
    first_failed: float | None = None
    cause: str = ""


class Pager:
    """It tries each page until the webhook takes it or somebody acknowledges its alarm."""

    def __init__(self, settings: StationSettings, beds: Beds, webhook: Webhook | None = None) -> None:
        self._settings, self._beds, self.state = settings, beds, StateLogger(log)
        self._webhook = Webhook(settings.webhook_url) if webhook is None and settings.webhook_url else webhook
        if settings.silent_study:
            self._webhook = None
        self._deliveries: dict[tuple[Key, str], Delivery] = {}
        self._check_failure: dict[str, Any] | None = None
        self._successes = 0

    @property
    def is_configured(self) -> bool:
        return self._webhook is not None

    @property
    def failures(self) -> list[dict[str, Any]]:
        """Each page that is still due and has failed, and a check that failed, which has no bed."""
        failed = [each for each in list(self._deliveries.values()) if each.first_failed is not None]
        pages = [
            {
                "ward": each.page.key[0],
                "bed": each.page.key[1],
                "time": each.first_failed,
                "cause": each.cause,
            }
            for each in failed
        ]
        return pages + [each for each in [self._check_failure] if each]

    @contextmanager
    def running(self) -> Iterator[None]:
        stopped = threading.Event()
        if self._webhook:
            threading.Thread(
                target=self._work, args=(self._webhook, stopped), name="pager", daemon=True
            ).start()
        try:
            yield
        finally:
            stopped.set()

    def send_test(self, who: str) -> str | None:
        """Waits for the answer. Returns why it failed."""
        assert self._webhook is not None
        cause = self._webhook.post(trial_body(who)).result()
        log.info("%s sent a test page, which %s.", who, "failed" if cause else "was taken")
        if cause:
            self._on_checked(cause)
        else:
            self._on_success()
        return cause

    def poll(self) -> None:
        """Call it often. It never waits for the webhook."""
        assert self._webhook is not None
        for name, delivery in list(self._deliveries.items()):
            if delivery.request and delivery.request.done() and self._is_delivered(delivery):
                del self._deliveries[name]
        with self._beds.reading() as beds:
            pages = [page for bed in beds for page in due_pages(bed, self._settings, time.time())]
        pages.sort(key=lambda page: page.episode.started)
        due = {(page.key, page.episode.id): page for page in pages}
        self._deliveries = {
            name: each for name, each in self._deliveries.items() if name in due or each.request
        }
        for name, page in due.items():
            delivery = self._deliveries.setdefault(name, Delivery(page))
            has_recovered = delivery.successes_before != self._successes
            if delivery.request is None and (has_recovered or time.monotonic() >= delivery.retry_s):
                delivery.successes_before = self._successes
                delivery.page, delivery.request = page, self._webhook.post(page.body)

    def _work(self, webhook: Webhook, stopped: threading.Event) -> None:
        """A name server that is down must not keep the station from starting, so it is only shown."""
        webhook.resolve().add_done_callback(lambda outcome: self._on_checked(outcome.result()))
        while not stopped.wait(_POLL_S):
            try:
                self.poll()
            except Exception:
                log.exception("Paging failed, and is tried again.")
                self._on_checked("of a fault in the station")

    def _is_delivered(self, delivery: Delivery) -> bool:
        assert delivery.request is not None
        (key, episode, turn, _), cause = delivery.page, delivery.request.result()
        if cause is None:
            self._beds.passed_on(key, episode, turn)
            self._on_success()
            return True
        if delivery.first_failed is None:
            self._beds.not_passed_on(key, episode, cause)
        delivery.cause, delivery.first_failed = cause, delivery.first_failed or time.time()
        delivery.request, delivery.failures = None, delivery.failures + 1
        delivery.retry_s = time.monotonic() + min(_MAX_RETRY_S, 2 ** min(delivery.failures - 1, 8))
        self.state.warn(f"An alarm could not be passed on to the pager: {cause}.")
        return False

    def _on_checked(self, cause: str | None) -> None:
        if cause:
            self._check_failure = {"ward": None, "bed": None, "time": time.time(), "cause": cause}
            self.state.warn(f"The pager cannot be reached: {cause}.")

    def _on_success(self) -> None:
        self._check_failure, self._successes = None, self._successes + 1
        self.state.info("Alarms are being passed on to the pager.")
