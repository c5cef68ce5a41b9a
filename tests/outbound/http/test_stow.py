import contextlib
import json
from contextlib import closing
from functools import partial
from io import BytesIO
from pathlib import Path

import pytest
from hypothesis import given, settings
from pydicom import dcmread

from gateway.ecg.errors import RefusedError
from gateway.outbound.base import RejectedError, TryLaterError, UnreachableError
from gateway.outbound.http.stow_response import read_response
from tests.support.certificates import Authority
from tests.support.mutated import mutated
from tests.support.needs import missing
from tests.support.network import own_network
from tests.support.nginx import tls_proxy
from tests.support.orthanc import Orthanc
from tests.support.parcels import destination, parcel
from tests.support.results import pdf_parcel, record
from tests.support.web import WebServer, reply

PLUGIN = Path("/usr/share/orthanc/plugins/libOrthancDicomWeb.so")
ITEM = parcel(record())
UID = dcmread(BytesIO(ITEM.data)).SOPInstanceUID
XML_FAILURE = b"""<?xml version="1.0"?><NativeDicomModel xmlns="http://dicom.nema.org/PS3.19/models/NativeDICOM">
<DicomAttribute tag="00081198" vr="SQ"><Item number="1"><DicomAttribute tag="00081197" vr="US">
<Value number="1">49152</Value></DicomAttribute></Item></DicomAttribute></NativeDicomModel>"""


def original(data):
    return pdf_parcel(format="original", data=data, media_type="application/dicom")


def link(url, **keys):
    return closing(destination(type="dicomweb", url=url, **keys))


def orthanc(folder, **keys):
    if not PLUGIN.exists():
        missing("Orthanc's DICOMweb plugin is not installed")
    return Orthanc(folder, Plugins=[str(PLUGIN)], DicomWeb={"Enable": True}, **keys)


def test_orthanc_stores_once_takes_a_bare_data_set_and_refuses_an_incomplete_one(tmp_path):
    bare, incomplete = dcmread(BytesIO(ITEM.data)), BytesIO()
    bare.SOPInstanceUID, bare.preamble, file = "1.2.3", None, BytesIO()
    del bare.file_meta
    bare.save_as(file, implicit_vr=True)
    dataset = dcmread(BytesIO(ITEM.data))
    del dataset.SeriesInstanceUID
    dataset.save_as(incomplete)
    with own_network(), orthanc(tmp_path) as pacs, link(f"{pacs.url}/dicom-web") as target:
        assert "200" in target.test()
        assert [target.send(ITEM), target.send(ITEM)] == ["HTTP 200 OK: stored"] * 2
        assert list(pacs.instances().values()) == [ITEM.data]
        target.send(original(file.getvalue()))
        with pytest.raises(RejectedError):
            target.send(original(incomplete.getvalue()))
        stored = [dcmread(BytesIO(data)) for data in pacs.instances().values()]
        with link(f"{pacs.url}/wrong") as astray, pytest.raises(UnreachableError, match="404"):
            astray.test()
    assert {dataset.SOPInstanceUID for dataset in stored} == {UID, "1.2.3"}
    assert stored[0].WaveformSequence[0].WaveformData == stored[1].WaveformSequence[0].WaveformData


def test_orthanc_with_a_login(tmp_path):
    keys = {"AuthenticationEnabled": True, "RegisteredUsers": {"ecg": "right"}}
    with own_network(), orthanc(tmp_path, **keys) as pacs:
        with link(f"{pacs.url}/dicom-web", username="ecg", password="wrong") as target:
            with pytest.raises(UnreachableError, match="401"):
                target.test()
            with pytest.raises(TryLaterError):
                target.send(ITEM)
        with link(f"{pacs.url}/dicom-web/studies", username="ecg", password="right") as target:
            target.send(ITEM)
        pacs.http.auth = ("ecg", "right")
        assert pacs.count() == 1


