"""Turns stored into delivered: asks each PACS to commit what it has taken, and acts on its reports.

What waits is in the ledger, so sending never pauses for a report, a restart loses nothing, and a report
may reach another node than the one that asked.
"""

import threading
import time
from collections.abc import Mapping, Sequence

from pydicom.uid import generate_uid

from gateway import logs
from gateway.config.links import DestinationSettings, RetrySettings
from gateway.net.dicom.client import PeerError
from gateway.net.dicom.commitment import (
    CommitmentReport,
    FailureReason,
    SopReference,
    describe_failure_reason,
)
from gateway.outbound.dicom.commitment import CommitmentAssociation, CommitmentSettings, NotCommittedError
from gateway.outbound.dicom.destination import DicomDestinationSettings
from gateway.pipeline.scheduler.periodic import repeat
from gateway.pipeline.scheduler.retry import commitment_delay, give_up_at, retry_delay
from gateway.store.commitments import CommitmentLedger, CommitmentOutcome
from gateway.store.states import DeliveryState
from gateway.store.store import Store
from gateway.store.tables import CommitmentRow, DeliveryRow

_POLL_SECONDS = 0.5
_OBJECTS_AT_ONCE = 1000
_NO_REPORT = "no report has come; can the PACS reach a dicom source of the gateway?"
_LEFT_OUT = "the PACS puts it off, or leaves it out of its reports"
_PERMANENT = (FailureReason.CLASS_NOT_SUPPORTED, FailureReason.CLASS_INSTANCE_CONFLICT)
_NOT_ABOUT_THE_OBJECT = (FailureReason.RESOURCE_LIMITATION, FailureReason.DUPLICATE_TRANSACTION)


def await_commitment(
    store: Store, delivery: DeliveryRow, stored: NotCommittedError, retry: RetrySettings
) -> None:
    waiting = CommitmentRow(
        delivery_id=delivery.id,
        destination=delivery.destination,
        sop_class=str(stored.reference.sop_class),
        sop_instance=str(stored.reference.sop_instance),
        transactions="",
        ask_at=time.time(),
        resend_seconds=retry_delay(retry, delivery.failures + 1),
        give_up_at=give_up_at(retry, delivery),
    )
    CommitmentLedger(store.database).expect(waiting, str(stored))
    logs.info("stored, not yet committed", ecg=delivery.ecg_id, destination=delivery.destination)


def take_report(store: Store, report: CommitmentReport) -> None:
    """Only what we asked about in that transaction counts. What it leaves out is asked for again."""
    ledger, outcomes = CommitmentLedger(store.database), []
    for row in ledger.requested_in(report.transaction, [each.sop_instance for each in report.outcomes]):
        if (reference := _reference(row)) not in report.outcomes:
            continue
        if (reason := report.outcomes[reference]) is None:
            outcomes.append(CommitmentOutcome(row, DeliveryState.DELIVERED, "stored and committed"))
            continue
        message = f"not committed: {describe_failure_reason(reason)}"
        if reason in _PERMANENT or time.time() > row.give_up_at:
            outcomes.append(CommitmentOutcome(row, DeliveryState.FAILED, message))
        elif reason in _NOT_ABOUT_THE_OBJECT:
            ledger.postpone([row], max(row.ask_at - time.time(), 0), f"stored, but {message}")
        else:
            outcomes.append(
                CommitmentOutcome(row, DeliveryState.PENDING, f"{message}; it will be sent again")
            )
    _conclude(ledger, outcomes)


class CommitmentScu:
    """Asks one destination to commit what it has stored."""

    def __init__(
        self, name: str, settings: DicomDestinationSettings, store: Store, stopping: threading.Event
    ) -> None:
        self._name = name
        self._settings = settings.commitment or CommitmentSettings()
        self._peer = self._settings.peer(settings)
        self._retry = settings.retry
        self._store = store
        self._ledger = CommitmentLedger(store.database)
        self._stopping = stopping
        self._failures = 0

    def request(self) -> None:
        """One request, for all that is due."""
        transaction = generate_uid(None)
        rows = self._ledger.claim(self._name, transaction, self._settings.ask_again_seconds, _OBJECTS_AT_ONCE)
        if not rows:
            return
        instances = [row.sop_instance for row in rows]

        def unreported() -> list[CommitmentRow]:
            return self._ledger.requested_in(transaction, instances)

        reported = set()

        def on_report(report: CommitmentReport) -> None:
            take_report(self._store, report)
            reported.add(report.transaction)

        try:
            with CommitmentAssociation(self._peer, on_report) as association:
                association.request(transaction, list(dict.fromkeys(map(_reference, rows))))
                association.linger(
                    self._settings.linger_seconds,
                    lambda: transaction in reported or self._stopping.is_set() or not unreported(),
                )
        except PeerError as error:
            self._failures += 1
            logs.error("commitment cannot be asked for", destination=self._name, problem=str(error))
            self._wait(unreported(), retry_delay(self._retry, self._failures), str(error))
            return
        self._failures = 0
        self._wait_for_report(unreported(), _LEFT_OUT if transaction in reported else _NO_REPORT)

    def _wait_for_report(self, rows: Sequence[CommitmentRow], problem: str) -> None:
        """After a first request, a report that is still to come is no problem yet."""
        by_delay: dict[float, list[CommitmentRow]] = {}
        for row in rows:
            if (requests := len(row.transactions.split())) > 1:
                by_delay.setdefault(commitment_delay(self._settings.ask_again_seconds, requests), []).append(
                    row
                )
        for seconds, overdue in by_delay.items():
            logs.warning("commitment overdue", destination=self._name, objects=len(overdue))
            self._wait(overdue, seconds, problem)

    def _wait(self, rows: Sequence[CommitmentRow], seconds: float, problem: str) -> None:
        message = f"stored, but not committed: {problem}"
        self._ledger.postpone(rows, seconds, message)
        final_message = f"gave up after {self._retry.days:g} days: {message}"
        expired = [row for row in rows if time.time() > row.give_up_at]
        _conclude(
            self._ledger, [CommitmentOutcome(row, DeliveryState.FAILED, final_message) for row in expired]
        )


class CommitmentScus:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._stopping = threading.Event()

    def configure(self, destinations: Mapping[str, DestinationSettings]) -> None:
        """Start an SCU for each destination that wants one, in place of those before."""
        self.stop()
        stopping = self._stopping = threading.Event()
        ledger = CommitmentLedger(self._store.database)
        for name, settings in destinations.items():
            if isinstance(settings, DicomDestinationSettings) and settings.commitment:
                ledger.request_now(name)  # A report may have come while the gateway was down.
                scu = CommitmentScu(name, settings, self._store, stopping)
                repeat(f"commitment of {name}", _POLL_SECONDS, scu.request, stopping)
            else:
                ledger.stop_waiting(name)

    def stop(self) -> None:
        self._stopping.set()


def _reference(row: CommitmentRow) -> SopReference:
    return SopReference(row.sop_class, row.sop_instance)


def _conclude(ledger: CommitmentLedger, outcomes: Sequence[CommitmentOutcome]) -> None:
    for ecg_id, outcome in ledger.conclude(outcomes) if outcomes else ():
        fields = {"ecg": ecg_id, "destination": outcome.waiting.destination}
        if outcome.state is DeliveryState.DELIVERED:
            logs.info("delivered", **fields, committed=True)
        elif outcome.state is DeliveryState.PENDING:
            logs.warning("delivery postponed", **fields, committed=False)
        else:
            logs.error("delivery failed", None, **fields, committed=False)
