"""A study's `subjects.csv`: what is known of each infant, as the subgroups that it belongs to."""

import logging
import re
from bisect import bisect_right
from collections.abc import Iterable
from pathlib import Path

from edge.reporting.errors import InputError
from engines.recordings.exports.files import SUBJECTS, named
from engines.recordings.exports.sheets import read_sheet
from engines.recordings.rows import naming
from engines.recordings.table import number, plain

log = logging.getLogger(__name__)

MAX_GROUPS = 12
UNKNOWN = "not known"
_SUBJECT = r"^(subject|study code|code|infant|id)( id| code)?$"
_BANDS = {
    r"\b(gestation\w*|ga|pma)\b": (
        (18, 28, 32, 37, 60),
        ("under 28 weeks", "28 to 31 weeks", "32 to 36 weeks", "37 weeks or more"),
    ),
    r"weight": (
        (200, 1000, 1500, 2500, 8000),
        ("under 1000 g", "1000 to 1499 g", "1500 to 2499 g", "2500 g or more"),
    ),
}
"""The WHO's classes of prematurity and of birth weight, between the least and the most that is plausible."""
_DIFFERENCE = r"\b(gain|loss|change|z|score|\w*centile)\b"
_IN_DAYS = re.compile(r"^(?!.*\b(weeks?|wks?)\b).*\bdays?\b")
_POUND_G = 453.6

Traits = dict[str, str]


def read_subjects(root: Path, subjects: Iterable[str]) -> dict[str, Traits]:
    """By the name of each subject's folder. It is empty if the study has no such file."""
    if not (paths := named(root, SUBJECTS)):
        return {}
    with naming(paths[0]):
        sheet = read_sheet(paths[0], _SUBJECT, "subject,skin_tone,gestation_weeks")
        key = sheet.find(_SUBJECT) or 0
        names = [each.casefold() for each in sheet.column(key)]
        for at, name in enumerate(names):
            if name and name in names[:at]:
                raise InputError(
                    f"line {sheet.lines[at]} repeats the subject {sheet.rows[at][key]}. Keep one row for each."
                )
        columns: dict[str, dict[str, str]] = {}
        for at, heading in enumerate(sheet.headings):
            if (
                at == key
                or not (trait := plain(heading).replace(" ", "_"))
                or re.search("note|comment|remark", trait)
            ):
                continue
            groups = [_group(heading, *each) for each in zip(sheet.column(at), sheet.lines, strict=True)]
            spellings = {each.casefold(): each for each in reversed(groups)}
            groups = [spellings[each.casefold()] for each in groups]
            if len({*groups}) > MAX_GROUPS:
                log.warning(
                    "%s: %s has over %d values, and gives no subgroups.", paths[0], heading, MAX_GROUPS
                )
            else:
                columns[trait] = dict(zip(names, groups, strict=True))
    found = {
        each: {trait: of.get(each.casefold(), UNKNOWN) for trait, of in columns.items()} for each in subjects
    }
    if missing := [each for each in found if each.casefold() not in names]:
        log.warning("%s has no row for %s.", paths[0], ", ".join(missing))
    if unmatched := sorted({*names} - {"", *(each.casefold() for each in found)}):
        log.warning("%s has a row for %s, but the study has no such folder.", paths[0], ", ".join(unmatched))
    return found


def _group(heading: str, cell: str, line: int) -> str:
    is_error = re.fullmatch(r"#[A-Z/0]+[!?]?", cell)  # A spreadsheet's.
    if is_error or (plain(cell) in ("", "n a", "na", "nan", "unknown", "null", "none") and cell.isascii()):
        return UNKNOWN
    words = plain(heading)
    for says, (edges, names) in _BANDS.items():
        if re.search(says, words) and not re.search(_DIFFERENCE, words) and re.match(r"\d", cell):
            value = (
                _grams(cell, words)
                if says == "weight"
                else _leading(cell) / (7 if _IN_DAYS.search(words) else 1)
            )
            if not edges[0] <= value < edges[-1]:
                raise InputError(
                    f"line {line}: {cell} cannot be a {heading}. Give weeks, as 27+3, or grams, or leave it empty."
                )
            return names[bisect_right(edges, value) - 1]
    return cell


def _leading(cell: str) -> float:
    """The number that it begins with, or 0."""
    written = re.match(r"\d{1,3}(?:[ '’]\d{3})+(?!\d)|\d[\d.,]*(?:[eE][-+]?\d+)?", cell)
    try:
        return number(written[0], grouped=True) if written else 0
    except ValueError:
        return 0


def _grams(cell: str, heading_words: str) -> float:
    if re.search(r"(?<![a-z])(lbs?|pounds?)\b", f"{cell.lower()} {heading_words}"):
        pounds, ounces, *_ = map(_leading, [*re.findall(r"\d[\d.,]*", cell), "0"])
        return _POUND_G * (pounds + ounces / 16)
    return value * 1000 if (value := _leading(cell)) < 10 else value  # Kilograms.
