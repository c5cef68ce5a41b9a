"""Lays a printout out as it was printed: its columns begin and end where its traces do."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median, median_low
from typing import NamedTuple, Self

from gateway.ecg.leads import CHEST_LEADS, LIMB_LEADS
from gateway.ecg.record import Ecg
from gateway.formats.pdfecg.sheet import FEWEST_STANDARD_LEADS, ROW_SECONDS, Cell, ReportSheet, Signal
from gateway.formats.pdfecg.strips import NEXT_TO_NOTHING, row_times, strip_sheets

_CABRERA = ("aVL", "I", "-aVR", "II", "aVF", "III")
_RHYTHM_LENGTH = 1.5  # Times the usual lead. Under two columns, a rhythm strip is twice as long.
# In seconds.
_LONGEST_GAP = 2.0  # Within a column. The same lead on the next page is further off.
_COLUMN_OVERLAP = 0.25  # By which a column may run into the next.
_NARROWEST_COLUMN = 1.2  # Room for a label; a quarter of a page at 50 mm/s is just wider.


class Shape(NamedTuple):
    """`3x4+1`."""

    rows: int
    columns: int
    strips: int = 0

    @classmethod
    def parse(cls, name: str | None) -> Self | None:
        found = re.fullmatch(r"([1-9]\d?)x([1-9]\d?)(?:\+(\d\d?))?", name or "")
        return cls(*map(int, found.groups("0"))) if found else None

    def __str__(self) -> str:
        return f"{self.rows}x{self.columns}" + (f"+{self.strips}" if self.strips else "")


@dataclass
class _Column:
    start: float
    end: float
    leads: set[str]


class PrintedLayout:
    """Found from the traces' times, so it survives formats that have no place for a layout's name."""

    def __init__(self, ecg: Ecg, signal: Signal, longest_row: float) -> None:
        self._signal, self._longest_row = signal, longest_row
        self._shape = Shape.parse(ecg.provenance.layout)
        self._order = _printed_order(signal.leads)
        self._strips = _rhythm_strips(ecg, signal)
        self._columns = _columns(signal, [lead for lead in signal.leads if lead not in self._strips])
        self.is_printout = self._shape is not None or len(self._columns) > 1
        rows = self._shape.rows if self._shape else max(len(column.leads) for column in self._columns)
        if len(self._columns) > 1:
            self._complete_columns(rows)

    def has_columns(self, count: int) -> bool:
        """Whether it has so many columns, each of its own time."""
        return count > 1 and len(self._columns) == count

    def sheets(self, strip_count: int | None = None) -> Iterator[ReportSheet]:
        """With its own rhythm strips, unless `strip_count` asks for more or fewer."""
        signal, strips = self._signal, self._strips
        if strip_count is not None:
            only_strips = [lead for lead in strips if all(lead not in each.leads for each in self._columns)]
            strips = list(dict.fromkeys([*signal.rhythm_leads(signal.start, strip_count), *only_strips]))
        if len(self._columns) > 1:
            return self._in_turn(strips)
        return self._at_once(strips)

    def _complete_columns(self, rows: int) -> None:
        """Gives the usual place to the leads whose times tell none: rhythm strips and missing leads."""
        width = median(column.end - column.start for column in self._columns)
        placed = {lead for column in self._columns for lead in column.leads}
        time = self._signal.start
        for first in range(0, len(self._order), rows):
            usual = set(self._order[first : first + rows])
            own = [column for column in self._columns if column.leads & usual]
            for column in own:
                if column.leads <= usual:
                    column.leads |= usual - placed
            if own:
                time = own[0].end
                continue
            later = (column.start for column in self._columns if column.end > time + _COLUMN_OVERLAP)
            end = min([time + width, *later])
            if len(usual) == rows and end - time >= _NARROWEST_COLUMN:
                self._columns.append(_Column(time, end, usual))
                time = end
        self._columns.sort(key=lambda column: column.start)

    def _in_turn(self, strips: Sequence[str]) -> Iterator[ReportSheet]:
        """A column that finds no room in the row begins the next sheet."""
        waiting, time, longest = self._columns, self._signal.start, self._longest_row
        while waiting:
            if waiting[0].end - time > longest or waiting[0].start < time:
                yield from self._strips_alone(strips, time, waiting[0].start)
                time = waiting[0].start
            count = max(sum(column.end - time <= longest for column in waiting), 1)
            columns, waiting = waiting[:count], waiting[count:]
            end = columns[-1].end
            if not waiting and self._signal.end - time <= longest:
                end = max(end, self._signal.end)
            for start, stop in row_times(time, end, longest):
                cells = [cell for column in columns for cell in self._cells(column, start, stop)]
                yield self._sheet(cells, len(columns), strips, start, stop, simultaneous=False)
            time = end
        yield from self._strips_alone(strips, time, self._signal.end)

    def _cells(self, column: _Column, start: float, stop: float) -> Iterator[Cell]:
        first, last = max(column.start, start), min(column.end, stop)
        for row, lead in enumerate(each for each in self._order if each in column.leads):
            yield self._signal.cell(lead, row, first - start, first, last - first)

    def _at_once(self, strips: Sequence[str]) -> Iterator[ReportSheet]:
        """Columns of the same seconds; fewer of them where they are too long to stand side by side."""
        assert self._shape is not None
        signal, shape, longest = self._signal, self._shape, self._longest_row
        seconds = self._columns[0].end - signal.start
        columns = min(shape.columns, math.ceil(len(self._order) / shape.rows), int(longest // seconds))
        if columns <= 1:
            end = self._columns[0].end if seconds <= longest < signal.end - signal.start else signal.end
            yield from strip_sheets(signal, self._order, signal.start, end, longest)
            yield from self._strips_alone(strips, end, signal.end)
            return
        rows = max(shape.rows, math.ceil(min(len(self._order), shape.rows * shape.columns) / columns))
        pitch = max(seconds, ROW_SECONDS / columns)
        cells = []
        for index, lead in enumerate(self._order):
            block, place = divmod(index, rows * columns)
            row, left = block * rows + place % rows, place // rows * pitch
            cells.append(signal.cell(lead, row, left, signal.start, pitch))
        start, end = next(row_times(signal.start, signal.end, longest))
        yield self._sheet(cells, columns, strips, start, end, simultaneous=True)
        yield from self._strips_alone(strips, end, signal.end)

    def _sheet(
        self, cells: Sequence[Cell], columns: int, strips: Sequence[str], start: float, end: float,
        simultaneous: bool,
    ) -> ReportSheet:  # fmt: skip
        rows = max(cell.row for cell in cells) + 1
        below = (self._signal.cell(lead, row, 0, start, end - start) for row, lead in enumerate(strips, rows))
        name = str(Shape(rows, columns, len(strips)))
        return ReportSheet(name, start, end, (*cells, *below), simultaneous if columns > 1 else None)

    def _strips_alone(self, strips: Sequence[str], start: float, end: float) -> Iterator[ReportSheet]:
        if end - start >= NEXT_TO_NOTHING:
            yield from strip_sheets(self._signal, strips, start, end, self._longest_row)


def _printed_order(leads: Sequence[str]) -> list[str]:
    """Down the columns. V4R takes the place of a V4 that is not there, and a missing lead keeps its own."""
    limb = _CABRERA if "-aVR" in leads and "aVR" not in leads else LIMB_LEADS
    chest = (f"{lead}R" if lead not in leads and f"{lead}R" in leads else lead for lead in CHEST_LEADS)
    twelve = [*limb, *chest]
    present = [lead for lead in twelve if lead in leads]
    further = [lead for lead in leads if lead not in twelve]
    # V7 to V9 are often recorded in place of V4 to V6.
    keeps_gaps = len(present) >= FEWEST_STANDARD_LEADS and len(leads) != len(twelve)
    return (twelve if keeps_gaps else present) + further


def _rhythm_strips(ecg: Ecg, signal: Signal) -> list[str]:
    """The leads that outlast a column, from the top of the page down."""
    seconds = {
        lead: sum(end - start for start, end in signal.spans(lead, _LONGEST_GAP)) for lead in signal.leads
    }
    usual = median_low(seconds.values())
    last_trace = {trace.lead: index for index, trace in enumerate(ecg.traces)}
    long = (lead for lead in signal.leads if seconds[lead] > _RHYTHM_LENGTH * usual)
    return sorted(long, key=last_trace.__getitem__)


def _columns(signal: Signal, leads: Sequence[str]) -> list[_Column]:
    """The leads that share a stretch of time."""
    columns: list[_Column] = []
    spans = sorted((*span, lead) for lead in leads for span in signal.spans(lead, _LONGEST_GAP))
    for start, end, lead in spans:
        last = columns[-1] if columns else None
        if last and (start < last.end - _COLUMN_OVERLAP or lead in last.leads):
            last.end = max(last.end, end)
            last.leads.add(lead)
        else:
            columns.append(_Column(start, max(end, start + _NARROWEST_COLUMN), {lead}))
    return columns
