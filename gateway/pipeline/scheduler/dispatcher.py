"""Starts jobs for the ledger's due rows as slots come free, so that a backlog costs no memory."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from gateway import logs

_POLL_SECONDS = 1.0
"""For work that nobody announces: retries that fall due, the command line, other nodes."""
_ROWS_PER_SLOT = 4
_TAKEN_SECONDS = 5.0
_STUCK_SECONDS = 300
_BURST_GAP_SECONDS = 0.06
_LONGEST_BURST_SECONDS = 10.0

Job = tuple[int, int]
"""A row's number and revision."""


@dataclass
class WorkQueue:
    """One queue, as this node works on it."""

    due: Callable[[int], list[Job]]
    """At most so many rows, the most overdue first."""
    slots: int
    waiting: list[Job] = field(default_factory=list)
    """What is left of the last poll of the ledger."""
    tried: dict[Job, float] = field(default_factory=dict)
    """When each was started, here or elsewhere. One that is still due afterwards is tried again."""
    next_poll: float = 0.0


class Burst:
    """Objects that are pushed back to back.

    A cart waits for each response and nobody waits for a queue, so queued work stands aside for the first
    seconds of a burst.
    """

    def __init__(self) -> None:
        self._began = self._latest = -math.inf

    def note(self, now: float) -> None:
        if now - self._latest > _BURST_GAP_SECONDS:
            self._began = now
        self._latest = now

    def seconds_left(self, now: float) -> float:
        if self._latest == self._began:
            return 0
        return max(0, min(self._latest + _BURST_GAP_SECONDS, self._began + _LONGEST_BURST_SECONDS) - now)


class Dispatcher:
    def __init__(self, start_job: Callable[[str, int, int], bool], count_nodes: Callable[[], int]) -> None:
        """`start_job` gives False where the job was started before, by any node."""
        self._start_job = start_job
        self._count_nodes = count_nodes
        self._queues: dict[str, WorkQueue] = {}
        self._running: dict[str, set[int]] = {}
        self._burst = Burst()
        self._wake = threading.Event()
        self._stopping = self._failing = False
        self._last_round = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="dispatcher", daemon=True)

    def set_queues(self, queues: dict[str, WorkQueue]) -> None:
        self._queues = queues
        self._wake.set()

    def start(self) -> None:
        self._thread.start()

    def notify(self, name: str) -> None:
        """The queue has new work."""
        if queue := self._queues.get(name):
            queue.next_poll = 0.0
            self._wake.set()

    def note_push(self) -> None:
        self._burst.note(time.monotonic())

    def note_end(self, name: str, number: int) -> None:
        self._running.get(name, set()).discard(number)
        self._wake.set()

    def is_alive(self) -> bool:
        is_moving = self._failing or time.monotonic() - self._last_round < _STUCK_SECONDS
        return self._thread.is_alive() and is_moving

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def _run(self) -> None:
        while not self._stopping:
            self._last_round = time.monotonic()
            if seconds := self._burst.seconds_left(self._last_round):
                time.sleep(seconds)
                continue
            self._wake.clear()
            self._wake.wait(self._dispatch_all())

    def _dispatch_all(self) -> float:
        """Gives the seconds until there may be more to do unannounced."""
        try:
            polls = [self._dispatch(name, queue) for name, queue in self._queues.items()]
        except Exception as fault:
            if not self._failing and not self._stopping:
                logs.error("the ledger cannot be used; waiting for it", fault)
            self._failing = True
            time.sleep(_POLL_SECONDS)
            return 0
        if self._failing:
            logs.info("the ledger works again")
        self._failing = False
        return max(0, min(min(polls, default=math.inf) - time.monotonic(), _POLL_SECONDS))

    def _dispatch(self, name: str, queue: WorkQueue) -> float:
        """Fills the queue's free slots. Gives when it next polls, if that matters before a job ends."""
        running = self._running.setdefault(name, set())
        while len(running) < queue.slots and not self._stopping:
            if not queue.waiting:
                if time.monotonic() < queue.next_poll:
                    return queue.next_poll
                self._poll(queue, running)
                continue
            job = queue.waiting.pop(0)
            queue.tried[job] = time.monotonic()
            running.add(job[0])
            started = False
            try:
                started = self._start_job(name, *job)
            finally:
                if not started:
                    running.discard(job[0])
        return math.inf

    def _poll(self, queue: WorkQueue, running: set[int]) -> None:
        now, limit = time.monotonic(), _ROWS_PER_SLOT * queue.slots * self._count_nodes()
        queue.next_poll = now + _POLL_SECONDS
        due = queue.due(limit)
        queue.tried = {
            job: queue.tried[job] for job in due if now - queue.tried.get(job, -math.inf) < _TAKEN_SECONDS
        }
        queue.waiting = [job for job in due if job not in queue.tried and job[0] not in running]
        if queue.waiting and len(due) == limit:  # There is more behind these.
            queue.next_poll = 0.0
