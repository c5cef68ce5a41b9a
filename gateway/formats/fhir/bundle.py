"""A result as one transaction. Every entry is a conditional create, so a repeat adds and changes nothing."""

import base64
import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, timedelta
from typing import Literal, TypeAlias
from uuid import UUID, uuid5

from gateway.ecg.errors import WriteError
from gateway.ecg.patient import display_name
from gateway.ecg.record import Measurement
from gateway.ecg.uids import instance_uuid, study_uid
from gateway.formats.common import mdc
from gateway.formats.common.fields import AGE_UNITS
from gateway.formats.common.result import (
    LOINC_AGE,
    LOINC_MEASUREMENTS,
    LOINC_STATEMENT,
    LOINC_STUDY,
    OWN_OCR,
    OWN_PACED,
    Result,
)
from gateway.formats.common.stamp import OWN_CODES
from gateway.formats.fhir.leads import POTENTIAL, lead_parts
from gateway.formats.fhir.values import (
    FORBIDDEN,
    LOINC,
    MDC,
    TERMINOLOGY,
    Json,
    coding,
    date_time,
    identifier_search,
    pruned,
    quantity,
)

PatientReference: TypeAlias = Literal["identifier", "conditional"]

_URI = "urn:ietf:rfc:3986"
_OWN = f"urn:oid:{OWN_CODES}"
_STAT = coding("http://hl7.org/fhir/request-priority", "stat", "STAT")


@dataclass(frozen=True)
class BundleOptions:
    patient_system: str | None = None
    issuers: Mapping[str, str] = field(default_factory=dict)
    patient_reference: PatientReference = "identifier"
    leads: bool = True


def transaction(result: Result, options: BundleOptions) -> Json:
    """Raises `WriteError`."""
    common = {
        "status": "final" if result.ecg.confirmed else "preliminary",
        "subject": _subject(result, options),
        "encounter": _by_identifier("Encounter", "VN", result.ecg.study.visit),
        "effectiveDateTime": _effective(result),
        "issued": date_time(result.issued),
    }
    # Observations follow from the ECG alone, so that the reports of its several documents share them.
    shared = instance_uuid(result.ecg, "observations")
    device = {"device": {"display": str(result.ecg.acquisition.device)}}
    observations = [
        _entry("Observation", uuid5(shared, name), common | device | own)
        for name, own in (*_findings(result), *(_waveforms(result) if options.leads else ()))
    ]
    links = {"result": [{"reference": entry["fullUrl"]} for entry in observations]}
    report = _entry("DiagnosticReport", result.uuid, common | links | _report(result))
    bundle: Json = pruned({"resourceType": "Bundle", "type": "transaction", "entry": [*observations, report]})
    return bundle


def _entry(kind: str, uuid: UUID, content: Json) -> Json:
    return {
        "fullUrl": uuid.urn,
        "resource": {"resourceType": kind, "identifier": [{"system": _URI, "value": uuid.urn}], **content},
        "request": {"method": "POST", "url": kind, "ifNoneExist": identifier_search(_URI, uuid.urn)},
    }


def _subject(result: Result, options: BundleOptions) -> Json:
    patient, system = result.ecg.patient, options.patient_system
    if FORBIDDEN.search(result.patient_id):
        raise WriteError("the patient ID holds a character that FHIR does not allow")
    if patient.issuer and options.issuers:
        if patient.issuer not in options.issuers:
            raise WriteError(
                f"the patient ID was issued by '{patient.issuer}', which `issuers` does not list"
            )
        system = options.issuers[patient.issuer]
    identifier = {"system": system, "value": result.patient_id, "assigner": {"display": patient.issuer}}
    conditional = options.patient_reference == "conditional"
    return {
        "reference": f"Patient?{identifier_search(system, result.patient_id)}" if conditional else None,
        "type": "Patient",
        "identifier": {"type": _identifier_type("MR"), **identifier},
        "display": display_name(patient),
    }


def _identifier_type(code: str) -> Json:
    return {"coding": [coding(f"{TERMINOLOGY}/v2-0203", code)]}


def _by_identifier(kind: str, code: str, value: str | None) -> Json | None:
    return {"type": kind, "identifier": {"type": _identifier_type(code), "value": value}} if value else None


