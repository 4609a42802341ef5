"""`nicu-edge export`: every stay of a study, as files. The status is 1 if one could not be written."""

import json
import logging
from argparse import Namespace

from edge.config.settings import Settings
from edge.station.study.export import export_study
from edge.station.study.reading import read_history

log = logging.getLogger(__name__)


def main(settings: Settings, args: Namespace) -> int:
    lines = []
    with read_history(settings.station_folder) as history:
        for line in export_study(history, args.folder, args.zone, args.all):
            lines.append(line)
            print(json.dumps(line), flush=True)
    if not lines:
        log.warning("No stay has a study code. Give each its code at the station, or export with --all.")
    return int(any("failed" in each for each in lines))
