"""The keys that the `http`, `fhir` and `dicomweb` destinations share."""

import re
from collections.abc import Iterator
from typing import Annotated, Literal, Self

import httpx
from pydantic import AfterValidator, Field, SecretStr, model_validator

from gateway.config.base import Location, Positive, Settings, Switchable, mistakes
from gateway.config.links import DestinationSettings
from gateway.config.tls import ClientTls

TOKEN = re.compile(r"[!-~]+")
_OWN_HEADERS = ("content-length", "transfer-encoding", "connection", "accept-encoding")
_LAST_PORT = 65535


def _require_address(secret: SecretStr) -> SecretStr:
    text = secret.get_secret_value().strip()
    try:
        url = httpx.URL(text)
        is_valid = url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) <= _LAST_PORT
    except (httpx.InvalidURL, UnicodeError):
        is_valid = False
    if not is_valid:
        raise ValueError("should be an address that starts with https:// or http://")
    return SecretStr(text)


def _require_no_login(secret: SecretStr) -> SecretStr:
    if httpx.URL(secret.get_secret_value()).userinfo:
        raise ValueError("should hold no login; that has keys of its own")
    return secret


def _require_token(secret: SecretStr) -> SecretStr:
    token = re.sub(r"(?i)^bearer +", "", secret.get_secret_value().strip())
    if not TOKEN.fullmatch(token):
        raise ValueError("should be one word of ASCII characters")
    return SecretStr(token)


def _require_header_name(name: str) -> str:
    if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
        raise ValueError("not the name of an HTTP header")
    if name.lower() in _OWN_HEADERS:
        raise ValueError("the gateway sets this header itself")
    return name


def _require_header_value(secret: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[ -~]*", value := secret.get_secret_value().strip()):
        raise ValueError("should be one line of ASCII characters")
    return SecretStr(value)


# A path or a query may hold a key, so a whole address is kept as a secret.
_Address = Annotated[SecretStr, AfterValidator(_require_address)]
_Url = Annotated[_Address, AfterValidator(_require_no_login)]
_HeaderName = Annotated[str, AfterValidator(_require_header_name)]
_HeaderValue = Annotated[SecretStr, AfterValidator(_require_header_value)]


def _tls_mistakes(url: SecretStr, tls: ClientTls | None) -> Iterator[tuple[Location, str]]:
    if tls and httpx.URL(url.get_secret_value()).scheme != "https":
        yield ("tls",), "has no effect unless the address starts with https://"


class OAuth2Settings(Settings):
    token_url: _Url
    client_id: str
    client_secret: SecretStr
    scope: str | None = None
    audience: str | None = None
    client_auth: Literal["basic", "body"] = "basic"
    tls: Switchable[ClientTls] = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if found := list(_tls_mistakes(self.token_url, self.tls)):
            raise mistakes(found)
        return self


class HttpSettings(DestinationSettings):
    url: _Url
    tls: Switchable[ClientTls] = None
    timeout_seconds: Positive = 60
    token: Annotated[SecretStr, AfterValidator(_require_token)] | None = None
    username: Annotated[str, Field(pattern="^[^:]+$")] | None = None
    password: SecretStr | None = None
    oauth2: OAuth2Settings | None = None
    headers: dict[_HeaderName, _HeaderValue] = Field(default_factory=dict)
    proxy: _Address | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        found = list(_tls_mistakes(self.url, self.tls))
        logins = [key for key in ("token", "username", "oauth2") if getattr(self, key)]
        logins += ["headers" for name in self.headers if name.lower() == "authorization"]
        if len(logins) > 1:
            found.append(((logins[1],), f"choose one way to log in; {logins[0]} is set too"))
        if (self.username is None) != (self.password is None):
            found.append((("password" if self.username else "username",), "this key is required"))
        if found:
            raise mistakes(found)
        return self
