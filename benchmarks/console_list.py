"""The console's pages on a ledger of a million ECGs, against one of a thousand.

    python -m benchmarks.console_list [--rows N] [--postgresql]

Both ledgers have the same open work and the same number of arrivals a day; the large one goes back further.
Each figure is the best of nine HTTP requests on loopback: CPU time on SQLite, elapsed time on PostgreSQL.
The large ledger takes 5 GB of disk while this runs.
"""

import argparse
import contextlib
import json
import random
import string
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

from gateway import convert
from gateway.formats.json_report import describe
from tests.support.console import Site
from tests.support.gateway import sample
from tests.support.postgresql import Postgresql

SMALL = 1000
A_DAY = 500
HELD, FAILED, PENDING = 40, 20, 30
TRIES = 9
BATCH = 20_000
COLUMNS = {
    "ecgs": "id digest source state received_at changed_at revision failures patient_id patient_name "
    "search_name reasons overrides routing report",
    "deliveries": "ecg_id destination format key state created_at changed_at pending_since revision failures",
    "events": "at actor action ecg_id detail",
}


def rows_of(count):
    """What is rare is also old, which is the hard case for a list that starts at the newest."""
    chance, now = random.Random(1), time.time()
    report = json.dumps(describe(convert.read(sample())))
    for number in range(1, count + 1):
        at = now - (count - number) * 86400 / A_DAY
        name = "".join(chance.choices(string.ascii_lowercase, k=7)) + ", x"
        source = "old-cart" if number <= 60 else chance.choice(("inbox", "scp"))
        state = "held" if 100 < number <= 100 + HELD else "released"
        patient = None if state == "held" else f"P{number:07}"
        ecg = (number, f"{number:064x}", source, state, at, at, 1, 0, patient, name, name, "[]", "{}", "[]")
        yield "ecgs", (*ecg, report)
        yield "events", (at, "tech" if number <= 60 else "gateway", state, number, "{}")
        if state == "released":
            sent = "failed" if number <= FAILED else "pending" if number > count - PENDING else "delivered"
            yield "deliveries", (number, "archive", "aecg", f"{number:020}", sent, at, at, at, 1, 0)


def fill(database, count):
    waiting = {table: [] for table in COLUMNS}
    mark = "?" if database.is_sqlite else "%s"

    def write():
        with database.engine.begin() as connection:
            for table, rows in waiting.items():
                names = COLUMNS[table].split()
                marks = ", ".join([mark] * len(names))
                if rows:
                    connection.exec_driver_sql(
                        f"INSERT INTO {table} ({', '.join(names)}) VALUES ({marks})", rows
                    )
                waiting[table] = []

    for table, row in rows_of(count):
        waiting[table].append(row)
        if len(waiting[table]) > BATCH:
            write()
    write()
    if not database.is_sqlite:  # As autovacuum would have done by then.
        with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql("VACUUM ANALYZE")


def addresses(count):
    middle = date.today() - timedelta(days=count // A_DAY // 2)
    return {
        "/metrics, first scrape": "/metrics",
        "/metrics": "/metrics",
        "overview": "/",
        "one ECG": "/ecgs/120",
        "list": "/ecgs",
        "list, last page": "/ecgs?before=51",
        "patient: one ID": "/ecgs?patient=P0000070",
        "patient: three letters": "/ecgs?patient=mul",
        "patient: one letter": "/ecgs?patient=m",
        "patient: start of the oldest tenth": f"/ecgs?patient={f'P{0:07}'[: 9 - len(str(count - 1))]}",
        "patient: nobody": "/ecgs?patient=nobody-here",
        "state held": "/ecgs?state=held",
        "state released": "/ecgs?state=released",
        "delivery failed": "/ecgs?state=failed",
        "delivery pending at one destination": "/ecgs?state=pending&destination=archive",
        "delivery delivered": "/ecgs?state=delivered",
        "source, rare": "/ecgs?source=old-cart",
        "source and state held": "/ecgs?source=inbox&state=held",
        "one day, halfway back": f"/ecgs?since={middle}&until={middle}",
        "one day, state and source": f"/ecgs?since={middle}&until={middle}&state=released&source=scp",
        "everything until halfway back": f"/ecgs?until={middle}",
        "audit": "/audit",
        "audit, one user": "/audit?actor=tech",
        "audit, one day": f"/audit?since={middle}&until={middle}",
    }


def measure(count, on_postgresql):
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        settings = {"database": stack.enter_context(Postgresql()).url} if on_postgresql else {}
        site = stack.enter_context(Site(folder, **settings))
        fill(site.store.database, count)
        # SQLite, the console and its client are all in this process, so CPU time counts everything.
        clock = time.perf_counter if on_postgresql else time.process_time
        client, seconds = site.logged_in("bench"), {}
        for name, address in addresses(count).items():
            times = []
            for _ in range(1 if "first" in name else TRIES):
                began = clock()
                response = client.get(address).raise_for_status()
                times.append(clock() - began)
            assert address != "/metrics" or "ecg_gateway_ledger_up 1" in response.text
            seconds[name] = min(times)
        return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--postgresql", action="store_true")
    options = parser.parse_args()
    small, large = (measure(count, options.postgresql) for count in (SMALL, options.rows))
    print(f"{'':38}{SMALL:>10,}{options.rows:>12,}   ratio")
    for name in small:
        few, many = 1000 * small[name], 1000 * large[name]
        print(f"{name:38}{few:7.1f} ms{many:9.1f} ms{many / few:8.1f}")


if __name__ == "__main__":
    main()
