"""Our values within the rules of DICOM's value representations (PS3.5 6.2)."""

import hashlib
import re
import uuid

from gateway.ecg.patient import NAME_PARTS, Age, Patient
from gateway.formats.common import fields

SHORT = 16
LONG = 64
TEXT = 1024
LONG_TEXT = 10240

_UID = re.compile(r"[012](\.(0|[1-9][0-9]*))+")
_AGE = re.compile(r"(\d{1,3}) ?([DWMY])", re.IGNORECASE)


def string(text: str | None, longest: int = LONG) -> str:
    """Words for people to read; a cut shows. Never use it for an identifier."""
    plain = fields.printable(text or "").replace("\\", "/")
    return plain if len(plain) <= longest else plain[: longest - 3] + "..."


def fits(text: str, longest: int) -> bool:
    return string(text, longest) == text.strip()


def decimal(value: float) -> str:
    """As many digits as 16 characters hold."""
    digits = 15
    while len(text := f"{value + 0.0:.{digits}g}") > SHORT:
        digits -= 1
    return text


def person_name(patient: Patient) -> str:
    parts = [getattr(patient, part) for part in NAME_PARTS]
    alphabetic = "^".join((part or "").replace("^", " ") for part in parts)
    return "=".join(map(name_group, (alphabetic, patient.ideographic, patient.phonetic))).rstrip("=")


def name_group(name: str | None) -> str:
    """One spelling of a name, family^given. A family name alone keeps its caret, which says what it is."""
    parts = (name or "").replace("=", " ").split("^")[:5]
    group = "^".join(part.strip() for part in parts).rstrip("^")
    return string(group + "^" if group and "^" not in group else group)


def age_string(age: Age | None) -> str | None:
    return f"{age.count:03}{age.unit[0].upper()}" if age and 0 <= age.count < 1000 else None


def age_of(text: str | None) -> Age | None:
    found = _AGE.fullmatch(text or "")
    return fields.age(found[1], found[2]) if found else None


def private_code(meaning: str) -> str:
    """A Code Value that is the same wherever the meaning is."""
    return hashlib.sha256(meaning.encode()).hexdigest()[:8].upper()


def is_uid(text: str) -> bool:
    return len(text) <= LONG and bool(_UID.fullmatch(text))


def valid_uid(text: str) -> str:
    """An invalid UID always gives the same valid one, so that what belongs together stays together."""
    return text if is_uid(text) else derived_uid(text)


def derived_uid(text: str) -> str:
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, ascii(text)).int}"
