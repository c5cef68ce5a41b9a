"""A peer's answer for the ledger, and a connection's fault for the log."""

import ssl
from collections.abc import Iterable, Iterator

from gateway.formats.common.fields import printable

TLS_HINT = " (some servers refuse a missing or unknown client certificate in this way)"
"""For a hang-up under TLS that no alert explains."""

_EXCERPT_CHARACTERS = 1000
_SHORTEST_SECRET = 4  # Hiding every "1" would only garble the answer.


def excerpt(text: str, secrets: Iterable[str] = ()) -> str:
    """One short line. Servers quote requests in their errors, so our secrets are taken out."""
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    line = " ".join(printable(text[: 20 * _EXCERPT_CHARACTERS]).split())
    return line if len(line) <= _EXCERPT_CHARACTERS else line[:_EXCERPT_CHARACTERS] + "..."


def describe_connection_error(error: BaseException) -> str:
    """In the words of the system or of OpenSSL, never in the peer's."""
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"its TLS certificate is not trusted: {cause.verify_message}"
        if isinstance(cause, ssl.SSLError):
            return f"TLS failed: {(cause.reason or 'the peer hung up').lower().replace('_', ' ')}"
        if isinstance(cause, TimeoutError):
            return "timed out"
        if isinstance(cause, UnicodeError):
            return "not a valid host name"
        if isinstance(cause, OSError) and cause.strerror:
            return cause.strerror
    return "the connection ended, or what came is not the protocol"


def is_tls_refusal(error: BaseException) -> bool:
    """Under TLS 1.3 a server's refusal of our certificate arrives only after the first bytes are sent."""
    return any(
        isinstance(cause, ssl.SSLError)
        and any(word in (cause.reason or "") for word in ("CERTIFICATE", "UNKNOWN_CA", "ACCESS_DENIED"))
        for cause in _causes(error)
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__
