"""Logging in and out."""

import math
import re
from typing import Annotated

from fastapi import APIRouter, Depends, Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from gateway.console.access import SESSION_COOKIE, Viewer, address_of, csrf_token, require_own_page
from gateway.console.rendering import render
from gateway.console.services import Services, Use
from gateway.store.auth.logins import ThrottledError
from gateway.store.auth.passwords import new_secret

_FORM_COOKIE = "ecg_gateway_login"
"""Stands in for the session, so that another site cannot log a visitor in under its own account."""
_OWN_ADDRESS = re.compile(r"/(?![/\\])[!-~]*")

router = APIRouter()


async def _from_the_form(request: Request) -> None:
    await require_own_page(request, request.cookies.get(_FORM_COOKIE))


@router.get("/login")
def login_page(request: Request, services: Use, then: Annotated[str, Query(alias="next")] = "/") -> Response:
    return _form(request, services, then)


@router.post("/login", dependencies=[Depends(_from_the_form)])
def log_in(
    request: Request,
    services: Use,
    name: Annotated[str, Form(alias="username")] = "",
    password: Annotated[str, Form()] = "",
    then: Annotated[str, Form(alias="next")] = "/",
) -> Response:
    try:
        secret = services.logins.log_in(name, password, address_of(request))
    except ThrottledError as error:
        wait = f"Too many failed attempts. Try again in {math.ceil(error.seconds / 60)} min."
        refusal = _form(request, services, then, 429, name, wait)
        refusal.headers["Retry-After"] = str(math.ceil(error.seconds))
        return refusal
    if secret is None:
        return _form(request, services, then, 401, name, "The name or the password is wrong.")
    response = RedirectResponse(then if _OWN_ADDRESS.fullmatch(then) else "/", 303)
    _set_cookie(request, response, SESSION_COOKIE, secret)
    return response


@router.post("/logout")
def log_out(services: Use, caller: Viewer) -> Response:
    services.logins.log_out(caller)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(SESSION_COOKIE)
    return response


@router.get("/session", status_code=204)
async def session(caller: Viewer) -> None:
    """An open page asks here whether its session has ended."""


def _form(
    request: Request, services: Services, then: str, status: int = 200, name: str = "", error: str = ""
) -> Response:
    secret = request.cookies.get(_FORM_COOKIE, "")
    secret = secret if re.fullmatch(r"[\w\-]{43}", secret, re.ASCII) else new_secret()
    values = {"then": then, "name": name, "error": error, "has_users": services.logins.has_users()}
    response = render(request, "login.html", status, csrf=csrf_token(secret), **values)
    _set_cookie(request, response, _FORM_COOKIE, secret)
    return response


def _set_cookie(request: Request, response: Response, name: str, value: str) -> None:
    response.set_cookie(name, value, httponly=True, samesite="lax", secure=request.scope["scheme"] == "https")
