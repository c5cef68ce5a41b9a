"""A fault of the machine or of our code is no verdict on a file."""

import errno
import json
import os
import sys

import pytest

from gateway import convert
from gateway.ecg.errors import InstallationError
from gateway.ecg.faults import fault_of
from gateway.formats.aecg import reader
from gateway.formats.dicom import parsing
from gateway.isolation import ChildPool
from tests.support.gateway import sample
from tests.support.pipeline import SteppedPipeline

TOO_MANY = OSError(errno.EMFILE, os.strerror(errno.EMFILE))


def raising(error):
    def function(*arguments, **keywords):
        raise error

    return function


@pytest.mark.parametrize(
    ("module", "name", "format", "error"),
    [
        (reader, "read", "aecg", TOO_MANY),
        (reader, "read", "aecg", InstallationError("the OCR model is missing")),
        (reader, "read", "aecg", RuntimeError("Load model failed: Too many open files")),
        (parsing, "dcmread", "dicom", TOO_MANY),  # Where every error of a library counts as damage.
        (parsing, "dcmread", "dicom", ModuleNotFoundError(name="zlib")),
    ],
)
def test_a_file_waits_for_as_long_as_the_machine_fails(tmp_path, monkeypatch, module, name, format, error):
    pipeline, data = SteppedPipeline(tmp_path), sample(0, format)
    with monkeypatch.context() as patch:
        patch.setattr(module, name, raising(error))
        rows = [pipeline.receive(data), *(pipeline.process(1) for _ in range(8))]
    assert {row.state for row in rows} == {"received"}
    assert "fault of the machine" in rows[-1].reasons[0]
    assert pipeline.process(1).state == "released"


def test_a_reader_that_cannot_be_imported_is_a_fault_of_the_machine(monkeypatch):
    data = sample()
    monkeypatch.setitem(sys.modules, "gateway.formats.aecg.reader", None)
    reading = convert.read(data)
    assert (reading.verdict, reading.fault.of_machine) == ("refused", True)


def test_an_error_of_our_code_is_retried_and_logged_with_its_place_but_not_its_words(
    tmp_path, monkeypatch, caplog
):
    pipeline = SteppedPipeline(tmp_path)
    monkeypatch.setattr(reader, "read", raising(KeyError("Secret^Name")))
    states = [pipeline.receive(sample()).state, *(pipeline.process(1).state for _ in range(4))]
    assert states == ["received"] * 4 + ["refused"]
    faults = [fault_of(each.exc_info[1]) for each in caplog.records if each.message == "reading failed"]
    assert [(fault.name, "dispatch.py:" in fault.at) for fault in faults] == [("KeyError", True)] * 5
    assert "Secret" not in repr(faults)


def test_a_childs_traceback_arrives_and_a_child_that_met_a_fault_of_the_machine_is_replaced():
    with ChildPool(1) as children:
        first = children.call(os.getpid)
        with pytest.raises(ValueError, match="Expecting value") as raised:
            children.call(json.loads, "")
        assert "decoder.py:" in fault_of(raised.value).at
        assert children.call(os.getpid) == first
        with pytest.raises(ImportError):
            children.call(__import__, "no_such_module")
        assert children.call(os.getpid) != first


@pytest.mark.parametrize("lose", [lambda path: path.unlink(), lambda path: path.write_bytes(b"rot")])
def test_a_lost_output_file_is_written_again(tmp_path, lose):
    pipeline = SteppedPipeline(tmp_path)
    (tmp_path / "archive").rmdir()
    pipeline.deliver(pipeline.receive(sample()).id)
    path = pipeline.store.files.path(pipeline.history(1).outputs[0].digest)
    written = path.read_bytes()
    lose(path)
    (tmp_path / "archive").mkdir()
    pipeline.actions.retry(ecg_id=1)
    assert pipeline.deliver(1)[0].state == "delivered"
    assert (tmp_path / "archive/1.aecg.xml").read_bytes() == written
