"""The shapes of the API's responses, for OpenAPI. `gateway.pipeline.describe` makes the values."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel

from gateway.store.states import DeliveryState, EcgState


class Problem(BaseModel):
    detail: str


class Attempt(BaseModel):
    time: datetime
    state: DeliveryState
    answer: str


class Delivery(BaseModel):
    id: int
    destination: str
    format: str
    state: DeliveryState
    control_id: str
    answer: str | None
    next_attempt: datetime | None


class DeliveryHistory(Delivery):
    attempts: list[Attempt]


class Event(BaseModel):
    id: int
    time: datetime
    actor: str
    action: str
    ecg: int | None
    detail: dict[str, Any]


class RouteResult(BaseModel):
    route: str
    matched: bool
    why: str


class _Summary(BaseModel):
    id: int
    revision: int
    state: EcgState
    reasons: list[str]
    received: datetime
    source: str
    file_name: str | None
    calling_ae: str | None
    address: str | None
    kind: str | None
    patient_id: str | None
    patient_name: str | None
    acquired: str | None
    sha256: str


# Not the record `gateway.ecg.record.Ecg`. The name stays, because the OpenAPI document has it.
class Ecg(_Summary):
    deliveries: list[Delivery]


class EcgHistory(_Summary):
    deliveries: list[DeliveryHistory]
    report: dict[str, Any]
    overrides: dict[str, Any]
    routing: list[RouteResult]
    events: list[Event]
    files: list[str]


class Uploaded(BaseModel):
    id: int
    new: bool


class Retried(BaseModel):
    deliveries: int
