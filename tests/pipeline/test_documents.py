"""Which DICOM document each destination gets."""

from io import BytesIO

import pytest
from pydicom import dcmread

from gateway import convert
from gateway.pipeline.documents import stored_files
from tests.support.pipeline import SteppedPipeline
from tests.support.records import printout

DESTINATIONS = {"plain": {}, "single": {"single_group": True}, "columns": {"dicom_style": "Columns"}}


@pytest.fixture
def pipeline(tmp_path):
    folders = {
        name: {"type": "folder", "path": name, "name": "{id}"} | keys for name, keys in DESTINATIONS.items()
    }
    routes = [{"send": [{"to": name, "as": "dicom"} for name in DESTINATIONS]}]
    return SteppedPipeline(tmp_path, destinations=folders, routes=routes)


def delivered(pipeline, folder, **stored):
    """`stored` are documents that the ledger holds already, by variant."""
    row = pipeline.receive(convert.write(printout(), "aecg"))
    for variant, data in stored.items():
        pipeline.store.deliveries.fix_output(row.id, "dicom", variant, pipeline.store.files.put(data))
    pipeline.deliver(row.id)
    return {name: (folder / name / f"{row.id}.dcm").read_bytes() for name in DESTINATIONS}


def test_each_destination_gets_its_style(pipeline, tmp_path):
    sent = delivered(pipeline, tmp_path)
    assert [len(dcmread(BytesIO(data)).WaveformSequence) for data in sent.values()] == [1, 1, 4]
    saved = dict(stored_files(pipeline.store.files, pipeline.history(1)))
    assert (saved["ecg-1.dcm"], saved["ecg-1-columns.dcm"]) == (sent["plain"], sent["columns"])
    for data in sent.values():
        assert "own output for ECG 1" in pipeline.receive(data).reasons[0]


def test_documents_from_before_there_were_styles_are_sent_unchanged(pipeline, tmp_path):
    sent = delivered(pipeline, tmp_path, **{"": b"by column", "single-group": b"padded"})
    assert sent == {"plain": b"by column", "single": b"padded", "columns": b"by column"}


def test_a_destination_that_needs_one_group_never_gets_anothers_columns(pipeline, tmp_path):
    sent = delivered(pipeline, tmp_path, **{"": b"by column"})
    assert len(dcmread(BytesIO(sent["single"])).WaveformSequence) == 1
    saved = dict(stored_files(pipeline.store.files, pipeline.history(1)))
    assert (saved["ecg-1.dcm"], saved["ecg-1-viewer.dcm"]) == (b"by column", sent["single"])
