"""A cart asks whether it may delete what it has sent."""

import queue
import threading

import pytest
from pydicom import Dataset, uid
from pynetdicom import evt

from tests.support.certificates import Authority
from tests.support.dicom_peers import cart, running_source, waveform
from tests.support.gateway import sample
from tests.support.network import free_port, own_network, wait_for
from tests.support.orthanc import Orthanc, orthanc_tls
from tests.support.scp import COMMITMENT, COMMITMENT_INSTANCE, ScriptedScp


def request(*datasets):
    asked = Dataset()
    asked.TransactionUID = "2.25.77"
    asked.ReferencedSOPSequence = [Dataset() for _ in datasets]
    for item, dataset in zip(asked.ReferencedSOPSequence, datasets, strict=True):
        item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = (
            dataset.SOPClassUID,
            dataset.SOPInstanceUID,
        )
    return asked


class Reports:
    def __init__(self):
        self._queue = queue.Queue()
        self.handlers = [(evt.EVT_N_EVENT_REPORT, self._take)]

    def _take(self, event):
        self._queue.put((event.event_type, event.event_information))
        return 0, None

    def next(self):
        """The event type, and each instance's failure reason or None."""
        kind, report = self._queue.get(timeout=60)
        assert report.TransactionUID == "2.25.77"
        listed = [*report.get("ReferencedSOPSequence", []), *report.get("FailedSOPSequence", [])]
        return kind, {item.ReferencedSOPInstanceUID: item.get("FailureReason") for item in listed}


def ask(port, *datasets, store=()):
    reports = Reports()
    with cart(port, evt_handlers=reports.handlers) as association:
        assert [association.send_c_store(dataset).Status for dataset in store] == [0] * len(store)
        assert (
            association.send_n_action(request(*datasets), 1, COMMITMENT, COMMITMENT_INSTANCE)[0].Status == 0
        )
        try:
            return reports.next()
        finally:
            association.abort()  # pynetdicom can hang if it releases while it responds to a report.


def test_what_was_just_stored_is_committed_also_after_a_restart(tmp_path):
    committed = (1, {waveform().SOPInstanceUID: None})
    with running_source(tmp_path) as scp:
        assert ask(scp.port, waveform(), store=[waveform()]) == committed
    with running_source(tmp_path) as scp:
        assert ask(scp.port, waveform()) == committed


def test_only_what_is_whole_in_the_store_is_committed(tmp_path):
    kept, deleted, damaged, other_class, never_sent = datasets = [waveform(seed) for seed in range(5)]
    with running_source(tmp_path) as scp:
        ask(scp.port, kept, store=datasets[:4])
        paths = [scp.store.files.path(row.digest) for row in scp.rows()]
        paths[1].unlink()
        paths[2].write_bytes(paths[2].read_bytes()[:-1] + b"!")
        other_class.SOPClassUID = uid.EncapsulatedPDFStorage
        kind, outcomes = ask(scp.port, *datasets)
    assert kind == 2
    assert outcomes == {
        kept.SOPInstanceUID: None,
        deleted.SOPInstanceUID: 0x0112,
        damaged.SOPInstanceUID: 0x0112,
        other_class.SOPInstanceUID: 0x0119,
        never_sent.SOPInstanceUID: 0x0112,
    }


@pytest.mark.parametrize(
    ("asked", "action", "instance", "status"),
    [
        (request(), 1, COMMITMENT_INSTANCE, 0x0115),
        (None, 1, COMMITMENT_INSTANCE, 0x0115),
        (request(), 2, COMMITMENT_INSTANCE, 0x0123),
        (request(), 1, "2.25.1", 0x0112),
    ],
)
def test_a_faulty_request_is_refused(tmp_path, asked, action, instance, status):
    with running_source(tmp_path) as scp, cart(scp.port) as association:
        assert association.send_n_action(asked, action, COMMITMENT, instance)[0].Status == status


def test_a_cart_that_is_unreachable_gets_its_report_later(tmp_path, caplog):
    listener, reports = ScriptedScp(contexts=[]), Reports()
    listener.entity.add_supported_context(COMMITMENT, scu_role=False, scp_role=True)
    listener.handlers = reports.handlers
    with running_source(tmp_path, report_to={"CART": {"host": "127.0.0.1", "port": listener.port}}) as scp:
        with cart(scp.port) as association:
            association.send_c_store(waveform())
            association.send_n_action(request(waveform()), 1, COMMITMENT, COMMITMENT_INSTANCE)
        wait_for(lambda: "commitment report not sent" in caplog.messages)
        with listener:
            assert reports.next() == (1, {waveform().SOPInstanceUID: None})


@pytest.mark.parametrize("secure", [False, True])
def test_orthanc_as_the_cart(tmp_path, secure):
    authority = Authority(tmp_path)
    tls = {"tls": {"ca": authority.ca, **authority.issue("gateway")}} if secure else {}
    with own_network():
        port = free_port()
        us = {"AET": "ECG_GATEWAY", "Host": "127.0.0.1", "Port": port, "UseDicomTls": secure}
        settings = {"DicomModalities": {"gateway": us}} | (orthanc_tls(authority) if secure else {})
        with Orthanc(tmp_path / "orthanc", **settings) as orthanc:
            report_to = {"PACS": {"host": "127.0.0.1", "port": orthanc.port, **tls}}
            with running_source(tmp_path, port=port, report_to=report_to, **tls):
                names = [
                    orthanc.http.post("/instances", content=sample(seed, "dicom")).json()["ID"]
                    for seed in (0, 1)
                ]
                orthanc.http.post("/modalities/gateway/store", json=names[:1]).raise_for_status()
                asked = orthanc.http.post("/modalities/gateway/storage-commitment", json={"Resources": names})
                path = asked.json()["Path"]
                wait_for(lambda: orthanc.http.get(path).json()["Status"] != "Pending")
                result = orthanc.http.get(path).json()
    assert [item["SOPInstanceUID"] for item in result["Success"]] == [waveform(0).SOPInstanceUID]
    assert [(item["SOPInstanceUID"], item["FailureReason"]) for item in result["Failures"]] == [
        (waveform(1).SOPInstanceUID, 0x0112)
    ]


def test_a_cart_that_does_not_wait_and_has_no_address_is_logged(tmp_path, caplog):
    with own_network(), running_source(tmp_path) as scp:
        modalities = {"gateway": ["ECG_GATEWAY", "127.0.0.1", scp.port]}
        with Orthanc(tmp_path / "orthanc", DicomModalities=modalities) as orthanc:
            name = orthanc.http.post("/instances", content=sample(format="dicom")).json()["ID"]
            orthanc.http.post("/modalities/gateway/storage-commitment", json={"Resources": [name]})
            wait_for(lambda: any("report_to" in message for message in caplog.messages), 10)


def test_a_cart_that_aborts_before_it_acknowledges_the_report_is_logged(tmp_path, caplog):
    arrived, gone = threading.Event(), threading.Event()

    def hold(event):
        arrived.set()
        gone.wait(30)
        return 0, None

    with running_source(tmp_path) as scp:
        with cart(scp.port, evt_handlers=[(evt.EVT_N_EVENT_REPORT, hold)]) as association:
            association.send_n_action(request(waveform()), 1, COMMITMENT, COMMITMENT_INSTANCE)
            assert arrived.wait(30)
            association.abort()
            gone.set()
        wait_for(lambda: any("report_to" in message for message in caplog.messages), 10)
