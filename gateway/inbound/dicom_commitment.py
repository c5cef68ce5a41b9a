"""Storage Commitment at a DICOM source: serves the carts' requests, and takes a PACS's reports."""

import contextlib
import threading
from collections.abc import Mapping, Sequence
from typing import cast

from pynetdicom.dimse_primitives import N_ACTION
from pynetdicom.events import Event

from gateway import logs
from gateway.config.dicom_peer import DicomPeer
from gateway.inbound.base import Intake, NotKeptError
from gateway.net.dicom import commitment
from gateway.net.dicom.client import ClientAssociation, PeerError
from gateway.net.dicom.commitment import COMMITMENT, CommitmentReport, FailureReason, SopReference
from gateway.net.dicom.server import ServerAssociation
from gateway.net.dicom.transport import LITTLE_ENDIAN, SUCCESS

_NO_SUCH_INSTANCE = 0x0112
_NO_SUCH_ACTION = 0x0123
_REPORT_DELAYS_SECONDS = (0.2, 1, 2, 5, 15, 30, 60, 120, 300, 600)
"""Before each attempt to reach a cart; the first lets it release. After the last, the cart must ask again."""
_REPORTS_UNDER_WAY = 64
"""For each cart."""


class CommitmentScp:
    def __init__(self, source: str, intake: Intake, carts: Mapping[str, DicomPeer]) -> None:
        self._source = source
        self._intake = intake
        self._carts = carts
        self._room = {title: threading.Semaphore(_REPORTS_UNDER_WAY) for title in carts}
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def take_request(self, event: Event) -> tuple[int, None]:
        if event.action_type != commitment.REQUEST_ACTION:
            return _NO_SUCH_ACTION, None
        if cast("N_ACTION", event.request).RequestedSOPInstanceUID != commitment.WELL_KNOWN_INSTANCE:
            return _NO_SUCH_INSTANCE, None
        try:
            transaction, references = commitment.read_request(event.action_information)
        except ValueError:
            return commitment.INVALID_ARGUMENT, None
        association = cast("ServerAssociation", event.assoc)
        cart = self._carts.get(association.requestor.ae_title)
        if cart is None:
            association.after_response = lambda: self._report_here(
                event, self._report(transaction, references)
            )
        elif self._room[cart.ae_title].acquire(blocking=False):
            threading.Thread(
                target=self._report_to, args=[cart, transaction, references], daemon=True
            ).start()
        else:
            return FailureReason.RESOURCE_LIMITATION, None
        return SUCCESS, None

    def take_report(self, event: Event) -> tuple[int, None]:
        try:
            self._intake.take_report(commitment.read_report(event.event_information))
        except ValueError:
            return commitment.INVALID_ARGUMENT, None
        except NotKeptError:
            return FailureReason.PROCESSING_FAILURE, None
        return SUCCESS, None

    def note_association_end(self, event: Event) -> None:
        """A cart that disconnects with an unread report resets the connection, which is no release."""
        if cast("ServerAssociation", event.assoc).outstanding_requests > 0:
            logs.warning(
                "a cart left before its commitment report; give its address in report_to",
                source=self._source,
                calling_ae=event.assoc.requestor.ae_title,
            )

    def _report(self, transaction: str, references: Sequence[SopReference]) -> CommitmentReport:
        outcomes: dict[SopReference, int | None] = dict.fromkeys(references, FailureReason.PROCESSING_FAILURE)
        with contextlib.suppress(NotKeptError):
            kept = self._intake.kept_classes([reference.sop_instance for reference in references])
            outcomes = {reference: _reason(reference, kept) for reference in references}
        committed = sum(reason is None for reason in outcomes.values())
        logs.info("commitment asked for", source=self._source, objects=len(outcomes), committed=committed)
        return CommitmentReport(transaction, outcomes)

    def _report_here(self, event: Event, report: CommitmentReport) -> None:
        message = commitment.report_message(report, event.context.transfer_syntax)
        message.MessageID = event.message_id
        cast("ServerAssociation", event.assoc).send_request(message, event.context.context_id)

    def _report_to(self, cart: DicomPeer, transaction: str, references: Sequence[SopReference]) -> None:
        try:
            for seconds in _REPORT_DELAYS_SECONDS:
                if self._stopping.wait(seconds):
                    return
                try:
                    _send_report(cart, self._report(transaction, references))
                except PeerError as error:
                    logs.warning("commitment report not sent", source=self._source, problem=str(error))
                else:
                    return
        finally:
            self._room[cart.ae_title].release()


def _reason(reference: SopReference, kept: Mapping[str, set[str]]) -> FailureReason | None:
    if reference.sop_instance not in kept:
        return FailureReason.NO_SUCH_OBJECT
    return (
        None if reference.sop_class in kept[reference.sop_instance] else FailureReason.CLASS_INSTANCE_CONFLICT
    )


def _send_report(cart: DicomPeer, report: CommitmentReport) -> None:
    with ClientAssociation(cart, [(COMMITMENT, LITTLE_ENDIAN)], as_scp=True) as association:
        context = association.require(COMMITMENT)
        status = association.send_and_wait(
            commitment.report_message(report, context.transfer_syntax[0]), context
        ).Status
    if status != SUCCESS:
        raise PeerError(f"{cart.describe()} answered the report with 0x{status:04X}")
