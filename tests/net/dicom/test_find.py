import subprocess
import threading
from datetime import date

import pytest

from gateway.config.lookup import LookupSettings
from gateway.net.dicom.client import PeerError
from gateway.net.dicom.find import FindAssociation, QueryFailedError, is_queryable, try_lookup
from tests.support.certificates import Authority
from tests.support.gateway import sample
from tests.support.needs import tool
from tests.support.network import free_port, is_listening, own_network, wait_for
from tests.support.orthanc import WorklistOrthanc, orthanc_tls
from tests.support.scp import FindScp, ScriptedScp, worklist_entry


def find(peer, patient_id="DEMO-0001", query="worklist", **keys):
    with FindAssociation(LookupSettings(**peer, query=query, **keys)) as association:
        return association.find(query, patient_id)


@pytest.mark.parametrize("patient_id", ["", " ", "*", "12*", "1?3", "1\\2", "xxxxxx", "1\n2", "1" * 65, '""'])
def test_no_id_becomes_a_wildcard(patient_id):
    with FindScp(worklist_entry()) as scp, pytest.raises(QueryFailedError):
        find(scp.lookup, patient_id)
    assert scp.queries == []


def test_nor_does_one_through_its_encoding():
    assert is_queryable("Ж1", "ISO_IR 144")
    assert not is_queryable("Ж1", "ISO_IR 100")
    assert not is_queryable("誠1", "GBK")  # Its second byte is a backslash.


def test_responses_are_compared_exactly():
    ids = ["demo-0001", "DEMO-00012", "0DEMO-0001", "", None, "DEMO-0001\\X", " DEMO-0001 "]
    with FindScp(*(worklist_entry(each, AccessionNumber=str(n)) for n, each in enumerate(ids))) as scp:
        assert [entry.order.accession for entry in find(scp.lookup)] == ["6"]


def test_orders_of_other_modalities_are_left_out():
    with FindScp(
        *(worklist_entry(modality=each, AccessionNumber=each) for each in ("CT", "ECG", "HD"))
    ) as scp:
        assert [entry.order.accession for entry in find(scp.lookup)] == ["ECG"]
        assert [entry.order.accession for entry in find(scp.lookup, modality=["ecg", "hd"])] == ["ECG", "HD"]


@pytest.mark.parametrize(
    ("patient_id", "declared"), [("A1", None), ("Ä1", "ISO_IR 100"), ("Ж1", "ISO_IR 192")]
)
def test_a_query_declares_only_the_character_set_that_it_needs(patient_id, declared):
    with FindScp(worklist_entry(patient_id)) as scp:
        assert len(find(scp.lookup, patient_id)) == 1
    assert (scp.queries[0].get("SpecificCharacterSet"), scp.queries[0].PatientID) == (declared, patient_id)


@pytest.mark.parametrize(
    ("name", "codec", "declared", "keys"),
    [
        ("Müller", "latin-1", "ISO_IR 100", {}),
        ("Müller", "latin-1", None, {}),
        ("Müller", "utf-8", None, {}),
        ("王", "gb18030", "GB18030", {"character_set": "ISO_IR 144"}),
        ("Иванов", "iso8859-5", None, {"character_set": "iso_ir 144"}),
    ],
)
def test_character_sets_of_responses(name, codec, declared, keys):
    with FindScp(worklist_entry(SpecificCharacterSet=declared, PatientName=name.encode(codec))) as scp:
        assert find(scp.lookup, **keys)[0].patient.family == name


@pytest.mark.parametrize(
    ("status", "error"),
    [(0xA700, PeerError), (0xA900, QueryFailedError), (0xC001, QueryFailedError), (0xFE00, QueryFailedError)],
)
def test_a_list_that_ends_in_failure_is_no_result(status, error):
    with FindScp(worklist_entry()) as scp, pytest.raises(error, match=f"0x{status:04X}"):
        scp.finish = lambda event: status
        find(scp.lookup)


def test_nor_is_one_that_is_cut_off_or_never_ends():
    over = threading.Event()
    with FindScp(worklist_entry()) as scp:
        for scp.finish, words in (
            (lambda e: e.assoc.abort(), "aborted"),
            (lambda e: over.wait(60), "did not answer"),
        ):
            with pytest.raises(PeerError, match=words):
                find(scp.lookup, timeout_seconds=1)
        over.set()
        scp.entries *= 501
        with pytest.raises(QueryFailedError, match="over 500 answers"):
            find(scp.lookup)


def test_a_peer_without_the_service_is_named():
    with ScriptedScp() as scp, pytest.raises(PeerError, match="does not offer Modality Worklist"):
        try_lookup(LookupSettings(host="127.0.0.1", port=scp.port, ae_title="PACS"))


def test_both_queries_to_orthanc_over_tls(tmp_path):
    authority = Authority(tmp_path)
    tls = {"ca": authority.ca, **authority.issue("gateway")}
    with own_network(), WorklistOrthanc(tmp_path / "orthanc", **orthanc_tls(authority)) as orthanc:
        orthanc.schedule(worklist_entry("Ж-1", PatientName="Иванов^Пётр"), worklist_entry("Ж-12"))
        orthanc.http.post("/instances", content=sample(format="dicom")).raise_for_status()
        (scheduled,) = find(orthanc.lookup, "Ж-1", tls=tls)
        (known,) = find(orthanc.lookup, query="patient", tls=tls)
        assert find(orthanc.lookup, "demo-0001", "patient", tls=tls) == []
        with pytest.raises(PeerError):
            find(orthanc.lookup, tls={"ca": authority.ca})
    assert (scheduled.patient.given, scheduled.order.uid, scheduled.days) == (
        "Пётр",
        "2.25.1",
        {date(2025, 3, 14)},
    )
    assert (known.patient.family, known.patient.birth_date, known.order) == ("Sample", date(1970, 1, 1), None)


def test_dcmtk_s_worklist_server(tmp_path):
    (tmp_path / "RIS").mkdir()
    (tmp_path / "RIS/lockfile").touch()
    entry = worklist_entry(SpecificCharacterSet="ISO_IR 100", PatientName="Müller^Jörg")
    entry.save_as(tmp_path / "RIS/1.wl", implicit_vr=False, little_endian=True)
    with own_network():
        port = free_port()
        server = subprocess.Popen([tool("wlmscpfs"), "-q", "-s", "-dfr", "-dfp", tmp_path, str(port)])
        try:
            wait_for(lambda: is_listening(port))
            (found,) = find({"host": "127.0.0.1", "port": port, "ae_title": "RIS"})
        finally:
            server.kill()
            server.wait()
    assert (found.patient.given, found.order.accession, found.days) == ("Jörg", "A1", {date(2025, 3, 14)})
