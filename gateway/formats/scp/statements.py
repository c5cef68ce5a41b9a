"""Sections 8 and 11 of SCP-ECG: the interpretation, as text and as codes."""

import struct
from collections.abc import Callable, Mapping
from dataclasses import replace

from gateway.ecg.errors import RefusedError
from gateway.ecg.notices import with_notices
from gateway.ecg.record import Ecg
from gateway.formats.common import fields
from gateway.formats.scp.header import pack_moment, text_encoding
from gateway.formats.scp.sections import Cursor, Section

_MOST = 255
_LONGEST_STATEMENT = 16_000
_CONFIRMED = 1
_FULL_TEXT, _LOGIC = b"\x02", b"\x03"
"""Types of a statement in section 11. The third type is a universal code, such as `LVH_PR`."""
_DAMAGED = "The file's coded statements are damaged and were left out."


def with_statements(ecg: Ecg, sections: Mapping[int, bytes], decode: Callable[[bytes], str]) -> Ecg:
    if sections.get(Section.STATEMENTS):
        confirmed, entries = _entries(Cursor(sections, Section.STATEMENTS))
        texts = (fields.printable(decode(entry)) for entry in entries)
        ecg = replace(ecg, statements=tuple(filter(None, texts)), confirmed=confirmed)
    if Section.CODED_STATEMENTS not in sections:
        return ecg
    try:
        confirmed, entries = _entries(Cursor(sections, Section.CODED_STATEMENTS))
    except RefusedError:
        return with_notices(ecg, _DAMAGED)
    ecg = _with_coded(ecg, entries, decode)
    return replace(ecg, confirmed=confirmed) if ecg.confirmed is None else ecg


def _entries(cursor: Cursor) -> tuple[bool, list[bytes]]:
    status, count = cursor.unpack("B7xB")
    return status == _CONFIRMED, [cursor.take(cursor.unpack("xH")[0]) for _ in range(count)]


def _with_coded(ecg: Ecg, entries: list[bytes], decode: Callable[[bytes], str]) -> Ecg:
    """Where section 8 has the report in words, the codes only repeat it, and are kept as other text."""
    statements, other = list(ecg.statements), list(ecg.other_text)
    for entry in entries:
        kind, parts = entry[:1], entry[1:].split(b"\0")
        text = fields.printable(" ".join(filter(None, map(decode, parts))))
        if not text or text in ecg.statements:
            continue
        if kind == _FULL_TEXT or (kind != _LOGIC and not ecg.statements):
            statements.append(text)
        else:
            other.append(f"Coded statement: {text}")
    return replace(ecg, statements=tuple(statements), other_text=tuple(other))


def pack_statements(ecg: Ecg) -> bytes:
    if not ecg.statements and ecg.confirmed is None:
        return b""
    lines = list(ecg.statements)
    if len(lines) > _MOST:
        lines[_MOST - 1 :] = ["; ".join(lines[_MOST - 1 :])]
    encoding = text_encoding(ecg)
    body = (
        bytes([_CONFIRMED if ecg.confirmed else 0]) + pack_moment(ecg.acquisition.time) + bytes([len(lines)])
    )
    for number, line in enumerate(lines, 1):
        text = fields.printable(line)[:_LONGEST_STATEMENT].encode(encoding) + b"\0"
        body += struct.pack("<BH", number, len(text)) + text
    return body
