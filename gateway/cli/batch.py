"""Converts many files at once, each in a child process. The parent stays light and does the writing."""

import itertools
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from gateway.cli.output_folder import Target
from gateway.ecg.errors import WriteError
from gateway.ecg.options import ReadOptions, SourceFile, WriteOptions
from gateway.isolation import ChildFailedError, ChildPool
from gateway.registry import OUTPUTS

if TYPE_CHECKING:
    from gateway.ecg.reading import Reading


@dataclass(frozen=True)
class BatchSettings:
    formats: tuple[str, ...]
    read: ReadOptions
    write: WriteOptions
    join: bool = False

    @property
    def suffixes(self) -> list[str]:
        return [suffix for name in self.formats for suffix in OUTPUTS[name].writers]


@dataclass(frozen=True)
class Job:
    sources: tuple[Path, ...]
    """One file, or the pieces to join."""
    target: Target


@dataclass
class ConversionOutcome:
    job: Job
    verdict: str
    reasons: list[str]
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    """Outputs that could not be made or saved."""
    files: dict[str, bytes] = field(default_factory=dict)


def run_batch(
    jobs: Sequence[Job], settings: BatchSettings, workers: int, seconds: float
) -> Generator[ConversionOutcome, None, None]:
    """Each job's outcome, once its files are saved."""
    workers = min(workers, len(jobs))
    stopping = threading.Event()

    def isolated(job: Job) -> ConversionOutcome:
        try:
            return pool.call(_convert, job, settings)
        except ChildFailedError as error:
            if stopping.is_set():
                raise
            refusal = f"The file could not be read: {error}."
        try:
            return pool.call(_refuse, job, settings, refusal)
        except ChildFailedError as error:
            return ConversionOutcome(job, "refused", [refusal], failures=[f"json was not written: {error}."])

    with (
        ThreadPoolExecutor(workers) as threads,
        ChildPool(workers, seconds=seconds, preload=["gateway.convert", __name__]) as pool,
    ):
        waiting = iter(jobs)
        running: set[Future[ConversionOutcome]] = set()
        try:
            # A short queue keeps memory flat, however slow the disk.
            while running := running | {
                threads.submit(isolated, job) for job in itertools.islice(waiting, 2 * workers - len(running))
            }:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (_save(future.result(), settings) for future in done)
        finally:
            stopping.set()
            threads.shutdown(wait=False, cancel_futures=True)


def _save(outcome: ConversionOutcome, settings: BatchSettings) -> ConversionOutcome:
    target = outcome.job.target
    for suffix in settings.suffixes:
        try:
            if suffix in outcome.files:
                target.write(suffix, outcome.files.pop(suffix))
            else:
                target.withdraw(suffix)
        except OSError as error:
            outcome.failures.append(f"{target.path(suffix)} was not saved: {error.strerror or error}.")
    return outcome


def _convert(job: Job, settings: BatchSettings) -> ConversionOutcome:
    from gateway.convert import read, read_joined

    try:
        for path in job.sources:
            if path.exists() and not (path.is_file() or path.is_dir()):
                return _refuse(job, settings, "It is a pipe or device, not a file.")
        if settings.join:
            reading = read_joined(job.sources, settings.read)
        else:
            reading = read(job.sources[0], settings.read)
    except OSError as error:
        cause = "it is a folder that cannot be listed" if job.sources[0].is_dir() else error.strerror
        return _refuse(job, settings, f"The file could not be opened: {cause}.")
    return _render(job, settings, reading)


def _refuse(job: Job, settings: BatchSettings, refusal: str) -> ConversionOutcome:
    from gateway.ecg.reading import Reading

    return _render(job, settings, Reading(None, refusal=refusal, source=SourceFile(b"", job.sources[0].name)))


def _render(job: Job, settings: BatchSettings, reading: "Reading") -> ConversionOutcome:
    from gateway.convert import write_files

    outcome = ConversionOutcome(job, reading.verdict.value, reading.reasons)
    if reading.ecg:
        outcome.notes = [*reading.ecg.identity.conflicts, *reading.ecg.provenance.notes]
    options = replace(settings.write, stem=job.target.stem)
    for name in settings.formats:
        if reading.ecg is None and name != "json":
            continue
        try:
            outcome.files |= write_files(reading, name, options)
        except WriteError as error:
            outcome.failures.append(f"{name} was not written: {error}")
        except Exception as error:  # One output must not stop the rest, even for an error of ours.
            outcome.failures.append(f"{name} was not written: unforeseen {type(error).__name__} ({error}).")
    return outcome
