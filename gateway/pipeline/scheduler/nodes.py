"""This daemon among others on one store: its name, its heartbeat, and noticing that another has died."""

import fcntl
import itertools
import os
import socket
import time
from pathlib import Path

from sqlalchemy import delete, select

from gateway.store.database import StoreError
from gateway.store.store import Store, make_private
from gateway.store.tables import NodeRow

DEAD_AFTER_SECONDS = 20
_LOCKS_FOLDER = "nodes"


class Node:
    def __init__(self, store: Store) -> None:
        self._database = store.database
        self.name, self._lock = _claim_name(store)
        self._others: dict[str, tuple[int, float]] = {}
        """Each one's count of heartbeats, and when we first saw that count."""

    @property
    def count(self) -> int:
        return 1 + len(self._others)

    def heartbeat(self) -> list[str]:
        """Gives the nodes that have stopped sending heartbeats."""
        others, self._others = self._others, {}  # After a database outage, everyone gets a fresh start.
        insert = self._database.insert(NodeRow).values(name=self.name, beats=0)
        with self._database.writing() as session:
            session.execute(
                insert.on_conflict_do_update(index_elements=["name"], set_={"beats": NodeRow.beats + 1})
            )
            rows = session.scalars(select(NodeRow).where(NodeRow.name != self.name)).all()
        now = time.monotonic()
        for row in rows:
            known = others.get(row.name)
            self._others[row.name] = known if known and known[0] == row.beats else (row.beats, now)
        return [name for name, (_, since) in self._others.items() if now - since > DEAD_AFTER_SECONDS]

    def forget(self, names: list[str]) -> None:
        with self._database.writing() as session:
            session.execute(delete(NodeRow).where(NodeRow.name.in_(names)))


def is_in_use(store: Store) -> bool:
    """Whether a daemon runs on the store, on any node."""
    for path in (store.data_dir / _LOCKS_FOLDER).glob("*.lock"):
        if (lock := _try_lock(path)) is None:
            return True
        os.close(lock)
    return False


def _try_lock(path: Path) -> int | None:
    lock = os.open(path, os.O_CREAT | os.O_RDWR, 0o600)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        return None
    return lock


def _claim_name(store: Store) -> tuple[str, int]:
    """A restarted daemon gets its old name back, and with it the jobs that it was running."""
    folder = store.data_dir / _LOCKS_FOLDER
    make_private(folder)
    names = (f"{socket.gethostname()}-{number}" for number in itertools.count(1))
    for name in ["single"] if store.database.is_sqlite else names:
        if (lock := _try_lock(folder / f"{name}.lock")) is not None:
            return name, lock
    raise StoreError(
        f"another gateway is running on {store.data_dir}; several need `database: postgresql://...`"
    )
