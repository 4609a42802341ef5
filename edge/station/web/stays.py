"""The routes for stays as records."""

from typing import Annotated

from fastapi import FastAPI, HTTPException, Query, Request
from fastapi.responses import JSONResponse, Response

from edge.reporting.errors import InputError
from edge.station.live.records import Records
from edge.station.live.transfers import Conflict
from edge.station.web.parameters import NOT_ALLOWED, AuthorParameter, subject_of


def add_stay_routes(app: FastAPI, records: Records) -> None:
    @app.get("/api/stays")
    def every_stay(request: Request) -> Response:
        return JSONResponse(records.listed(with_ended=request.scope["may_read_ended"]))

    @app.post("/api/study-code", status_code=204)
    def study_code(
        request: Request, who: AuthorParameter, stay: str, code: Annotated[str, Query(max_length=200)]
    ) -> None:
        try:
            records.set_study_code(subject_of(request, stay).stay, code, who)
        except InputError as error:
            raise HTTPException(409 if isinstance(error, Conflict) else 422, str(error)) from None

    @app.post("/api/delete-video", status_code=204)
    def delete_video(request: Request, who: AuthorParameter, stay: str) -> None:
        if not request.scope["may_read_ended"]:
            raise HTTPException(403, "Only a login in station.record_keepers may delete video.")
        records.delete_video(subject_of(request, stay, even_deleted=True).stay, who)

    @app.post("/api/delete-stay", status_code=204)
    def delete(request: Request, who: AuthorParameter, stay: str) -> None:
        if not request.scope["may_read_ended"]:
            raise HTTPException(403, NOT_ALLOWED)
        try:
            records.delete(subject_of(request, stay, even_deleted=True).stay, who)
        except Conflict as error:
            raise HTTPException(409, str(error)) from None
        except OSError as error:
            raise HTTPException(
                503, f"A copy of the stay is left ({error.strerror}). Delete it again."
            ) from None
