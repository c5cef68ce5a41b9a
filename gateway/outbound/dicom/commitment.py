"""Storage Commitment as SCU: its settings, and one request to the PACS."""

import time
from collections.abc import Callable, Sequence

from pynetdicom.dimse_primitives import N_EVENT_REPORT
from pynetdicom.presentation import PresentationContext

from gateway.config.base import AeTitle, Host, Port, Positive, Settings
from gateway.config.dicom_peer import DicomPeer
from gateway.net.dicom import commitment
from gateway.net.dicom.client import AssociationAbortedError, ClientAssociation, PeerError
from gateway.net.dicom.commitment import COMMITMENT, CommitmentReport, SopReference
from gateway.net.dicom.transport import LITTLE_ENDIAN, SUCCESS, decoded
from gateway.outbound.base import TryLaterError

_POLL_SECONDS = 0.2


class CommitmentSettings(Settings):
    host: Host | None = None
    port: Port | None = None
    ae_title: AeTitle | None = None
    """These three are the destination's, unless another entity commits for it."""
    linger_seconds: Positive = 10
    ask_again_seconds: Positive = 60

    def peer(self, storage: DicomPeer) -> DicomPeer:
        return storage.model_copy(
            update=self.model_dump(include={"host", "port", "ae_title"}, exclude_none=True)
        )


class NotCommittedError(TryLaterError):
    """The peer has stored the object, which counts as delivered only once the peer commits it."""

    def __init__(self, response: str, reference: SopReference) -> None:
        super().__init__(f"stored ({response}); waiting for commitment")
        self.reference = reference


class CommitmentAssociation(ClientAssociation):
    """`on_report` is given each report that the peer sends on this association."""

    def __init__(self, peer: DicomPeer, on_report: Callable[[CommitmentReport], None]) -> None:
        super().__init__(peer, [(COMMITMENT, LITTLE_ENDIAN)])
        self._on_report = on_report

    def request(self, transaction: str, references: Sequence[SopReference]) -> None:
        context = self.require(COMMITMENT)
        request = commitment.request_message(transaction, references, context.transfer_syntax[0])
        self.send(request, context)
        while _is_report(message := self.next_message()):  # Some report before they respond.
            self._acknowledge(message, context)
        if (status := self.require_response(request, message).Status) != SUCCESS:
            raise PeerError(f"{self._peer.describe()} refused the request with 0x{status:04X}")

    def linger(self, seconds: float, is_done: Callable[[], bool]) -> None:
        """Give the peer the chance to report on this association."""
        deadline = time.monotonic() + seconds
        try:
            while time.monotonic() < deadline and not is_done():
                if _is_report(message := self.receive(_POLL_SECONDS)):
                    self._acknowledge(message, self.require(COMMITMENT))
        except AssociationAbortedError:
            pass  # It has taken the request, and will open an association of its own.

    def _acknowledge(self, message: N_EVENT_REPORT, context: PresentationContext) -> None:
        response = N_EVENT_REPORT()
        response.MessageIDBeingRespondedTo = message.MessageID
        response.AffectedSOPClassUID = message.AffectedSOPClassUID
        response.AffectedSOPInstanceUID = message.AffectedSOPInstanceUID
        response.EventTypeID = message.EventTypeID
        try:
            report = commitment.read_report(decoded(message.EventInformation, context.transfer_syntax[0]))
        except Exception:  # pydicom has no error class of its own for damage.
            response.Status = commitment.INVALID_ARGUMENT
        else:
            self._on_report(report)
            response.Status = SUCCESS
        self.send(response, context)


def _is_report(message: object) -> bool:
    return isinstance(message, N_EVENT_REPORT) and message.is_valid_request
