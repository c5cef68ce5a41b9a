"""Search and the audit trail, on SQLite and PostgreSQL."""

import contextlib
import itertools
import random
from datetime import date, timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy.exc import DBAPIError

from gateway.config.settings import OperatorConfig
from gateway.store import audit, queries
from gateway.store.auth.tables import UserRow
from gateway.store.queries import Search, search, start_of
from gateway.store.states import DeliveryState, EcgState
from gateway.store.store import Store
from gateway.store.tables import DeliveryRow, EcgRow
from tests.support.postgresql import Postgresql

FIRST_DAY = date(2025, 3, 1)
NAMES = ["Müller, Jo", "Mu\u0308ller, Al", "van Dijk, Bo", "O'Neil, Cy", "100%_, x", "山田, 太郎"]
MIXED_IDS = {7: "mRnÜx-7aB", 8: "MRNüX-7Ab9", 9: "mRnÜx-8aB"}


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def store(request, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        url = stack.enter_context(Postgresql()).url if request.param == "postgresql" else None
        store = Store(OperatorConfig(data_dir=tmp_path_factory.mktemp("data"), database=url))
        stack.callback(store.close)
        fill(store)
        yield store


def fill(store):
    """Days do not follow the numbers, as after a clock was set wrong."""
    chance = random.Random(1)
    with store.database.writing() as session:
        for number in range(1, 121):
            at = start_of(FIRST_DAY + timedelta(chance.choice([number // 30] * 5 + [0]))) + chance.choice(
                [0, 86399]
            )
            name, state = NAMES[number % 6], chance.choice([EcgState.HELD, *[EcgState.RELEASED] * 3])
            patient = {"patient_id": f"Ab-{number:03}", "patient_name": name, "search_name": name.casefold()}
            patient["patient_id"] = MIXED_IDS.get(number, patient["patient_id"])
            if number == 5:
                read = {"id": "OCR-1", "family": "Scanned", "given": None}
                state, patient = EcgState.HELD, {"report": {"identity": {"suggestion": read}}}
            origin = {
                "digest": str(number),
                "source": chance.choice("ab"),
                "received_at": at,
                "changed_at": at,
            }
            session.add(EcgRow(id=number, state=state, **origin, **patient))
            session.flush()
            for destination in "xy" * (state is EcgState.RELEASED):
                times = dict.fromkeys(("created_at", "changed_at", "pending_since"), at)
                sent = {"destination": destination, "state": chance.choice(list(DeliveryState))}
                session.add(DeliveryRow(ecg_id=number, format="aecg", key="", **sent, **times))


def matches(listed, wanted):
    ecg, day = listed.ecg, date.fromtimestamp(listed.ecg.received_at)
    own = [each.state for each in listed.deliveries if wanted.destination in (None, each.destination)]
    return (
        wanted.state in (None, ecg.state, *own)
        and (own or not wanted.destination)
        and wanted.source in (None, ecg.source)
        and (ecg.patient_id or "").startswith(wanted.patient or "")
        and (wanted.since or day) <= day <= (wanted.until or day)
    )


def test_paging_by_any_filters_gives_exactly_what_matches(store, monkeypatch):
    monkeypatch.setattr(queries, "_NEWEST_ROWS", 15)
    everything = search(store.database, Search(limit=1000))
    assert [each.ecg.id for each in everything] == list(range(120, 0, -1))
    day, found_any = FIRST_DAY + timedelta(1), 0
    for state, source, patient, (since, until), destination in itertools.product(
        (None, EcgState.HELD, DeliveryState.FAILED, DeliveryState.DELIVERED),
        (None, "a"),
        (None, "Ab-0"),
        ((None, None), (day, None), (None, FIRST_DAY), (day, day)),
        (None, "x"),
    ):
        filters = {"state": state, "source": source, "patient": patient, "since": since, "until": until}
        filters["destination"], found = destination, []
        while page := search(
            store.database, Search(**filters, before=found[-1] if found else None, limit=20)
        ):
            found += [each.ecg.id for each in page]
        assert found == [each.ecg.id for each in everything if matches(each, Search(**filters))], filters
        found_any += bool(found)
    assert found_any > 100


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        (" MÜLLER ", NAMES[:2]),
        ("müller jo", NAMES[:1]),
        ("Müller^Al", NAMES[1:2]),
        ("van dijk", NAMES[2:3]),
        ("van dijk b", NAMES[2:3]),
        ("o'n", NAMES[3:4]),
        ("100%", NAMES[4:5]),
        ("山", NAMES[5:]),
        ("%", []),
        ("_", []),
        ("ab-003", NAMES[3:4]),
        ("AB-003", NAMES[3:4]),
    ],
)
def test_a_patient_is_found_as_people_type(store, typed, names):
    found = search(store.database, Search(patient=typed, limit=1000))
    assert {each.ecg.patient_name for each in found} == set(names)


def test_an_id_is_found_in_any_mix_of_cases(store):
    for typed, numbers in {
        "mrnüx-7ab": [8, 7],
        "MrNÜx": [9, 8, 7],
        "mrnux": [],
        "mrnüx-7ab9" * 50: [],
    }.items():
        assert [each.ecg.id for each in search(store.database, Search(patient=typed))] == numbers


def test_a_held_scan_is_found_by_what_ocr_read(store):
    for typed in ("oCr-1", "scan"):
        (found,) = search(store.database, Search(patient=typed))
        assert (found.ecg.id, found.ecg.patient_id, found.suggestion.id) == (5, None, "OCR-1")


def test_the_database_itself_refuses_to_change_the_audit_trail(store, monkeypatch):
    for number in range(5):
        store.ecgs.record(number + 1, "tech", "viewed")
    wipe = (
        "REPLACE INTO events (id, at, actor, action, detail) VALUES (1, 0, 'x', 'x', '{}')"
        if store.database.is_sqlite
        else "TRUNCATE events"
    )
    for change in ("UPDATE events SET actor = 'x'", "DELETE FROM events", wipe):
        with pytest.raises(DBAPIError, match="append-only"), store.database.engine.begin() as connection:
            connection.exec_driver_sql(change)
    monkeypatch.setattr(audit, "_BATCH", 2)
    batches = audit.all_events(store.database, audit.AuditSearch("tech", since=FIRST_DAY))
    assert [[event.ecg_id for event in batch] for batch in batches] == [[1, 2], [3, 4], [5]]


def test_the_migrations_make_the_tables_that_the_code_uses(store):
    with store.database.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_type": False})
        assert compare_metadata(context, UserRow.metadata) == []
