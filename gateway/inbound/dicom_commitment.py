"""Storage Commitment at a DICOM source: answers the carts' requests, and takes a PACS's reports."""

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
from gateway.net.dicom.client import Call, PeerError
from gateway.net.dicom.commitment import COMMITMENT, Reason, Reference, Report
from gateway.net.dicom.server import Answered
from gateway.net.dicom.transport import LITTLE_ENDIAN, SUCCESS

_NO_SUCH_INSTANCE = 0x0112
_NO_SUCH_ACTION = 0x0123
_WAITS_SECONDS = (0.2, 1, 2, 5, 15, 30, 60, 120, 300, 600)
"""Before each try to reach a cart; the first lets it release. After the last, the cart must ask again."""
_REPORTS_UNDER_WAY = 64
"""For each cart."""


class CommitmentDesk:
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
        association = cast("Answered", event.assoc)
        cart = self._carts.get(association.requestor.ae_title)
        if cart is None:
            association.after_answer = lambda: self._report_here(event, self._report(transaction, references))
        elif self._room[cart.ae_title].acquire(blocking=False):
            threading.Thread(
                target=self._report_to, args=[cart, transaction, references], daemon=True
            ).start()
        else:
            return Reason.RESOURCE_LIMITATION, None
        return SUCCESS, None

    def take_report(self, event: Event) -> tuple[int, None]:
        try:
            self._intake.take_report(commitment.read_report(event.event_information))
        except ValueError:
            return commitment.INVALID_ARGUMENT, None
        except NotKeptError:
            return Reason.PROCESSING_FAILURE, None
        return SUCCESS, None

    def note_leaving(self, event: Event) -> None:
        """A cart that hangs up on an unread report resets the connection, which is no release."""
        if cast("Answered", event.assoc).unanswered_requests > 0:
            logs.warning(
                "a cart left before its commitment report; give its address in report_to",
                source=self._source,
                calling_ae=event.assoc.requestor.ae_title,
            )

    def _report(self, transaction: str, references: Sequence[Reference]) -> Report:
        outcomes: dict[Reference, int | None] = dict.fromkeys(references, Reason.PROCESSING_FAILURE)
        with contextlib.suppress(NotKeptError):
            kept = self._intake.kept_classes([reference.sop_instance for reference in references])
            outcomes = {reference: _reason(reference, kept) for reference in references}
        committed = sum(reason is None for reason in outcomes.values())
        logs.info("commitment asked for", source=self._source, objects=len(outcomes), committed=committed)
        return Report(transaction, outcomes)

    def _report_here(self, event: Event, report: Report) -> None:
        message = commitment.report_message(report, event.context.transfer_syntax)
        message.MessageID = event.message_id
        cast("Answered", event.assoc).send_request(message, event.context.context_id)

    def _report_to(self, cart: DicomPeer, transaction: str, references: Sequence[Reference]) -> None:
        try:
            for seconds in _WAITS_SECONDS:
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


def _reason(reference: Reference, kept: Mapping[str, set[str]]) -> Reason | None:
    if reference.sop_instance not in kept:
        return Reason.NO_SUCH_OBJECT
    return None if reference.sop_class in kept[reference.sop_instance] else Reason.CLASS_INSTANCE_CONFLICT


def _send_report(cart: DicomPeer, report: Report) -> None:
    with Call(cart, [(COMMITMENT, LITTLE_ENDIAN)], as_scp=True) as call:
        context = call.require(COMMITMENT)
        status = call.ask(commitment.report_message(report, context.transfer_syntax[0]), context).Status
    if status != SUCCESS:
        raise PeerError(f"{cart.describe()} answered the report with 0x{status:04X}")
