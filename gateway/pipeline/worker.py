"""The work that runs in child processes: everything that parses input or writes a document."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

from gateway import convert, logs
from gateway.ecg.options import ReadOptions, SourceFile, WriteOptions
from gateway.ecg.reading import Check
from gateway.ecg.record import Ecg
from gateway.formats.json_report import describe
from gateway.inbound.completeness import ends_in_reserved_space
from gateway.pipeline.identity.rules import identity_doubts, names_another
from gateway.store import snapshot
from gateway.store.files import FileStore

PRELOAD = (__name__, "gateway.printout.vector.reader", "gateway.formats.dicom.writer")
"""Imported once, before the children are forked."""
_WAVEFORM = "dicom-waveform"
_UNFILLED = "The file ends in a long run of zeros: it may not have been copied completely."


@dataclass(frozen=True)
class Converted:
    report: dict[str, Any]
    ecg: Ecg | None = None
    record: str | None = None
    preview: str | None = None


def read_original(
    files: FileStore, digest: str, name: str, options: ReadOptions, for_review: bool
) -> Converted:
    logs.silence_libraries()
    data = files.get(digest)
    reading = convert.read(SourceFile(data, name), options)
    if (ecg := reading.ecg) is None:
        return Converted(describe(reading))
    # Other formats notice a copy that was never filled in. Here its zeros read as samples.
    if name and reading.kind == _WAVEFORM and ends_in_reserved_space(data):
        reading = replace(reading, checks=(*reading.checks, Check("complete", False, _UNFILLED)))
    preview = None
    if reading.views and (for_review or reading.reasons or identity_doubts(ecg)):
        with contextlib.suppress(Exception):  # It is held either way, and can be judged from the original.
            preview = files.put(convert.write(reading, "preview"))
    return Converted(describe(reading), ecg, files.put(snapshot.encode(ecg)), preview)


def write_output(
    files: FileStore, record: str, original: str, name: str, format: str, options: WriteOptions
) -> str:
    """The digest of the stored document."""
    logs.silence_libraries()
    if options.attach_source:
        options = replace(options, source=SourceFile(files.get(original), name))
    return files.put(convert.write(snapshot.decode(files.get(record)), format, options))


def write_relabelled(files: FileStore, record: str, original: str) -> str:
    """A DICOM original under its corrected patient, so that a PACS does not file it under the wrong one.

    One that only lacks details of the record stays as it is, with its UIDs.
    """
    from gateway.formats.dicom.header import patient_of, study_of
    from gateway.formats.dicom.parsing import opened
    from gateway.formats.dicom.relabel import relabel

    logs.silence_libraries()
    data, ecg = files.get(original), snapshot.decode(files.get(record))
    with opened(data) as dataset:
        is_misfiled = names_another(patient_of(dataset), study_of(dataset), ecg)
    return files.put(relabel(data, ecg)) if is_misfiled else original
