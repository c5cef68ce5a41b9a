"""What an operator may correct before a release. Only what differs is checked: a form sends every field."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Any

from gateway.ecg.patient import Patient
from gateway.ecg.record import Ecg, Study
from gateway.formats.common.fields import known_time
from gateway.pipeline.identity.rules import corrected

_LONGEST_TEXT = 64  # What DICOM holds of an ID, or of a name.
_LONGEST_ACCESSION = 16
_EARLIEST_BIRTH = date(1850, 1, 1)
_KEYS = ("id", "issuer", "accession")
"""Peers match by these, so every character counts."""
_FIELD_NAMES = {
    "id": "patient ID",
    "issuer": "issuer of the patient ID",
    "family": "family name",
    "given": "given name",
    "accession": "accession number",
}


class CorrectionError(Exception):
    """The message says what is wrong with a value."""


def with_corrections(before: Ecg, patient: Mapping[str, Any], recording: Mapping[str, Any]) -> Ecg:
    """`recording` may hold `accession`, and `acquired` as a time or a date. None clears a field."""
    ecg = corrected(before, _patient_changes(before.patient, patient))
    # Compared with `before`, so that a form does not bring back the order of the patient whom it replaces.
    old = tidy("accession", before.study.accession)
    if (accession := tidy("accession", recording.get("accession", old))) != old:
        ecg = _with_accession(ecg, accession)
    return _with_time(ecg, recording["acquired"]) if "acquired" in recording else ecg


def tidy(name: str, value: Any) -> Any:
    """A field as a form shows it."""
    if not isinstance(value, str):
        return value
    return (value.strip() if name in _KEYS else " ".join(value.split())) or None


def _patient_changes(old: Patient, typed: Mapping[str, Any]) -> dict[str, Any]:
    tidied = {name: tidy(name, value) for name, value in typed.items()}
    changes = {name: value for name, value in tidied.items() if value != tidy(name, getattr(old, name))}
    for name, value in changes.items():
        if isinstance(value, str):
            _require_plain(name, value)
    if (born := changes.get("birth_date")) and not _EARLIEST_BIRTH <= born <= date.today():
        raise CorrectionError(f"The birth date {born} cannot be right.")
    return changes


def _with_accession(ecg: Ecg, accession: str | None) -> Ecg:
    if accession:
        _require_plain("accession", accession, _LONGEST_ACCESSION)
    if not ecg.study.accession:
        return replace(ecg, study=replace(ecg.study, accession=accession))
    # The study and the other numbers belong to the order that it leaves.
    study = Study(accession=accession, visit=ecg.study.visit)
    return replace(ecg, study=study, provenance=replace(ecg.provenance, dicom=None))


def _with_time(ecg: Ecg, typed: date | None) -> Ecg:
    old = ecg.acquisition
    date_only = typed is not None and not isinstance(typed, datetime)
    time = (
        typed
        if typed is None or isinstance(typed, datetime)
        else datetime.combine(typed, datetime.min.time())
    )
    if time and old.time:
        time = time.replace(tzinfo=time.tzinfo or old.time.tzinfo)
        if (time, date_only) == (old.time.replace(microsecond=0), old.date_only):
            return ecg
    # A day's grace, since the cart may be in another zone.
    if time and (not known_time(time) or time.date() > date.today() + timedelta(days=1)):
        raise CorrectionError(f"The day of the recording, {time.date()}, cannot be right.")
    return replace(ecg, acquisition=replace(old, time=time, date_only=date_only, time_by_ocr=False))


def _require_plain(name: str, text: str, longest: int = _LONGEST_TEXT) -> None:
    what, is_key = _FIELD_NAMES.get(name, name), name in _KEYS
    if len(text) > longest:
        raise CorrectionError(f"The {what} is longer than {longest} characters.")
    if is_key and "\\" in text:
        raise CorrectionError(f"The {what} cannot hold a backslash.")
    # Persian and Indic names need the joiners. In an ID they would be a difference that nobody sees.
    visible = text if is_key else text.replace("\u200c", "").replace("\u200d", "")
    if not visible.isprintable():
        raise CorrectionError(f"The {what} holds a control character.")
