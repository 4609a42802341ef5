"""`stay.json`, which lies beside an exported stay's readings and says what was in force."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from edge.files.text import read_text
from edge.reporting.errors import InputError
from edge.ward.messages import Time

NAME = "stay.json"


class BoxPeriod(BaseModel):
    """What a box reported, from then until the next."""

    since: Time
    ward: str
    bed: str
    limits: dict[str, float] = {}
    software: str = ""


class StayFile(BaseModel):
    version: Literal[1] = 1
    nicu_edge: str = ""
    exported: Time | None = None
    stay: str = ""
    study_code: str | None = None
    zone: str | None = None
    started: Time | None = None
    ended: Time | None = None
    boxes: list[BoxPeriod] = []


def read_stay_file(folder: Path) -> StayFile | None:
    if not (path := folder / NAME).exists():
        return None
    try:
        return StayFile.model_validate_json(read_text(path, 16 << 20))
    except ValidationError as error:
        if (first := error.errors(include_input=False)[0])["loc"] == ("version",):
            raise InputError(f"{path} was written by a newer nicu-edge. Upgrade to read it.") from None
        raise InputError(
            f"{path} is damaged ({first['msg']}). Remove it, and export the study again."
        ) from None
