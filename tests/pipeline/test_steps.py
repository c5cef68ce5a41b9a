import errno
import time
from dataclasses import replace
from io import BytesIO

import pytest
from pydicom import dcmread

from gateway import convert
from gateway.config.links import ReadSettings
from gateway.ecg.patient import Patient
from gateway.ecg.record import Study
from gateway.ecg.synthetic import synthetic_ecg
from gateway.inbound.base import NotKeptError, Origin
from gateway.isolation import ChildFailedError, ChildNotStartedError
from gateway.outbound.base import TryLaterError
from gateway.outbound.folder import FolderDestination
from gateway.pipeline.actions import ActionError
from gateway.pipeline.intake import SourceIntake
from gateway.store.states import ConflictError
from tests.support.gateway import sample
from tests.support.network import free_port
from tests.support.pipeline import NoChildren, SteppedPipeline


@pytest.fixture
def pipeline(tmp_path):
    return SteppedPipeline(tmp_path)


def doubtful(format="aecg", **fields):
    """Leads I and II are swapped."""
    ecg = synthetic_ecg()
    one, two, *rest = ecg.traces
    return convert.write(
        replace(ecg, traces=(replace(one, lead="II"), replace(two, lead="I"), *rest), **fields), format
    )


class Failing(NoChildren):
    def __init__(self, error, times):
        self.errors = [error] * times

    def call(self, function, *args, **kwargs):
        if self.errors:
            raise self.errors.pop()
        return super().call(function, *args, **kwargs)


def test_a_doubtful_signal_is_held_and_nothing_is_sent(pipeline):
    row = pipeline.receive(doubtful())
    assert (row.state, row.report["verdict"]) == ("held", "review")
    assert pipeline.history(row.id).deliveries == []


def test_an_ecg_without_a_patient_id_is_held(pipeline):
    row = pipeline.receive(convert.write(replace(synthetic_ecg(), patient=Patient()), "dicom"))
    assert (row.state, row.reasons) == ("held", ["The ECG has no patient ID."])


def test_a_job_that_runs_twice_makes_one_delivery(pipeline):
    row = pipeline.receive(sample())
    pipeline.processor.process(row.id, 0)
    assert len(pipeline.history(row.id).deliveries) == 1


def test_two_ecgs_that_a_cart_gave_one_uid_are_both_sent(pipeline):
    first, second = (dcmread(BytesIO(sample(seed, "dicom"))) for seed in (0, 1))
    second.SOPInstanceUID, second.PatientID = first.SOPInstanceUID, first.PatientID
    second.save_as(buffer := BytesIO())
    assert [pipeline.receive(data).state for data in (sample(0, "dicom"), buffer.getvalue())] == [
        "released"
    ] * 2


def test_our_own_output_dropped_in_again_is_not_sent(pipeline, tmp_path):
    pipeline.deliver(pipeline.receive(sample()).id)
    row = pipeline.receive((tmp_path / "archive/1.aecg.xml").read_bytes() + b"\n")
    assert (row.state, row.reasons) == (
        "discarded",
        ["This is the gateway's own output for ECG 1, come back."],
    )


@pytest.mark.parametrize(("crashes", "state"), [(2, "released"), (3, "refused")])
def test_a_file_is_refused_only_when_it_crashes_the_converter_every_time(tmp_path, crashes, state):
    pipeline = SteppedPipeline(tmp_path, Failing(ChildFailedError("the converter crashed"), crashes))
    states = [pipeline.receive(sample()).state, pipeline.process(1).state, pipeline.process(1).state]
    assert states == ["received", "received", state]


def test_a_full_disk_only_delays_a_conversion(tmp_path):
    pipeline = SteppedPipeline(tmp_path, Failing(OSError(errno.ENOSPC, "No space left on device"), 5))
    pipeline.receive(sample())
    assert [pipeline.process(1).state for _ in range(5)] == ["received"] * 4 + ["released"]


def test_input_is_rejected_before_the_disk_is_full(tmp_path):
    store = SteppedPipeline(tmp_path, min_free_mb=10**12).store
    with pytest.raises(NotKeptError, match="min_free_mb"):
        SourceIntake("inbox", store).accept(sample(), Origin())
    assert store.ecgs.get(1) is None


def test_a_file_name_that_is_not_utf8_is_kept(pipeline):
    assert pipeline.receive(sample(), name="M\udcfcller.xml").file_name == "M?ller.xml"


def test_only_one_of_two_reviewers_decides(pipeline):
    row = pipeline.receive(doubtful())
    pipeline.actions.release(row.id, revision=row.revision)
    with pytest.raises(ConflictError):
        pipeline.actions.discard(row.id, revision=row.revision)
    with pytest.raises(ConflictError):
        pipeline.store.ecgs.change(row, row.state.DISCARDED)


@pytest.mark.parametrize("text", ["xxxx", " ", "A\\B", "A\nB", "9" * 65])
def test_release_refuses_an_id_that_cannot_be_right(pipeline, text):
    with pytest.raises(ActionError):
        pipeline.actions.release(pipeline.receive(doubtful()).id, {"id": text})


