import contextlib
import socket
import struct
import subprocess
import threading
from io import BytesIO

import pytest
from pydicom import Dataset, dcmread, encaps, uid
from pynetdicom import build_context, evt
from pynetdicom.acse import ACSE

from gateway.config.tls import ServerTls
from gateway.outbound.base import RejectedError, TryLaterError, UnreachableError
from tests.support.certificates import Authority
from tests.support.dicom_peers import waveform
from tests.support.gateway import sample
from tests.support.needs import tool
from tests.support.network import free_port, is_listening, own_network, wait_for
from tests.support.parcels import destination, parcel
from tests.support.scp import ScriptedScp


def original(data=None):
    data = data or sample(format="dicom")
    return parcel(format="original", data=data, media_type="application/dicom", suffix=".dcm")


def saved(dataset, **options):
    buffer = BytesIO()
    dataset.save_as(buffer, **options)
    return buffer.getvalue()


def pacs_at(port, **keys):
    keys = {"type": "dicom", "host": "127.0.0.1", "port": port, "ae_title": "PACS"} | keys
    return contextlib.closing(destination(**keys))


@contextlib.contextmanager
def raw_server(greeting):
    """Says `greeting` to its first caller, and then nothing."""
    callers = []

    def greet():
        callers.append(server.accept()[0])
        callers[0].sendall(greeting)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=greet, daemon=True).start()
        yield server.getsockname()[1]
    callers[0].close()


@contextlib.contextmanager
def storescp(folder, *options):
    folder.mkdir()
    with own_network():
        port = free_port()
        process = subprocess.Popen([tool("storescp"), "-q", "-od", folder, *options, str(port)])
        try:
            wait_for(lambda: is_listening(port))
            yield port
        finally:
            process.kill()
            process.wait()


def test_each_class_of_status():
    expected = {
        None: (0x0000, 0x0001, 0x0107, 0x0116, 0xB000, 0xB006, 0xB007),
        TryLaterError: (0xA700, 0xA7FF, 0x0110, 0x0213),
        RejectedError: (0xA900, 0xC000, 0xCFFF, 0x0122, 0x0124, 0x0117, 0x1234),
    }
    status = Dataset()
    status.ErrorComment = "in the peer's words"
    with ScriptedScp(lambda event: status) as scp, pacs_at(scp.port) as pacs:
        for outcome, codes in expected.items():
            for status.Status in codes:
                try:
                    kind, response = None, pacs.send(original())
                except (TryLaterError, RejectedError) as error:
                    kind, response = type(error), str(error)
                assert kind is outcome
                assert response.startswith(f"0x{status.Status:04X}")
                assert response.endswith("in the peer's words")
    assert scp.associations == 1


def test_an_association_is_reused_until_it_is_closed_or_dropped():
    with ScriptedScp() as scp, pacs_at(scp.port) as pacs:
        for end in (pacs.close, lambda: scp.entity.active_associations[-1].abort(), lambda: None):
            pacs.send(original())
            pacs.send(original())
            end()
        assert (len(scp.stored), scp.associations) == (6, 3)
        for each in (parcel(format="dicom-pdf"), original()) * 2:
            pacs.send(each)
        assert scp.associations == 4


def test_an_association_that_dies_in_use_is_opened_again_at_once():
    def abort_the_second(event):
        if event.message_id == 2:
            event.assoc.abort()
        return 0

    with ScriptedScp(abort_the_second) as scp, pacs_at(scp.port) as pacs:
        assert [pacs.send(original()) for _ in range(2)] == ["0x0000 Success"] * 2
        assert scp.associations == 2


def test_an_abort_is_tried_later_without_pausing_the_queue():
    with ScriptedScp(lambda event: event.assoc.abort() or 0) as scp, pacs_at(scp.port) as pacs:
        with pytest.raises(TryLaterError, match="aborted") as caught:
            pacs.send(original())
        assert not isinstance(caught.value, UnreachableError)


def test_a_late_response_is_not_taken_for_the_next_object_s():
    late = threading.Event()
    with ScriptedScp(lambda event: late.wait(60) and 0) as scp, pacs_at(scp.port, timeout_seconds=1) as pacs:
        with pytest.raises(TryLaterError, match="did not answer within 1 s"):
            pacs.send(original())
        scp.respond = lambda event: 0xA900
        late.set()
        with pytest.raises(RejectedError):
            pacs.send(original())
    assert scp.associations == 2


@pytest.mark.parametrize(
    ("keyword", "value", "words"),
    [("AffectedSOPInstanceUID", "2.25.1", "another object"), ("MessageIDBeingRespondedTo", 999, "not asked")],
)
def test_success_for_the_wrong_id_is_not_success(keyword, value, words):
    scp = ScriptedScp()
    scp.handlers = [(evt.EVT_DIMSE_SENT, lambda event: setattr(event.message.command_set, keyword, value))]
    with scp, pacs_at(scp.port) as pacs, pytest.raises(TryLaterError, match=words):
        pacs.send(original())


def test_a_peer_that_is_down_or_rejects_pauses_the_queue():
    scp = ScriptedScp()
    scp.entity.require_calling_aet = ["SOMEONE_ELSE"]
    with pacs_at(scp.port) as pacs:
        with pytest.raises(UnreachableError, match="Connection refused"):
            pacs.send(original())
        with scp, pytest.raises(UnreachableError, match="Calling AE title not recognised"):
            pacs.test()


def test_a_rejection_that_comes_before_we_look_keeps_its_reason(monkeypatch):
    send_request = ACSE.send_request

    def send_and_dawdle(self):
        send_request(self)
        wait_for(lambda: self.dul.peek_next_pdu() and not self.dul.is_alive())

    monkeypatch.setattr(ACSE, "send_request", send_and_dawdle)
    with ScriptedScp() as scp, pacs_at(scp.port) as pacs:
        scp.entity.require_calling_aet = ["SOMEONE_ELSE"]
        with pytest.raises(UnreachableError, match="Calling AE title not recognised"):
            pacs.test()


