"""Text files as people save them."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from edge.reporting.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNREADABLE = "\ufffd"
"""Stands for each character of a legacy code page. Files do not say which one they are in."""


def read_text(path: Path, limit_bytes: int = 1 << 20) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise _unreadable(path, error) from None
    _check_size(path, len(data), limit_bytes)
    text = data.decode(_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def read_blocks(path: Path, limit_bytes: int, characters: int) -> Iterator[str]:
    """As `read_text`, in whole lines of about so many characters, without holding the file."""
    try:
        _check_size(path, path.stat().st_size, limit_bytes)
        with path.open("rb") as raw:
            file = io.TextIOWrapper(raw, _encoding(raw.peek()), "replace")
            while block := file.read(characters):
                yield (block + file.readline(1 << 20)).lstrip("\ufeff").rstrip("\x1a\0")
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.")


def _check_size(path: Path, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes >> 20} MB. Is it the right file?")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"


def escape_formula(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if is_formula else cell


def unescape_formula(cell: str) -> str:
    return cell[1:] if escape_formula(cell[1:]) == cell else cell
