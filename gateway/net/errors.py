"""A peer's response for the ledger, and a connection error for the log."""

import ssl
from collections.abc import Iterable, Iterator

from gateway.formats.common.fields import printable

TLS_HINT = " (some servers refuse a missing or unknown client certificate in this way)"
"""For a disconnect under TLS that no alert explains."""

_EXCERPT_CHARACTERS = 1000
_SHORTEST_SECRET = 4  # Hiding every "1" would only garble the response.


def excerpt(text: str, secrets: Iterable[str] = ()) -> str:
    """One short line. Servers quote requests in their errors, so our secrets are taken out."""
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    line = " ".join(printable(text[: 20 * _EXCERPT_CHARACTERS]).split())
    return line if len(line) <= _EXCERPT_CHARACTERS else line[:_EXCERPT_CHARACTERS] + "..."


def describe_socket_error(error: OSError) -> str:
    """For DICOM, where we hold the socket: the text of an error without a number is our own."""
    return _system_message(error, tls_closed="connection closed") or str(error)


def describe_connection_error(error: BaseException) -> str:
    """For HTTP and MLLP, where a library may wrap the cause, and its own text may quote the peer."""
    messages = (_system_message(cause, tls_closed="the peer hung up") for cause in _causes(error))
    return next(filter(None, messages), "the connection ended, or what came is not the protocol")


def is_tls_refusal(error: BaseException) -> bool:
    """Under TLS 1.3 a server's refusal of our certificate arrives only after the first bytes are sent."""
    return any(
        isinstance(cause, ssl.SSLError)
        and any(word in (cause.reason or "") for word in ("CERTIFICATE", "UNKNOWN_CA", "ACCESS_DENIED"))
        for cause in _causes(error)
    )


def _system_message(error: BaseException, *, tls_closed: str) -> str | None:
    """What the system or OpenSSL says. `tls_closed` stands in where OpenSSL gives no reason."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {(error.reason or tls_closed).lower().replace('_', ' ')}"
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, UnicodeError):
        return "not a valid host name"
    return error.strerror if isinstance(error, OSError) else None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__
