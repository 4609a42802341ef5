"""Holding subjects out of fine-tuning."""

import logging
import zlib

from edge.reporting.errors import InputError
from engines.recordings.layouts import Recording

log = logging.getLogger(__name__)


def split_by_subject(recordings: list[Recording], seed: int) -> tuple[list[Recording], list[Recording]]:
    """A quarter of the subjects are held out."""
    subjects = sorted(
        {each.subject for each in recordings}, key=lambda name: zlib.crc32(f"{name}{seed}".encode())
    )
    if len(subjects) < 2:
        raise InputError(
            "Fine-tuning needs two subjects or more, as some are held out. Give each its own folder."
        )
    held = subjects[: max(1, round(len(subjects) / 4))]
    log.info("Held out: %s.", ", ".join(sorted(held)))
    return [each for each in recordings if each.subject not in held], [
        each for each in recordings if each.subject in held
    ]