def test_under_another_patient_nothing_sent_names_the_first_or_their_study(tmp_path):
    sends = [{"to": "archive", "as": format} for format in ("dicom", "original")]
    pipeline = SteppedPipeline(tmp_path, routes=[{"send": sends}])
    row = pipeline.receive(doubtful("dicom", study=Study("1.2.3", accession="ORDER-1")))
    pipeline.actions.release(row.id, {"id": "B-2", "family": "Ørsted", "given": None})
    pipeline.deliver(row.id)
    sent = [dcmread(path) for path in (tmp_path / "archive").iterdir()]
    assert [(each.PatientID, each.PatientName.family_name, each.AccessionNumber) for each in sent] == [
        ("B-2", "Ørsted", "")
    ] * 2
    assert len({each.StudyInstanceUID for each in sent} - {"1.2.3"}) == 1


def test_an_ecg_converted_with_other_settings_is_shown_before_it_is_sent(pipeline):
    row = pipeline.receive(convert.write(replace(synthetic_ecg(), patient=Patient()), "aecg"), name="A-5.xml")
    pipeline.actions.convert_again(row.id, ReadSettings(name_patterns=[r"(?P<id>[A-Z]-\d)"]))
    row = pipeline.process(row.id)
    assert (row.state, row.patient_id) == ("held", "A-5")


def test_every_attempt_sends_the_same_bytes_until_the_days_run_out(tmp_path, monkeypatch):
    parcels = []

    def busy(self, parcel):
        parcels.append((parcel.key, parcel.created, parcel.data))
        raise TryLaterError("busy")

    monkeypatch.setattr(FolderDestination, "send", busy)
    pipeline = SteppedPipeline(tmp_path)
    number = pipeline.receive(sample()).id
    waits = [round(pipeline.deliver(number)[0].due_at - time.time()) for _ in range(2)]
    assert waits[0] <= 5 < waits[1] <= 10
    monkeypatch.setattr(convert, "write", lambda *arguments: b"a later release writes other bytes")
    next_week = time.time() + 7.1 * 24 * 3600
    monkeypatch.setattr(time, "time", lambda: next_week)
    (delivery,) = pipeline.deliver(number)
    assert (delivery.state, delivery.answer) == ("failed", "gave up after 7 days: busy")
    assert (len(parcels), len(set(parcels))) == (3, 1)


def test_a_backlog_for_an_unreachable_destination_costs_one_attempt(pipeline, tmp_path):
    (tmp_path / "archive").rmdir()
    numbers = [pipeline.receive(sample(seed)).id for seed in range(3)]
    assert [pipeline.deliver(number)[0].failures for number in numbers] == [1, 0, 0]
    assert pipeline.senders["archive"].due(10) == []
    (tmp_path / "archive").mkdir()
    pipeline.actions.retry(destination="archive")
    assert [pipeline.deliver(number)[0].state for number in numbers] == ["delivered"] * 3


def test_a_damaged_stored_file_is_never_sent(pipeline, tmp_path):
    row = pipeline.receive(sample())
    pipeline.store.files.path(row.record).write_bytes(b"rot")
    assert "is damaged" in pipeline.deliver(row.id)[0].answer
    assert list((tmp_path / "archive").iterdir()) == []


def test_no_file_is_refused_because_the_converter_cannot_start(tmp_path):
    pipeline = SteppedPipeline(tmp_path, Failing(ChildNotStartedError("no converter"), 5))
    number = pipeline.receive(sample()).id
    assert [pipeline.process(number).state for _ in range(5)] == ["received"] * 4 + ["released"]


def test_an_object_sent_again_does_not_vanish_as_the_copy_of_a_discarded_one(pipeline):
    first = doubtful("dicom")
    again = dcmread(BytesIO(first))
    again.PatientName = "Corrected^Name"
    again.save_as(buffer := BytesIO())
    pipeline.actions.discard(pipeline.receive(first).id)
    assert pipeline.receive(buffer.getvalue()).state == "held"


def test_a_delivery_that_waited_through_a_reload_does_not_go_to_the_old_address(pipeline, tmp_path):
    number = pipeline.receive(sample()).id
    pipeline.senders["archive"].connections.retire()
    (delivery,) = pipeline.deliver(number)
    assert (delivery.state, delivery.failures, list((tmp_path / "archive").iterdir())) == ("pending", 0, [])


def test_a_queued_format_that_the_changed_destination_does_not_take_fails(pipeline, tmp_path):
    number = pipeline.receive(sample()).id
    pacs = {"type": "dicom", "host": "127.0.0.1", "port": free_port(), "ae_title": "PACS"}
    (delivery,) = SteppedPipeline(tmp_path, destinations={"archive": pacs}, routes=[]).deliver(number)
    assert (delivery.state, delivery.answer) == ("failed", "a dicom destination does not take aecg")


def test_a_dicom_file_whose_copy_was_never_filled_in_is_held(pipeline):
    row = pipeline.receive(sample(0, "dicom")[:-60_000] + bytes(60_000))
    assert (row.state, "not have been copied completely" in row.reasons[0]) == ("held", True)
