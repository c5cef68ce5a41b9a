import queue

import pytest

from gateway.pipeline.scheduler.dispatcher import Burst, Dispatcher, WorkQueue


def test_one_push_holds_nothing_up():
    burst = Burst()
    for now in (1.0, 2.0):
        burst.note(now)
        assert burst.seconds_left(now) == 0


def test_queued_work_stands_aside_for_a_burst_but_not_for_ever():
    burst, waits = Burst(), {}
    for step in range(1200):
        burst.note(step / 100)
        waits[step] = burst.seconds_left(step / 100)
    assert [waits[1], waits[900]] == pytest.approx([0.06, 0.06])
    assert waits[1001] == waits[1199] == 0


def test_a_backlog_is_started_in_order_within_the_slots_and_around_another_nodes_jobs():
    due, started = [(number, 0) for number in range(50)], queue.Queue()

    def start_job(name, number, revision):
        if number == 2:
            return False
        started.put(number)
        return True

    dispatcher = Dispatcher(start_job, lambda: 2)
    dispatcher.set_queues({"convert": WorkQueue(lambda limit: due[:limit], slots=3)})
    dispatcher.start()
    running, order = [started.get(timeout=30) for _ in range(3)], []
    while running:
        assert started.empty()
        order.append(running.pop(0))
        due.remove((order[-1], 0))
        dispatcher.note_end("convert", order[-1])
        if len(order) + len(running) < 49:
            running.append(started.get(timeout=30))
    dispatcher.stop()
    assert order == [number for number in range(50) if number != 2]
