"""The `dicom-pdf` output: the PDF-ECG, byte for byte, as an Encapsulated PDF in the ECG's study."""

from itertools import accumulate

from pydicom.uid import EncapsulatedPDFStorage

from gateway.ecg.notices import notices_of
from gateway.ecg.options import WriteOptions
from gateway.ecg.record import Ecg
from gateway.formats.common import fields
from gateway.formats.dicom import values
from gateway.formats.dicom.codes import NOTICE
from gateway.formats.dicom.common import as_dataset, code_item, content_uids, encode, new_dataset
from gateway.formats.dicom.context import context_items
from gateway.formats.pdfecg import writer

_TITLE = "ECG Report"


def write(ecg: Ecg, options: WriteOptions) -> bytes:
    dataset = new_dataset(ecg, EncapsulatedPDFStorage, "dicom-pdf")
    pdf = writer.write(ecg, options)
    dataset.SeriesDescription = dataset.DocumentTitle = _TITLE
    dataset.ConceptNameCodeSequence = [code_item("11524-6", "LN", _TITLE)]
    dataset.ConversionType = "WSD"
    dataset.BurnedInAnnotation = "YES"
    if ecg.confirmed is not None:
        dataset.VerificationFlag = "VERIFIED" if ecg.confirmed else "UNVERIFIED"
    if comments := _comments(ecg):
        dataset.ImageComments = comments
    if context := context_items(ecg):
        dataset.AcquisitionContextSequence = [as_dataset(item) for item in context]
    dataset.MIMETypeOfEncapsulatedDocument = "application/pdf"
    # Values have even lengths. The true one lets a reader drop the padding, which no signature covers.
    dataset.EncapsulatedDocument = pdf + b"\0" * (len(pdf) % 2)
    dataset.EncapsulatedDocumentLength = len(pdf)
    dataset.update(as_dataset(content_uids(encode(dataset))))
    return encode(dataset)


def _comments(ecg: Ecg) -> str:
    """As many whole notices as the attribute holds. The document has them all."""
    lines = [f"{NOTICE}{fields.printable(notice)}\r\n" for notice in notices_of(ecg)]
    fitting = sum(end <= values.LONG_TEXT for end in accumulate(map(len, lines)))
    return "".join(lines[:fitting]).rstrip()
