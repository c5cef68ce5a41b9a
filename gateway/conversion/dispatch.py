"""Takes the wrappers off a file, and gives its content to the reader that claims it."""

from dataclasses import replace
from pkgutil import resolve_name

from gateway.conversion.refusals import refused
from gateway.ecg.errors import OtherKindError, RefusedError
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.reading import Reading
from gateway.formats.common import sniff
from gateway.formats.strip_pack import is_strip_pack, unpack_strip
from gateway.formats.wfdb.files import has_signal_suffix
from gateway.registry import INPUTS
from gateway.splitting.attachments import with_attachments_named
from gateway.splitting.containers import is_archive


def read_wrapped(file: SourceFile, options: ReadOptions) -> Reading:
    if not sniff.is_hl7(file.data):
        return _read_file(file, options)
    from gateway.formats.hl7v2.results.reader import read_message
    from gateway.splitting.messages import is_document

    return read_message(
        file.data, options.hl7, lambda data: read_document(SourceFile(data), options), is_document
    )


def read_document(file: SourceFile, options: ReadOptions) -> Reading:
    """One of a message's. Its refusal is not yet that of the message."""
    try:
        return _read_file(file, options)
    except RefusedError as error:
        return refused(error)


def _read_file(file: SourceFile, options: ReadOptions) -> Reading:
    if is_archive(file.data):
        raise RefusedError("The file is an archive, and was not taken apart.")
    if is_strip_pack(file.data):
        return _read_strip_pack(file, options)
    if sniff.is_dicom(file.data):
        from gateway.formats.dicom.wrapper import unwrap

        if wrapped := unwrap(file.data):
            reading = _read_content(SourceFile(wrapped.content, file.name), options)
            return replace(reading, ecg=reading.ecg and wrapped.apply(reading.ecg))
    return _read_content(file, options)


def _read_strip_pack(file: SourceFile, options: ReadOptions) -> Reading:
    from gateway.printout.scan.strips.join import read_pieces

    try:
        reading = read_pieces([SourceFile(piece, file.name) for piece in unpack_strip(file.data)], options)
    except RefusedError as error:
        reading = refused(error)
    return replace(reading, kind="scan")


def _read_content(file: SourceFile, options: ReadOptions) -> Reading:
    root = sniff.xml_root(file.data)
    refusal = (
        f"The file is XML, but <{root[:40]}> is not an ECG format that the gateway reads."
        if root
        else "The content is no known ECG format: not a PDF, picture, DICOM, XML, SCP-ECG, MFER, ISHNE, EDF, "
        "WFDB or Apple Health file."
    )
    if has_signal_suffix(file.name):
        refusal += " A WFDB signal file is read only with its .hea header."
    for entry in INPUTS:
        if not entry.claims(file.data):
            continue
        try:
            reading: Reading = resolve_name(entry.reader)(file, options)
        except RefusedError as error:
            reading = refused(error)
            if reading.fault or not isinstance(error, OtherKindError):
                return replace(reading, kind=entry.kind)
            refusal = str(error)
        else:
            if entry.kind != "pdf-ecg":
                reading = with_attachments_named(reading, file.data)
            return replace(reading, kind=entry.kind)
    raise RefusedError(refusal)
