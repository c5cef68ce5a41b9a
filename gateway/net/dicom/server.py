"""Accepts associations. Each connection has a thread from its first byte, so none can hold up another."""

import contextlib
import errno
import socket
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any

from pynetdicom import AE, evt
from pynetdicom.association import Association
from pynetdicom.dimse import DIMSEServiceProvider
from pynetdicom.events import Event

from gateway import logs
from gateway.net.dicom.transport import (
    IDLE_POLL_SECONDS,
    NotifyingQueue,
    TransportSocket,
    is_readable,
)
from gateway.net.errors import describe_socket_error

_BACKLOG = 128
_SILENT_CONNECTIONS = 128
"""Past this many that have sent nothing yet, the oldest is dropped."""
_PAUSE_SECONDS = 0.2


class _WaitingDimse(DIMSEServiceProvider):
    """The association's thread waits here, until the peer sends a message, releases or aborts."""

    def __init__(self, association: Association) -> None:
        super().__init__(association)
        self._activity = threading.Event()
        self.msg_queue = NotifyingQueue(self._activity.set)
        association.dul.to_user_queue = NotifyingQueue(self._activity.set)

    def get_msg(self, block: bool = False) -> Any:
        self._activity.clear()
        if self.msg_queue.empty() and self.dul.to_user_queue.empty():
            self._activity.wait(IDLE_POLL_SECONDS)
        return super().get_msg(block)


class ServerAssociation(Association):
    """An association that a peer opened."""

    after_response: Callable[[], None] | None = None
    """A handler may set this, to go on once its response has been sent."""

    outstanding_requests = 0
    """Ours, which the peer has not acknowledged."""

    def __init__(self, entity: AE) -> None:
        super().__init__(entity, "acceptor")
        self.dimse = _WaitingDimse(self)

    def send_request(self, message: Any, context_id: int) -> None:
        """Does not wait for the response: the peer may as well release, or send its next object first."""
        self.outstanding_requests += 1
        self.dimse.send_msg(message, context_id)

    def _serve_request(self, msg: Any, context_id: int) -> None:
        if msg.MessageIDBeingRespondedTo is not None:
            self.outstanding_requests -= 1
            return
        super()._serve_request(msg, context_id)
        callback, self.after_response = self.after_response, None
        if callback and self.is_established:
            callback()


class DicomServer:
    def __init__(
        self, name: str, entity: AE, handlers: list[Any], tls: ssl.SSLContext | None, message_bytes: int
    ) -> None:
        self._name = name
        self._entity = entity
        self._contexts = entity.supported_contexts
        self._handlers = handlers
        self._tls = tls
        self._message_bytes = message_bytes
        self._lock = threading.Condition()
        self._silent: dict[socket.socket, None] = {}
        self._associations: set[ServerAssociation] = set()
        self._server: socket.socket | None = None

    def start(self, host: str, port: int) -> None:
        """Raises `OSError`."""
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._server = socket.create_server(
            address,
            family=family,
            backlog=_BACKLOG,
            dualstack_ipv6=host == "::" and socket.has_dualstack_ipv6(),
        )
        threading.Thread(target=self._accept, args=[self._server], name=self._name, daemon=True).start()

    def stop(self, seconds: float) -> None:
        """Open associations get this long to end."""
        with self._lock:
            server, self._server = self._server, None
            for connection in filter(None, (server, *self._silent)):
                _shut_down(connection)
            self._lock.wait_for(lambda: not self._associations, seconds)
            for association in self._associations:
                if association.is_established:
                    association.abort(block=False)
                elif association.dul.socket and (unfinished := association.dul.socket.socket):
                    _shut_down(unfinished)
        if server:
            server.close()

    def _accept(self, server: socket.socket) -> None:
        while self._server:
            try:
                connection, address = server.accept()
                threading.Thread(target=self._serve, args=[connection, address[0]], daemon=True).start()
            except (OSError, RuntimeError):  # Stopped, or out of descriptors or threads for now.
                time.sleep(_PAUSE_SECONDS)

    def _serve(self, connection: socket.socket, address: str) -> None:
        failure = None
        try:
            connection.settimeout(self._entity.network_timeout)
            if self._tls:
                connection = self._tls.wrap_socket(
                    connection, server_side=True, do_handshake_on_connect=False
                )
            if self._sends_data(connection):
                failure = self._run_association(connection)
        except (ssl.SSLEOFError, ConnectionError):
            pass  # A monitor that only probes the port.
        except OSError as error:
            failure = None if error.errno == errno.ENOTCONN else describe_socket_error(error)
        finally:
            connection.close()
        if failure:
            logs.warning("connection dropped", source=self._name, address=address, reason=failure)

    def _sends_data(self, connection: socket.socket) -> bool:
        with self._lock:
            if len(self._silent) >= _SILENT_CONNECTIONS:
                oldest = next(iter(self._silent))
                del self._silent[oldest]
                _shut_down(oldest)
            self._silent[connection] = None
        try:
            if isinstance(connection, ssl.SSLSocket):
                connection.do_handshake()
            return is_readable(connection, connection.gettimeout() or 0) and self._server is not None
        finally:
            with self._lock:
                self._silent.pop(connection, None)

    def _run_association(self, connection: socket.socket) -> str | None:
        association = ServerAssociation(self._entity)
        transport = TransportSocket(association, connection, self._message_bytes)
        association.acceptor.supported_contexts = self._contexts
        for event, handler in (*self._handlers, (evt.EVT_CONN_CLOSE, _stop_waiting)):
            association.bind(event, handler)
        with self._lock:
            self._associations.add(association)
        try:
            association.run_reactor()
        finally:
            association.is_established = False
            transport.dispose()
            with self._lock:
                self._associations.discard(association)
                self._lock.notify_all()
        return transport.failure


def _stop_waiting(event: Event) -> None:
    """pynetdicom would wait out its time-out for the request of a peer that has gone."""
    if event.assoc.requestor.primitive is None:
        event.assoc.dul.to_user_queue.put(None)  # type: ignore[arg-type]


def _shut_down(connection: socket.socket) -> None:
    """Wakes the thread that waits on it. A TLS socket's own method is not safe from another thread."""
    with contextlib.suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)
