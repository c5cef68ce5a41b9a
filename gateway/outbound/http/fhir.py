"""The FHIR R4 destination. Delivered means a transaction-response in which every entry succeeded."""

import json
from http import HTTPStatus
from typing import Annotated, Self

import httpx
from pydantic import AfterValidator, Field, model_validator

from gateway.config.base import Location, mistakes
from gateway.ecg.errors import RefusedError
from gateway.formats.common.loose_json import at, parse
from gateway.formats.fhir.bundle import BundleOptions, PatientReference, transaction
from gateway.formats.fhir.response import read_errors, read_outcomes
from gateway.formats.fhir.values import Json
from gateway.outbound.base import Parcel
from gateway.outbound.http.client import WebDestination, is_transient_status
from gateway.outbound.http.connection import HttpResponse
from gateway.outbound.http.settings import HttpSettings
from gateway.outbound.results import ResultSettings

_MEDIA_TYPE = "application/fhir+json"
_HEADERS = {
    "Content-Type": f"{_MEDIA_TYPE}; charset=utf-8",
    "Accept": _MEDIA_TYPE,
    "Prefer": "return=minimal",
}


def _require_uri(system: str) -> str:
    if ":" not in system or system.split() != [system]:
        raise ValueError("should be a URI, such as urn:oid:1.2.3 or https://hospital.example/mrn")
    return system


_Uri = Annotated[str, AfterValidator(_require_uri)]


class FhirSettings(HttpSettings, ResultSettings):
    patient_system: _Uri | None = None
    issuers: dict[str, _Uri] = Field(default_factory=dict)
    patient_reference: PatientReference = "identifier"
    leads: bool = True

    @model_validator(mode="after")
    def _names_one_patient(self) -> Self:
        found: list[tuple[Location, str]] = []
        if self.patient_reference == "conditional" and not self.patient_system:
            text = "a conditional reference needs it, or the ID could match another kind of number"
            found.append((("patient_system",), text))
        if self.pointer and ("://" not in self.pointer or " " in self.pointer):
            found.append((("pointer",), "should be a URL"))
        if found:
            raise mistakes(found)
        return self


class FhirDestination(WebDestination[FhirSettings]):
    settings_class = FhirSettings

    def bundle(self, parcel: Parcel) -> Json:
        own = self.settings
        options = BundleOptions(own.patient_system, own.issuers, own.patient_reference, own.leads)
        return transaction(own.result(parcel), options)

    def send(self, parcel: Parcel) -> str:
        bundle = self.bundle(parcel)
        body = json.dumps(bundle, ensure_ascii=False, separators=(",", ":")).encode()
        answer = self.client.request("POST", _HEADERS, body)
        errors = read_errors(answer.body)
        if errors or not answer.is_success:
            raise self.client.failure(answer, errors or answer.text, passing=_may_pass(answer.status))
        return self._judge_entries(answer, [entry["request"]["url"] for entry in bundle["entry"]])

    def test(self) -> str:
        answer = self.probe("GET", {"Accept": _MEDIA_TYPE}, self.client.below("metadata"))
        statement = parse(answer.body)
        if at(statement, "resourceType") != "CapabilityStatement":
            raise self.client.unreachable(answer, "no CapabilityStatement; url should be the FHIR base")
        if not str(at(statement, "fhirVersion")).startswith("4."):
            raise self.client.unreachable(answer, "its FHIR version is not R4")
        return "a FHIR R4 server answered"

    def _judge_entries(self, answer: HttpResponse, kinds: list[str]) -> str:
        try:
            outcomes = read_outcomes(answer.body)
        except RefusedError as error:
            raise self.client.failure(answer, str(error), passing=True) from None
        named = zip(kinds, outcomes, strict=False)
        if failed := [
            (kind, outcome) for kind, outcome in named if not httpx.codes.is_success(outcome.status)
        ]:
            words = dict.fromkeys(
                f"{kind} {outcome.status} {outcome.words}".strip() for kind, outcome in failed
            )
            passing = any(_may_pass(outcome.status) for _, outcome in failed)
            raise self.client.failure(answer, "; ".join(words), passing=passing)
        if len(outcomes) != len(kinds):
            counts = f"the answer covers {len(outcomes)} entries, not the {len(kinds)} that were sent"
            raise self.client.failure(answer, counts, passing=True)
        return self.client.words(answer, outcomes[-1].location)


def _may_pass(status: int) -> bool:
    """A conflict is a race with another transaction, such as that of the same ECG's other document."""
    return is_transient_status(status) or status == HTTPStatus.CONFLICT
