"""The ledger of deliveries that wait for Storage Commitment. Any node may ask, and any may get the report."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from gateway.store.database import Database
from gateway.store.ecgs import UIDS_AT_ONCE
from gateway.store.states import DeliveryState
from gateway.store.tables import AttemptRow, CommitmentRow, DeliveryRow

_IS_PENDING = DeliveryRow.state == DeliveryState.PENDING


@dataclass(frozen=True)
class CommitmentOutcome:
    waiting: CommitmentRow
    state: DeliveryState
    """Pending: the object is sent again."""
    answer: str


class CommitmentLedger:
    def __init__(self, database: Database) -> None:
        self._database = database

    def expect(self, waiting: CommitmentRow, answer: str) -> None:
        """The delivery stays pending, but is no longer due."""
        with self._database.writing() as session:
            if _note_attempt(session, waiting.delivery_id, DeliveryState.PENDING, answer, due_at=None):
                session.merge(waiting)

    def claim(self, destination: str, transaction: str, seconds: float, limit: int) -> list[CommitmentRow]:
        """Put those that are due in `transaction`. Nobody asks for them again within `seconds`."""
        now = time.time()
        is_due = (CommitmentRow.destination == destination) & (CommitmentRow.ask_at <= now)
        query = select(CommitmentRow.delivery_id).where(is_due).order_by(CommitmentRow.ask_at).limit(limit)
        with self._database.reading() as session:
            numbers = session.scalars(query).all()
        if not numbers:
            return []
        change = update(CommitmentRow).where(is_due, CommitmentRow.delivery_id.in_(numbers))
        change = change.values(
            ask_at=now + seconds, transactions=CommitmentRow.transactions + f"{transaction} "
        )
        with self._database.writing() as session:
            return list(session.scalars(change.returning(CommitmentRow)))

    def postpone(self, rows: Sequence[CommitmentRow], seconds: float, answer: str) -> None:
        """Ask again after `seconds`, and show why beside each delivery that still waits.

        This records no attempt, which is how `last_failed_delivery` recognises it.
        """
        is_one = CommitmentRow.delivery_id.in_([row.delivery_id for row in rows])
        still_waits = DeliveryRow.id.in_(select(CommitmentRow.delivery_id).where(is_one))
        with self._database.writing() as session:
            connection = session.connection()
            connection.execute(update(DeliveryRow).where(still_waits, _IS_PENDING).values(answer=answer))
            connection.execute(update(CommitmentRow).where(is_one).values(ask_at=time.time() + seconds))

    def requested_in(self, transaction: str, sop_instances: Sequence[str]) -> list[CommitmentRow]:
        """Those of the objects that still wait, and that `transaction` asked about."""
        rows: list[CommitmentRow] = []
        with self._database.reading() as session:
            for first in range(0, len(sop_instances), UIDS_AT_ONCE):
                some = sop_instances[first : first + UIDS_AT_ONCE]
                rows += session.scalars(select(CommitmentRow).where(CommitmentRow.sop_instance.in_(some)))
        return [row for row in rows if transaction in row.transactions.split()]

    def conclude(self, outcomes: Sequence[CommitmentOutcome]) -> list[tuple[int, CommitmentOutcome]]:
        """Gives those that nobody had concluded before, each with its ECG's number."""
        concluded = []
        with self._database.writing() as session:
            for outcome in sorted(outcomes, key=lambda each: each.waiting.delivery_id):  # Against deadlocks.
                row, state = outcome.waiting, outcome.state
                gone = delete(CommitmentRow).where(CommitmentRow.delivery_id == row.delivery_id)
                if not session.connection().execute(gone).rowcount:
                    continue
                due_at = time.time() + row.resend_seconds if state is DeliveryState.PENDING else None
                failed = state is not DeliveryState.DELIVERED
                if ecg_id := _note_attempt(session, row.delivery_id, state, outcome.answer, due_at, failed):
                    concluded.append((ecg_id, outcome))
        return concluded

    def request_now(self, destination: str) -> None:
        change = update(CommitmentRow).where(CommitmentRow.destination == destination)
        with self._database.writing() as session:
            session.connection().execute(change.values(ask_at=time.time()))

    def stop_waiting(self, destination: str) -> None:
        """Make them due to be sent again."""
        is_own = CommitmentRow.destination == destination
        waits = DeliveryRow.id.in_(select(CommitmentRow.delivery_id).where(is_own))
        change = update(DeliveryRow).where(waits, _IS_PENDING)
        with self._database.writing() as session:
            session.connection().execute(change.values(due_at=time.time(), revision=DeliveryRow.revision + 1))
            session.connection().execute(delete(CommitmentRow).where(is_own))


def _note_attempt(
    session: Session,
    number: int,
    state: DeliveryState,
    answer: str,
    due_at: float | None,
    failed: bool = False,
) -> int | None:
    """The ECG's number; None if the delivery is no longer pending."""
    now = time.time()
    change = update(DeliveryRow).where(DeliveryRow.id == number, _IS_PENDING)
    change = change.values(
        state=state,
        answer=answer,
        due_at=due_at,
        changed_at=now,
        failures=DeliveryRow.failures + int(failed),
        revision=DeliveryRow.revision + 1,
    )
    ecg_id = session.connection().execute(change.returning(DeliveryRow.ecg_id)).scalar()
    if ecg_id is not None:
        session.add(AttemptRow(delivery_id=number, at=now, state=state, answer=answer))
    return ecg_id
