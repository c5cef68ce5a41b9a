"""The `http` destination, and through it the client that `fhir` and `dicomweb` share."""

import base64
import time
from contextlib import closing
from urllib.parse import parse_qs

import pytest
from pydantic import ValidationError

from gateway.config.tls import ServerTls
from gateway.outbound.base import RejectedError, TryLaterError, UnreachableError
from tests.support.certificates import Authority
from tests.support.parcels import destination
from tests.support.results import DOCUMENT, pdf_parcel
from tests.support.web import WebServer, hang_up, reply, stay_silent

ITEM = pdf_parcel()


def link(server, path="/in", **settings):
    return closing(destination(type="http", url=server.url + path, **settings))


def failure(target):
    with pytest.raises((TryLaterError, RejectedError)) as caught:
        target.send(ITEM)
    return caught.value


def logins(server):
    return [request.headers["Authorization"] for request in server.requests]


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    """A server's context that demands a client certificate, and the settings that satisfy it."""
    authority = Authority(tmp_path_factory.mktemp("tls"))
    trust = {"ca": authority.ca}
    return ServerTls(**trust, **authority.issue("server")).context(), trust | authority.issue("gateway")


def test_the_document_is_posted_with_its_key_on_one_connection():
    settings = {"token": "Bearer abc ", "headers": {"X-Site": "7"}}
    with WebServer(reply(201, b"id 5")) as server, link(server, "/in?a=1", **settings) as target:
        assert [target.send(ITEM), target.send(ITEM)] == ["HTTP 201 Created: id 5", "HTTP 200 OK"]
    first, second = server.requests
    assert (first.method, first.path, first.body) == ("POST", "/in?a=1", DOCUMENT)
    names = ("Content-Type", "Idempotency-Key", "Authorization", "X-Site")
    assert [first.headers[name] for name in names] == ["application/pdf", f'"{ITEM.key}"', "Bearer abc", "7"]
    assert (first.headers.items(), first.client_port) == (second.headers.items(), second.client_port)


def test_basic_login_and_a_content_type_of_ones_own():
    settings = {"username": "ecg", "password": "pä:ss", "headers": {"content-type": "text/xml"}}
    with WebServer() as server, link(server, **settings) as target:
        target.send(ITEM)
    assert logins(server) == ["Basic " + base64.b64encode("ecg:pä:ss".encode()).decode()]
    assert server.requests[0].headers.get_all("Content-Type") == ["text/xml"]


@pytest.mark.parametrize(
    ("kind", "statuses"),
    [
        (RejectedError, (400, 409, 413, 415, 422)),
        (TryLaterError, (403, 404, 408, 500, 502, 503, 504)),
        (UnreachableError, (301, 401, 429)),
    ],
)
def test_what_a_status_means_and_that_the_log_gets_no_words_of_the_peer(kind, statuses):
    for status in statuses:
        with WebServer(reply(status, b"Doe is unknown")) as server, link(server) as target:
            error = failure(target)
        assert type(error) is kind
        assert f"HTTP {status}" in str(error)
        assert ("Doe" in str(error)) == (kind is not UnreachableError)
        assert "own words" not in str(error)


@pytest.mark.parametrize(
    ("asked", "seconds"),
    [
        ("120", 120),
        ("9" * 400, 3600),
        ("Fri, 14 Mar 2025 09:01:30 GMT", 90),
        ("Fri Mar 14 09:01:30 2025", 90),
        ("Fri, 14 Mar 2025 08:00:00 GMT", 0),
        ("-5", 0),
        ("soon", 0),
    ],
)
@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_in_both_forms(status, asked, seconds):
    step = reply(status, headers={"Retry-After": asked, "Date": "Fri, 14 Mar 2025 09:00:00 GMT"})
    with WebServer(step) as server, link(server) as target:
        error = failure(target)
    assert error.wait_seconds == seconds
    assert isinstance(error, UnreachableError) == (status == 429 or seconds > 0)


def dripping(head):
    def step(request, handler):
        handler.wfile.write(head)
        while True:
            handler.wfile.write(b"x")
            time.sleep(0.02)

    return step


