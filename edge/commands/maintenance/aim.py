"""`nicu-edge aim`: a live view from the running box, for a few minutes."""

import threading
import time
from argparse import Namespace

from edge.aiming.server import serving
from edge.config.settings import Settings
from edge.daemon.signals import stop_on_signals
from edge.reporting.errors import InputError

MAX_MINUTES = 30


def main(settings: Settings, args: Namespace) -> None:
    if args.minutes > MAX_MINUTES:
        raise InputError(f"--minutes can be at most {MAX_MINUTES}. Open the view again if that is too short.")
    if settings.state_dir is None:
        settings.require("ward", "bed")
    folder, until_s = (
        settings.state_folder(str(settings.ward), str(settings.bed)),
        time.monotonic() + 60 * args.minutes,
    )
    stop_on_signals(stopping := threading.Event())
    with serving(settings.aim, folder, until_s) as url:
        print(f"The live view is at {url} for {args.minutes:g} min. Ctrl-C closes it.", flush=True)
        stopping.wait(until_s - time.monotonic())
