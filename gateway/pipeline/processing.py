"""Takes a received ECG to held, refused, discarded or released. Safe to run twice."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any

from sqlalchemy.exc import IntegrityError, SQLAlchemyError

from gateway import logs
from gateway.config.links import ReadSettings
from gateway.config.settings import Config
from gateway.ecg.record import Ecg, Recovery
from gateway.ecg.uids import signal_digest
from gateway.isolation import ChildFailedError, ChildNotStartedError, ChildPool, ChildTimedOutError
from gateway.pipeline.identity.lookup import WAITING, Lookup, LookupResult
from gateway.pipeline.identity.rules import identity_doubts, identity_event
from gateway.pipeline.routing import NO_ROUTE, RoutingFacts, route
from gateway.pipeline.scheduler.retry import next_processing_at
from gateway.pipeline.summary import summary_columns
from gateway.pipeline.worker import Converted, read_original
from gateway.store.ecgs import GATEWAY, AuditEvent, EcgColumns
from gateway.store.files import digest_of
from gateway.store.states import ConflictError, EcgState
from gateway.store.store import Store
from gateway.store.tables import EcgRow

_CONVERTED_AGAIN = "Converted again with an operator's settings; check the result."
_MAX_ATTEMPTS = 3
"""Conversions before a file is refused, since a converter may be killed from outside. Chosen by judgement."""
_MAX_TIMED_OUT_ATTEMPTS = 2
"""The same after a time-out, where each attempt takes the whole time limit. Chosen by judgement."""


@dataclass(frozen=True)
class EcgDecision:
    """What becomes of a received ECG. With the state `RECEIVED`, it waits for the lookup or a retry."""

    state: EcgState
    reasons: list[str]
    columns: EcgColumns = field(default_factory=EcgColumns)
    sends: Sequence[tuple[str, str]] = ()
    """The destination and format of each new delivery."""
    events: Sequence[AuditEvent] = ()


class Processor:
    def __init__(self, config: Config, store: Store, children: ChildPool) -> None:
        self._config = config
        self._store = store
        self._children = children
        self.lookup = Lookup(config.lookup, store)

    def process(self, number: int, revision: int) -> list[str]:
        """Converts the ECG, or looks it up if it waits for that. Gives the destinations with new work."""
        row = self._store.ecgs.get(number)
        if row is None or row.revision != revision:
            return []
        try:
            decision = self._decide(row, self._read(row)) if row.lookup_at is None else self._look_up(row)
            if decision:
                self._record(row, decision)
                return [destination for destination, _ in decision.sends]
        except ConflictError:
            pass  # Another node, or an operator, was first.
        except IntegrityError:
            self._postpone(row, "A copy of this ECG was being recorded at the same moment.")
        except SQLAlchemyError:
            raise  # The row stays due.
        except ChildNotStartedError as error:
            logs.error("the converter cannot be started", error.__cause__, ecg=row.id)
            self._postpone(row, f"Waiting, because {error}.")
        except ChildTimedOutError as error:
            self._fail(row, f"The file could not be read: {error}.", _MAX_TIMED_OUT_ATTEMPTS)
        except ChildFailedError as error:
            self._fail(row, f"The file could not be read: {error}.")
        except OSError as error:
            logs.error("store fault", error, ecg=row.id)
            self._postpone(row, f"Waiting for the store: {error.strerror}.")
        except Exception as error:
            logs.error("processing failed", error, ecg=row.id)
            self._fail(row, f"The file could not be processed: unforeseen {type(error).__name__}.")
        return []

    def _read(self, row: EcgRow, for_review: bool = False) -> Converted:
        source = self._config.sources.get(row.source)
        overrides = ReadSettings.model_validate(row.overrides)
        changed = {name: getattr(overrides, name) for name in row.overrides}
        options = (source.read if source else ReadSettings()).model_copy(update=changed).options()
        name = PurePosixPath(row.file_name or "").name
        return self._children.call(
            read_original, self._store.files, row.digest, name, options, for_review or bool(changed)
        )

    def _decide(self, row: EcgRow, converted: Converted) -> EcgDecision:
        ecg, report = converted.ecg, converted.report
        columns = EcgColumns(kind=report["kind"], record=converted.record, preview=converted.preview)
        if ecg is None:
            return EcgDecision(EcgState.REFUSED, report["reasons"], columns | EcgColumns(report=report))
        if duplicate := self._duplicate_reason(row, ecg):
            return EcgDecision(EcgState.DISCARDED, [duplicate], columns | summary_columns(ecg, report))
        columns["fingerprint"] = _fingerprint(ecg)
        if not self.lookup.wants(row, ecg):
            return self._route(row, LookupResult(ecg), report, columns)
        columns |= summary_columns(ecg, report) | EcgColumns(due_at=None, lookup_at=time.time())
        return EcgDecision(EcgState.RECEIVED, [f"{WAITING}."], columns)

    def _look_up(self, row: EcgRow) -> EcgDecision | None:
        """None if the lookup has postponed the ECG."""
        assert row.record
        before = self._store.load_record(row.record)
        result = self.lookup.look_up(row, before)
        if result is None:
            return None
        columns, events = EcgColumns(kind=row.kind), []
        if result.ecg is not before:
            columns["record"] = self._store.save_record(result.ecg)
            events = identity_event(before, result.ecg, GATEWAY) or [
                AuditEvent(GATEWAY, "identity confirmed")
            ]
        if result.doubt and not row.preview and before.provenance.recovery is not Recovery.DIGITAL:
            with contextlib.suppress(ChildFailedError):  # It can be judged from the original too.
                columns["preview"] = self._read(row, for_review=True).preview
        return replace(self._route(row, result, row.report, columns), events=events)

    def _route(
        self, row: EcgRow, result: LookupResult, report: dict[str, Any], columns: EcgColumns
    ) -> EcgDecision:
        ecg = result.ecg
        routing = route(
            self._config.routes, RoutingFacts(row, ecg, lambda: self._store.files.get(row.digest))
        )
        reasons = list(
            dict.fromkeys([*report["reasons"], *identity_doubts(ecg), *filter(None, [result.doubt])])
        )
        reasons += [NO_ROUTE] if not routing.sends else []
        reasons += [_CONVERTED_AGAIN] if row.overrides and not reasons else []
        columns = columns | summary_columns(ecg, report) | EcgColumns(routing=routing.explanation)
        if reasons:
            return EcgDecision(EcgState.HELD, reasons, columns)
        return EcgDecision(EcgState.RELEASED, [], columns, routing.sends)

    def _duplicate_reason(self, row: EcgRow, ecg: Ecg) -> str | None:
        ecgs, made_from, fingerprint = self._store.ecgs, ecg.provenance.made_from, _fingerprint(ecg)
        ours = ecgs.with_output(row.digest) or (made_from and ecgs.released_from(made_from))
        if ours:
            return f"This is the gateway's own output for ECG {ours}, come back."
        twin = fingerprint and ecgs.with_fingerprint(fingerprint)
        return f"This is the same DICOM object as ECG {twin}." if twin and twin != row.id else None

    def _record(self, row: EcgRow, decision: EcgDecision) -> None:
        state, columns = decision.state, decision.columns | EcgColumns(reasons=decision.reasons)
        if state is EcgState.RECEIVED:  # Waiting is not an event of the audit trail.
            self._store.ecgs.change(row, state, **columns)
            return
        columns["failures"] = 0
        events = [*decision.events, AuditEvent(GATEWAY, state.value)]
        self._store.ecgs.change(row, state, events=events, sends=decision.sends, **columns)
        needs_a_person = state in (EcgState.HELD, EcgState.REFUSED)
        (logs.warning if needs_a_person else logs.info)(state.value, ecg=row.id, kind=columns.get("kind"))

    def _fail(self, row: EcgRow, reason: str, max_attempts: int = _MAX_ATTEMPTS) -> None:
        if row.failures + 1 < max_attempts:
            self._postpone(row, reason, is_failure=True)
        else:
            self._record(row, EcgDecision(EcgState.REFUSED, [reason]))

    def _postpone(self, row: EcgRow, reason: str, *, is_failure: bool = False) -> None:
        columns = EcgColumns(due_at=next_processing_at(row), failures=row.failures + int(is_failure))
        self._record(row, EcgDecision(EcgState.RECEIVED, [reason], columns))


def _fingerprint(ecg: Ecg) -> str | None:
    """A UID alone does not prove a copy: some carts give one UID to different ECGs."""
    source = ecg.provenance.dicom
    if source is None:
        return None
    return digest_of(ascii((source.sop_instance, ecg.patient.id, signal_digest(ecg))).encode())