@pytest.mark.parametrize(
    "greeting",
    [b"", b"220 mail service ready\r\n", b"\x02\x00\x00\x00\x01\x00half", struct.pack(">BxL", 2, 2**32 - 1)],
)
def test_a_peer_that_speaks_no_dicom_is_unreachable(greeting):
    with (
        raw_server(greeting) as port,
        pacs_at(port, timeout_seconds=0.3) as pacs,
        pytest.raises(UnreachableError),
    ):
        pacs.send(original())


def test_what_the_peer_will_never_take_is_rejected():
    picture = waveform()
    picture.SOPClassUID = uid.SecondaryCaptureImageStorage
    picture.file_meta.TransferSyntaxUID = uid.JPEGBaseline8Bit
    picture.add_new("PixelData", "OB", encaps.encapsulate([b"\xff\xd8\xff\xd9"]))
    nameless = waveform()
    del nameless.SOPInstanceUID
    with ScriptedScp(contexts=[build_context(picture.SOPClassUID)]) as scp, pacs_at(scp.port) as pacs:
        for each, words in (
            (original(), "does not take 12-lead ECG"),
            (original(saved(picture)), "does not take Secondary Capture Image Storage in JPEG Baseline"),
            (original(saved(nameless)), "no usable SOP class and instance UID"),
            (parcel(format="aecg"), "not a DICOM object"),
        ):
            with pytest.raises(RejectedError, match=words):
                pacs.send(each)


@pytest.mark.parametrize("form", [["+te"], ["+ti"], ["+tb"], ["+td"], ["+ti", "-F"], ["+te", "-F"]])
@pytest.mark.parametrize("accepts", ["+xi", "+xa"])
def test_any_plain_original_reaches_dcmtk_with_its_samples(tmp_path, form, accepts):
    file = tmp_path / "ecg.dcm"
    file.write_bytes(sample(format="dicom"))
    subprocess.run([tool("dcmconv"), *form, file, file], check=True)
    with storescp(tmp_path / "pacs", accepts) as port, pacs_at(port) as pacs:
        assert pacs.test() == "C-ECHO answered"
        pacs.send(original(file.read_bytes()))
    (stored,) = (tmp_path / "pacs").iterdir()
    subprocess.run([tool("dcmconv"), "+te", stored, stored], check=True)
    assert dcmread(stored).WaveformSequence[0].WaveformData == waveform().WaveformSequence[0].WaveformData


def test_a_file_that_misstates_its_transfer_syntax_goes_in_its_true_one():
    data = saved(waveform(), implicit_vr=True, little_endian=True, force_encoding=True)
    with ScriptedScp() as scp, pacs_at(scp.port) as pacs:
        pacs.send(original(data))
    assert scp.stored[0].original_encoding == (True, True)
    assert scp.stored[0].PatientID == "DEMO-0001"


@pytest.mark.parametrize("fault", ["--refuse", "--abort-during", "--abort-after"])
def test_dcmtk_s_faults_are_tried_later(tmp_path, fault):
    with storescp(tmp_path / "pacs", fault) as port, pacs_at(port) as pacs, pytest.raises(TryLaterError):
        pacs.send(original())


def test_a_peer_that_stops_reading_does_not_hang_the_queue(tmp_path):
    large = waveform()
    large.EncapsulatedDocument = bytes(16 * 2**20)
    with (
        storescp(tmp_path / "pacs", "--sleep-during", "600") as port,
        pacs_at(port, timeout_seconds=1) as pacs,
        pytest.raises(TryLaterError, match="no answer to C-STORE"),
    ):
        pacs.send(original(saved(large)))


def test_tls_with_dcmtk_needs_our_certificate(tmp_path):
    authority = Authority(tmp_path)
    peer = authority.issue("pacs")
    with storescp(tmp_path / "pacs", "+tls", peer["key"], peer["certificate"], "+cf", authority.ca) as port:
        for keys in ({}, {"tls": {"ca": authority.ca}}):
            with pacs_at(port, **keys) as pacs, pytest.raises(UnreachableError):
                pacs.send(original())
        with pacs_at(port, tls={"ca": authority.ca, **authority.issue("gateway")}) as pacs:
            assert [pacs.send(original()) for _ in range(2)] == ["0x0000 Success"] * 2


@pytest.mark.parametrize(
    ("host", "trusted", "words"), [("other.test", True, "mismatch"), (None, False, "issuer")]
)
def test_tls_verifies_the_peer_s_authority_and_name(tmp_path, host, trusted, words):
    authority, scp = Authority(tmp_path), ScriptedScp()
    scp.tls = ServerTls(**authority.issue("pacs", host)).context()
    with (
        scp,
        pacs_at(scp.port, tls={"ca": authority.ca} if trusted else "true") as pacs,
        pytest.raises(UnreachableError, match=f"certificate is not trusted.*{words}"),
    ):
        pacs.send(original())
    assert scp.stored == []


def test_a_handshake_that_stalls_times_out():
    with (
        raw_server(b"") as port,
        pacs_at(port, tls="true", timeout_seconds=0.3) as pacs,
        pytest.raises(UnreachableError, match="timed out"),
    ):
        pacs.test()


def test_the_test_says_when_commitment_is_not_offered():
    with (
        ScriptedScp() as scp,
        pacs_at(scp.port, commitment="true") as pacs,
        pytest.raises(UnreachableError, match="does not offer Storage Commitment"),
    ):
        pacs.test()
