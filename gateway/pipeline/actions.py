"""What an operator can do. The command line and the console share these; they need no running daemon."""

from collections.abc import Mapping, Sequence
from typing import Any

from gateway.config.links import ReadSettings
from gateway.config.routes import Route
from gateway.ecg.patient import has_usable_id
from gateway.pipeline.identity.corrections import CorrectionError, with_corrections
from gateway.pipeline.identity.rules import identity_event
from gateway.pipeline.release_notices import with_release_notices
from gateway.pipeline.routing import RoutingFacts, route
from gateway.pipeline.summary import summary_columns
from gateway.store.ecgs import AuditEvent, EcgColumns
from gateway.store.links import LinkRole
from gateway.store.states import ConflictError, EcgState
from gateway.store.store import Store
from gateway.store.tables import EcgRow


class ActionError(Exception):
    """The action cannot be done as asked; the message says why."""


class UnknownEcgError(ActionError):
    pass


class Actions:
    """Methods raise `ActionError`, or `ConflictError` where the ECG's state has moved on.

    `revision` is the one that the operator was looking at; if the ECG has changed since, nothing is done.
    """

    def __init__(self, store: Store, routes: Sequence[Route], actor: str) -> None:
        self._store = store
        self._routes = routes
        self._actor = actor

    def find(self, number: int, revision: int | None = None) -> EcgRow:
        row = self._store.ecgs.get(number)
        if row is None:
            raise UnknownEcgError(f"There is no ECG {number}.")
        if revision is not None and revision != row.revision:
            raise ConflictError(
                f"ECG {number} was changed by someone else meanwhile, and is now {row.state}."
            )
        return row

    def release(
        self,
        number: int,
        patient: Mapping[str, Any] | None = None,
        recording: Mapping[str, Any] | None = None,
        *,
        revision: int | None = None,
    ) -> list[tuple[str, str]]:
        """Send a held ECG by the routes, corrected as by `with_corrections`. Gives what is sent where."""
        row = self.find(number, revision)
        if row.state is not EcgState.HELD or row.record is None:
            raise ConflictError(f"ECG {number} is {row.state}; only a held ECG can be released.")
        before = self._store.load_record(row.record)
        try:
            ecg = with_corrections(before, patient or {}, recording or {})
        except CorrectionError as error:
            raise ActionError(str(error)) from None
        if not has_usable_id(ecg.patient):
            raise ActionError(f"ECG {number} has no usable patient ID; give one to release it.")
        ecg = with_release_notices(ecg, row)
        routing = route(self._routes, RoutingFacts(row, ecg, lambda: self._store.files.get(row.digest)))
        if not routing.sends:
            raise ActionError(
                f"No route matches ECG {number}; add one to the configuration, then release it."
            )
        events = identity_event(before, ecg, self._actor)
        was, acquired = before.acquisition.iso_time(), ecg.acquisition.iso_time()
        if acquired != was:
            events.append(AuditEvent(self._actor, "time changed", {"acquired": [was, acquired]}))
        columns = EcgColumns(reasons=[], routing=routing.explanation, record=self._store.save_record(ecg))
        columns |= summary_columns(ecg, row.report)
        self._store.ecgs.change(
            row,
            EcgState.RELEASED,
            events=[*events, AuditEvent(self._actor, "released", {"despite": row.reasons})],
            sends=routing.sends,
            **columns,
        )
        return routing.sends

    def discard(self, number: int, reason: str | None = None, *, revision: int | None = None) -> None:
        """The original stays in the store."""
        row = self.find(number, revision)
        event = AuditEvent(self._actor, "discarded", {"reason": reason, "was": row.reasons})
        self._store.ecgs.change(
            row, EcgState.DISCARDED, events=[event], reasons=[reason] if reason else row.reasons
        )

    def convert_again(
        self, number: int, overrides: ReadSettings | None = None, *, revision: int | None = None
    ) -> None:
        """Read the original once more, by today's settings and routes. With `overrides` it is then held."""
        row = self.find(number, revision)
        if not self._store.files.path(row.digest).exists():
            raise ActionError(f"The original of ECG {number} is not in the store.")
        changed = overrides.model_dump(mode="json", exclude_defaults=True) if overrides else {}
        event = AuditEvent(self._actor, "converting again", changed)
        self._store.ecgs.change(
            row, EcgState.RECEIVED, events=[event], overrides=changed, reasons=[], failures=0
        )

    def retry(
        self, *, ecg_id: int | None = None, delivery_id: int | None = None, destination: str | None = None
    ) -> int:
        """Try the failed and waiting deliveries that match now. Gives how many."""
        names = self._store.deliveries.retry(
            self._actor, ecg_id=ecg_id, delivery_id=delivery_id, destination=destination
        )
        self._store.links.resume(LinkRole.DESTINATION, names)
        return len(names)
