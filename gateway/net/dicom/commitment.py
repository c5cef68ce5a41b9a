"""The messages of Storage Commitment, Push Model (PS3.4 annex J), for both of its roles."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from pydicom import Dataset
from pydicom.uid import UID
from pynetdicom.dimse_primitives import N_ACTION, N_EVENT_REPORT

from gateway.formats.dicom.parsing import items, text
from gateway.net.dicom.transport import encoded

COMMITMENT = UID("1.2.840.10008.1.20.1")
WELL_KNOWN_INSTANCE = UID("1.2.840.10008.1.20.1.1")
REQUEST_ACTION = 1
INVALID_ARGUMENT = 0x0115
_ALL_COMMITTED, _SOME_FAILED = 1, 2


class FailureReason(IntEnum):
    """Why an object is not committed (PS3.3 C.14.1.1)."""

    PROCESSING_FAILURE = 0x0110
    NO_SUCH_OBJECT = 0x0112
    CLASS_INSTANCE_CONFLICT = 0x0119
    CLASS_NOT_SUPPORTED = 0x0122
    DUPLICATE_TRANSACTION = 0x0131
    RESOURCE_LIMITATION = 0x0213


class SopReference(NamedTuple):
    sop_class: str
    sop_instance: str


@dataclass(frozen=True)
class CommitmentReport:
    transaction: str
    outcomes: Mapping[SopReference, int | None]
    """None where the object is committed, or else the reason."""


def describe_failure_reason(code: int) -> str:
    name = next((reason.name for reason in FailureReason if reason == code), "unknown reason")
    return f"0x{code:04X} {name.replace('_', ' ').lower()}"


def request_message(transaction: str, references: Iterable[SopReference], syntax: UID) -> N_ACTION:
    dataset = Dataset()
    dataset.TransactionUID = transaction
    dataset.ReferencedSOPSequence = [_item(reference) for reference in references]
    message = N_ACTION()
    message.RequestedSOPClassUID, message.RequestedSOPInstanceUID = COMMITMENT, WELL_KNOWN_INSTANCE
    message.ActionTypeID = REQUEST_ACTION
    message.ActionInformation = encoded(dataset, syntax)
    return message


def read_request(dataset: Dataset) -> tuple[str, list[SopReference]]:
    """The transaction and its objects. Raises `ValueError`."""
    references = [_reference(item) for item in items(dataset, "ReferencedSOPSequence")]
    if not references or not all(map(all, references)):
        raise ValueError("the request names no object, or one without its UIDs")
    return _transaction(dataset), references


def report_message(report: CommitmentReport, syntax: UID) -> N_EVENT_REPORT:
    dataset = Dataset()
    dataset.TransactionUID = report.transaction
    if committed := [_item(reference) for reference, reason in report.outcomes.items() if reason is None]:
        dataset.ReferencedSOPSequence = committed
    if failed := [_item(*outcome) for outcome in report.outcomes.items() if outcome[1] is not None]:
        dataset.FailedSOPSequence = failed
    message = N_EVENT_REPORT()
    message.AffectedSOPClassUID, message.AffectedSOPInstanceUID = COMMITMENT, WELL_KNOWN_INSTANCE
    message.EventTypeID = _SOME_FAILED if failed else _ALL_COMMITTED
    message.EventInformation = encoded(dataset, syntax)
    return message


def read_report(dataset: Dataset) -> CommitmentReport:
    """An object that stands in both lists has failed. Raises `ValueError`."""
    outcomes: dict[SopReference, int | None] = {
        _reference(item): None for item in items(dataset, "ReferencedSOPSequence")
    }
    for item in items(dataset, "FailedSOPSequence"):
        reason = item.get("FailureReason")
        outcomes[_reference(item)] = reason if isinstance(reason, int) else FailureReason.PROCESSING_FAILURE
    return CommitmentReport(_transaction(dataset), outcomes)


def _transaction(dataset: Dataset) -> str:
    if transaction := text(dataset, "TransactionUID"):
        return transaction
    raise ValueError("there is no transaction UID")


def _reference(item: Dataset) -> SopReference:
    return SopReference(
        text(item, "ReferencedSOPClassUID") or "", text(item, "ReferencedSOPInstanceUID") or ""
    )


def _item(reference: SopReference, reason: int | None = None) -> Dataset:
    item = Dataset()
    item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = reference
    if reason is not None:
        item.FailureReason = int(reason)
    return item
