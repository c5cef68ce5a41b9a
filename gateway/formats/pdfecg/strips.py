"""Sheets with a full-width row for each lead."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, product

from gateway.ecg.leads import STANDARD_LEADS
from gateway.formats.pdfecg.sheet import ROW_SECONDS, ReportSheet, Signal

NEXT_TO_NOTHING = 0.1  # Seconds that are worth no row of their own.
MOST_STRIPS = 15
_WRAPPED_ROWS = 6


def row_times(start: float, end: float, longest_row: float) -> Iterator[tuple[float, float]]:
    """Start and end of rows of 10 s. The last is longer where that saves a row."""
    while end - start > longest_row:
        yield start, start + ROW_SECONDS
        start += ROW_SECONDS
    yield start, end


def strip_sheets(
    signal: Signal, leads: Sequence[str], start: float, end: float, longest_row: float,
    shortest_tail: float = NEXT_TO_NOTHING,
) -> Iterator[ReportSheet]:  # fmt: skip
    """Where there are only a few leads, they run on in the rows below."""
    while (resumes := signal.next_time(start, leads)) is not None and resumes < end:
        start += (resumes - start) // ROW_SECONDS * ROW_SECONDS
        times = list(islice(row_times(start, end, longest_row), max(_WRAPPED_ROWS // len(leads), 1)))
        size = MOST_STRIPS if len(leads) <= MOST_STRIPS else len(STANDARD_LEADS)
        for first in range(0, len(leads), size):
            yield _sheet(signal, leads[first : first + size], times)
        start = times[-1][1]
        if end - start < shortest_tail:
            return


def _sheet(signal: Signal, leads: Sequence[str], times: Sequence[tuple[float, float]]) -> ReportSheet:
    cells = tuple(
        replace(signal.cell(lead, row, 0, start, end - start), timed=len(times) > 1)
        for row, ((start, end), lead) in enumerate(product(times, leads))
    )
    return ReportSheet(f"{len(leads)}x1", times[0][0], times[-1][1], cells)
