"""The record and what is true of it. Knows no file format. Import the public types from here."""

from gateway.ecg.errors import OtherKindError, RefusedError, WriteError, WriteLaterError
from gateway.ecg.options import ReadOptions, Signing, SourceFile, WriteOptions
from gateway.ecg.patient import Age, Identity, IdSource, Patient
from gateway.ecg.reading import Check, PageView, Reading, Verdict
from gateway.ecg.record import (
    Acquisition,
    Code,
    Device,
    DicomReference,
    Ecg,
    Filters,
    Mark,
    MarkKind,
    Measurement,
    Provenance,
    Recovery,
    Study,
    TextPicture,
)
from gateway.ecg.trace import Trace

__all__ = [
    "Acquisition", "Age", "Check", "Code", "Device", "DicomReference", "Ecg", "Filters", "IdSource",
    "Identity", "Mark", "MarkKind", "Measurement", "OtherKindError", "PageView", "Patient", "Provenance",
    "ReadOptions", "Reading", "Recovery", "RefusedError", "Signing", "SourceFile", "Study", "TextPicture",
    "Trace", "Verdict", "WriteError", "WriteLaterError", "WriteOptions",
]  # fmt: skip
