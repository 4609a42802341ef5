"""`nicu-edge restore`: a backup, into an empty folder."""

import json
import logging
from argparse import Namespace

from edge.config.settings import Settings
from edge.station.study.backup import restore

log = logging.getLogger(__name__)


def main(settings: Settings, args: Namespace) -> None:
    print(json.dumps(restore(args.file, settings.station_folder)))
    log.info("Start the station. Check who is in each bed, and delete again any stay that was deleted since.")
