"""Access tokens by OAuth 2.0 client credentials (RFC 6749 section 4.4)."""

import base64
import math
import time
from urllib.parse import quote_plus, urlencode

from gateway.formats.common.fields import number
from gateway.formats.common.loose_json import at, parse
from gateway.outbound.base import TryLaterError, UnreachableError
from gateway.outbound.http.connection import HttpConnection, HttpResponse
from gateway.outbound.http.settings import TOKEN, OAuth2Settings

_RENEW_EARLY_SECONDS = 30
# Only these error codes of the server are repeated, since the message is logged.
_STANDARD_ERRORS = (
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
)


def basic_credentials(user: str, password: str) -> str:
    return base64.b64encode(f"{user}:{password}".encode()).decode()


class Tokens:
    def __init__(self, settings: OAuth2Settings, connection: HttpConnection) -> None:
        self._settings = settings
        self._connection = connection
        self._token = ""
        self._renew_at = -math.inf

    @property
    def is_valid(self) -> bool:
        return time.monotonic() < self._renew_at

    def current(self) -> str:
        """Raises `UnreachableError`: without a token nothing gets through."""
        if not self.is_valid:
            requested_at = time.monotonic()
            self._token, lifetime = self._read(self._request_token())
            self._renew_at = requested_at + max(lifetime - _RENEW_EARLY_SECONDS, lifetime / 2)
        return self._token

    def discard(self) -> None:
        self._renew_at = -math.inf

    def _request_token(self) -> HttpResponse:
        settings, secret = self._settings, self._settings.client_secret.get_secret_value()
        form = {"grant_type": "client_credentials", "scope": settings.scope, "audience": settings.audience}
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
        if settings.client_auth == "basic":
            credentials = basic_credentials(quote_plus(settings.client_id), quote_plus(secret))
            headers["Authorization"] = f"Basic {credentials}"
        else:
            form |= {"client_id": settings.client_id, "client_secret": secret}
        body = urlencode({key: value for key, value in form.items() if value}).encode()
        try:
            return self._connection.request("POST", self._connection.url, headers, body)
        except TryLaterError as error:
            raise self._no_token(str(error)) from None
        finally:
            self._connection.close()

    def _read(self, response: HttpResponse) -> tuple[str, float]:
        """The token and its lifetime. One without a lifetime serves until it is refused."""
        content = parse(response.body)
        if not response.is_success:
            error = f", {at(content, 'error')}" if at(content, "error") in _STANDARD_ERRORS else ""
            raise self._no_token(response.status_line + error, response.wait_seconds)
        token, kind = at(content, "access_token"), str(at(content, "token_type") or "bearer")
        if not isinstance(token, str) or not TOKEN.fullmatch(token) or kind.lower() != "bearer":
            raise self._no_token("the answer holds no bearer token")
        lifetime = number(str(at(content, "expires_in")))
        return token, math.inf if lifetime is None else lifetime

    def _no_token(self, cause: str, wait_seconds: float = 0) -> UnreachableError:
        message = f"no access token from {self._connection.origin}: {cause}"
        return UnreachableError(message, wait_seconds=wait_seconds)
