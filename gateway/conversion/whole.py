"""Reads a file as one ECG, and checks it."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gateway.conversion.dispatch import read_wrapped
from gateway.conversion.finishing import finish
from gateway.conversion.refusals import refused
from gateway.ecg import limits
from gateway.ecg.errors import RefusedError
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.reading import Reading
from gateway.formats.wfdb.files import with_signal_files

Readable = str | os.PathLike[str] | bytes | SourceFile


def load(source: Readable) -> SourceFile:
    if isinstance(source, SourceFile):
        return source
    if isinstance(source, bytes):
        return SourceFile(source)
    path = Path(source)
    with path.open("rb") as stream:
        data = stream.read(limits.FILE_BYTES + 1)
    return SourceFile(with_signal_files(path, data), path.name)


def require_sane_size(data: bytes) -> None:
    if not data:
        raise RefusedError("The file is empty.")
    if len(data) > limits.FILE_BYTES:
        raise RefusedError(f"The file is larger than the limit of {limits.FILE_BYTES // 2**20} MB.")


def read_whole(file: SourceFile, options: ReadOptions | None = None) -> Reading:
    """Without taking it apart."""
    return checked(lambda options: read_wrapped(file, options), file, options)


def checked(
    reader: Callable[[ReadOptions], Reading], file: SourceFile, options: ReadOptions | None
) -> Reading:
    options = options or ReadOptions()
    kind = None
    try:
        require_sane_size(file.data)
        reading = reader(options)
        kind = reading.kind
        return replace(reading, source=file) if reading.ecg is None else finish(reading, file, options)
    except Exception as error:
        return replace(refused(error), kind=kind, source=file)
