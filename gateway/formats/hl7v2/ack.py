"""Acknowledgements, in whatever delimiters, segment ends and character set the receiver uses."""

import codecs
import re
from dataclasses import dataclass

from gateway.ecg.errors import RefusedError
from gateway.formats.common.fields import decode_text
from gateway.formats.hl7v2.text import CHARACTER_SETS, DELIMITERS, unescape

_CODES = ("AA", "AE", "AR", "CA", "CE", "CR")
_ERROR_FIELDS = (1, 2, 3, 5, 7, 8)  # Place, codes and texts; versions before 2.5 have only the first.
_MAX_SEGMENTS = 100
_MAX_FIELD_CHARACTERS = 2000


@dataclass(frozen=True)
class Ack:
    code: str
    control_id: str
    """Of the message that it answers."""
    words: str

    def __str__(self) -> str:
        return f"{self.code}: {self.words}" if self.words else self.code


def read_ack(data: bytes, codec: str = "utf-8") -> Ack:
    """`codec` is that of our own message, for an answer that does not name its own."""
    text = _decode(data, codec)
    delimiters = _delimiters(text)
    segments = _segments(text, delimiters)
    msa = next((fields for fields in segments if fields[0] == "MSA"), [])
    code = _field(msa, 1).upper()
    if code not in _CODES:
        raise RefusedError("the answer is not an HL7 acknowledgement")
    fields = [_field(msa, 3), _field(msa, 6)]
    fields += [_field(err, number) for err in segments if err[0] == "ERR" for number in _ERROR_FIELDS]
    words = dict.fromkeys(_plain(field, codec, delimiters) for field in fields)
    return Ack(code, _field(msa, 2), "; ".join(filter(None, words)))


def _decode(data: bytes, codec: str) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, b"M\0")):
        return data.decode("utf-16-le", "replace")
    if data.startswith((codecs.BOM_UTF16_BE, b"\0M")):
        return data.decode("utf-16-be", "replace")
    rough = data.decode("latin-1")
    header = _segments(rough, _delimiters(rough))[0]
    named = CHARACTER_SETS.get(_field(header, 17).upper(), codec)  # MSH-18: the separator is MSH-1.
    return decode_text(data, "cp1252" if named in ("utf-8", "ascii") else named)


def _delimiters(text: str) -> str:
    found = re.search(r"MSH([^\w\s])([^\r\n]*?)\1", text[:1000])
    own = found[1] + found[2][:4] if found else ""
    return own + DELIMITERS[len(own) :]


def _segments(text: str, delimiters: str) -> list[list[str]]:
    lines = re.split(r"[\r\n]+", text.strip(), maxsplit=_MAX_SEGMENTS)
    return [line.strip("\ufeff\0 \t").split(delimiters[0]) for line in lines]


def _field(fields: list[str], number: int) -> str:
    return fields[number][:_MAX_FIELD_CHARACTERS].strip() if number < len(fields) else ""


def _plain(field: str, codec: str, delimiters: str) -> str:
    parts = re.split(f"[{re.escape(delimiters[1:3] + delimiters[4])}]", field)
    return " ".join(unescape(part, codec, delimiters) for part in parts if part and part != "HL70357")
