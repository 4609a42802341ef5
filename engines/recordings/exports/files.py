"""The names of a recording's files, in any letter case."""

import re
from pathlib import Path

from engines.recordings.formats import SUFFIXES

READINGS = "readings"
REFERENCES = r"reference(?![-_ ]?alarm).*"
BREATHS = "breaths"
ALARM_LOGS = r"((reference|monitor)[-_ ]?)?alarm($|s.*|[-_ ]?log.*)"
TAGS = "tags?"
SUBJECTS = "subjects"


def named(folder: Path, stem: str) -> list[Path]:
    """The tables whose names, without their endings, match that pattern. Of two with one name, text is taken."""
    paths = [each for each in folder.iterdir() if re.fullmatch(stem, each.stem.lower()) and each.is_file()]
    found = {
        each.stem.lower(): each
        for suffix in reversed(SUFFIXES)
        for each in paths
        if each.suffix.lower() == suffix
    }
    return [found[name] for name in sorted(found)]
