"""The JSON API, downloads, uploads, and what they leave in the audit trail."""

import csv
import io
import json

from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from gateway.console import inputs, schemas
from gateway.console.status import Status
from tests.support.console import Site, masked
from tests.support.gateway import sample


def require_shape(response, kind):
    """As OpenAPI promises: no field is missing, and none is left unsaid."""
    TypeAdapter(kind).validate_json(response.raise_for_status().content, extra="forbid")
    return response.json()


def test_an_ecg_goes_from_upload_to_delivery(site):
    client = site.with_token()
    upload = client.post("/api/ecgs", params={"name": "ward/a.xml"}, content=masked())
    assert (upload.status_code, require_shape(upload, schemas.Uploaded)) == (201, {"id": 1, "new": True})
    again = client.post("/api/ecgs", content=masked())
    assert (again.status_code, again.json()) == (200, {"id": 1, "new": False})
    site.process(1)
    (listed,) = require_shape(client.get("/api/ecgs?state=HELD"), list[schemas.Ecg])
    assert (listed["source"], listed["file_name"], listed["address"]) == ("inbox", "ward/a.xml", "127.0.0.1")

    for body, status in (
        (None, 422),
        ({"patinet": {"id": "A-1"}}, 422),
        ({"revision": 0, "patient": {"id": "A-1"}}, 409),
        ({"revision": listed["revision"], "patient": {"id": "A-1"}}, 200),
        ({"patient": {"id": "B-2"}}, 409),
    ):
        response = client.post("/api/ecgs/1/release", json=body)
        assert response.status_code == status
        assert status == 200 or isinstance(response.json()["detail"], str)
    assert require_shape(client.post("/api/retry", json={"ecg": 1}), schemas.Retried) == {"deliveries": 1}
    site.deliver(1)
    ecg = require_shape(client.get("/api/ecgs/1"), schemas.EcgHistory)
    assert (ecg["patient_id"], ecg["patient_name"], ecg["files"]) == (
        "A-1",
        "Secretname",
        ["original", "aecg"],
    )
    assert [attempt["state"] for attempt in ecg["deliveries"][0]["attempts"]] == ["delivered"]
    assert require_shape(client.get("/api/status"), Status)["destinations"][0]["today"] == 1


def test_converting_again_takes_no_setting_that_names_a_file_or_pattern(site):
    site.receive(masked())
    client = site.with_token()
    for body in ({"trust": [__file__]}, {"text_patterns": [".*"]}, {"rotation": 45}, {"rotation": [90]}):
        assert client.post("/api/ecgs/1/convert", json=body).status_code == 422
    assert client.post("/api/ecgs/1/discard").json()["state"] == "discarded"
    assert client.post("/api/ecgs/1/convert", json={"rotation": 0}).json()["overrides"] == {"rotation": 0}


def test_the_link_header_pages_through_everything_once(site):
    for number in range(6):
        site.receive(b"letter %d" % number)
    client, pages, address = site.with_token(), [], "/api/ecgs?limit=2&state=refused"
    while address:
        response = client.get(address)
        pages.append([ecg["id"] for ecg in response.json()])
        address = response.links.get("next", {}).get("url")
    assert pages == [[6, 5], [4, 3], [2, 1]]


def test_an_upload_is_bounded_and_routed_as_its_source(tmp_path):
    sources = {name: {"type": "folder", "path": name} for name in ("ward", "clinic")}
    routes = [{"when": {"source": "clinic"}, "send": {"to": "archive", "as": "aecg"}}]
    with Site(tmp_path, {"max_upload_mb": 1}, sources=sources, routes=routes) as site:
        client, piece = site.with_token(), b"x" * 2**19
        for source, body, status in (
            ("", {"content": b"x"}, 422),
            ("elsewhere", {"content": b"x"}, 422),
            ("ward", {"content": b""}, 422),
            ("ward", {"files": {"file": b"x"}}, 415),
            ("ward", {"content": piece * 2 + b"x"}, 413),
            ("ward", {"content": iter([piece] * 3)}, 413),
        ):
            assert client.post("/api/ecgs", params={"source": source}, **body).status_code == status
        assert client.get("/api/ecgs").json() == []
        client.post("/api/ecgs?source=clinic", content=sample()).raise_for_status()
        assert site.process(1).state == "released"


def test_an_upload_to_a_full_store_is_not_accepted(tmp_path):
    with Site(tmp_path, min_free_mb=2**40) as site:
        response = site.with_token().post("/api/ecgs", content=sample())
        assert (response.status_code, "not kept" in response.json()["detail"]) == (503, True)
        assert "No input is taken" in site.logged_in().get("/").text


