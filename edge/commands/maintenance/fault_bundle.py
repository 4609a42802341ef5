"""`nicu-edge fault-bundle`: logs, settings, health and signals of a span of time."""

import json
import logging
import time
from argparse import Namespace

from edge.config.settings import Settings
from edge.config.times import parse_moment
from edge.diagnosis.bundle import Bundle

log = logging.getLogger(__name__)


def main(settings: Settings, args: Namespace) -> None:
    end_s = parse_moment(args.end, "--to") if args.end else time.time()
    start_s = parse_moment(args.start, "--from") if args.start else end_s - 3600
    manifest = Bundle(settings, start_s, end_s).write(args.file, args.log or ())
    missing = manifest["missing"]
    is_neither = {"box", "station"} <= missing.keys()  # As a rule, a machine is only one of the two.
    for part, why in missing.items():
        if part == "journal" or is_neither:
            log.warning("The bundle has nothing of the %s. %s", part, why)
    print(json.dumps({key: manifest[key] for key in ("from", "to", "files", "missing")}))
