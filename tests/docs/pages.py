"""The commands that the docs give."""

import re
import shlex
from functools import cache
from pathlib import Path

PROJECT = Path(__file__).parents[2]
PAGES = {path.name: path for path in (PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md")))}
_PIECE = re.compile(r"^```(\w*)\n(.*?)^```|`([^`\n]+)`", re.DOTALL | re.MULTILINE)
_INLINE = re.compile(
    r"(sudo |nicu-e(dge|ngines) \S+ |make |python3? |pip |ansible-playbook |\S+\.sh |deploy/pin\.sh)"
)


class Python(str):
    """A block of Python."""


@cache
def commands_of(page):
    return commands_in(PAGES[page].read_text())


def commands_in(text):
    found = []
    for language, block, inline in _PIECE.findall(text):
        if language == "python":
            found.append(Python(block))
        elif language in ("sh", "bash", "shell", "console"):
            lines = re.sub(r" *\\\n *", " ", block).splitlines()
            found += filter(None, (re.sub(r"(^| +)# .*", "", line) for line in lines))
        elif _INLINE.match(inline):
            found.append(inline)
    return found


def documented(start):
    """The words of the one command in the docs that holds `start`, from there on."""
    (command,) = {each for page in PAGES for each in commands_of(page) if start in each}
    return shlex.split(command[command.index(start) :])
