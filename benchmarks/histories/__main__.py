"""`python -m benchmarks.histories 10000` runs that many. With `--release-0.2`, it runs them on that release's code."""

import argparse
import json
import logging
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.histories.invariants import Violation
from benchmarks.histories.ward import run_history
from benchmarks.histories.world import Parts


def violations(
    seeds: Iterable[int], parts: Parts, events: Counter[str], with_corrections: bool = True
) -> dict[int, Violation]:
    found = {}
    for seed in seeds:
        try:
            run_history(seed, parts, events, with_corrections)
        except Violation as violation:
            found[seed] = violation
    return found


def on_release_0_2(count: int) -> list[dict[str, str]]:
    """The first violation of each history that has one."""
    from benchmarks.releases import unpacked

    with TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "benchmarks.histories.release_0_2", str(count)]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
        return json.loads(
            subprocess.check_output(command, cwd=unpacked("0.2", Path(scratch)), env=environment)
        )


def main() -> int:
    from benchmarks.histories.current import PARTS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--release-0.2", dest="earlier", action="store_true")
    args = parser.parse_args()
    logging.disable(logging.CRITICAL)
    if args.earlier:
        kinds = Counter(each["kind"] for each in on_release_0_2(args.count))
        print(f"{args.count} histories on release 0.2, {kinds.total()} with a violation: {dict(kinds)}")
        return 0
    events: Counter[str] = Counter()
    found = violations(range(args.first, args.first + args.count), PARTS, events)
    for seed, violation in found.items():
        print(f"History {seed}: {violation}")
    print(f"{args.count} histories, {len(found)} with a violation. In them: {dict(sorted(events.items()))}")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
