"""`nicu-edge backup`: a station's history, while it runs."""

import json
from argparse import Namespace

from edge.config.settings import Settings
from edge.station.study.backup import back_up, purge


def main(settings: Settings, args: Namespace) -> None:
    folder = settings.station_folder
    print(json.dumps(purge(args.file, folder) if args.purge else back_up(folder, args.file)))
