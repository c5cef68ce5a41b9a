import io
from dataclasses import replace

import pydicom
import pytest

from gateway.ecg.options import WriteOptions
from gateway.ecg.record import Study
from gateway.formats import dicom_pdf
from gateway.formats.dicom import writer as waveform
from gateway.formats.dicom.common import encode
from gateway.formats.pdfecg.verify.verifier import load_trust, verify_wrapped
from tests.support.pdfecg import demo_signing, quick_ecg, report
from tests.support.validators import dciodvfy_errors


def dataset(ecg, writer=dicom_pdf, **options):
    return pydicom.dcmread(io.BytesIO(writer.write(ecg, WriteOptions(**options))))


@pytest.mark.parametrize("study", [Study(), Study(uid="1.2.3.4", accession="A-9")])
def test_it_joins_the_waveform_in_one_study(study):
    ecg = replace(quick_ecg(rate=250), study=study)
    document, signal = dataset(ecg), dataset(ecg, waveform)
    assert document.SOPClassUID == pydicom.uid.EncapsulatedPDFStorage
    for keyword in ("StudyInstanceUID", "AccessionNumber", "PatientID", "PatientName"):
        assert document[keyword] == signal[keyword]
    assert document.SeriesInstanceUID != signal.SeriesInstanceUID
    assert document.EncapsulatedDocument[: document.EncapsulatedDocumentLength] == report(ecg)


def test_each_variant_has_its_own_lasting_uid(tmp_path):
    variants = [{}, {}, {"paper": "letter"}, {"report_layout": "6x2"}, {"signing": demo_signing(tmp_path)}]
    uids = [dataset(quick_ecg(), **options).SOPInstanceUID for options in variants]
    assert uids[0] == uids[1] and len(set(uids)) == 4
    assert dataset(replace(quick_ecg(), statements=("Atrial flutter",))).SOPInstanceUID not in uids


def test_the_signature_survives_the_padding_of_an_odd_length(tmp_path):
    signing = demo_signing(tmp_path)
    documents = (dataset(quick_ecg(seed=seed), signing=signing) for seed in range(40))
    odd = next(each for each in documents if each.EncapsulatedDocumentLength % 2)
    assert all(
        each.passed for each in verify_wrapped(encode(odd), load_trust([signing.certificate])).findings
    )


def test_another_patient_in_the_header_is_caught():
    document = dataset(quick_ecg())
    document.PatientID = "OTHER-1"
    assert [each.name for each in verify_wrapped(encode(document)).findings if each.passed is False] == [
        "dicom"
    ]


def test_dciodvfy_accepts_it(tmp_path):
    path = tmp_path / "report.dcm"
    path.write_bytes(dicom_pdf.write(quick_ecg(), WriteOptions(signing=demo_signing(tmp_path))))
    assert dciodvfy_errors(path) == []
