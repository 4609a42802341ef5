"""`nicu-edge station`: the nurse station."""

import logging
import threading
from argparse import Namespace

from edge.config.settings import Settings
from edge.daemon.heap import shorten_collections
from edge.daemon.signals import stop_on_signals
from edge.daemon.systemd import notify
from edge.reporting.errors import InputError
from edge.station.paging.webhook import Webhook
from edge.station.server import serving
from edge.station.web.authentication import Policy
from edge.ward.access import Access

log = logging.getLogger(__name__)


def main(settings: Settings, args: Namespace) -> None:
    settings.require("broker")
    if settings.station.silent_study:
        log.warning("station.silent_study is set: this station does not alarm. Alarms are only logged.")
    if args.check:
        Policy(settings.station)
        Access(str(settings.broker), settings.mqtt)
        if (url := settings.station.webhook_url) and (cause := Webhook(url).resolve().result()):
            raise InputError(f"station.webhook_url cannot be used: {cause}. Check its spelling.")
        print("The configuration is valid.")
        return
    stop_on_signals(stopping := threading.Event(), bounded=True)
    with serving(settings) as url:
        shorten_collections()
        log.info("The station is at %s. A research tool, not a medical device.", url)
        notify("READY=1")
        stopping.wait()