def test_orthanc_behind_nginx_with_tls_and_a_client_certificate(tmp_path):
    """Debian's Orthanc 1.10.1 crashes on any HTTPS request of its own."""
    authority = Authority(tmp_path)
    trust, own = {"ca": authority.ca}, authority.issue("gateway")
    stranger = Authority(tmp_path / "other", "other").issue("gateway")
    with (
        own_network(),
        orthanc(tmp_path / "orthanc") as pacs,
        tls_proxy(tmp_path / "nginx", authority, pacs.url) as url,
    ):
        for address, tls, words in (
            (url, trust, "wants a client certificate"),
            (url, trust | stranger, "does not accept the client certificate"),
            (url, own, "not trusted"),
            (url.replace("https", "http"), False, "wants https"),
        ):
            with link(f"{address}/dicom-web", tls=tls) as target:
                for attempt in (target.test, partial(target.send, ITEM)):
                    with pytest.raises(UnreachableError, match=words):
                        attempt()
        assert pacs.count() == 0
        with link(f"{url}/dicom-web", tls=trust | own) as target:
            assert target.send(ITEM) == "HTTP 200 OK: stored"
            assert list(pacs.instances().values()) == [ITEM.data]
            pacs.stop()
            with pytest.raises(TryLaterError, match=r"^HTTP 502 Bad Gateway: 502 Bad Gateway [^<]*$"):
                target.send(ITEM)


def failed(reason, tag="00081198"):
    return {tag: {"vr": "SQ", "Value": [{"00081197": {"vr": "US", "Value": [reason]}}]}}


def stored(uid, **more):
    return {"00081199": {"vr": "SQ", "Value": [{"00081155": {"vr": "UI", "Value": [uid]}, **more}]}}


@pytest.mark.parametrize(
    ("step", "kind", "words"),
    [
        (reply(202, failed(0xA900)), RejectedError, "0xA900 Data Set Does Not Match"),
        (reply(202, [failed(0xA700)]), TryLaterError, "0xA700"),
        (reply(202, XML_FAILURE), RejectedError, "0xC000"),
        (reply(200, failed(0x0122, "0008119A")), RejectedError, "0x0122"),
        (reply(202, stored(UID) | failed(None)), RejectedError, "no reason given"),
        (reply(409, failed(0x0110)), TryLaterError, "0x0110"),
        (reply(202), TryLaterError, "does not list"),
        (reply(200, stored("1.2.9")), TryLaterError, "does not list"),
        (reply(200, b"<html><body>Log in</body></html>"), TryLaterError, "not a STOW-RS"),
        (reply(200, {"response": "denied"}), TryLaterError, "not a STOW-RS"),
        (reply(415, b"no such syntax"), RejectedError, "no such syntax"),
        (reply(500), TryLaterError, "500"),
    ],
)
def test_failures_are_read_inside_any_status(step, kind, words):
    with WebServer(step) as server, link(server.url) as target, pytest.raises(kind, match=words) as caught:
        target.send(ITEM)
    assert caught.type is kind


def test_a_warning_and_an_empty_200_are_deliveries():
    warned = reply(202, stored(UID, **{"00081196": {"Value": [0xB000]}}))
    with WebServer(warned) as server, link(f"{server.url}/rs/?key=1") as target:
        assert target.send(ITEM) == "HTTP 202 Accepted: stored; 0xB000 Coercion of Data Elements"
        assert target.send(ITEM) == "HTTP 200 OK: stored"
    assert server.requests[0].path == "/rs/studies?key=1"
    assert server.requests[0].body == server.requests[1].body


def test_a_duplicate_is_a_delivery_only_under_a_uid_of_ours():
    with WebServer(then=reply(409, failed(0x0111))) as server, link(server.url) as target:
        assert "already stored" in target.send(ITEM)
        with pytest.raises(RejectedError, match="0x0111"):
            target.send(original(ITEM.data))
        with pytest.raises(RejectedError, match="not a DICOM object"):
            target.send(pdf_parcel(format="original"))


@settings(max_examples=300)
@given(mutated(XML_FAILURE, json.dumps(stored(UID) | failed(272)).encode()))
def test_a_damaged_response_is_read_or_refused(data):
    with contextlib.suppress(RefusedError):
        assert all(isinstance(reason, int | None) for reason in read_response(data).failures)
