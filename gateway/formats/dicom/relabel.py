"""Puts a DICOM object, otherwise unchanged, under a corrected patient."""

from io import BytesIO

from pydicom import Dataset, dcmread
from pydicom.uid import ImplicitVRLittleEndian

from gateway.ecg.record import Ecg
from gateway.formats.dicom.common import as_dataset, content_uids, new_dataset

_REPLACED = (
    "PatientID",
    "PatientName",
    "PatientBirthDate",
    "PatientSex",
    "PatientAge",
    "IssuerOfPatientID",
    "OtherPatientIDsSequence",
    "OtherPatientNames",
    "StudyInstanceUID",
    "ReferencedStudySequence",
    "RequestAttributesSequence",
    "StudyID",
    "AccessionNumber",
    "AdmissionID",
    "SeriesInstanceUID",
    "SOPInstanceUID",
)


def relabel(data: bytes, ecg: Ecg) -> bytes:
    """A new instance with the record's patient and study. It keeps its content and transfer syntax."""
    dataset = dcmread(BytesIO(data), force=True)
    wanted = new_dataset(ecg, dataset.SOPClassUID, "relabelled original")
    dataset.decode()  # All text leaves its old character set before the new one is declared.
    dataset.SpecificCharacterSet = wanted.SpecificCharacterSet
    for keyword in _REPLACED:
        dataset.pop(keyword, None)
        if keyword in wanted:
            dataset.add(wanted[keyword])
    contributors = dataset.get("ContributingEquipmentSequence", [])
    dataset.ContributingEquipmentSequence = [*contributors, wanted.ContributingEquipmentSequence[-1]]
    dataset.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian)
    dataset.update(as_dataset(content_uids(_saved(dataset))))
    return _saved(dataset)


def _saved(dataset: Dataset) -> bytes:
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    buffer = BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()
