"""Writing a benchmark's results into the docs, so that no figure is copied by hand."""

import argparse
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from edge.reporting.errors import InputError

DOCS = Path(__file__).parent.parent / "docs"


class Skipped(Exception):
    """An optional section cannot run here. Its figures in the page stay."""


def data_folder() -> Path:
    folder = Path(os.environ.get("NICU_EDGE_DATA", "data"))
    if not (folder / "pulse").is_dir():
        raise InputError("Set NICU_EDGE_DATA to the folder of checking data; see docs/development.md.")
    return folder


def run_sections(page: str, sections: Mapping[str, Callable[[], str]]) -> None:
    """Prints each chosen section, and puts it between its two markers in the page."""
    parser = argparse.ArgumentParser(description=f"Measures, and rewrites the figures in docs/{page}.")
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"default: all of {', '.join(sections)}"
    )
    chosen = parser.parse_args().sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(sections)}")
    for name in chosen:
        try:
            text = sections[name]()
        except Skipped as reason:
            print(f"{name} is skipped. {reason}\n")
            continue
        except InputError as error:
            parser.exit(2, f"{error}\n")
        print(f"{name}\n\n{text}\n", flush=True)
        before = (DOCS / page).read_text(encoding="utf-8")
        if marked := re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", before, re.DOTALL):
            after = f"{before[: marked.start(1)]}{text}\n{before[marked.end(1) :]}"
            (DOCS / page).write_text(after, encoding="utf-8")