def flood(request, handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
    while True:
        handler.wfile.write(bytes(2**16))


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize(
    ("step", "seconds", "words"),
    [
        (stay_silent, 0.6, "no answer within 0.6 s"),
        (dripping(b"HTTP/1.1 200 OK\r\nX-Slow: "), 0.6, "no answer within"),
        (dripping(b"HTTP/1.1 200 OK\r\n\r\n"), 0.6, "no answer within"),
        (flood, 60, "longer than 16 MB"),
        (hang_up, 60, "no answer"),
        (lambda request, handler: handler.wfile.write(b"garbage\r\n\r\n"), 60, "not the protocol"),
    ],
)
def test_a_request_that_gets_no_proper_response_holds_up_no_other(step, seconds, words, secure, tls):
    context, own = tls if secure else (None, None)
    with (
        WebServer(then=step, tls=context) as server,
        link(server, timeout_seconds=seconds, tls=own) as target,
    ):
        error = failure(target)
    assert type(error) is TryLaterError
    assert words in str(error)


def test_a_stale_connection_costs_no_attempt():
    with WebServer(reply(), hang_up) as server, link(server) as target:
        assert [target.send(ITEM), target.send(ITEM)] == ["HTTP 200 OK"] * 2


def test_secrets_show_nowhere():
    def echo(request, handler):
        reply(400, f"{request.path} {request.headers}".encode())(request, handler)

    server = WebServer(echo)
    settings = {"token": "SECRET-1", "headers": {"X-Key": "Key SECRET-2"}}
    with link(server, "/hook/SECRET-3-0123456789?code=SECRET%2D4", **settings) as target:
        down = failure(target)
        with server:
            echoed = failure(target)
    assert (type(down), str(down)) == (UnreachableError, f"cannot reach {server.url}: Connection refused")
    assert "/hook/***?code=***" in str(echoed)
    assert "SECRET" not in f"{echoed} {target.describe()} {target.settings!r}"


def test_a_redirect_is_not_followed():
    with WebServer() as other, WebServer(reply(307, headers={"Location": other.url})) as server:
        with link(server, token="abc") as target:
            assert "redirects are not followed" in str(failure(target))
        assert not other.requests


def test_a_proxy_is_used_only_when_it_is_set(monkeypatch):
    with WebServer() as proxy, WebServer() as server:
        for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
            monkeypatch.setenv(name, proxy.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        for settings in ({}, {"proxy": proxy.url}):
            with link(server, **settings) as target:
                target.send(ITEM)
    assert [request.path for request in server.requests + proxy.requests] == ["/in", f"{server.url}/in"]


def test_tls_verifies_both_ends(tls):
    context, own = tls
    with WebServer(tls=context) as server:
        for settings, words in (
            (None, "certificate is not trusted"),
            ({"ca": own["ca"]}, "certificate required"),
        ):
            with link(server, tls=settings) as target:
                error = failure(target)
            assert type(error) is UnreachableError
            assert words in str(error)
        with link(server, tls=own) as target:
            assert target.send(ITEM) == "HTTP 200 OK"
    assert len(server.requests) == 1


def test_the_connection_test_sends_no_record():
    with WebServer(reply(405), reply(401), reply(404)) as server, link(server) as target:
        assert "405" in target.test()
        for _ in range(2):
            with pytest.raises(UnreachableError):
                target.test()
    assert {(request.method, request.body) for request in server.requests} == {("OPTIONS", b"")}


def token(name, **more):
    return reply(200, {"access_token": name, "token_type": "Bearer", **more})


def oauth2(issuer, **more):
    return {"token_url": f"{issuer.url}/token", "client_id": "ecg gw", "client_secret": "s&c:1", **more}


def test_a_token_serves_until_it_expires_or_is_refused():
    tokens = WebServer(token("one", expires_in=0), token("two", expires_in="3600"), token("three"))
    server = WebServer(reply(), reply(), reply(), reply(401))
    with tokens, server, link(server, oauth2=oauth2(tokens, scope="system/*.write")) as target:
        for _ in range(5):
            target.send(ITEM)
            target.close()
    assert logins(server) == [f"Bearer {name}" for name in ("one", "two", "two", "two", "three", "three")]
    assert logins(tokens)[0] == "Basic " + base64.b64encode(b"ecg+gw:s%26c%3A1").decode()
    assert parse_qs(tokens.requests[0].body) == {
        b"grant_type": [b"client_credentials"],
        b"scope": [b"system/*.write"],
    }


def test_a_hang_up_may_hide_a_refusal_so_the_next_attempt_has_a_new_token():
    tokens, server = WebServer(token("one"), token("two")), WebServer(hang_up)
    with tokens, server, link(server, oauth2=oauth2(tokens)) as target:
        failure(target)
        target.send(ITEM)
    assert logins(server) == ["Bearer one", "Bearer two"]


def test_a_new_token_that_is_refused_ends_the_attempt():
    with WebServer(then=token("one")) as tokens, WebServer(reply(), then=reply(401)) as server:
        with link(server, oauth2=oauth2(tokens, client_auth="body")) as target:
            target.send(ITEM)
            assert type(failure(target)) is UnreachableError
        assert (len(tokens.requests), len(server.requests)) == (2, 3)
    assert parse_qs(tokens.requests[0].body)[b"client_secret"] == [b"s&c:1"]


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (
            reply(400, {"error": "invalid_client", "error_description": "s&c:1"}),
            "HTTP 400 Bad Request, invalid_client",
        ),
        (reply(400, {"error": "s&c:1"}), "HTTP 400 Bad Request"),
        (reply(200, b"<html>"), "the answer holds no bearer token"),
        (token("a\r\nb"), "the answer holds no bearer token"),
        (hang_up, "no answer: the connection ended, or what came is not the protocol"),
    ],
)
def test_without_a_token_the_queue_waits(step, words):
    with WebServer(step) as tokens, WebServer() as server, link(server, oauth2=oauth2(tokens)) as target:
        error = failure(target)
    assert (type(error), str(error)) == (UnreachableError, f"no access token from {tokens.url}: {words}")
    assert not server.requests


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"url": "ehr.example/SECRET"}, "should be an address"),
        ({"url": "http://127.0.0.1:99999"}, "should be an address"),
        ({"url": "https://me:SECRET@ehr.example"}, "no login"),
        ({"tls": "true"}, "no effect"),
        ({"token": "SECRET\nb"}, "one word"),
        ({"token": "SECRET", "username": "a", "password": "SECRET"}, "one way to log in"),
        ({"username": "a"}, "password"),
        ({"headers": {"X-A": "SECRET\r\nX-B: 1"}}, "one line"),
        ({"headers": {"Content-Length": "1"}}, "itself"),
    ],
)
def test_mistakes_in_the_settings_are_named_without_their_values(settings, words):
    with pytest.raises(ValidationError, match=words) as caught:
        destination(**{"type": "http", "url": "http://127.0.0.1"} | settings)
    assert "SECRET" not in str([error["msg"] for error in caught.value.errors()])


def test_a_login_page_is_no_delivery_and_an_error_page_is_given_as_plain_text():
    portal = b"<!DOCTYPE html><html><form><INPUT name=p TYPE='password'></form>"
    error = b"<html><style>p {color: red}</style><script>f()</script><p>Too <b>large</b> &amp; late</html>"
    steps = (
        reply(200, portal),
        reply(413, error),
        reply(422, b"<id> is missing"),
        reply(200, b"<html>Thanks"),
    )
    with WebServer(*steps) as server, closing(destination(type="http", url=server.url)) as target:
        with pytest.raises(UnreachableError, match="login page"):
            target.send(pdf_parcel())
        for words in (": Too large & late$", ": <id> is missing$"):
            with pytest.raises(RejectedError, match=words):
                target.send(pdf_parcel())
        assert target.send(pdf_parcel()) == "HTTP 200 OK: Thanks"
