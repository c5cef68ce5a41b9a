"""Decides whether a file is one ECG or several, and reads each part."""

from contextlib import suppress
from dataclasses import replace

from gateway.conversion.dispatch import read_document
from gateway.conversion.refusals import refused
from gateway.conversion.whole import Readable, load, read_whole, require_sane_size
from gateway.ecg.effort import SlowWork, quick_only
from gateway.ecg.faults import machine_cause
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.patient import IdSource
from gateway.ecg.reading import Check, PartNumber, Reading
from gateway.ecg.record import Ecg
from gateway.formats.common import sniff
from gateway.formats.common.unfilled import UNFILLED, has_unfilled_block
from gateway.splitting.archives import members_of
from gateway.splitting.containers import is_archive
from gateway.splitting.detection import has_several_pages
from gateway.splitting.members import final_parts
from gateway.splitting.parts import Part

_SHARED_NAME = "The patient ID is from the name of a file of several ECGs, and may not be this one's."
_MAYBE_HALF = "The sheet has fewer leads than expected. Its ECG may go on on a neighbouring sheet."
_UNVERIFIED = "The page was cut from a PDF-ECG that does not verify."


def reading_or_parts(file: SourceFile, options: ReadOptions) -> Reading | list[Part]:
    found = read_or_split(file, options)
    if isinstance(found, Reading):
        return found
    try:
        return final_parts(found, lambda part: cut_pages(SourceFile(part.data, part.name), options))
    except Exception as error:
        return replace(refused(error), source=file)


def read_or_split(source: Readable, options: ReadOptions) -> Reading | list[Part]:
    """The first step of `read_all`, for callers that give each step a process. `final_parts` is next."""
    file = load(source)
    try:
        require_sane_size(file.data)
        found = members_of(file) if is_archive(file.data) else _read_or_cut(file, options)
    except Exception as error:
        return replace(refused(error), source=file)
    return found or read_whole(file, options)


def cut_pages(source: Readable, options: ReadOptions, *, in_haste: bool = False) -> list[Part]:
    """The parts of a PDF or TIFF, or none if it stays whole. In haste, every scanned sheet is a part."""
    file = load(source)
    try:
        found = _read_or_cut(file, options, in_haste)
    except Exception as error:  # Its reader names the cause, or holds it for the pages that it leaves out.
        if machine_cause(error):
            raise
        return []
    return found if isinstance(found, list) else []


def read_part(part: Part, options: ReadOptions | None = None) -> Reading:
    file = SourceFile(part.data, part.name)
    reading = Reading(None, refusal=part.refusal, source=file) if part.refusal else read_whole(file, options)
    return as_part(reading, part)


def as_part(reading: Reading, part: Part) -> Reading:
    """Adds what only the whole file shows."""
    notes = (f"This is {part.place} of the file.", *part.notes)
    reading = replace(reading, part=PartNumber(part.number, part.of, notes))
    if (ecg := reading.ecg) is None:
        return reading
    doubts, conflicts = part.doubts, part.conflicts
    if len(ecg.leads) < part.expected_leads:
        doubts += (_MAYBE_HALF,)
    if part.shares_name and ecg.patient.id and ecg.identity.source is IdSource.FILE_NAME:
        conflicts += (_SHARED_NAME,)
    ecg = replace(
        ecg,
        identity=replace(ecg.identity, conflicts=(*ecg.identity.conflicts, *conflicts)),
        provenance=replace(ecg.provenance, notes=(*notes, *ecg.provenance.notes)),
    )
    checks = [Check("pages", False, doubt) for doubt in doubts]
    checks += [Check("identity", False, conflict) for conflict in conflicts]
    return replace(reading, ecg=ecg, checks=(*reading.checks, *checks))


def _read_or_cut(file: SourceFile, options: ReadOptions, in_haste: bool = False) -> Reading | list[Part]:
    """Most files of several pages are one drawn ECG, which reading them shows at no extra cost."""
    if sniff.is_hl7(file.data):
        return _cut_message(file, options, in_haste)
    if not has_several_pages(file.data):
        return []
    whole = None
    if not in_haste:
        with suppress(SlowWork), quick_only():
            whole = read_whole(file, options)
    failed = {check.name for check in whole.checks if check.holds} if whole else set()
    is_unverified = any(name.startswith("pdf-ecg-") for name in failed)
    if whole and (whole.fault or (whole.ecg and "pages" not in failed and not is_unverified)):
        return whole
    from gateway.splitting.pages import parts_by_page

    parts = parts_by_page(file, options, may_trace=not in_haste)
    if whole and whole.kind == "pdf-ecg":
        if sum(not part.refusal for part in parts) < 2:
            return whole
        parts = [replace(part, doubts=(*part.doubts, _UNVERIFIED)) for part in parts]
    if has_unfilled_block(file.data):
        parts = [replace(part, doubts=(*part.doubts, UNFILLED)) for part in parts]
    return parts or whole or []


def _cut_message(file: SourceFile, options: ReadOptions, in_haste: bool) -> list[Part]:
    from gateway.splitting.messages import DocumentTools, parts_of_message

    def cut(data: bytes) -> list[Part]:
        return [] if sniff.is_hl7(data) else cut_pages(SourceFile(data), options, in_haste=in_haste)

    def split(data: bytes) -> list[Part]:
        return (
            final_parts(members_of(SourceFile(data)), lambda part: cut(part.data))
            if is_archive(data)
            else cut(data)
        )

    def ecg_in(data: bytes) -> Ecg | None:
        return None if in_haste else read_document(SourceFile(data), options).ecg

    return parts_of_message(file, options.hl7, DocumentTools(split, ecg_in))
