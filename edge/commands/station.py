"""`nicu-edge station`: the nurse station."""

import logging
import threading
from argparse import Namespace

from edge.config.settings import Settings
from edge.daemon.signals import stop_on_signals
from edge.daemon.systemd import notify
from edge.station.server import serving
from edge.station.web.authentication import Policy
from edge.ward.access import Access

log = logging.getLogger(__name__)


def main(settings: Settings, args: Namespace) -> None:
    settings.require("broker")
    if args.check:
        Policy(settings.station)
        Access(str(settings.broker), settings.mqtt)
        print("The configuration is valid.")
        return
    stop_on_signals(stopping := threading.Event(), bounded=True)
    with serving(settings) as url:
        log.info("The station is at %s. A research tool, not a medical device.", url)
        notify("READY=1")
        stopping.wait()
