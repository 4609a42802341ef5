"""`nicu-edge login`: a person's own login to the station."""

import getpass
import sys
from argparse import Namespace

from edge.config.settings import Settings
from edge.reporting.errors import InputError
from edge.reporting.table import aligned
from edge.station.web.logins import read_logins, write_login


def main(settings: Settings, args: Namespace) -> None:
    if (path := settings.station.logins_file) is None:
        raise InputError("Set station.logins_file in the configuration, to say where logins are kept.")
    if getattr(args, "list", False):
        rows = [
            [each.person.name, "nurse" if each.person.may_act else "read-only"]
            for each in read_logins(path).values()
        ]
        return print(aligned([["Login", "Role"], *rows]))
    if args.name is None:
        raise InputError("Give the login's name, or --list.")
    if (wants_nurse := getattr(args, "nurse", False)) and args.read_only:
        raise InputError("Give --nurse or --read-only, not both.")
    password = None
    if not args.remove:
        password = (
            getpass.getpass(f"Password for {args.name}: ")
            if sys.stdin.isatty()
            else sys.stdin.readline().rstrip("\r\n")
        )
    person = write_login(
        path, args.name, password, False if args.read_only else True if wants_nurse else None
    )
    if person is None:
        print(f"{args.name} can no longer log in, and any page that is open with that login is closing.")
    else:
        print(f"{args.name} can now log in, {'as a nurse' if person.may_act else 'read-only'}.")
    print("The station needs no restart.")
