"""Compares the printed patient and time with the data.

The format fixes no wording. A labelled field must agree; without labels, the value must stand somewhere.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from gateway.ecg.leads import canonical_lead
from gateway.ecg.patient import Patient
from gateway.ecg.record import Ecg
from gateway.formats.pdfecg import wording
from gateway.formats.pdfecg.text.fitting import ELLIPSIS, LONGEST_LINE
from gateway.formats.pdfecg.text.shaping import as_printed, printable
from gateway.formats.pdfecg.verify.dates import dates_match, times_match
from gateway.formats.pdfecg.verify.finding import Finding, judge, quoted
from gateway.formats.pdfecg.verify.words import PageText

_NAME = re.compile(r"(patient'?s? )?name|patient")
_FAMILY = re.compile(r"(last|family) name|surname")
_GIVEN = re.compile(r"(first|given) name")
_ID = re.compile(r"(patient |pat\.? ?|subject )?id|mrn|pid")
_BORN = re.compile(r"date of birth|birth ?date|d\.?o\.?b\.?|born")
_SEX = re.compile(r"sex|gender")
_ACQUIRED = re.compile(r"(acquired|recorded)( on| at)?|(acquisition|recording|ecg|test) (date|time)")
_NOT_THE_TIME = re.compile(rf"{_BORN.pattern}|{_ID.pattern}|accession|(printed|confirmed|signed|created).*")
_NEXT_FIELD = re.compile(r"[\s,;|]+(?:patient |date of )?\w+:(?:\s.*)?$", re.IGNORECASE | re.DOTALL)
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M", "o": "O", "other": "O"}
_SHORTEST_CUT = 12  # Characters; every field has room for more.
_NO_NAME = {
    "mm",
    "s",
    "sec",
    "mv",
    "hz",
    "ms",
    "bpm",
    "ecg",
    "lead",
    "id",
    "patient",
    "y",
    "years",
    "yr",
    *_SEXES,
}


def check_patient(pages: Sequence[PageText], patient: Patient) -> Finding:
    if not any(_values(page, _NAME) or _values(page, _ID) or _says_anything(page) for page in pages):
        return Finding("patient", None, "The pages name no patient.")
    faults = [*_name_faults(pages, patient), *_id_faults(pages, patient)]
    for page in pages:
        for value in _values(page, _BORN):
            if patient.birth_date and False in dates_match(value, patient.birth_date)[:1]:
                faults.append(differs(page, "date of birth", value, str(patient.birth_date)))
        for value in _values(page, _SEX):
            if patient.sex and _SEXES.get(_NEXT_FIELD.sub("", value).lower(), patient.sex) != patient.sex:
                faults.append(differs(page, "sex", value, wording.SEXES[patient.sex]))
    return judge("patient", faults, "The printed patient is the data's.")


def check_time(pages: Sequence[PageText], ecg: Ecg) -> Finding:
    time, born = ecg.acquisition.time, ecg.patient.birth_date
    labelled = [(page, value) for page in pages for value in _values(page, _ACQUIRED)]
    if time is None:
        faults = [differs(page, "time", value, None) for page, value in labelled if re.search(r"\d", value)]
        return judge("time", faults, "") if faults else Finding("time", None, "The data has no time.")
    said = ecg.acquisition.iso_time(" ")
    faults, compared = [], False
    for page in pages:
        own = [value for each, value in labelled if each is page]
        others = [value for label, value in page.fields if not _NOT_THE_TIME.fullmatch(label)]
        text = " ".join(own or others + [phrase.text for phrase in page.loose])
        days = dates_match(text, time.date())
        if born and not own:
            days = [
                same for same, birth in zip(days, dates_match(text, born), strict=True) if same or not birth
            ]
        hours = [] if ecg.acquisition.date_only and not own else times_match(text, time)
        # Other dates may stand on a page, but not under the acquisition's label.
        agrees = all if own else any
        if any(found and not agrees(found) for found in (days, hours)) or (own and not days + hours):
            faults.append(
                differs(page, "time", own[0], said) if own else f"Page {page.number} is not dated {said}."
            )
        compared |= bool(days or hours)
    if not compared and not faults:
        return Finding("time", None, "The pages give no time.")
    return judge("time", faults, "The printed time is the data's.")


def _name_faults(pages: Sequence[PageText], patient: Patient) -> Iterator[str]:
    full, labelled = wording.full_name(patient), False
    parts = (
        (_NAME, full, patient),
        (_FAMILY, patient.family, Patient(family=patient.family)),
        (_GIVEN, wording.given_names(patient), replace(patient, family=None)),
    )
    for page, (label, stated, part) in product(pages, parts):
        for value in _values(page, label):
            labelled |= label is not _GIVEN
            if not is_printed_as(value, stated) and not _spells(_NEXT_FIELD.sub("", value), part):
                yield differs(page, "name", value, stated)
    needed = _words(as_printed(f"{patient.family or ''} {patient.given or ''}"))
    if not labelled and needed - {
        word for page in pages for each in page.phrases for word in _words(each.text)
    }:
        yield f"The data's name, {quoted(full or '')}, is not on the pages."


def _spells(printed: str, patient: Patient) -> bool:
    """Whether `printed` is the patient's name in another order, case or length."""
    own = _words(as_printed(f"{wording.full_name(patient) or ''} {patient.phonetic or ''}"))
    family, given = (_words(as_printed(part or "")) for part in (patient.family, patient.given))
    words = _words(printed)
    first, comma, second = printed.partition(",")
    if comma and family != given and given and (_words(first), _words(second)) == (given, family):
        return False  # A comma says which is the family name.
    extra = words - own - _NO_NAME - _words(patient.id or "")
    initials = {word[0] for word in own}
    has_given = not given or bool(words & (given | {word[0] for word in given}))
    return (
        family <= words and has_given and all(word in initials or (word.isdigit() and own) for word in extra)
    )


