import errno
import os
from dataclasses import replace

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gateway.ecg.patient import Patient
from gateway.ecg.synthetic import synthetic_ecg
from gateway.outbound.base import UnreachableError
from gateway.outbound.templates import fill_template
from tests.support.parcels import destination, parcel

ECG = synthetic_ecg(seconds=1)
FILE = {"data": b"first", "media_type": "application/xml", "suffix": ".xml"}


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_template_makes_folders_and_keeps_any_script(tmp_path):
    folder = destination(type="folder", path=tmp_path, name="{acquired:%Y}/{family}/{stem}-{accession}")
    folder.send(parcel(replace(ECG, patient=Patient("1", "山田 Müller")), **FILE))
    assert files(tmp_path) == {"2025/山田_Müller/resting-unknown.xml": b"first"}


@given(st.text())
@example("../../etc/passwd")
@example("..")
@example("C:\\x\0")
@example("NUL")
@example("é" * 500)
def test_patient_text_cannot_leave_the_folder(text):
    ecg = replace(ECG, patient=Patient(text, text, text))
    parts = fill_template("{patient_id}/{family}{given}{stem}", parcel(ecg, file_name=text, **FILE)).parts
    assert len(parts) == 2
    for part in parts:
        assert not part.startswith((".", "-"))
        assert not set(part) & set('/\\:*?"<>|\0\n')
        assert len(part.encode()) <= 201
        assert part != "NUL"


@pytest.mark.parametrize("has_links", [True, False])
def test_a_repeat_adds_nothing_and_another_ecg_replaces_nothing(tmp_path, monkeypatch, has_links):
    def no_link(*arguments):
        raise OSError(errno.EPERM, "not supported")

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    folder = destination(type="folder", path=tmp_path, name="{patient_id}")
    for each in [parcel(ECG, **FILE), parcel(ECG, **FILE | {"data": b"second", "key": "K2"})] * 2:
        folder.send(each)
    assert files(tmp_path) == {"DEMO-0001.xml": b"first", "DEMO-0001_K2.xml": b"second"}


def test_a_failed_write_leaves_nothing_and_names_no_patient(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device", "DEMO-0001.xml")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(UnreachableError, match=r"No space left on device$"):
        destination(type="folder", path=tmp_path).send(parcel(ECG, **FILE))
    assert files(tmp_path) == {}


def test_a_share_that_is_gone_is_not_made_again(tmp_path):
    with pytest.raises(UnreachableError, match="is missing"):
        destination(type="folder", path=tmp_path / "share").send(parcel(ECG, **FILE))
    assert list(tmp_path.iterdir()) == []
