"""What both programs do alike: logging, exit statuses and argument types."""

import argparse
import logging
import math
import os
import sys
from collections.abc import Callable, Sequence
from typing import NoReturn

from edge.reporting.errors import InputError, without_logins


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_logins(message))


def execute(parser: argparse.ArgumentParser, words: Sequence[str] | None) -> int:
    """Runs the chosen command's `action`. Bad input gives status 2 and its cause, with no traceback."""
    # Pools of threads spin between our small, rare matrix products and gain nothing.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    args = parser.parse_args(words)
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%H:%M:%S")
    for package in ("edge", "engines"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        status = args.action(args) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except InputError as error:
        print(f"{parser.prog}: {error}", file=sys.stderr)
    except OSError as error:
        print(
            without_logins(f"{parser.prog}: {error}. Check the path, its permissions and the free space."),
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        return 130
    return 2


def at_least(lowest: float, kind: Callable[[str], float] = int) -> Callable[[str], float]:
    def number(written: str) -> float:
        if not lowest <= (value := kind(written)) < math.inf:
            raise argparse.ArgumentTypeError(f"must be {lowest:g} or more, not {written}")
        return value

    return number
