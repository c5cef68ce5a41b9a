"""Takes a received ECG to held, refused, discarded or released. Safe to run twice."""

import contextlib
import time
from collections.abc import Sequence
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
from gateway.pipeline.summary import summary_columns
from gateway.pipeline.worker import Converted, read_original
from gateway.store.ecgs import GATEWAY, AuditEvent
from gateway.store.files import digest_of
from gateway.store.states import ConflictError, EcgState
from gateway.store.store import Store
from gateway.store.tables import EcgRow

_CONVERTED_AGAIN = "Converted again with an operator's settings; check the result."
_FIRST_WAIT_SECONDS = 1
_LONGEST_WAIT_SECONDS = 60
_TRIES = 3
"""A converter may be killed from outside, so one crash does not condemn a file."""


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
            return self._decide(row, self._read(row)) if row.lookup_at is None else self._look_up(row)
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
            self._fail(row, f"The file could not be read: {error}.", tries=2)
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

    def _decide(self, row: EcgRow, converted: Converted) -> list[str]:
        ecg, report = converted.ecg, converted.report
        columns = {"kind": report["kind"], "record": converted.record, "preview": converted.preview}
        if ecg is None:
            self._settle(row, EcgState.REFUSED, report["reasons"], report=report, **columns)
            return []
        if repeat := self._repeats(row, ecg):
            self._settle(row, EcgState.DISCARDED, [repeat], **columns, **summary_columns(ecg, report))
            return []
        columns["fingerprint"] = _fingerprint(ecg)
        if not self.lookup.wants(row, ecg):
            return self._route(row, LookupResult(ecg), report, **columns)
        columns |= summary_columns(ecg, report) | {"due_at": None, "lookup_at": time.time()}
        self._store.ecgs.change(row, EcgState.RECEIVED, reasons=[f"{WAITING}."], **columns)
        return []

    def _look_up(self, row: EcgRow) -> list[str]:
        assert row.record
        before = self._store.load_record(row.record)
        finding = self.lookup.look_up(row, before)
        if finding is None:
            return []
        columns: dict[str, Any] = {"kind": row.kind}
        if finding.ecg is not before:
            columns["record"] = self._store.save_record(finding.ecg)
            columns["events"] = identity_event(before, finding.ecg, GATEWAY) or [
                AuditEvent(GATEWAY, "identity confirmed")
            ]
        if finding.doubt and not row.preview and before.provenance.recovery is not Recovery.DIGITAL:
            with contextlib.suppress(ChildFailedError):  # It can be judged from the original too.
                columns["preview"] = self._read(row, for_review=True).preview
        return self._route(row, finding, row.report, **columns)

    def _route(self, row: EcgRow, finding: LookupResult, report: dict[str, Any], **columns: Any) -> list[str]:
        ecg = finding.ecg
        routing = route(
            self._config.routes, RoutingFacts(row, ecg, lambda: self._store.files.get(row.digest))
        )
        reasons = list(
            dict.fromkeys([*report["reasons"], *identity_doubts(ecg), *filter(None, [finding.doubt])])
        )
        reasons += [NO_ROUTE] if not routing.sends else []
        reasons += [_CONVERTED_AGAIN] if row.overrides and not reasons else []
        sends = [] if reasons else routing.sends
        state = EcgState.HELD if reasons else EcgState.RELEASED
        columns |= summary_columns(ecg, report) | {"routing": routing.explanation}
        self._settle(row, state, reasons, sends=sends, **columns)
        return [destination for destination, _ in sends]

    def _repeats(self, row: EcgRow, ecg: Ecg) -> str | None:
        ecgs, made_from, fingerprint = self._store.ecgs, ecg.provenance.made_from, _fingerprint(ecg)
        ours = ecgs.with_output(row.digest) or (made_from and ecgs.released_from(made_from))
        if ours:
            return f"This is the gateway's own output for ECG {ours}, come back."
        twin = fingerprint and ecgs.with_fingerprint(fingerprint)
        return f"This is the same DICOM object as ECG {twin}." if twin and twin != row.id else None

    def _settle(
        self,
        row: EcgRow,
        state: EcgState,
        reasons: list[str],
        events: Sequence[AuditEvent] = (),
        **columns: Any,
    ) -> None:
        events = [*events, AuditEvent(GATEWAY, state.value)]
        self._store.ecgs.change(row, state, events=events, reasons=reasons, failures=0, **columns)
        needs_a_person = state in (EcgState.HELD, EcgState.REFUSED)
        (logs.warning if needs_a_person else logs.info)(state.value, ecg=row.id, kind=columns.get("kind"))

    def _fail(self, row: EcgRow, reason: str, tries: int = _TRIES) -> None:
        if row.failures + 1 < tries:
            self._postpone(row, reason, failures=row.failures + 1)
        else:
            self._settle(row, EcgState.REFUSED, [reason])

    def _postpone(self, row: EcgRow, reason: str, **columns: Any) -> None:
        waited = time.time() - row.changed_at if row.reasons else 0
        delay = min(max(2 * waited, _FIRST_WAIT_SECONDS), _LONGEST_WAIT_SECONDS)
        self._store.ecgs.change(
            row, EcgState.RECEIVED, due_at=time.time() + delay, reasons=[reason], **columns
        )


def _fingerprint(ecg: Ecg) -> str | None:
    """A UID alone does not prove a copy: some carts give one UID to different ECGs."""
    source = ecg.provenance.dicom
    if source is None:
        return None
    return digest_of(ascii((source.sop_instance, ecg.patient.id, signal_digest(ecg))).encode())
