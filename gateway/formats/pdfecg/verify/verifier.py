"""Verifies one file."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pikepdf
from cryptography.hazmat.primitives.serialization import Encoding

from gateway.ecg import limits
from gateway.ecg.errors import OtherKindError, RefusedError
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.reading import Reading
from gateway.formats.aecg import reader as aecg
from gateway.formats.common import sniff
from gateway.formats.pdfecg.credentials import parse_certificates
from gateway.formats.pdfecg.pictures import Picture
from gateway.formats.pdfecg.verify.document import (
    Embedded,
    Layers,
    active_content,
    embedded_aecg,
    read_layers,
)
from gateway.formats.pdfecg.verify.finding import Finding, judge, quoted
from gateway.formats.pdfecg.verify.objects import entry
from gateway.formats.pdfecg.verify.pages import CheckedPages, check_pages
from gateway.formats.pdfecg.verify.traces import Comparison

# pikepdf gives any object for any key, so a value of the wrong type shows as one of Python's own errors.
_MALFORMED = (
    pikepdf.PikepdfError,
    RuntimeError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
)


@dataclass(frozen=True)
class Verification:
    findings: tuple[Finding, ...]
    reading: Reading | None = None
    """Of the embedded aECG."""
    comparison: Comparison | None = None
    pictures: Sequence[Picture] = ()
    """Of the source's text, as far as they passed their check."""

    @property
    def passed(self) -> bool:
        return all(finding.passed is not False for finding in self.findings)


def load_trust(paths: Iterable[Path]) -> list[bytes]:
    """The certificates in PEM or DER files, as DER."""
    trust = []
    for path in paths:
        try:
            trust += [each.public_bytes(Encoding.DER) for each in parse_certificates(Path(path).read_bytes())]
        except OSError as error:
            raise RefusedError(
                f"The certificate to trust, {path}, cannot be read: {error.strerror}."
            ) from None
        except ValueError:
            raise RefusedError(
                f"The file to trust, {path}, is not a certificate in PEM or DER form."
            ) from None
    return trust


def verify(data: bytes, trust: Sequence[bytes] = (), options: ReadOptions | None = None) -> Verification:
    """Raises `OtherKindError` for what is no PDF-ECG, and `RefusedError` if its data cannot be read."""
    known = b"(LAYOUT_" in data
    try:
        with pikepdf.open(io.BytesIO(data)) as pdf, np.errstate(all="ignore"):
            layers = read_layers(pdf)
            known = bool(layers.scales)
            embedded = embedded_aecg(pdf)
            if embedded is None and not known:
                raise OtherKindError("The PDF is no PDF-ECG: it has neither an aECG nor the layers.")
            if embedded is None:
                raise RefusedError("The PDF has the layers of a PDF-ECG, but its aECG is missing.")
            if not known and not embedded.is_alternative:
                raise OtherKindError("The PDF is no PDF-ECG: it has an aECG attached, but not the layers.")
            known = True
            signed = b"/ByteRange" in data or entry(pdf.Root, "/AcroForm", "/SigFlags") is not None
            content = _content(pdf, layers, embedded, options or ReadOptions())
            return replace(content, findings=(*_signatures(data, signed, trust), *content.findings))
    except pikepdf.PasswordError:
        raise OtherKindError("The PDF is protected by a password.") from None
    except _MALFORMED as error:
        if known:
            raise RefusedError(f"The PDF-ECG is damaged: {_cause(error)}.") from None
        raise OtherKindError("The file is not a PDF that can be opened.") from None


def verify_wrapped(data: bytes, trust: Sequence[bytes] = ()) -> Verification:
    """`verify` for a file that may be a DICOM object with the PDF-ECG inside."""
    if not sniff.is_dicom(data):
        return verify(data, trust)
    from gateway.formats.dicom.wrapper import unwrap

    wrapped = unwrap(data)
    if wrapped is None or not sniff.is_pdf(wrapped.content):
        raise OtherKindError("The DICOM object holds no PDF.")
    inner = verify(wrapped.content, trust)
    assert inner.reading is not None and inner.reading.ecg is not None
    conflicts = wrapped.apply(inner.reading.ecg).identity.conflicts
    header = judge("dicom", conflicts, "The DICOM header, which is not signed, names the same patient.")
    return replace(inner, findings=(*inner.findings, header))


def _signatures(data: bytes, signed: bool, trust: Sequence[bytes]) -> list[Finding]:
    if signed:
        from gateway.formats.pdfecg.verify.signature import check_signatures

        if findings := check_signatures(data, trust):
            return findings
    if trust:
        return [Finding("signature", False, "The file is not signed, but a trusted signature is asked for.")]
    return [Finding("signature", None, "The file is not signed.")]


def _content(pdf: pikepdf.Pdf, layers: Layers, embedded: Embedded, options: ReadOptions) -> Verification:
    if len(pdf.pages) > limits.PAGES:
        raise RefusedError(f"The PDF-ECG has more than the limit of {limits.PAGES} pages.")
    try:
        reading = aecg.read(SourceFile(embedded.data), options)
        sets = aecg.sequence_sets(embedded.data)
    except RefusedError as error:
        raise RefusedError(f"The aECG inside the PDF-ECG cannot be read. {error}") from None
    assert reading.ecg is not None
    pages = CheckedPages([])
    if len(layers.scales) == 1:
        try:
            pages = check_pages(pdf, layers, next(iter(layers.scales)), reading.ecg, sets, embedded.data)
        except _MALFORMED as error:
            fault = f"A page is malformed and cannot be checked: {_cause(error)}."
            pages = CheckedPages([Finding("samples", False, fault)])
    structure = judge(
        "structure", _structure_faults(pdf, layers, embedded), "The file is a PDF-ECG with one aECG."
    )
    return Verification((structure, *pages.findings), reading, pages.comparison, pages.pictures)


def _structure_faults(pdf: pikepdf.Pdf, layers: Layers, embedded: Embedded) -> Iterator[str]:
    if len(layers.scales) != 1:
        yield "The PDF does not have exactly one LAYOUT layer, so its page cannot be checked."
    if not embedded.is_alternative:
        yield "The aECG is not attached as the page's Alternative."
    if embedded.ambiguous:
        yield "The file has more than one aECG that could be its record."
    if embedded.altered:
        yield "The aECG was changed after it was attached: it does not match its checksum."
    if any("reconstruct" in str(warning) for warning in pdf.get_warnings()):
        yield "The PDF is damaged, so viewers may repair it in different ways."
    yield from active_content(pdf)


def _cause(error: Exception) -> str:
    return quoted(re.sub(r"^stream <[^>]*>:? ?", "", str(error)))
