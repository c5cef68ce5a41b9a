import pytest

from gateway.store.auth import passwords
from tests.support.console import Site


@pytest.fixture(autouse=True)
def cheap_passwords(monkeypatch):
    monkeypatch.setattr(passwords, "_COST", (2**4, 8, 1))


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as running:
        yield running
