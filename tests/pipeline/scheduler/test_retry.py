import time

import pytest

from gateway.config.links import RetrySettings
from gateway.config.lookup import LookupRetry
from gateway.pipeline.scheduler import retry
from gateway.store.tables import DeliveryRow, EcgRow

NOW = 1_000_000
WEEK = 7 * 24 * 3600


@pytest.fixture
def stopped_clock(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: NOW)


def test_back_off_doubles_up_to_its_limit():
    assert [retry.retry_delay(RetrySettings(), n) for n in (1, 2, 3, 7, 5000)] == [5, 10, 20, 300, 300]
    assert [retry.retry_delay(LookupRetry(), n) for n in (1, 2, 4, 5)] == [5, 10, 40, 60]


def test_a_first_delay_above_the_limit_is_kept():
    assert [retry.retry_delay(RetrySettings(first_seconds=900), n) for n in (1, 9)] == [900, 900]
    assert retry.commitment_delay(7200, 50) == 7200


def test_the_wait_for_a_commitment_report_doubles_every_five_requests():
    assert [retry.commitment_delay(60, n) for n in (2, 4, 5, 10, 30, 9999)] == [60, 60, 120, 240, 3600, 3600]


@pytest.mark.parametrize(
    ("reasons", "waited", "delay"), [([], 20, 1), (["full"], 0, 1), (["full"], 4, 8), (["full"], 45, 60)]
)
def test_processing_waits_twice_as_long_as_before(stopped_clock, reasons, waited, delay):
    assert retry.next_processing_at(EcgRow(reasons=reasons, changed_at=NOW - waited)) == NOW + delay


@pytest.mark.parametrize(
    ("age", "min_seconds", "due_at"), [(0, 0, NOW + 20), (WEEK, 90, NOW + 90), (WEEK + 1, 0, None)]
)
def test_a_delivery_honours_retry_after_until_its_days_run_out(stopped_clock, age, min_seconds, due_at):
    delivery = DeliveryRow(failures=2, pending_since=NOW - age)
    assert retry.next_delivery_at(RetrySettings(), delivery, min_seconds) == due_at
