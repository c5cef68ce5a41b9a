"""Whose ECG it is, and how we know."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import Literal, TypeAlias

Sex: TypeAlias = Literal["F", "M", "O"]
AgeUnit: TypeAlias = Literal["years", "months", "weeks", "days"]

NAME_PARTS = ("family", "given", "middle", "prefix", "suffix")
"""The fields of `Patient` that are the components of a DICOM name, in DICOM's order."""
NAME_FIELDS = (*NAME_PARTS, "ideographic", "phonetic")
"""With the name's other spellings."""

_PLACEHOLDER = re.compile(
    r"[x*#?_.\-\s•■█]*|0+|9{6,}|unknown|unbekannt|inconnu|none|null|n/a"
    r"|(?-i:NA)|no ?id|anon|anonym\w*|redacted|removed",
    re.IGNORECASE,
)
_PARTLY_MASKED = re.compile(r"x{4}|[*#?•■█]{2}", re.IGNORECASE)


@dataclass(frozen=True)
class Age:
    count: int
    unit: AgeUnit = "years"

    def __str__(self) -> str:
        return f"{self.count} {self.unit.removesuffix('s') if self.count == 1 else self.unit}"


@dataclass(frozen=True)
class Patient:
    id: str | None = None
    family: str | None = None
    given: str | None = None
    birth_date: date | None = None
    sex: Sex | None = None
    middle: str | None = None
    prefix: str | None = None
    suffix: str | None = None
    ideographic: str | None = None
    """The name's second spelling, as DICOM writes it: family^given."""
    phonetic: str | None = None
    issuer: str | None = None
    """The authority that assigned `id`."""
    age: Age | None = None
    """At the recording, as the source states it. It is never computed from `birth_date`."""


class IdSource(StrEnum):
    DATA = "data"
    PRINTED = "printed"
    FILE_NAME = "file-name"
    DICOM_WRAPPER = "dicom-wrapper"
    LOOKUP = "lookup"
    OPERATOR = "operator"


@dataclass(frozen=True)
class Identity:
    source: IdSource = IdSource.DATA
    suggestion: Patient | None = None
    """What OCR read. It is never written to an output until a person or a lookup confirms it."""
    conflicts: tuple[str, ...] = ()
    """Where two sources name different patients, in words."""


def is_masked(text: str) -> bool:
    """Whether an ID or name is a placeholder, such as `xxxxxx`, `12****` or `unknown`."""
    return bool(_PLACEHOLDER.fullmatch(text.strip()) or _PARTLY_MASKED.search(text))


def has_usable_id(patient: Patient) -> bool:
    return patient.id is not None and not is_masked(patient.id)


def display_name(patient: Patient) -> str | None:
    """For lists and messages: "family, given", or else the ideographic spelling."""
    return ", ".join(filter(None, (patient.family, patient.given))) or patient.ideographic


def same_id(one: str, other: str) -> bool:
    """Equal but for case, spacing and leading zeros, which devices add and drop."""
    first, second = ("".join(text.split()).casefold().lstrip("0") for text in (one, other))
    return first == second


def name_words(patient: Patient) -> set[str]:
    """The words of the name without case and accents, for comparing two spellings of it."""
    parts = (patient.family, patient.given, patient.middle, patient.ideographic)
    text = " ".join(part for part in parts if part and not is_masked(part)).casefold()
    plain = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    # Müller is also typed Mueller and Muller.
    return {re.sub(r"(?<=[aou])e", "", word) for word in re.findall(r"\w+", plain)}


def contradictions(one: Patient, other: Patient) -> list[str]:
    """The fields that both give and that cannot belong to one person."""
    fields = []
    ids = [patient.id for patient in (one, other) if patient.id and not is_masked(patient.id)]
    if len(ids) == 2 and not same_id(*ids):
        fields.append("patient ID")
    if _different_names(name_words(one), name_words(other)):
        fields.append("name")
    if one.birth_date and other.birth_date and one.birth_date != other.birth_date:
        fields.append("birth date")
    if {one.sex, other.sex} == {"F", "M"}:
        fields.append("sex")
    return fields


def _different_names(one: set[str], other: set[str]) -> bool:
    if not one or not other or any(map(str.isascii, one)) != any(map(str.isascii, other)):
        return False  # Names in two scripts cannot be compared.

    def within(few: set[str], many: set[str]) -> bool:
        # Carts cut long names short, print initials, and join Chinese family and given names.
        return all(any(word.startswith(part) or (not word.isascii() and part in word) for word in many)
                   for part in few)  # fmt: skip

    return not (within(one, other) or within(other, one))