def _id_faults(pages: Sequence[PageText], patient: Patient) -> Iterator[str]:
    labelled = [(page, value) for page in pages for value in _values(page, _ID)]
    for page, value in labelled:
        if not any(is_printed_as(each, patient.id) for each in (value, _NEXT_FIELD.sub("", value))):
            yield differs(page, "ID", value, patient.id)
    if patient.id and not labelled:
        alone = re.compile(rf"(?<![\w-]){re.escape(as_printed(patient.id))}(?![\w-])")
        found = any(alone.search(phrase.text) for page in pages for phrase in page.phrases)
        inline = any(re.search(r"\bID\b", phrase.text) for page in pages for phrase in page.phrases)
        if not found and (inline or not wording.full_name(patient)):
            yield f"The data's ID, {quoted(patient.id)}, is not on the pages."


def is_printed_as(printed: str, value: str | None) -> bool:
    """Exactly, or cut short with an ellipsis because it is longer than any field."""
    text = printable(value or "") or wording.UNKNOWN
    if squeezed(printed) == squeezed(as_printed(text)):
        return True
    lengths = range(max(len(printed) - 2, _SHORTEST_CUT), min(2 * len(printed), len(text)))
    cuts = (as_printed(text[:length].rstrip() + ELLIPSIS) for length in lengths)
    return ELLIPSIS in printed and len(printed) < LONGEST_LINE and squeezed(printed) in map(squeezed, cuts)


def _says_anything(page: PageText) -> bool:
    """Whether the page has words that could be a name."""
    words = (word for phrase in page.phrases for word in _words(phrase.text))
    return any(word.isalpha() and word not in _NO_NAME and not canonical_lead(word) for word in words)


def _values(page: PageText, label: re.Pattern[str]) -> list[str]:
    return [value for name, value in page.fields if label.fullmatch(name)]


def _words(text: str) -> set[str]:
    kept = (
        char if unicodedata.category(char)[0] in "LMN" else " "
        for char in unicodedata.normalize("NFKC", text)
    )
    return set("".join(kept).casefold().split())


def squeezed(text: str) -> str:
    return "".join(text.split())


def differs(page: PageText, what: str, printed: str, stated: str | None) -> str:
    data = quoted(stated) if stated else "none"
    return f"Page {page.number} gives the {what} as {quoted(printed)}, but the data has {data}."
