"""A check of the store that returns in time, even when the database or the disk hangs."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

_Result = TypeVar("_Result")
_TIMEOUT_SECONDS = 4.0  # Prometheus waits 10.


class Probe(Generic[_Result]):
    """Runs on a thread of its own. Concurrent callers share that one, so a hang costs one thread."""

    def __init__(self, check: Callable[[], _Result], timeout: float = _TIMEOUT_SECONDS) -> None:
        self._check = check
        self._timeout = timeout
        self._result: asyncio.Future[_Result | None] | None = None

    async def get(self) -> _Result | None:
        """None where it fails, or takes too long."""
        if self._result is None or self._result.done():
            result: Future[_Result | None] = Future()
            threading.Thread(target=self._run, args=(result,), name="probe", daemon=True).start()
            self._result = asyncio.wrap_future(result)
        finished, _ = await asyncio.wait([self._result], timeout=self._timeout)
        return finished.pop().result() if finished else None

    def _run(self, result: Future[_Result | None]) -> None:
        try:
            result.set_result(self._check())
        except Exception:  # The pipeline logs an outage once; a line for each scrape would add nothing.
            result.set_result(None)
