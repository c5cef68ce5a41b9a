"""The files of a WFDB record in a drop folder. They are waited for, kept and removed as one."""

import hashlib
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass

from gateway.formats.wfdb import files, reader
from gateway.formats.wfdb.header import LARGEST_HEADER_BYTES
from gateway.inbound.completeness import looks_unfilled
from gateway.inbound.folder_files import Version
from gateway.registry import is_claimed


@dataclass(frozen=True, slots=True)
class RecordVersion(Version):
    """A header and the signal files that are there so far. It is another version when any of them changes."""

    parts: tuple[Version, ...]
    """The header first."""
    signal_names: tuple[str, ...]
    """As the header spells the other parts."""
    is_whole: bool

    @property
    def token(self) -> str:
        return hashlib.sha256(" ".join(part.token for part in self.parts).encode()).hexdigest()[:32]

    def packed(self, contents: Sequence[bytes]) -> tuple[bytes, bool]:
        """The one original from the content of each part, and whether it has all arrived."""
        header, signals = contents[0], dict(zip(self.signal_names, contents[1:], strict=True))
        is_complete = (
            self.is_whole
            and not any(map(looks_unfilled, contents))
            and not reader.is_cut_short(header, {name: len(data) for name, data in signals.items()})
        )
        return files.pack(header, signals), is_complete


class RecordFinder:
    """Reads each version of a header once."""

    def __init__(self, read: Callable[[Version], bytes | None]) -> None:
        self._read = read
        self._needs: dict[Version, list[str]] = {}
        self._users: dict[Version, list[RecordVersion]] = {}

    def grouped(self, listed: Iterable[Version]) -> list[Version]:
        """The same files, with each header and its signal files as one `RecordVersion`."""
        versions = list(listed)
        headers = (own for own in versions if _is_header(own.name) and own.size <= LARGEST_HEADER_BYTES)
        needs = {own: self._needs[own] if own in self._needs else self._needed_by(own) for own in headers}
        self._needs = {header: names for header, names in needs.items() if names is not None}
        self._users = {}
        if not any(self._needs.values()):
            return versions
        by_name: dict[str, list[Version]] = {}
        for version in versions:
            by_name.setdefault(version.name.lower(), []).append(version)
        records = [_record(header, names, by_name) for header, names in self._needs.items() if names]
        for record in records:
            for part in record.parts:
                self._users.setdefault(part, []).append(record)
        return [*(version for version in versions if version not in self._users), *records]

    def is_needed_elsewhere(self, part: Version, owner: Version, waiting: Container[Version]) -> bool:
        """Several headers may name one signal file. It goes with the last of them."""
        return any(record != owner and record in waiting for record in self._users.get(part, ()))

    def _needed_by(self, header: Version) -> list[str] | None:
        try:
            data = self._read(header)
        except OSError:  # Taking the header as a single file meets the same error, and reports it.
            return None
        return None if data is None else files.signal_files(data)


def parts_of(version: Version) -> tuple[Version, ...]:
    return version.parts if isinstance(version, RecordVersion) else (version,)


def awaits_its_record(name: str, data: bytes) -> bool:
    """For a single file: a header that may be cut, or a signal file whose header may still come."""
    if _is_header(name):
        return True
    return files.has_signal_suffix(name) and not is_claimed(data)


def _is_header(name: str) -> bool:
    return name.lower().endswith(".hea")


def _record(header: Version, needed: list[str], by_name: dict[str, list[Version]]) -> RecordVersion:
    folder = header.name[: header.name.rfind("/") + 1]
    beside = {
        version.name.removeprefix(folder): version
        for name in needed
        for version in by_name.get((folder + name).lower(), ())
        if version.name.startswith(folder)
    }
    found = files.find_among(needed, beside)
    parts = (header, *(beside[name] for name in found.values()))
    size, modified = sum(part.size for part in parts), max(part.modified for part in parts)
    return RecordVersion(
        header.name, size, modified, header.touched, parts, tuple(found), len(found) == len(needed)
    )
