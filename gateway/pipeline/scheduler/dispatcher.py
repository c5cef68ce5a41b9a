"""Starts jobs for the ledger's due rows as slots come free, so that a backlog costs no memory."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from gateway import logs

_LOOK_SECONDS = 1.0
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
    """What is left of the last look at the ledger."""
    tried: dict[Job, float] = field(default_factory=dict)
    """When each was started, here or elsewhere. One that is still due afterwards is tried again."""
    next_look: float = 0.0


class Burst:
    """Objects that are pushed back to back.

    A cart waits for each answer and nobody waits for a queue, so queued work stands aside for the first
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
        self._lanes: dict[str, WorkQueue] = {}
        self._running: dict[str, set[int]] = {}
        self._burst = Burst()
        self._wake = threading.Event()
        self._stopping = self._failing = False
        self._last_round = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="feeder", daemon=True)

    def set_lanes(self, lanes: dict[str, WorkQueue]) -> None:
        self._lanes = lanes
        self._wake.set()

    def start(self) -> None:
        self._thread.start()

    def nudge(self, queue: str) -> None:
        """The queue has new work."""
        if lane := self._lanes.get(queue):
            lane.next_look = 0.0
            self._wake.set()

    def note_push(self) -> None:
        self._burst.note(time.monotonic())

    def note_end(self, queue: str, number: int) -> None:
        self._running.get(queue, set()).discard(number)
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
            self._wake.wait(self._feed_all())

    def _feed_all(self) -> float:
        """Gives the seconds until there may be more to do unannounced."""
        try:
            looks = [self._feed(queue, lane) for queue, lane in self._lanes.items()]
        except Exception as fault:
            if not self._failing and not self._stopping:
                logs.error("the ledger cannot be used; waiting for it", fault)
            self._failing = True
            time.sleep(_LOOK_SECONDS)
            return 0
        if self._failing:
            logs.info("the ledger works again")
        self._failing = False
        return max(0, min(min(looks, default=math.inf) - time.monotonic(), _LOOK_SECONDS))

    def _feed(self, queue: str, lane: WorkQueue) -> float:
        """Fills the lane's free slots. Gives the time of its next look, if that matters before a job ends."""
        running = self._running.setdefault(queue, set())
        while len(running) < lane.slots and not self._stopping:
            if not lane.waiting:
                if time.monotonic() < lane.next_look:
                    return lane.next_look
                self._look(lane, running)
                continue
            job = lane.waiting.pop(0)
            lane.tried[job] = time.monotonic()
            running.add(job[0])
            started = False
            try:
                started = self._start_job(queue, *job)
            finally:
                if not started:
                    running.discard(job[0])
        return math.inf

    def _look(self, lane: WorkQueue, running: set[int]) -> None:
        now, limit = time.monotonic(), _ROWS_PER_SLOT * lane.slots * self._count_nodes()
        lane.next_look = now + _LOOK_SECONDS
        due = lane.due(limit)
        lane.tried = {
            job: lane.tried[job] for job in due if now - lane.tried.get(job, -math.inf) < _TAKEN_SECONDS
        }
        lane.waiting = [job for job in due if job not in lane.tried and job[0] not in running]
        if lane.waiting and len(due) == limit:  # There is more behind these.
            lane.next_look = 0.0
