"""Whether a file has all arrived. Standing still proves nothing: a copy may stall for minutes."""

import errno
import fcntl
import re
import signal
from io import BytesIO

from gateway.formats.common import sniff

_TOO_SHORT_TO_TELL = 136  # A DICOM preamble and its mark.
_RESERVED_SPACE = bytes(4096)  # Windows sets a copy's full size first, and fills it in afterwards.
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_DICOM_CONTENT = ("WaveformSequence", "MIMETypeOfEncapsulatedDocument", "PixelData")
_UNDEFINED_LENGTH = 0xFFFFFFFF
_XML_END = r"</\s*(?:[\w.\-]+:)?{}\s*>"
_TIFF_EXTENTS = ((273, 279), (324, 325))  # Offsets and byte counts, of strips and of tiles.


def is_open_for_writing(descriptor: int) -> bool:
    """Linux grants no read lease while any process, Samba included, has the file open to write."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        # A writer that comes during the lease would otherwise kill us with SIGIO.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False


def ends_in_reserved_space(data: bytes) -> bool:
    return data.endswith(_RESERVED_SPACE)


def looks_complete(data: bytes) -> bool:
    """False where the format says that more must follow. Unknown content counts as complete."""
    try:
        return _has_its_end(data)
    except Exception:  # Parsers meet a cut with many kinds of error, and none may stop the other files.
        return False


def _has_its_end(data: bytes) -> bool:
    if len(data) < _TOO_SHORT_TO_TELL or ends_in_reserved_space(data):
        return False
    if sniff.is_dicom(data):
        return _dicom_is_complete(data)
    if sniff.is_pdf(data):
        return data[-2048:].rstrip(b"\0\x1a \t\r\n\f").endswith(b"%%EOF")
    if sniff.is_picture(data):
        return _picture_is_complete(data)
    if sniff.is_scp(data):
        return len(data) >= int.from_bytes(data[2:6], "little")
    if root := sniff.xml_root(data):
        tail = data[-16384:].replace(b"\0", b"").decode("latin-1")
        return re.search(_XML_END.format(re.escape(root)), tail) is not None
    # XML that has not reached its root element yet.
    return not data[:64].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith((b"<?", b"<!"))


def _picture_is_complete(data: bytes) -> bool:
    if data.startswith(b"\x89PNG"):
        return b"IEND\xaeB`\x82" in data[-1024:]
    if data.startswith(b"\xff\xd8"):  # The end mark of a thumbnail comes before the picture's own scan.
        return _jpeg_is_complete(data)
    if data.startswith(b"BM"):
        return len(data) >= int.from_bytes(data[2:6], "little")
    return _tiff_is_complete(data)


def _jpeg_is_complete(data: bytes) -> bool:
    position = 2
    while data[position : position + 1] == b"\xff" and position + 4 <= len(data):
        if data[position + 1] == 0xDA:
            return data.find(b"\xff\xd9", position) > 0
        position += 2 + int.from_bytes(data[position + 2 : position + 4], "big")
    return False


def _tiff_is_complete(data: bytes) -> bool:
    from PIL import ImageSequence, TiffImagePlugin

    for page in ImageSequence.Iterator(TiffImagePlugin.TiffImageFile(BytesIO(data))):
        tags = page.tag_v2  # type: ignore[attr-defined]
        for offsets, counts in _TIFF_EXTENTS:
            extents = zip(tags.get(offsets, ()), tags.get(counts, ()), strict=False)
            if any(offset + count > len(data) for offset, count in extents):
                return False
    return True


def _dicom_is_complete(data: bytes) -> bool:
    from pydicom import dcmread
    from pydicom.dataelem import RawDataElement

    if _DEFLATED in data[:1024]:  # Unpacking is for the converter, which has a memory limit.
        return True
    dataset = dcmread(BytesIO(data), force=True)
    last = dataset.get_item(max(dataset.keys()))
    if isinstance(last, RawDataElement) and last.length not in (
        len(data) - last.value_tell,
        _UNDEFINED_LENGTH,
    ):
        return False
    return any(keyword in dataset for keyword in _DICOM_CONTENT)
