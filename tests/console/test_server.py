"""Listening, TLS and connections."""

import contextlib
import socket
import ssl

import httpx
import pytest

from gateway.console import server
from gateway.inbound.base import CannotStartError
from tests.support.certificates import Authority
from tests.support.console import Site
from tests.support.network import is_listening, wait_for


def test_it_listens_on_loopback_until_stopped_and_names_a_taken_port(tmp_path):
    with Site(tmp_path) as site:
        port = site.config.console.port
        assert site.url == f"http://127.0.0.1:{port}/"
        with pytest.raises(CannotStartError, match=rf"127.0.0.1:{port}: Address already in use$"):
            server.Console(site.config.console, site).start()
    assert not is_listening(port)


def test_tls_marks_the_cookie_and_can_ask_for_a_client_certificate(tmp_path):
    authority = Authority(tmp_path / "tls")
    trust = ssl.create_default_context(cafile=authority.ca)
    with Site(tmp_path, {"tls": authority.issue("console") | {"ca": authority.ca}}) as site:
        with pytest.raises(httpx.TransportError):
            site.client(verify=trust).get("/healthz")
        trust.load_cert_chain(*authority.issue("browser").values())
        client = site.logged_in(verify=trust)
        assert site.url.startswith("https://")
        assert [cookie.secure for cookie in client.cookies.jar] == [True, True]


def test_connections_that_say_nothing_are_closed(site, monkeypatch):
    monkeypatch.setattr(server, "_SILENT_SECONDS", 0.2)
    for said in (b"", b"GET /healthz HT"):
        with socket.create_connection(("127.0.0.1", site.config.console.port), 60) as connection:
            connection.sendall(said)
            assert connection.recv(1) == b""


def test_connections_past_the_limit_are_rejected(site, monkeypatch):
    monkeypatch.setattr(server, "_MOST_CONNECTIONS", 1)
    first, second = site.client(), site.client()
    with (
        socket.create_connection(("127.0.0.1", site.config.console.port)),
        pytest.raises(httpx.TransportError),
    ):
        first.get("/healthz")

    def responds():
        with contextlib.suppress(httpx.TransportError):
            return second.get("/healthz").is_success

    wait_for(responds)
