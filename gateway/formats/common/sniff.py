"""Quick looks at a file's content that tell which reader to try. They import nothing heavy."""

import re
from collections.abc import Callable

_IMAGE_TYPES = {
    (b"\x89PNG\r\n\x1a\n",): ("image/png", ".png"),
    (b"\xff\xd8\xff",): ("image/jpeg", ".jpg"),
    (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"): ("image/tiff", ".tif"),
}
_ATTACHMENT_SIGNS = (b"/EmbeddedFile", b"/AFRelationship", b"#2Fxml", b"#2fxml")
_XML_HEAD_BYTES = 65536
_XML_ASIDES = re.compile(r"<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)", re.DOTALL)
_XML_ELEMENT = re.compile(r"<(?:[^\W\d][\w.\-]*:)?([^\W\d][\w.\-]*)")


def is_dicom(data: bytes) -> bool:
    """With the preamble, or a bare data set that opens with group 0002 or 0008."""
    return data[128:132] == b"DICM" or (
        data[:2] in (b"\x02\x00", b"\x08\x00", b"\x00\x08") and b"1.2.840.10008." in data[:1024]
    )


def is_pdf(data: bytes) -> bool:
    return b"%PDF-" in data[:1024] and not is_dicom(data)


def is_pdf_with_attachment(data: bytes) -> bool:
    """Object streams hide all signs but those on the attachment's own stream, whose /Type is optional."""
    return is_pdf(data) and any(sign in data for sign in _ATTACHMENT_SIGNS)


def is_picture(data: bytes) -> bool:
    """An image file, or a PDF that may hold nothing but images."""
    return _image_type(data) is not None or is_pdf(data)


def is_scp(data: bytes) -> bool:
    """Section 0 follows the record's checksum and length, and says `SCPECG` in its reserved bytes."""
    if data[16:22] == b"SCPECG":
        return True
    return len(data) > 22 and data[8:10] == b"\0\0" and int.from_bytes(data[2:6], "little") == len(data)


def xml_root(data: bytes) -> str | None:
    """The root element's name without prefix, in UTF-8, UTF-16, UTF-32 or a code page."""
    head = data[:_XML_HEAD_BYTES].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").decode("latin-1")
    found = _XML_ELEMENT.search(_XML_ASIDES.sub("", head)) if head.startswith("<") else None
    return found[1] if found else None


def has_xml_root(name: str) -> Callable[[bytes], bool]:
    return lambda data: (xml_root(data) or "").lower() == name.lower()


def content_type(data: bytes) -> tuple[str, str]:
    """The media type and suffix of an input."""
    if is_dicom(data):
        return "application/dicom", ".dcm"
    if is_pdf(data):
        return "application/pdf", ".pdf"
    if image := _image_type(data):
        return image
    if is_scp(data):  # Before XML: it opens with its checksum, which may be a `<`.
        return "application/octet-stream", ".scp"
    return ("application/xml", ".xml") if xml_root(data) else ("application/octet-stream", ".bin")


def _image_type(data: bytes) -> tuple[str, str] | None:
    if data[:2] == b"BM" and data[15:18] == b"\0\0\0":
        return "image/bmp", ".bmp"
    return next((found for magic, found in _IMAGE_TYPES.items() if data.startswith(magic)), None)
