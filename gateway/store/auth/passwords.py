"""Passwords and other secrets, and the hashes that are kept in their place."""

import hashlib
import hmac
import secrets
import threading
import unicodedata

_COST = (2**15, 8, 3)
"""scrypt's N, r and p: 32 MB. Each hash names its own cost, so this may rise."""
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # None that is misread as another.
_one_at_a_time = threading.Lock()  # A flood of logins gets one core, and conversion the rest.


def new_password() -> str:
    return "-".join("".join(secrets.choice(_LETTERS) for _ in range(5)) for _ in range(4))


def hash_password(password: str) -> str:
    salt = secrets.token_hex(16)
    return "$".join(["scrypt", *map(str, _COST), salt, _scrypt(password, salt, *_COST)])


def is_password(password: str, stored: str | None) -> bool:
    """Takes as long without a stored hash, so that the time does not tell which users exist."""
    if stored is None:
        hash_password(password)
        return False
    _, *cost, salt, expected = stored.split("$")
    return hmac.compare_digest(_scrypt(password, salt, *map(int, cost)), expected)


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def secret_digest(secret: str) -> str:
    """A plain hash is enough for 256 random bits."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _scrypt(password: str, salt: str, n: int, r: int, p: int) -> str:
    # Keyboards spell one accented letter in two ways.
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    with _one_at_a_time:
        return hashlib.scrypt(typed, salt=salt.encode(), n=n, r=r, p=p, maxmem=256 * n * r, dklen=32).hex()
