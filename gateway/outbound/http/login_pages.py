"""HTML where a service should have responded: the work of a proxy or a login portal in front of it."""

import html
import re

_LOOK_CHARACTERS = 2**16
_START = re.compile(r"\s*(<\?xml[^<>]*>\s*)?<(!doctype\s+html|html|head|body)\b", re.IGNORECASE)
_TAG = re.compile(r"<(/?)(\w*)[^<>]*>")
_UNSEEN = ("script", "style")
_PASSWORD_FIELD = re.compile(r"<input\b[^<>]*\btype\s*=\s*[\"']?password", re.IGNORECASE)
# nginx and Apache finish the connection, and only then say this with a 400.
_TLS_PROBLEMS = {
    "No required SSL certificate was sent": "it wants a client certificate",
    "The SSL certificate error": "it does not accept the client certificate",
    "plain HTTP request was sent to HTTPS port": "it wants https",
    "speaking plain HTTP to an SSL-enabled server port": "it wants https",
}


def readable(text: str) -> str:
    """A page's text without its markup. Any other text stays as it is."""
    if not _START.match(text):
        return text
    first, *rest = _TAG.split(text[:_LOOK_CHARACTERS])
    tagged = zip(rest[::3], rest[1::3], rest[2::3], strict=True)
    seen = [phrase for closes, name, phrase in tagged if closes or name.lower() not in _UNSEEN]
    return html.unescape(" ".join([first, *seen]))


def asks_for_password(text: str) -> bool:
    return bool(_PASSWORD_FIELD.search(text[:_LOOK_CHARACTERS]))


def tls_problem(text: str) -> str | None:
    """Our own text, so that it may be logged."""
    return next((advice for phrase, advice in _TLS_PROBLEMS.items() if phrase in text), None)
