"""Every failure as a message and a status: JSON under /api/, a page elsewhere."""

from collections.abc import Mapping
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from pydantic import ValidationError
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from gateway import logs
from gateway.console.access import is_api
from gateway.console.rendering import Json, render
from gateway.inbound.base import NotKeptError
from gateway.pipeline.actions import ActionError, UnknownEcgError
from gateway.store.states import ConflictError

_TITLES = {403: "Not allowed", 404: "Not found", 409: "Already changed", 500: "Fault", 503: "Unavailable"}
_FORESEEN = (HTTPException, RequestValidationError, ActionError, ConflictError, NotKeptError, SQLAlchemyError,
             OSError, ClientDisconnect)  # fmt: skip


def install(app: FastAPI) -> None:
    for kind in (*_FORESEEN, Exception):
        app.add_exception_handler(kind, _error_response)


def explain(error: Exception) -> tuple[int, str]:
    match error:
        case HTTPException():
            return (
                error.status_code,
                "There is no such page." if error.detail == "Not Found" else error.detail,
            )
        case RequestValidationError() | ValidationError():
            return 422, " ".join(_mistake(each["loc"], each["msg"]) for each in error.errors()[:5])
        case ActionError():
            return 404 if isinstance(error, UnknownEcgError) else 422, str(error)
        case ConflictError():
            return 409, str(error)
        case NotKeptError():
            return 503, f"The file was not kept: {error}."
        case SQLAlchemyError():
            return 503, "The database does not answer. Accepted ECGs are safe, and work resumes when it does."
        case OSError():
            return 503, f"The store cannot be used: {error.strerror}."
        case ClientDisconnect():
            return 400, "The request was cut off."
    return 500, "The console ran into a fault of its own. The gateway's log says where."


def _mistake(location: tuple[int | str, ...], text: str) -> str:
    name = next((part for part in reversed(location) if isinstance(part, str)), "request")
    return f"{name.replace('_', ' ').capitalize()}: {text.removeprefix('Value error, ').rstrip('.')}."


async def _error_response(request: Request, error: Exception) -> Response:
    status, message = explain(error)
    if isinstance(error, SQLAlchemyError | OSError):
        logs.error("the console cannot use the store", error)
    headers: Mapping[str, str] = getattr(error, "headers", None) or {}
    if is_api(request):
        return Json({"detail": message}, status, headers)
    if status == 401:
        here = f"{request.url.path}?{request.url.query}".rstrip("?") if request.method == "GET" else "/"
        return RedirectResponse("/login" if here == "/" else f"/login?{urlencode({'next': here})}", 303)
    response = render(request, "error.html", status, title=_TITLES.get(status, "Not done"), message=message)
    response.headers.update(headers)
    return response
