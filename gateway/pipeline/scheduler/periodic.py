"""Work that repeats in the background."""

import threading
from collections.abc import Callable

from gateway import logs


def repeat(
    name: str,
    seconds: float,
    task: Callable[[], object],
    stopping: threading.Event,
    first: float | None = None,
) -> None:
    """A thread for each task, so that one that hangs on a peer or a disk stops no other."""

    def run() -> None:
        failing, wait = False, first or seconds
        while not stopping.wait(wait):
            wait = seconds
            try:
                task()
                failing = False
            except Exception as fault:
                if not failing and not stopping.is_set():
                    logs.error("background work failed", fault, work=name)
                failing = True

    threading.Thread(target=run, name=name, daemon=True).start()
