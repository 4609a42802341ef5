"""The errors that a user can mend."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or configuration. The message names the cause and the remedy; commands exit with 2."""

    def __str__(self) -> str:
        return without_logins(super().__str__())


def without_logins(text: str) -> str:
    """An address given in the wrong place is still repeated without its password."""
    return re.sub(r"\b(\w+:/+)[^\s/:]*:\S*@", r"\1", text)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or all of them if none is near."""
    names = list(choices)
    nearest = get_close_matches(word.lower(), names, n=1, cutoff=0.6)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(names)}."
