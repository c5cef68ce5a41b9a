import io

import pikepdf
import pytest
from PIL import Image

from gateway import convert
from gateway.ecg.synthetic import synthetic_ecg
from gateway.formats.common import sniff

ECG = synthetic_ecg(seconds=1)


@pytest.mark.parametrize(
    ("format", "wanted"),
    [
        ("dicom", ("application/dicom", ".dcm")),
        ("pdf-ecg", ("application/pdf", ".pdf")),
        ("aecg", ("application/xml", ".xml")),
        ("csv", ("application/octet-stream", ".bin")),
    ],
)
def test_a_document_is_named_by_its_content(format, wanted):
    assert sniff.content_type(convert.write(ECG, format)) == wanted


@pytest.mark.parametrize(
    ("format", "suffix"), [("png", ".png"), ("jpeg", ".jpg"), ("tiff", ".tif"), ("bmp", ".bmp")]
)
def test_a_picture_is_named_by_its_content(format, suffix):
    Image.new("RGB", (8, 8)).save(file := io.BytesIO(), format)
    assert sniff.content_type(file.getvalue()) == (f"image/{format}", suffix)


@pytest.mark.parametrize("checksum", [b"<M", b"\xff\xd8", b"BM", b"II"])
def test_an_scp_checksum_that_looks_like_another_format_does_not_rename_the_file(checksum):
    data = checksum + convert.write(ECG, "scp")[2:]
    assert sniff.content_type(data) == ("application/octet-stream", ".scp")
    options = convert.WriteOptions(attach_source=True, source=convert.SourceFile(data))
    with pikepdf.open(io.BytesIO(convert.write(ECG, "pdf-ecg", options))) as report:
        assert "source.scp" in report.attachments
