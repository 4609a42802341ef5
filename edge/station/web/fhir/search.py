"""R4's search rules. A repeated parameter is AND, and a comma is OR. What is not honoured is left out of `self`."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from urllib.parse import urlencode

from edge.reporting.errors import InputError

_NAMES_A_PATIENT = re.compile(
    r"(?i)\s*(patient|subject|encounter|focus|performer|link|_has|_filter|_query|_list|_text|_content|stay)\b"
)
"""Ignoring one of these would give other infants' readings as that one's."""
_IDENTIFYING = ("_id", "identifier", "ward", "bed")
_DATE = re.compile(
    r"(eq|ge|gt|le|lt|sa|eb)?(\d{4})(?:-(\d\d)(?:-(\d\d)(?:T(\d\d:\d\d)(:\d\d(\.\d+)?)?(Z|[-+ ]\d\d:\d\d)?)?)?)?"
)


class Search:
    def __init__(self, given: Iterable[tuple[str, str]], supported: Iterable[str], is_strict: bool) -> None:
        """Raises InputError for a parameter that can be neither honoured nor ignored."""
        self.honoured: list[tuple[str, str]] = []
        names = {*supported}
        for name, value in given:
            is_identifying = bool(_NAMES_A_PATIENT.match(name)) or name in _IDENTIFYING
            if name in names and value:
                self.honoured.append((name, value))
            elif name in names and is_identifying:
                raise InputError(f"{name} is empty. Give it a value, or leave it out.")
            elif name not in names and (is_identifying or is_strict or re.split("[:.]", name)[0] in names):
                raise InputError(
                    f"The search parameter {name} is not supported. /fhir/metadata lists those that are."
                )

    def values(self, *names: str) -> list[str]:
        return [value for name, value in self.honoured if name in names]

    def allows(self, names: str | tuple[str, ...], matches: Callable[[str], bool]) -> bool:
        given = self.values(*([names] if isinstance(names, str) else names))
        return all(any(map(matches, alternatives(each))) for each in given)

    def allows_token(self, names: str | tuple[str, ...], system: str, code: str) -> bool:
        return self.allows(names, lambda each: each in (code, f"{system}|{code}", f"{system}|"))

    def number(self, name: str, usual: int) -> int:
        text = [str(usual), *self.values(name)][-1]
        if not (text.isascii() and text.isdecimal()) or len(text) > 17:
            raise InputError(f"{name} must be a whole number.")
        return int(text)

    def replace(self, name: str, value: object | None) -> None:
        """So that `self` says what was done. None leaves it out."""
        if self.values(name):
            self.honoured = self._with({name: value})

    def url(self, path: str, **changes: object) -> str:
        query = urlencode(self._with(changes), safe=":/,")
        return f"{path}?{query}" if query else path

    def span(self) -> tuple[float, float]:
        """Of `date`, which stands for all of its year, month, day, minute or second. Without a zone, the station's."""
        start_s, end_s = 0.0, math.inf
        for prefix, low_s, high_s in map(_date, self.values("date")):
            start_s = max(start_s, {"gt": high_s, "sa": high_s, "le": 0, "lt": 0, "eb": 0}.get(prefix, low_s))
            end_s = min(
                end_s, {"lt": low_s, "eb": low_s, "ge": end_s, "gt": end_s, "sa": end_s}.get(prefix, high_s)
            )
        return start_s, end_s

    def _with(self, changes: Mapping[str, object]) -> list[tuple[str, str]]:
        kept = [(name, value) for name, value in self.honoured if name not in changes]
        return kept + [(name, str(value)) for name, value in changes.items() if value is not None]


def alternatives(value: str) -> list[str]:
    return [re.sub(r"\\(.)", r"\1", each) for each in re.findall(r"(?:\\.|[^,\\])+", value)]


def _date(written: str) -> tuple[str, float, float]:
    try:
        prefix, year, month, day, minute, second, part, zone = _DATE.fullmatch(written).groups()  # type: ignore[union-attr]
        offset = (zone or "").replace("Z", "+00:00").replace(" ", "+")  # A + that was not escaped.
        low = datetime.fromisoformat(f"{year}-{month or '01'}-{day or '01'}T{minute or '00:00'}{offset}")
        low += timedelta(seconds=float((second or ":0")[1:]))
        if day:
            high = low + timedelta(
                seconds=0.1 ** len(part[1:]) if part else 1 if second else 60 if minute else 86400
            )
        else:
            high = (low + timedelta(days=31 if month else 366)).replace(day=1)
        # An Observation's time is rounded to the microsecond, and then cut to the millisecond.
        return prefix or "eq", low.timestamp() - 5e-7, high.timestamp() - 5e-7
    except (AttributeError, ValueError, OverflowError):
        raise InputError(
            "Write one date as ge2026-12-21T08:00:00Z, with eq, ge, gt, le, lt, sa or eb."
        ) from None
