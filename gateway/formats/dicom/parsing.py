"""Reads DICOM files and values as they really come: damaged ones are refused, odd ones taken."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO

from pydicom import Dataset, Sequence, config, dcmread
from pydicom.dataelem import RawDataElement
from pydicom.multival import MultiValue
from pydicom.uid import DeflatedExplicitVRLittleEndian

from gateway.ecg import limits
from gateway.ecg.errors import RefusedError
from gateway.ecg.record import Code
from gateway.formats.common import fields

_UNDEFINED_LENGTH = 0xFFFFFFFF
_META_START = 132
_LONG_VRS = (b"OB", b"OW", b"SQ", b"UN", b"UR", b"UT")
_NUMBERS_AS_TEXT = ("DS", "IS")


@contextmanager
def opened(data: bytes) -> Iterator[Dataset]:
    """The file's data set. pydicom parses a value only when it is asked for, so use it within the block."""
    # pydicom's warnings quote the values that they are about.
    with warnings.catch_warnings(), config.disable_value_validation():
        warnings.simplefilter("ignore")
        try:
            _require_sane_inflation(data)
            dataset = dcmread(BytesIO(data), force=True)
            _require_whole(dataset)
            yield dataset
        except (RefusedError, MemoryError):
            raise
        except Exception as error:  # pydicom has no error class of its own for damage.
            raise RefusedError(f"The DICOM file is damaged or cut short ({type(error).__name__}).") from error


def texts(dataset: Dataset, keyword: str) -> list[str]:
    raw = dataset.get_item(keyword)
    if raw is None:
        return []
    if isinstance(raw, RawDataElement) and raw.VR in _NUMBERS_AS_TEXT:
        # Quicker than pydicom's conversion, and it survives a decimal comma.
        parts: list[object] = list((raw.value or b"").decode("latin-1").split("\\"))
    else:
        value = dataset[keyword].value
        parts = list(value) if isinstance(value, MultiValue | list) else [] if value is None else [value]
    return [plain for part in parts if (plain := _plain(part))]


def text(dataset: Dataset, keyword: str) -> str | None:
    """A backslash in a value of one part is kept: to drop the rest would change an ID."""
    return "\\".join(texts(dataset, keyword)) or None


def number(dataset: Dataset, keyword: str) -> float | None:
    return fields.number(text(dataset, keyword))


def numbers(dataset: Dataset, keyword: str) -> list[float]:
    return [value for part in texts(dataset, keyword) if (value := fields.number(part)) is not None]


def items(dataset: Dataset, keyword: str) -> list[Dataset]:
    value = dataset.get(keyword)
    return list(value) if isinstance(value, Sequence) else []


def code(dataset: Dataset, keyword: str) -> Code | None:
    for item in items(dataset, keyword):
        value = text(item, "CodeValue") or text(item, "LongCodeValue") or ""
        return Code(value, text(item, "CodingSchemeDesignator") or "", text(item, "CodeMeaning") or "")
    return None


def _plain(value: object) -> str:
    plain = (fields.decode_text(value) if isinstance(value, bytes) else str(value)).replace("\0", " ").strip()
    try:  # UTF-8 that is not declared reaches us as Latin-1.
        return plain.encode("latin-1").decode()
    except UnicodeError:
        return plain


def _require_whole(dataset: Dataset) -> None:
    for element in dataset.values():
        stated = element.length if isinstance(element, RawDataElement) else _UNDEFINED_LENGTH
        if stated != _UNDEFINED_LENGTH and len(element.value or b"") < stated:
            raise RefusedError("The DICOM file is cut short.")


def _require_sane_inflation(data: bytes) -> None:
    """pydicom inflates a deflated file without any limit."""
    end = _META_START if data[128:_META_START] == b"DICM" else 0
    while data[end : end + 2] == b"\x02\x00":
        vr = data[end + 4 : end + 6]
        layout = "<8xI" if vr in _LONG_VRS else "<6xH" if vr.isalpha() else "<4xI"
        end += struct.calcsize(layout) + struct.unpack_from(layout, data, end)[0]
    if DeflatedExplicitVRLittleEndian.encode() not in data[:end]:
        return
    inflater, rest, size = zlib.decompressobj(-zlib.MAX_WBITS), data[end:], 0
    most = min(limits.DECOMPRESSED_BYTES, limits.FILE_BYTES)  # What would be too large a file stays so.
    while rest and not inflater.eof:
        size += len(inflater.decompress(rest, 2**24))
        rest = inflater.unconsumed_tail
        if size > most:
            raise RefusedError(f"The DICOM file inflates to over {most // 2**20} MB.")
