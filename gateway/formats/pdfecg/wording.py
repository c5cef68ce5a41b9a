"""The words that the writer prints and the verifier looks for.

Archives outlive releases: where a wording changes, the verifier must go on accepting the old one.
"""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from gateway.ecg.leads import in_lead_order
from gateway.ecg.patient import Patient
from gateway.ecg.record import QTC_FORMULAS, Ecg, Filters, Measurement
from gateway.formats.common.stamp import PICTURES, PRODUCT
from gateway.formats.pdfecg.text.direction import is_right_to_left
from gateway.formats.pdfecg.text.shaping import printable

PRODUCER = PRODUCT
UNKNOWN = "unknown"
INTERPRETATION = "Interpretation:"
NOTICES = "Notices:"
OTHER_TEXT = "Other text on the source, not part of the interpretation:"
LONG_FIELDS = "Fields that are cut short on the first page, in full:"
SOURCE_TEXT = "Picture of the source's own text, as it was scanned:"
POINTERS = {
    SOURCE_TEXT: ("Source text:", "pictured on page"),
    OTHER_TEXT: ("Other text:", "see page"),
    LONG_FIELDS: ("Long fields:", "in full on page"),
}
"""How the header refers to what stands only on further pages, by its heading."""
URGENT = "URGENT (marked by the source)"
BY_OCR = "Read by OCR"
CONFIRMED_BY, AGE, PACED = "Confirmed by:", "Age:", "Paced:"
CONTINUED = "Continued on page"
CONFIRMATION = {True: "Confirmed report", False: "Unconfirmed report", None: "Review status unknown"}
RECOVERED = {
    recovery: f"Signal recovered from {picture}, not the device's own data"
    for recovery, picture in PICTURES.items()
}
GAIN_REDUCED = "Gain reduced to fit tall beats"
SEXES = {"F": "Female", "M": "Male", "O": "Other"}


class MeasurementRow(NamedTuple):
    label: str
    names: tuple[Measurement, ...]
    unit: str


MEASUREMENT_ROWS = (
    MeasurementRow("Vent. rate", (Measurement.HEART_RATE,), "bpm"),
    MeasurementRow("PR interval", (Measurement.PR,), "ms"),
    MeasurementRow("QRS duration", (Measurement.QRS,), "ms"),
    MeasurementRow("QT/QTc", (Measurement.QT, Measurement.QTC), "ms"),
    *(MeasurementRow(f"QTc {formula}", (name,), "ms") for name, formula in QTC_FORMULAS.items()),
    MeasurementRow("P-R-T axes", (Measurement.P_AXIS, Measurement.QRS_AXIS, Measurement.T_AXIS), "°"),
    MeasurementRow("RR/PP", (Measurement.RR, Measurement.PP), "ms"),
    MeasurementRow("Atrial rate", (Measurement.ATRIAL_RATE,), "bpm"),
    MeasurementRow("P duration", (Measurement.P_DURATION,), "ms"),
)


def stated_rows(measurements: Mapping[Measurement, float]) -> list[MeasurementRow]:
    return [row for row in MEASUREMENT_ROWS if any(name in measurements for name in row.names)]


def measurement_values(row: MeasurementRow, measurements: Mapping[Measurement, float]) -> str:
    values = (str(round(measurements[name])) if name in measurements else "*" for name in row.names)
    return f"{' / '.join(values)} {row.unit}"


def full_name(patient: Patient) -> str | None:
    name = printable(", ".join(filter(None, (patient.family, given_names(patient)))))
    other = printable((patient.ideographic or ("" if name else patient.phonetic) or "").replace("^", " "))
    return f"{name} ({other})" if name and other else name or other or None


def given_names(patient: Patient) -> str:
    return printable(" ".join(filter(None, (patient.prefix, patient.given, patient.middle, patient.suffix))))


def name_fields(patient: Patient) -> dict[str, str]:
    """Labels and values. People and programs disagree on the order of "family, given" from right to left."""
    family, given = printable(patient.family or ""), given_names(patient)
    if family and given and is_right_to_left(family + given):
        return {"Last name:": family, "First name:": given}
    return {"Name:": full_name(patient) or UNKNOWN}


def details(ecg: Ecg) -> list[tuple[str, str]]:
    patient, time = ecg.patient, ecg.acquisition.time
    born = patient.birth_date
    age = (_age(born, time.date()) if born and time else None) or patient.age
    rows = {
        "Date of birth:": born.isoformat() if born else UNKNOWN,
        AGE: str(age) if age else None,
        "Sex:": SEXES[patient.sex] if patient.sex else UNKNOWN,
        PACED: {True: "Yes", False: "No", None: None}[ecg.paced],
        "Accession:": ecg.study.accession,
        "Referred by:": (ecg.study.referring_physician or "")
        .strip("^")
        .replace("^", ", ", 1)
        .replace("^", " "),
        "Institution:": ecg.acquisition.institution,
    }
    return [(label, value) for label, value in rows.items() if value]


def header_fields(ecg: Ecg) -> dict[str, str]:
    """Labels and values of all that has one line in the header, and may be too long for it."""
    fields = {
        **name_fields(ecg.patient),
        "ID:": printable(ecg.patient.id or "") or UNKNOWN,
        **dict(details(ecg)),
    }
    physician = printable(ecg.confirmed_by or "")
    return fields | ({CONFIRMED_BY: physician} if physician else {})


def _age(born: date, day: date) -> str | None:
    months = (day.year - born.year) * 12 + day.month - born.month - (day.day < born.day)
    if months >= 24:
        return f"{months // 12} years"
    if months >= 2:
        return f"{months} months"
    return f"{(day - born).days} days" if day >= born else None


def filter_settings(filters: Filters) -> list[str]:
    low, high = filters.high_pass, filters.low_pass
    band = f"Filter: {low:g}-{high:g} Hz" if low and high else None
    settings = [band or (f"High-pass: {low:g} Hz" if low else f"Low-pass: {high:g} Hz" if high else "")]
    settings.append(f"Notch: {filters.notch:g} Hz" if filters.notch else "")
    return [setting for setting in settings if setting] or [f"Filter: {UNKNOWN}"]


def clipping_notice(ecg: Ecg) -> str | None:
    clipped = in_lead_order(trace.lead for trace in ecg.traces if trace.clipped)
    return f"Clipped in the source: {', '.join(clipped)}" if clipped else None
