"""Decides which stretch of which lead stands where. It knows rows and seconds, not paper."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gateway.ecg.errors import WriteError
from gateway.ecg.leads import STANDARD_LEADS
from gateway.ecg.record import Ecg
from gateway.formats.pdfecg.printed_layout import PrintedLayout, Shape
from gateway.formats.pdfecg.sheet import FEWEST_STANDARD_LEADS, ROW_SECONDS, Cell, ReportSheet, Signal
from gateway.formats.pdfecg.strips import MOST_STRIPS, strip_sheets

__all__ = ["MOST_SHEETS", "ROW_SECONDS", "Cell", "ReportSheet", "lay_out"]

MOST_SHEETS = 30
_ENOUGH_POINTS = 600_000  # No further sheet is begun.
_MOST_POINTS = 1_500_000  # More would be past the limits of `verify`.
# Of two that show as much, the earlier is taken.
_LAYOUTS = {
    str(shape): shape
    for shape in (Shape(3, 4), Shape(3, 4, 1), Shape(3, 4, 3), Shape(6, 2), Shape(6, 2, 1), Shape(12, 1))
}
_MOST_ROWS = {4: 9, 2: 9, 1: MOST_STRIPS}  # By columns; further leads go on a sheet of their own.
_NEARLY_ALL, _HARDLY_ANY = 0.9, 0.1
# In seconds.
_LONGEST_ROW = 10.2
_SHORTEST_TAIL = 1.5  # Less at the end of a digital recording gets no sheet of its own.
_LATE_START = 0.2
_SLIVER = 0.25  # Alone at the end of a cell, it would pass for the start of the next lead.
_LABEL_ROOM = {False: 0.5, True: 1.4}  # By whether the label gives a time.


def lay_out(ecg: Ecg, layout: str | None, longest_row: float = _LONGEST_ROW) -> list[ReportSheet]:
    """The sheets of a report. Those of a very long recording show its beginning.

    A row has 10 s, or up to `longest_row` where that keeps a printout's row whole.
    """
    if layout is not None and layout not in _LAYOUTS:
        raise WriteError(f"unknown report layout {layout!r}; the layouts are {', '.join(_LAYOUTS)}")
    signal = Signal(ecg)
    if not signal.leads:
        raise WriteError("the ECG has no two samples in a row to print")
    sheets: list[ReportSheet] = []
    points = 0
    for laid in _sheets(ecg, signal, _LAYOUTS[layout] if layout else None, longest_row):
        sheet = replace(laid, cells=tuple(map(_from_first_sample, laid.cells)))
        sheets += [sheet] if sheet.stretches else []
        points += sum(stretch.stop - stretch.first for stretch in sheet.stretches)
        if len(sheets) >= MOST_SHEETS or points >= _ENOUGH_POINTS:
            break
    if points > _MOST_POINTS:
        raise WriteError("the ECG has too many samples a second to print; lower its rate")
    if not sheets:
        raise WriteError("the ECG has too few samples a second to print")
    return sheets


def _sheets(ecg: Ecg, signal: Signal, asked: Shape | None, longest_row: float) -> Iterator[ReportSheet]:
    printed = PrintedLayout(ecg, signal, longest_row)
    if printed.is_printout and asked is None:
        return printed.sheets()
    if asked and printed.has_columns(asked.columns):
        return printed.sheets(asked.strips)
    if shape := asked or _best_shape(signal):
        seconds = signal.end - signal.start
        row = seconds if printed.is_printout and ROW_SECONDS < seconds <= longest_row else ROW_SECONDS
        return _standard_sheets(signal, shape, row)
    return strip_sheets(signal, signal.leads, signal.start, signal.end, longest_row, _SHORTEST_TAIL)


def _from_first_sample(cell: Cell) -> Cell:
    """A label stands at its cell's left edge, which must not be beside another lead's trace."""
    delay = cell.stretches[0].start - cell.start if cell.stretches else 0
    if delay > max(cell.width - _SLIVER, _LATE_START):
        return replace(cell, stretches=())
    delay = min(delay, cell.width - _LABEL_ROOM[cell.timed])
    if delay < _LATE_START:
        return cell
    return replace(cell, left=cell.left + delay, start=cell.start + delay, width=cell.width - delay)


def _best_shape(signal: Signal) -> Shape | None:
    if sum(lead in signal.leads for lead in STANDARD_LEADS) < FEWEST_STANDARD_LEADS:
        return None
    lengths = [signal.cell(lead, 0, 0, signal.start, ROW_SECONDS).seconds for lead in signal.leads]
    if np.median(lengths) >= _NEARLY_ALL * ROW_SECONDS:
        return _LAYOUTS["3x4+1"]
    # A short recording: the layout that leaves none of it out.
    shown = {
        shape: _seconds_shown(_standard_sheet(signal, shape, signal.start, ROW_SECONDS))
        for shape in _LAYOUTS.values()
    }
    return next(shape for shape in shown if shown[shape] >= 0.98 * max(shown.values()))


def _seconds_shown(sheet: ReportSheet) -> float:
    return sum(
        max(cell.seconds for cell in sheet.cells if cell.lead == lead)
        for lead in {c.lead for c in sheet.cells}
    )


def _standard_sheets(signal: Signal, shape: Shape, row_seconds: float) -> Iterator[ReportSheet]:
    start = signal.start
    while True:
        sheet = _standard_sheet(signal, shape, start, row_seconds)
        further = [lead for lead in signal.leads if all(cell.lead != lead for cell in sheet.cells)]
        if sheet.rows + len(further) <= _MOST_ROWS[shape.columns]:
            below = enumerate(further, sheet.rows)
            cells = (signal.cell(lead, row, 0, start, row_seconds) for row, lead in below)
            yield replace(sheet, cells=(*sheet.cells, *cells))
        else:
            yield sheet
            yield from strip_sheets(signal, further, start, sheet.end, row_seconds + _LATE_START)
        resumes = signal.next_time(sheet.end, signal.leads)
        if resumes is None or signal.end - sheet.end < _SHORTEST_TAIL:
            return
        start = sheet.end + (resumes - sheet.end) // ROW_SECONDS * ROW_SECONDS


def _standard_sheet(signal: Signal, shape: Shape, start: float, row_seconds: float) -> ReportSheet:
    rows, columns, strips = shape
    seconds = row_seconds / columns
    inverted = "-aVR" in signal.leads and "aVR" not in signal.leads
    leads = ["-aVR" if lead == "aVR" and inverted else lead for lead in STANDARD_LEADS]
    places = [(lead, index % rows, index // rows * seconds) for index, lead in enumerate(leads)]
    in_turn = [signal.cell(lead, row, left, start + left, seconds) for lead, row, left in places]
    at_once = [signal.cell(lead, row, left, start, seconds) for lead, row, left in places]
    simultaneous = sum(cell.seconds for cell in in_turn) < _NEARLY_ALL * sum(cell.seconds for cell in at_once)
    cells = at_once if simultaneous else in_turn
    if columns > 1:
        cells = [_or_from_elsewhere(signal, cell, start, columns) for cell in cells]
    for row, lead in enumerate(signal.rhythm_leads(start, strips), rows):
        cells.append(signal.cell(lead, row, 0, start, row_seconds))
    return ReportSheet(
        str(shape), start, start + row_seconds, tuple(cells), simultaneous if columns > 1 else None
    )


def _or_from_elsewhere(signal: Signal, cell: Cell, start: float, columns: int) -> Cell:
    """A lead that was recorded at another time than its column's is shown from that time."""
    if cell.seconds >= _HARDLY_ANY * cell.width:
        return cell
    times = (start + cell.width * number for number in range(columns))
    others = (signal.cell(cell.lead, cell.row, cell.left, time, cell.width) for time in times)
    best = max(others, key=lambda other: round(other.seconds, 2))
    return replace(best, timed=True) if best.seconds > cell.seconds and best.start != cell.start else cell
