"""An association that the gateway opens."""

import queue
import socket
import time
from collections.abc import Iterable
from typing import Any, Self

from pydicom.uid import UID
from pynetdicom import build_context, build_role
from pynetdicom.association import Association
from pynetdicom.dimse_primitives import C_ECHO
from pynetdicom.pdu_primitives import A_ASSOCIATE
from pynetdicom.presentation import PresentationContext

from gateway.config.dicom_peer import DicomPeer
from gateway.net.dicom.transport import (
    LITTLE_ENDIAN,
    SUCCESS,
    VERIFICATION,
    TransportSocket,
    new_entity,
)
from gateway.net.errors import describe_socket_error

Proposal = tuple[UID, Iterable[UID]]
"""A SOP class, and transfer syntaxes of which the peer picks one."""

_POLL_SECONDS = 0.2
_LAST_MESSAGE_ID = 0xFFFF


class PeerError(Exception):
    """The peer cannot be reached or broke off. The message holds no patient data and no text of the peer."""


class AssociationAbortedError(PeerError):
    """The association ended under us."""


class _SynchronousAssociation(Association):
    """Has no thread of its own, which would race with the caller for the peer's messages."""

    def _serve_request(self, msg: Any, context_id: int) -> None:
        self.dimse.msg_queue.put((context_id, msg))


class ClientAssociation:
    """For one thread at a time. Opening it, and every exchange, may raise `PeerError`."""

    def __init__(self, peer: DicomPeer, proposals: Iterable[Proposal], *, as_scp: bool = False) -> None:
        self._peer = peer
        self._message_id = 0
        association = self._association = _SynchronousAssociation(
            new_entity(peer.calling_ae_title, peer.timeout_seconds), "requestor"
        )
        try:
            self._transport = TransportSocket(association, _connect(peer))
        except OSError as error:
            raise PeerError(f"cannot reach {peer.describe()}: {describe_socket_error(error)}") from None
        contexts = [build_context(sop_class, list(syntaxes)) for sop_class, syntaxes in proposals]
        for number, context in enumerate(contexts):
            context.context_id = 2 * number + 1
            if as_scp and context.abstract_syntax:
                association.requestor.add_negotiation_item(build_role(context.abstract_syntax, scp_role=True))
        association.requestor.requested_contexts = contexts
        association.acceptor.ae_title = peer.ae_title
        association.request()
        # Where the peer took no context, the caller can say which service it lacks.
        if not association.is_established and not association.rejected_contexts:
            self.abort()
            raise PeerError(self._describe_failure())

    @property
    def is_open(self) -> bool:
        dul = self._association.dul
        return self._association.is_established and dul.is_alive() and dul.peek_next_pdu() is None

    def contexts(self, sop_class: UID) -> list[PresentationContext]:
        """Those that the peer accepted, in the order of our proposals."""
        return [each for each in self._association.accepted_contexts if each.abstract_syntax == sop_class]

    def require(self, sop_class: UID) -> PresentationContext:
        for context in self.contexts(sop_class):
            return context
        raise PeerError(f"{self._peer.describe()} does not offer {sop_class.name}")

    def send(self, message: Any, context: PresentationContext) -> None:
        """A request gets its number here."""
        if message.MessageIDBeingRespondedTo is None:
            message.MessageID = self._message_id = self._message_id % _LAST_MESSAGE_ID + 1
        self._association.dimse.send_msg(message, context.context_id or 0)

    def receive(self, seconds: float) -> Any:
        """The peer's next message, or None if none comes in time."""
        was_open, messages = self.is_open, self._association.dimse.msg_queue
        try:
            message = messages.get(was_open, seconds)[1]
        except queue.Empty:
            if was_open:
                return None
            message = None
        if message is None:
            self.close()
            cause = self._transport.failure or "it aborted, or closed the connection"
            raise AssociationAbortedError(f"the association with {self._peer.describe()} ended: {cause}")
        return message

    def next_message(self) -> Any:
        """The time-out runs from our last byte, so that a large object on a slow line gets through."""
        start = time.monotonic()
        while time.monotonic() - max(start, self._transport.last_sent) < self._peer.timeout_seconds:
            if (message := self.receive(_POLL_SECONDS)) is not None:
                return message
        self.abort()
        raise PeerError(f"{self._peer.describe()} did not answer within {self._peer.timeout_seconds:g} s")

    def require_response(self, request: Any, message: Any) -> Any:
        """`message`, if it is the response to `request`."""
        is_response = type(message) is type(request) and message.is_valid_response
        if not is_response or message.MessageIDBeingRespondedTo != request.MessageID:
            self.abort()
            raise PeerError(f"{self._peer.describe()} answered something that was not asked")
        return message

    def send_and_wait(self, request: Any, context: PresentationContext) -> Any:
        self.send(request, context)
        return self.require_response(request, self.next_message())

    def close(self) -> None:
        association = self._association
        if self.is_open:
            association.acse.negotiate_release()
        elif association.is_established and association.acse.is_release_requested():
            association.acse.send_release(is_response=True)
            association.kill()
        self.abort()

    def abort(self) -> None:
        if self._association.is_established and self._association.dul.is_alive():
            self._association.acse.send_abort(0x00)
            self._association.kill()
        self._association.is_established = False
        self._transport.close()
        self._transport.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _describe_failure(self) -> str:
        # pynetdicom leaves a rejection unread if the peer has disconnected before it looks.
        response = self._association.acceptor.primitive or self._association.dul.peek_next_pdu()
        if isinstance(response, A_ASSOCIATE) and response.result:
            return f"{self._peer.describe()} rejected the association: {response.reason_str}"
        cause = self._transport.failure or "no answer to the association request"
        return f"cannot reach {self._peer.describe()}: {cause}"


def echo(peer: DicomPeer) -> None:
    with ClientAssociation(peer, [(VERIFICATION, LITTLE_ENDIAN)]) as association:
        request = C_ECHO()
        request.AffectedSOPClassUID = VERIFICATION
        if (
            status := association.send_and_wait(request, association.require(VERIFICATION)).Status
        ) != SUCCESS:
            raise PeerError(f"{peer.describe()} answered C-ECHO with 0x{status:04X}")


def _connect(peer: DicomPeer) -> socket.socket:
    try:
        connection = socket.create_connection((peer.host, peer.port), peer.timeout_seconds)
    except UnicodeError:
        raise OSError("not a valid host name") from None
    if peer.tls is None:
        return connection
    with connection:  # The TLS socket takes its descriptor.
        return peer.tls.context().wrap_socket(connection, server_hostname=peer.host)
