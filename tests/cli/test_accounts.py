"""`user`, `token`, `audit`, and the login that `demo` prints."""

import csv
import os
import re
import shutil
import subprocess
from pathlib import Path

import httpx
import pytest
from click.testing import CliRunner

from gateway.cli.main import main
from gateway.store.auth.logins import Logins
from tests.support.command import COMMAND
from tests.support.console import PASSWORD, csrf_of
from tests.support.gateway import Gateway
from tests.support.network import free_port, wait_for


@pytest.fixture
def gateway(tmp_path):
    gateway = Gateway(tmp_path)
    yield gateway
    gateway.close()


def run(gateway, line, typed=None):
    return CliRunner().invoke(main, [*line.split(), "--config", str(gateway.config)], typed)


def test_users_and_tokens_are_managed_and_each_change_is_in_the_trail(gateway):
    logins = Logins(gateway.store.database, 600, 600)
    assert run(gateway, "user add Tech", "pässword twelve\r\n").exit_code == 0
    session = logins.log_in("tech", "pa\u0308ssword twelve", "here")
    assert logins.by_session(session).role == "viewer"
    run(gateway, "user role tech operator")
    assert run(gateway, "user list").stdout.split() == ["tech", "operator"]
    generated = run(gateway, "user password tech --generate").stdout.strip()
    assert logins.log_in("tech", generated, "here")
    run(gateway, "user remove tech")

    token = run(gateway, "token add feed --role operator --days 30").stdout.strip()
    assert logins.by_token(token).is_operator
    assert re.fullmatch(r"feed +operator +expires 2\S+\n", run(gateway, "token list").stdout)
    run(gateway, "token remove feed")
    assert logins.by_token(token) is None

    trail = csv.DictReader(run(gateway, "audit --since 2020-01-01").stdout.splitlines())
    assert [row["action"] for row in trail if row["actor"].startswith("cli:")] == [
        "user added",
        "role changed",
        "password changed",
        "user removed",
        "token added",
        "token removed",
        "audit trail exported",
    ]


def test_a_mistake_is_named(gateway):
    run(gateway, "user add tech", PASSWORD)
    for line, typed, message in (
        ("user add other", "short", "12 to 1000 characters"),
        ("user add other", "", "12 to 1000 characters"),
        ("user add TECH", PASSWORD, "already"),
        ("user add gateway", PASSWORD, "the gateway itself"),
        ("user add cli:root", PASSWORD, "A name is"),
        ("user remove nobody", "", "no user 'nobody'"),
        ("token remove nothing", "", "no token 'nothing'"),
    ):
        result = run(gateway, line, typed)
        assert (result.exit_code, message in result.stderr) == (1, True), line


def test_the_demo_prints_a_login_that_works(tmp_path):
    config = shutil.copytree(Path(__file__).parents[2] / "config", tmp_path / "config") / "gateway.yaml"
    ports = {f"ECG_GATEWAY_{name}_PORT": str(free_port()) for name in ("DICOM", "CONSOLE")}
    output = tmp_path / "output"
    with output.open("w") as stream:
        demo = subprocess.Popen([COMMAND, "demo", "-c", config], stdout=stream, env=os.environ | ports)
    try:
        printed = r"(http://127.0.0.1:\d+/)\s+name: (\S+)\s+password: (\S+)\n"
        url, name, password = wait_for(lambda: re.search(printed, output.read_text())).groups()
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
            form = {"username": name, "password": password, "csrf": csrf_of(client.get("/login"))}
            assert client.post("/login", data=form).status_code == 303
            wait_for(lambda: client.get("/api/ecgs?state=delivered").json())
            wait_for(lambda: client.get("/api/ecgs?state=held").json())
    finally:
        demo.terminate()
        demo.wait(90)
