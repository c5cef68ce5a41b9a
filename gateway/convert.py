"""The conversion core and Python API: detect by content, read, check, write.

reading = read("ecg.pdf")
if reading.verdict == "pass":
    Path("ecg.dcm").write_bytes(write(reading, "dicom"))
"""

from collections.abc import Sequence
from dataclasses import replace
from pkgutil import resolve_name

from gateway.conversion.cutting import as_part as as_part
from gateway.conversion.cutting import cut_pages as cut_pages
from gateway.conversion.cutting import read_or_split as read_or_split
from gateway.conversion.cutting import read_part as read_part
from gateway.conversion.cutting import reading_or_parts
from gateway.conversion.finishing import only_leads as only_leads
from gateway.conversion.finishing import with_shared_checks as with_shared_checks
from gateway.conversion.whole import Readable, checked, load
from gateway.conversion.whole import read_whole as read_whole
from gateway.deidentify.key import DeidentificationKey, KeyFileError
from gateway.deidentify.records import deidentify
from gateway.deidentify.refusals import uncleanable
from gateway.ecg.doubts import with_doubts
from gateway.ecg.errors import WriteError
from gateway.ecg.options import ReadOptions, Signing, SourceFile, WriteOptions
from gateway.ecg.reading import Check, Reading, Verdict
from gateway.ecg.record import Ecg
from gateway.ecg.zones import with_zone, zone_name
from gateway.registry import OUTPUTS
from gateway.splitting.parts import listed

__all__ = [
    "DeidentificationKey", "Ecg", "KeyFileError", "ReadOptions", "Reading", "Signing", "SourceFile",
    "Verdict", "WriteError", "WriteOptions",
    "deidentify", "read", "read_all", "read_joined", "write", "write_files",
]  # fmt: skip


def read(source: Readable, options: ReadOptions | None = None) -> Reading:
    """Read and check one file. Bad content gives the verdict `refused`; only `OSError` is raised.

    Of a file of several ECGs it gives the first, as `review`.
    """
    found = reading_or_parts(load(source), options or ReadOptions())
    if isinstance(found, Reading):
        return found
    first, *rest = found
    reading = read_part(first, options)
    if not rest:
        return reading
    detail = f"The file has {len(found)} parts, and only the first was read."
    if not first.member and not first.document:
        detail += f" Page {listed(page for part in rest for page in part.pages)} was left out."
    if reading.ecg is None:
        return replace(reading, refusal=f"{reading.refusal} {detail}")
    return replace(reading, checks=(Check("pages", False, detail), *reading.checks))


def read_all(source: Readable, options: ReadOptions | None = None) -> list[Reading]:
    """As `read`, but a reading for each ECG or refused part, in the order of the pages or members."""
    found = reading_or_parts(load(source), options or ReadOptions())
    return [found] if isinstance(found, Reading) else [read_part(part, options) for part in found]


def read_joined(pieces: Sequence[Readable], options: ReadOptions | None = None) -> Reading:
    """Read the scanned pieces of one long strip, in order, as one ECG named after the first."""
    from gateway.printout.scan.strips.join import read_pieces

    files = [load(piece) for piece in pieces]
    whole = SourceFile(b"".join(file.data for file in files), files[0].name)
    return checked(lambda options: replace(read_pieces(files, options), kind="scan"), whole, options)


def write(record: Reading | Ecg, format: str, options: WriteOptions | None = None) -> bytes:
    """The bytes of one output format. Raises `WriteError` where the format cannot hold the record."""
    files = write_files(record, format, options)
    if len(files) > 1:
        raise WriteError(f"{format} is {len(files)} files: use write_files")
    return next(iter(files.values()))


def write_files(record: Reading | Ecg, format: str, options: WriteOptions | None = None) -> dict[str, bytes]:
    """Every file of one output format, by suffix. The doubts of a reading under review become notices."""
    if format not in OUTPUTS:
        raise WriteError(f"unknown format {format!r}; the formats are {', '.join(OUTPUTS)}")
    output = OUTPUTS[format]
    reading = record if isinstance(record, Reading) else Reading(record, kind=record.provenance.kind)
    if reading.ecg is None and format != "json":
        raise WriteError(f"the input was refused: {reading.refusal}")
    if reading.ecg and reading.verdict is Verdict.REVIEW:
        reading = replace(reading, ecg=with_doubts(reading.ecg, reading.checks))
    options = options or WriteOptions()
    is_deidentified = reading.ecg and reading.ecg.provenance.deidentified
    if is_deidentified and (
        why := uncleanable(format, attach_source=options.attach_source, signed=bool(options.signing))
    ):
        raise WriteError(why)
    options = replace(options, source=options.source or reading.source)
    if reading.ecg and options.timezone:
        try:
            zone = zone_name(options.timezone)
        except ValueError as error:
            raise WriteError(f"timezone {error}") from None
        reading = replace(reading, ecg=with_zone(reading.ecg, zone))
    subject = reading if output.of_reading else reading.ecg
    return {suffix: resolve_name(writer)(subject, options) for suffix, writer in output.writers.items()}
