"""The `aecg` output: an annotated ECG that the HL7 schema accepts."""

import hashlib
import re
import uuid
from datetime import timedelta

from lxml import etree

from gateway.ecg.errors import WriteError
from gateway.ecg.options import WriteOptions
from gateway.ecg.patient import Patient
from gateway.ecg.record import Device, Ecg, Filters
from gateway.ecg.trace import unbroken
from gateway.formats.aecg import codes
from gateway.formats.aecg.annotation_writer import add_annotations
from gateway.formats.aecg.elements import XSI, Element, add, add_mdc, add_quantity, add_text, time_value
from gateway.formats.aecg.facts import add_facts
from gateway.formats.aecg.sequence_writer import add_sequence_sets
from gateway.formats.common import fields
from gateway.formats.common.stamp import OWN_CODES, stamp

_GENDERS = {"F": "F", "M": "M", "O": "UN"}
_OID = re.compile(r"[0-2](\.(0|[1-9][0-9]*))+")
_UNKNOWN_DAY = fields.compact_time(fields.UNKNOWN_TIME, date_only=True)
_NO_TIME = f"The time of the recording is not known; {_UNKNOWN_DAY} in the series is a placeholder."


def write(ecg: Ecg, options: WriteOptions) -> bytes:
    """The rhythm series has one sequence set for each of `simultaneous_groups(unbroken(ecg.traces))`."""
    root = etree.Element(f"{{{codes.NAMESPACE}}}AnnotatedECG", nsmap={None: codes.NAMESPACE, "xsi": XSI})
    root.set("type", "Observation")  # The schema's default, but ECGToolkit needs it spelt out.
    ids = [add(root, "id")]
    add(root, "code", code="93000", codeSystem=codes.CPT, codeSystemName="CPT-4")
    if ecg.acquisition.time:
        add(root, "text", stamp(ecg.provenance))
        _add_effective_time(root, ecg)
    else:
        add(root, "text", f"{stamp(ecg.provenance)} {_NO_TIME}")
        add(root, "effectiveTime", nullFlavor="UNK")
    _add_subject(root, ecg.patient)
    add_text(root, "location/testingSite/location/name", ecg.acquisition.institution)
    add_facts(root, ecg)
    ids += _add_series(add(root, "component/series"), ecg)
    content = hashlib.sha256(etree.tostring(root, encoding="UTF-8")).hexdigest()
    for number, id in enumerate(ids):
        id.set("root", _uuid(f"{content} {number}"))
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _uuid(name: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, f"{OWN_CODES} {name!a}"))


def _add_effective_time(parent: Element, ecg: Ecg) -> None:
    time, interval = ecg.acquisition.time, add(parent, "effectiveTime")
    if time is None:
        # FDA's reader counts sample times from this value, and raises without one.
        add(interval, "low", value=_UNKNOWN_DAY, nullFlavor="UNK")
    elif ecg.acquisition.date_only:
        add(interval, "low", value=fields.compact_time(time, date_only=True))
    else:
        add(interval, "low", value=time_value(time))
        if ecg.traces:
            end = time + timedelta(seconds=ecg.duration)
            add(interval, "high", value=time_value(end + timedelta(microseconds=-end.microsecond % 1000)))


def _add_subject(root: Element, patient: Patient) -> None:
    assignment = add(root, "componentOf/timepointEvent/componentOf/subjectAssignment")
    subject = add(assignment, "subject/trialSubject")
    if patient.id:
        issuer = patient.issuer or ""
        authority = issuer if _OID.fullmatch(issuer) else _uuid(f"issuer {issuer}")
        add(subject, "id", root=authority, extension=fields.exact_id(patient.id, "XML"))
    else:
        add(subject, "id", nullFlavor="UNK")
    person = add(subject, "subjectDemographicPerson")
    _add_name(person, patient)
    if patient.sex:
        add(person, "administrativeGenderCode", code=_GENDERS[patient.sex], codeSystem=codes.GENDERS)
    if patient.birth_date:
        add(person, "birthTime", value=f"{patient.birth_date:%Y%m%d}")
    add(assignment, "componentOf/clinicalTrial/id", nullFlavor="NA")


def _add_name(person: Element, patient: Patient) -> None:
    parts = [("prefix", patient.prefix), ("given", patient.given), ("given", patient.middle)]
    parts += [("family", patient.family), ("suffix", patient.suffix)]
    if not any(text for _, text in parts):
        # There is room for one spelling; the others stand among the related observations.
        family, _, given = (patient.ideographic or patient.phonetic or "").partition("^")
        parts = [("family", family), ("given", given)]
    if any(text for _, text in parts):
        name = add(person, "name")
        for part, text in parts:
            add_text(name, part, text)


def _add_series(series: Element, ecg: Ecg) -> list[Element]:
    """The rhythm and its median beats. Gives their `id` elements, which are still empty."""
    if not unbroken(ecg.traces):
        raise WriteError("the record has no samples")
    ids = [add(series, "id")]
    add(series, "code", code=codes.RHYTHM, codeSystem=codes.ACT_CODES)
    _add_effective_time(series, ecg)
    _add_device(series, ecg.acquisition.device)
    _add_filters(series, ecg.acquisition.filters)
    add_sequence_sets(series, ecg.traces, None if ecg.acquisition.date_only else ecg.acquisition.time)
    add_annotations(series, ecg, on_median=False)
    if unbroken(ecg.medians):
        derived = add(series, "derivation/derivedSeries")
        ids.append(add(derived, "id"))
        add(derived, "code", code=codes.REPRESENTATIVE_BEAT, codeSystem=codes.ACT_CODES)
        _add_effective_time(derived, ecg)
        add_sequence_sets(derived, ecg.medians, None)
        add_annotations(derived, ecg, on_median=True)
    return ids


def _add_device(series: Element, device: Device) -> None:
    if device == Device():
        return
    author = add(series, "author/seriesAuthor")
    machine = add(author, "manufacturedSeriesDevice")
    if device.serial:
        add(machine, "id", extension=device.serial)
    add_text(machine, "manufacturerModelName", device.model)
    add_text(machine, "softwareName", device.software)
    add_text(author, "manufacturerOrganization/name", device.manufacturer)


def _add_filters(series: Element, filters: Filters) -> None:
    for name, (filter_code, frequency_code) in codes.FILTERS.items():
        if hertz := getattr(filters, name):
            variable = add(series, "controlVariable/controlVariable")
            add_mdc(variable, filter_code)
            frequency = add(variable, "component/controlVariable")
            add_mdc(frequency, frequency_code)
            add_quantity(frequency, "value", hertz, "Hz", type="PQ")
