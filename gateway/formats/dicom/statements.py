"""The statements in a text annotation, which some carts pack as JSON."""

import re
from collections.abc import Iterator
from typing import Any

from gateway.formats.common import loose_json

_PACKED = re.compile(r"(?:json\s*:?\s*)?([\[{].*)", re.IGNORECASE | re.DOTALL)
_BOOKKEEPING = re.compile(r"(?:^|_|(?<=[a-z])(?=[A-Z]))(?i:code|id|uu?id|time|date|version|type)s?$")
"""The last word of a key whose value is for programs. Every other text is kept."""
_DEEPEST = 20


def statements_in(text: str) -> list[str]:
    found = _PACKED.fullmatch(text)
    packed = loose_json.parse(found[1].encode(errors="replace")) if found else None
    # Without a quoted word it is no packed text, but something like "[1]".
    texts = [text] if packed is None or '"' not in text else _texts(packed, 0)
    return [line.strip() for each in texts for line in each.splitlines() if line.strip()]


def _texts(value: Any, depth: int) -> Iterator[str]:
    if isinstance(value, dict):
        worded = [part for key, part in value.items() if not _is_bookkeeping(key, part)]
        # A finding that has nothing but its code is still a finding.
        has_words = any(isinstance(part, str | list | dict) and part for part in worded)
        value = worded if has_words else [part for key, part in value.items() if key.lower().endswith("code")]
    if isinstance(value, str):
        yield value
    elif isinstance(value, list) and depth < _DEEPEST:
        for part in value:
            yield from _texts(part, depth + 1)


def _is_bookkeeping(key: str, value: Any) -> bool:
    return not isinstance(value, list | dict) and bool(_BOOKKEEPING.search(key))
