"""A login for each person: a file with a line for each, which holds a name, a role and a salted hash."""

import hashlib
import secrets
import unicodedata
from pathlib import Path
from typing import NamedTuple

from edge.files.text import read_text
from edge.reporting.errors import InputError

_HEADING = "# nicu-edge logins, version 1"
_ROLES = {"nurse": True, "read-only": False}
MIN_PASSWORD_LENGTH = 8


class Person(NamedTuple):
    name: str
    may_act: bool


class Login(NamedTuple):
    person: Person
    salt: str
    digest: str

    def fits(self, password: str) -> bool:
        return secrets.compare_digest(_digest(password, self.salt), self.digest)


NOBODY = Login(Person("", False), "00", "")
"""Tried for a name that is not known, so that the answer takes as long."""


def read_logins(path: Path) -> dict[str, Login]:
    """By the name in lower case."""
    logins = {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            parts = [each.strip() for each in line.split(":")]
            if (
                len(parts) != 4
                or parts[1].lower() not in _ROLES
                or not all(each.isascii() for each in parts[2:])
            ):
                raise InputError(
                    f"{path}, line {number}, is not a login. Write it again with `nicu-edge login`."
                )
            logins[folded(parts[0])] = Login(Person(parts[0], _ROLES[parts[1].lower()]), parts[2], parts[3])
        elif line.startswith(_HEADING[:-1]) and line.strip() != _HEADING:
            raise InputError(f"{path} was written by a newer nicu-edge. Upgrade to use it.")
    return logins


def write_login(path: Path, name: str, password: str | None, may_act: bool | None = None) -> Person | None:
    """Adds or replaces one, and returns it. Without a password, removes it. Without `may_act`, it keeps its role."""
    name = name.strip()
    if not 0 < len(name) <= 64 or ":" in name or name.startswith("#") or not name.isprintable():
        raise InputError("A login's name needs 1 to 64 characters, with no colon, and must not begin with #.")
    logins = read_logins(path) if path.exists() else {}
    if password is None:
        if logins.pop(folded(name), None) is None:
            raise InputError(f"{path} has no login {name}.")
    elif len(password) < MIN_PASSWORD_LENGTH:
        raise InputError(f"A password needs {MIN_PASSWORD_LENGTH} characters or more.")
    else:
        if may_act is None:
            may_act = folded(name) not in logins or logins[folded(name)].person.may_act
        logins[folded(name)] = Login(
            Person(name, may_act), salt := secrets.token_hex(16), _digest(password, salt)
        )
    roles = {may: role for role, may in _ROLES.items()}
    lines = [
        f"{each.person.name}:{roles[each.person.may_act]}:{each.salt}:{each.digest}"
        for each in logins.values()
    ]
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.touch(0o600)  # In place, so that it keeps its owner.
    path.write_text("\n".join([_HEADING, *lines, ""]), encoding="utf-8")
    return logins[folded(name)].person if password else None


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _digest(password: str, salt: str) -> str:
    return hashlib.scrypt(
        unicodedata.normalize("NFC", password).encode(), salt=salt.encode(), n=2**14, r=8, p=1
    ).hex()
