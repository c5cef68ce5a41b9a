"""Which files of a drop folder are meant for us."""

import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from gateway.config.base import Many, Positive
from gateway.config.links import SourceSettings
from gateway.config.share import Share

_HIDDEN_OR_TEMPORARY = re.compile(
    r"[.~].*|.*~|.*\.(tmp|temp|part|partial|filepart|crdownload|download|swp|lock|lck)"
    r"|thumbs\.db|desktop\.ini|\$recycle\.bin|#recycle|@eadir|system volume information|lost\+found",
    re.IGNORECASE | re.DOTALL,
)


class FolderSourceSettings(SourceSettings, Share):
    subfolders: bool = True
    include: Many[str] = ("*",)
    exclude: Many[str] = ()
    read_only: bool = False
    settle_seconds: Positive = 1
    stalled_seconds: Positive = 60
    sweep_seconds: Positive = 5

    def covers(self, folder: Path) -> bool:
        if not folder.is_relative_to(self.path):
            return False
        parts = folder.relative_to(self.path).parts
        return all(self.enters("/".join(parts[:depth])) for depth in range(1, len(parts) + 1))

    def removes(self, file: Path) -> bool:
        return (
            not self.read_only and self.covers(file.parent) and self.wants(str(file.relative_to(self.path)))
        )

    def enters(self, folder: str) -> bool:
        return self.subfolders and not self._ignores(folder) and not _matches(folder + "/", self.exclude)

    def wants(self, file: str) -> bool:
        return _matches(file, self.include) and not self._ignores(file)

    def _ignores(self, name: str) -> bool:
        return bool(_HIDDEN_OR_TEMPORARY.fullmatch(name.rpartition("/")[2])) or _matches(name, self.exclude)


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    """A pattern fits the path from the drop folder, or its last part, in any letter case."""
    name = name.lower()
    last = name.rpartition("/")[2]
    return any(
        fnmatchcase(name, pattern) or fnmatchcase(last, pattern) for pattern in map(str.lower, patterns)
    )


@dataclass(frozen=True, slots=True)
class Version:
    """A file as it was at one look."""

    name: str
    size: int
    modified: int
    touched: int
    """No program can set this time, so it shows a rewrite that keeps the size and the other."""

    @classmethod
    def of(cls, name: str, status: os.stat_result) -> "Version":
        return cls(name, status.st_size, status.st_mtime_ns, status.st_ctime_ns)

    @property
    def token(self) -> str:
        """Leaves out what changes when a share is mounted again, moved or given other permissions."""
        return hashlib.sha256(os.fsencode(f"{self.size} {self.modified} {self.name}")).hexdigest()[:32]


def list_files(settings: FolderSourceSettings, unreadable: list[OSError]) -> Iterator[Version]:
    """Regular files only: a link could lead out of the share. Raises OSError if the folder itself is gone."""
    settings.require_present()
    folders = [""]
    while folders:
        prefix = folders.pop()
        try:
            with os.scandir(settings.path / prefix) as entries:
                for entry in entries:
                    name = prefix + entry.name
                    if entry.is_dir(follow_symlinks=False) and settings.enters(name):
                        folders.append(name + "/")
                    elif entry.is_file(follow_symlinks=False) and settings.wants(name):
                        yield from _look(name, entry)
        except OSError as error:
            if not prefix:
                raise
            if not isinstance(error, FileNotFoundError):
                unreadable.append(error)


def _look(name: str, entry: os.DirEntry[str]) -> Iterator[Version]:
    try:
        yield Version.of(name, entry.stat(follow_symlinks=False))
    except FileNotFoundError:  # Another node took it.
        return
