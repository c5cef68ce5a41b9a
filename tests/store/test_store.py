import sqlite3
from dataclasses import fields, replace
from datetime import UTC, datetime

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from gateway.config.settings import OperatorConfig
from gateway.ecg.patient import Identity, IdSource, Patient
from gateway.ecg.record import Code, DicomReference, Mark, MarkKind, Provenance, Recovery, Study
from gateway.ecg.synthetic import synthetic_ecg
from gateway.ecg.trace import Trace
from gateway.store import snapshot
from gateway.store.database import StoreError
from gateway.store.store import LEDGER_FILE, Store
from gateway.store.tables import LedgerTable


def test_the_migrations_make_the_tables_that_the_code_uses(tmp_path):
    with Store(OperatorConfig(data_dir=tmp_path)).database.engine.connect() as connection:
        assert (
            compare_metadata(
                MigrationContext.configure(connection, opts={"compare_type": False}), LedgerTable.metadata
            )
            == []
        )


def test_a_ledger_from_a_later_release_is_left_alone(tmp_path):
    Store(OperatorConfig(data_dir=tmp_path)).close()
    with sqlite3.connect(tmp_path / LEDGER_FILE) as connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StoreError, match="later release"):
        Store(OperatorConfig(data_dir=tmp_path))


def test_a_snapshot_loses_nothing():
    gappy = Trace("II", np.array([0.1, np.nan, -3e-7]), 71.3, start=2.5, clipped=np.True_, confidence=0.5)
    ecg = replace(
        synthetic_ecg(seconds=1),
        medians=(gappy,),
        identity=Identity(IdSource.PRINTED, Patient("7\n", "山田", sex="F"), ("differs",)),
        study=Study("1.2", time=datetime(2025, 1, 2, 3, 4, 5, 6, UTC)),
        marks=(Mark(MarkKind.WAVE, "P", 0.1, 0.2, ("I", "II"), Code("1", "MDC")),),
        provenance=Provenance(Recovery.SCAN, dicom=DicomReference("1", "2"), notes=("note",)),
    )
    back = snapshot.decode(snapshot.encode(ecg))
    for name in {field.name for field in fields(ecg)} - {"traces", "medians"}:
        assert getattr(back, name) == getattr(ecg, name)
    assert back.provenance.recovery is Recovery.SCAN
    assert {name.unit for name in back.measurements} == {"/min", "ms"}
    for got, wanted in zip(back.traces + back.medians, ecg.traces + ecg.medians, strict=True):
        np.testing.assert_equal(vars(got), vars(wanted))
