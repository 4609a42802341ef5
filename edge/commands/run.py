"""`nicu-edge run`: the daemon."""

import logging
from argparse import Namespace

from edge.aiming.link import answering
from edge.aiming.view import LiveView
from edge.cameras.sources import camera_for
from edge.config.settings import Settings
from edge.daemon.heap import share_one_heap
from edge.daemon.service import Service
from edge.daemon.signals import stop_on_signals
from edge.vitals.monitor import Monitor
from edge.ward.access import Access
from edge.ward.control import BOUNDS

log = logging.getLogger(__name__)


def main(settings: Settings, args: Namespace) -> None:
    settings.require("source", "broker", "ward", "bed")
    share_one_heap()
    camera = camera_for(str(settings.source), settings.camera, settings.fps)
    for name, (low, high) in BOUNDS.items():
        if not low <= (limit := getattr(settings.alarms, name)) <= high:
            log.warning(
                "alarms.%s is %g, outside the usual %g to %g. Check that it is meant.", name, limit, low, high
            )
    if args.check:
        Access(str(settings.broker), settings.mqtt)
        Monitor(settings.options)
        print("The configuration is valid.")
        return
    service = Service(settings, camera)
    stop_on_signals(service.stopping, bounded=True)
    view = LiveView(service.capture, settings.options.roi is None)
    service.on_reading = view.on_reading
    with answering(settings.state_folder(str(settings.ward), str(settings.bed)), view.encoded):
        service.run()