def test_an_original_is_only_ever_an_inert_attachment(site):
    data = b'<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>'
    site.receive(data, 'Secretname"\r\n.html')
    client = site.with_token("viewer")
    response = client.get("/api/ecgs/1/files/original")
    assert response.content == data
    assert response.headers["content-disposition"] == 'attachment; filename="ecg-1-original.xml"'
    assert "sandbox" in response.headers["content-security-policy"]
    assert response.headers["x-content-type-options"] == "nosniff"
    for name in ("files/dicom", "files/..%2Fledger.sqlite", "signal.svg", "overlay.png", "original.jpg"):
        assert client.get(f"/api/ecgs/1/{name}").status_code == 404


def test_the_trail_says_who_saw_changed_and_took_what(site):
    site.receive(masked())
    client = site.logged_in()
    for path in ("/ecgs?patient=secret", "/ecgs/1", "/api/ecgs/1/signal.svg", "/api/ecgs/1/files/original"):
        client.get(path).raise_for_status()
    client.post("/ecgs/1/release", data={"id": "A-1"})
    site.with_token("viewer").get("/api/ecgs/1/signal.svg")
    events = require_shape(client.get("/api/audit?people_only=true"), list[schemas.Event])[::-1]
    assert [(event["actor"], event["action"], event["ecg"]) for event in events] == [
        ("tester", "user added", None),
        ("tech", "logged in", None),
        ("tech", "searched", None),
        ("tech", "viewed", 1),
        ("tech", "downloaded", 1),
        ("tech", "identity changed", 1),
        ("tech", "released", 1),
        ("tester", "token added", None),
        ("token:viewer-1", "viewed", 1),
        ("tech", "audit trail viewed", None),
    ]
    assert events[2]["detail"] == {"patient": "secret", "ecgs": [1]}


def test_no_cell_of_the_export_is_a_formula_whichever_the_separator(site):
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "a;=1", "a\n=1", 'a",=1', "山田"]
    for text in texts:
        site.store.ecgs.record(7, text, text, {"reason": text})
    client = site.with_token()
    exported = client.get("/api/audit/export?ecg=7").content
    assert exported.startswith(b"\xef\xbb\xbfid,time,actor")
    for separator in ",;\t":
        rows = list(csv.reader(io.StringIO(exported.decode("utf-8-sig"), newline=""), delimiter=separator))
        assert len(rows) == len(texts) + 1
        assert not [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))]
    assert [json.loads(row[5])["reason"] for row in csv.reader(exported.decode().splitlines()[1:])] == texts
    lines = client.get("/api/audit/export?ecg=7&format=jsonl").text.splitlines()
    assert [json.loads(line)["actor"] for line in lines] == texts
    assert site.trail()[-1].action == "audit trail exported"


def test_openapi_names_the_token_for_all_but_monitoring(site):
    paths = site.client().get("/api/openapi.json").json()["paths"]
    open_paths = {
        path for path, methods in paths.items() for each in methods.values() if "security" not in each
    }
    assert open_paths == {"/healthz", "/readyz", "/metrics"}
    assert "/api/ecgs" in paths


def test_no_value_in_any_field_is_a_fault(site):
    site.receive(masked())
    client = site.with_token()
    odd = st.sampled_from(
        ["", "\0", "\ud800", "1e999", "nan", "0001-01-01", "x" * 600, 2**63, -1, 1e308, [], {}]
    )
    values = odd | st.none() | st.booleans() | st.integers() | st.text()
    targets = {
        "/api/ecgs": inputs.EcgQuery,
        "/api/audit": inputs.AuditQuery,
        "/api/retry": inputs.Retry,
        "/api/ecgs/1/release": inputs.PatientChanges,
        "/api/ecgs/1/discard": inputs.Discard,
        "/api/ecgs/1/convert": inputs.ConvertAgain,
    }

    @settings(max_examples=300)
    @given(st.sampled_from(list(targets)), st.integers(0, 99), values)
    def check(path, index, value):
        names = list(targets[path].model_fields)
        name = names[index % len(names)]
        if path in ("/api/ecgs", "/api/audit"):
            response = client.get(path, params={name: str(value).encode(errors="replace").decode()})
        else:
            body = json.dumps({"patient": {name: value}} if "release" in path else {name: value})
            response = client.post(path, content=body, headers={"Content-Type": "application/json"})
        assert response.status_code in (200, 409, 422)

    check()
