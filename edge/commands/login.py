"""`nicu-edge login`: a person's own login to the station."""

import getpass
import sys
from argparse import Namespace

from edge.config.settings import Settings
from edge.reporting.errors import InputError
from edge.station.web.logins import write_login


def main(settings: Settings, args: Namespace) -> None:
    if (path := settings.station.logins_file) is None:
        raise InputError("Set station.logins_file in the configuration, to say where logins are kept.")
    password = None
    if not args.remove:
        password = (
            getpass.getpass(f"Password for {args.name}: ")
            if sys.stdin.isatty()
            else sys.stdin.readline().rstrip("\r\n")
        )
    write_login(path, args.name, password, not args.read_only)
    print(
        f"{args.name} {'can no longer' if args.remove else 'can now'} log in. The station needs no restart."
    )