def _effective(result: Result, seconds: float = 0) -> str | None:
    if not (time := result.acquired):
        return None
    if result.ecg.acquisition.date_only:
        return time.date().isoformat()
    # Through UTC, since a long recording may run across a change of the clocks.
    return date_time((time.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(time.tzinfo))


def _categories(*codes: str) -> list[Json]:
    return [{"coding": [coding(f"{TERMINOLOGY}/observation-category", code)]} for code in codes]


def _findings(result: Result) -> Iterator[tuple[str, Json]]:
    method = _concept(_OWN, *OWN_OCR) if result.by_ocr else None
    for name, content in (*_measurements(result), *_facts(result)):
        yield name, content | {"method": method}


def _concept(system: str, code: str, text: str) -> Json:
    return {"coding": [coding(system, code)], "text": text}


def _facts(result: Result) -> Iterator[tuple[str, Json]]:
    ecg, category = result.ecg, {"category": _categories("procedure")}
    if age := ecg.patient.age:
        value = quantity(age.count, AGE_UNITS[age.unit])
        yield "age", category | {"code": _concept(LOINC, *LOINC_AGE), "valueQuantity": value}
    if ecg.paced is not None:
        yield "paced", category | {"code": _concept(_OWN, *OWN_PACED), "valueBoolean": ecg.paced}
    # A report's conclusion has no method, so statements that OCR read are also an Observation.
    if result.by_ocr and result.statements:
        text = "\n".join(result.statements)
        yield "statements", category | {"code": _concept(LOINC, *LOINC_STATEMENT), "valueString": text}


def _measurements(result: Result) -> Iterator[tuple[str, Json]]:
    for name, value in result.measurements.items():
        term, categories = mdc.MEASUREMENTS.get(name), ["procedure"]
        codings = [coding(MDC, str(term.number)) if term else coding(_OWN, mdc.OWN_MEASUREMENTS[name])]
        # LOINC's heart rate binds an Observation to the vital signs profile, which demands a time.
        is_rate = name is Measurement.HEART_RATE
        if name in LOINC_MEASUREMENTS and (result.acquired or not is_rate):
            codings.append(coding(LOINC, LOINC_MEASUREMENTS[name][0]))
            categories += ["vital-signs"] if is_rate else []
        content = {
            "category": _categories(*categories),
            "code": {"coding": codings, "text": mdc.name_of(name)},
        }
        yield name, content | {"valueQuantity": quantity(value, name.unit)}


def _waveforms(result: Result) -> Iterator[tuple[str, Json]]:
    for start, components in lead_parts(result.ecg).items():
        notes = result.caveats + ([f"This part begins at {start:.10g} s of the recording."] if start else [])
        content = {
            "effectiveDateTime": _effective(result, start),
            "category": _categories("procedure"),
            "code": {"coding": [coding(MDC, str(POTENTIAL))], "text": "ECG leads"},
            "note": [{"text": note} for note in notes],
            "component": components,
        }
        yield f"leads {start:.10g}", content


def _report(result: Result) -> Json:
    study = result.ecg.study
    orders = {"PLAC": study.placer_order, "FILL": study.filler_order, "ACSN": study.accession}
    dicom_study = {"system": "urn:dicom:uid", "value": f"urn:oid:{study_uid(result.ecg)}"}
    return {
        "meta": {"tag": [_STAT if result.ecg.urgent else None]},
        "basedOn": [_by_identifier("ServiceRequest", code, value) for code, value in orders.items()],
        "category": [{"coding": [coding(f"{TERMINOLOGY}/v2-0074", "EC")]}],
        "code": {"coding": [coding(LOINC, *LOINC_STUDY)], "text": "ECG"},
        "imagingStudy": [{"type": "ImagingStudy", "identifier": dicom_study}],
        "resultsInterpreter": [{"display": result.ecg.confirmed_by}],
        "conclusion": "\n".join(result.statements + result.caveats),
        "presentedForm": [_attachment(result)],
    }


def _attachment(result: Result) -> Json:
    return {
        "contentType": result.media_type,
        "title": f"ECG ({result.format})",
        "size": len(result.data),
        "hash": base64.b64encode(hashlib.sha1(result.data, usedforsecurity=False).digest()).decode(),
        "url": result.pointer,
        "data": None if result.pointer else base64.b64encode(result.data).decode(),
    }
