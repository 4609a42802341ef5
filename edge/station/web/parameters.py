"""What a request names. A bed or a stay is named in the query, where any text is safe."""

import time
from datetime import tzinfo
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

from fastapi import Depends, HTTPException, Query, Request

from edge.station.state.bed import Bed
from edge.station.state.key import Key

Span = Annotated[float, Query(ge=1, le=3660 * 86400)]
Moment = Annotated[float | None, Query(ge=1e9, le=1e10)]
LimitParameter = Annotated[int, Query(ge=1, le=100_000)]
NOT_ALLOWED = "This login may not see stays that have ended."


class Subject(NamedTuple):
    """The stay that a request reads."""

    stay: str
    key: Key  # Its bed, or its last.
    ended: float | None

    @property
    def end_s(self) -> float:
        return self.ended or time.time()


def subject_of(request: Request, stay: str, even_deleted: bool = False) -> Subject:
    stays = request.app.state.history.stays
    if (place := stays.last_place(stay := stays.resolve(stay))) is None:
        raise HTTPException(404, "There is no such stay. /api/stays lists them.")
    if (ended := stays.ended(stay)) and not request.scope["may_read_ended"]:
        raise HTTPException(403, NOT_ALLOWED)
    if stays.facts(stay).deleted and not even_deleted:
        raise HTTPException(410, "This stay has been deleted.")
    return Subject(stay, place.key, ended)


def _named(request: Request, ward: str, bed: str) -> Bed:
    if (found := request.app.state.beds.get((ward, bed))) is None:
        raise HTTPException(404, "There is no such bed. /api/beds lists them.")
    return found


def _subject(request: Request, ward: str | None = None, bed: str | None = None, stay: str = "") -> Subject:
    if stay:
        return subject_of(request, stay, even_deleted=request.url.path == "/api/log")
    if ward is None or bed is None:
        raise HTTPException(422, "Name a bed by ward and bed, or give a stay.")
    found = _named(request, ward, bed)
    return Subject(found.stay, found.key, None)


def _zone(zone: str | None = None) -> tzinfo | None:
    """Without one, the station's own."""
    try:
        return ZoneInfo(zone) if zone else None
    except (ValueError, LookupError, OSError):
        raise HTTPException(422, "zone must be a time zone's name, as Europe/London.") from None


def _author(request: Request) -> str:
    return request.scope["person"].name


BedParameter = Annotated[Bed, Depends(_named)]
SubjectParameter = Annotated[Subject, Depends(_subject)]
Zone = Annotated[tzinfo | None, Depends(_zone)]
AuthorParameter = Annotated[str, Depends(_author)]
