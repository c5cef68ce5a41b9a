"""The ECG paper of a page: grid, pulses, labels and traces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gateway.ecg.options import Paper
from gateway.ecg.trace import Floats
from gateway.formats.pdfecg.canvas import FOOTER, GREY, PAPERS, PRINTED_WIDTH, Canvas
from gateway.formats.pdfecg.layers import POINTS_PER_MM, LayoutScale
from gateway.formats.pdfecg.sheet import Cell, ReportSheet, Stretch
from gateway.formats.pdfecg.spacing import SPEED, WIDEST_PITCH, SpacedSheet, drift
from gateway.formats.pdfecg.strips import NEXT_TO_NOTHING

TRACE_WIDTH = 0.6  # Points.
_HIGHEST_GRID = 46.0
_LEAST_MARGIN = 4.5  # What office printers need at the paper's edge.
_OVERHANG = 0.5  # By which a trace may pass the grid's end before the grid is widened.
_PULSE_ROOM = 10.0
_FINE_LINES = (0.25, (0.98, 0.80, 0.79))
_HEAVY_LINES = (0.5, (0.94, 0.56, 0.55))
_X_DECIMALS = 3
_PRECISION_UV = 0.004
_LABEL_INDENTS = np.arange(1.5, 10)
_LABEL_HEIGHT, _LETTER_WIDTH, _LABEL_GAP = 2.4, 2.1, 3.0


@dataclass(frozen=True, eq=False)
class PlottedTrace:
    stretch: Stretch
    offset: float
    """The height of the zero line, in points."""
    left: float
    scale: LayoutScale

    def path(self) -> bytes:
        """Its operators, without the one that paints."""
        samples, scale = self.stretch.samples, self.scale
        x = self.left + np.arange(len(samples)) * (scale.points_per_second / self.stretch.source.trace.rate)
        y = self.offset + samples * scale.points_per_microvolt
        y_decimals = math.ceil(-math.log10(2 * _PRECISION_UV * scale.points_per_microvolt))
        operator = np.full((len(x), 1), ord("l"), np.uint8)
        operator[0] = ord("m")
        ends = np.full_like(operator, ord("\n"))
        table = np.hstack([_numbers(x, _X_DECIMALS), _numbers(y, y_decimals), operator, ends])
        return bytes(table[table != 0])


class GridArea(NamedTuple):
    """In millimetres, and a whole number of heavy boxes."""

    top: float
    height: int

    @classmethod
    def below(cls, header: float, paper: Paper) -> Self:
        bottom = _HIGHEST_GRID + (PAPERS[paper][1] - _HIGHEST_GRID - FOOTER) // 5 * 5
        height = int((bottom - max(header, _HIGHEST_GRID)) // 5 * 5)
        return cls(bottom - height, height)

    @property
    def bottom(self) -> float:
        return self.top + self.height


def longest_row(paper: Paper) -> float:
    """The seconds that fit across the paper."""
    return ((PAPERS[paper][0] - 2 * _LEAST_MARGIN) // 5 * 5 - _PULSE_ROOM) / SPEED


def plot(canvas: Canvas, spaced: SpacedSheet, scale: LayoutScale, grid: GridArea) -> list[PlottedTrace]:
    """Draws all but the traces, which need streams of their own."""
    sheet, edge = spaced.sheet, _left_edge(canvas, spaced.sheet)
    _grid(canvas, grid, edge)
    baselines = [grid.top + y for y in spaced.baselines]
    pitch = min((lower - upper for upper, lower in pairwise(baselines)), default=WIDEST_PITCH)
    for y in baselines:
        corners = ((0.5, 0), (2.5, 0), (2.5, 1), (7.5, 1), (7.5, 0), (9.5, 0))
        canvas.stroke([[(edge + x, y - mv * scale.gain) for x, mv in corners]], TRACE_WIDTH)
    rise = min(0.33 * pitch, 8)
    columns = {cell.left: [each for each in sheet.cells if each.left == cell.left] for cell in sheet.cells}
    indents = {left: _label_indent(cells, baselines, rise, scale.gain) for left, cells in columns.items()}
    traces = []
    for cell in sheet.cells:
        x, y = edge + _PULSE_ROOM + cell.left * SPEED, baselines[cell.row]
        _label(canvas, cell, x + indents[cell.left], y - rise)
        if cell.left > NEXT_TO_NOTHING and cell.stretches and cell.stretches[0].start - cell.start < 0.01:
            canvas.stroke([[(x, y - 4), (x, y - 1.5)], [(x, y + 1.5), (x, y + 4)]], TRACE_WIDTH)
        offset = round(canvas.height_of(y + drift(cell, scale.gain)), 2)
        for stretch in cell.stretches:
            left = (x + (stretch.start - cell.start) * SPEED) * POINTS_PER_MM
            traces.append(PlottedTrace(stretch, offset, left, scale))
    return traces


def mark_pacing(canvas: Canvas, sheet: ReportSheet, times: Sequence[float], grid: GridArea) -> None:
    """Triangles under the paper, where it has one time axis."""
    is_wrapped = sheet.end - sheet.start > sheet.width + 0.01
    if sheet.simultaneous or is_wrapped:
        return
    y = grid.bottom + 0.3
    for time in sorted({round(time, 3) for time in times if sheet.start <= time < sheet.end}):
        x = _left_edge(canvas, sheet) + _PULSE_ROOM + (time - sheet.start) * SPEED
        canvas.fill([(x, y), (x + 0.7, y + 1.4), (x - 0.7, y + 1.4)])


def _left_edge(canvas: Canvas, sheet: ReportSheet) -> float:
    """Rows of more than 10 s widen the grid into both margins."""
    needed = 5 * math.ceil((_PULSE_ROOM + sheet.width * SPEED - _OVERHANG) / 5)
    return (canvas.width - max(needed, PRINTED_WIDTH)) / 2


def _grid(canvas: Canvas, grid: GridArea, left: float) -> None:
    top, right = grid.top, canvas.width - left
    for heavy, style in ((False, _FINE_LINES), (True, _HEAVY_LINES)):
        across = [top + mm for mm in range(grid.height + 1) if (mm % 5 == 0) == heavy]
        down = [left + mm for mm in range(round(right - left) + 1) if (mm % 5 == 0) == heavy]
        canvas.stroke(
            [[(left, y), (right, y)] for y in across] + [[(x, top), (x, grid.bottom)] for x in down], *style
        )


def _label(canvas: Canvas, cell: Cell, x: float, y: float) -> None:
    if not cell.stretches:
        canvas.text(x, y, f"{cell.lead}: no signal", 8, colour=GREY, room=50)
        return
    width = canvas.text(x, y, cell.lead, 9, bold=True, room=100)
    if cell.timed:
        canvas.text(x + width + 4.5, y, f"from {round(cell.start, 2) + 0.0:g} s", 7, colour=GREY)


def _label_indent(cells: Sequence[Cell], baselines: Sequence[float], rise: float, gain: float) -> float:
    """How far into a column its labels stand, so that the fewest of them lie under a beat."""
    cells = [cell for cell in cells if cell.stretches]
    indents, pieces = _LABEL_INDENTS, [np.empty((3, 0))]
    for cell in cells:
        first, last = cell.stretches[0], cell.stretches[-1]
        middle = ((first.start + last.start + last.seconds) / 2 - cell.start) * SPEED
        # A label must stay with its trace, and clear of the next column's.
        furthest = min(middle - 1, cell.width * SPEED - _LETTER_WIDTH * len(cell.lead) - _LABEL_GAP)
        indents = indents[indents <= max(furthest, indents[0])]
        rate = first.source.trace.rate
        y = baselines[cell.row] + drift(cell, gain) - first.samples[: round(0.7 * rate) + 2] * gain / 1000
        x = (first.start - cell.start + np.arange(len(y) - 1) / rate) * SPEED
        pieces.append(np.stack([x, np.minimum(y[:-1], y[1:]), np.maximum(y[:-1], y[1:])]))
    x, top, bottom = np.hstack(pieces)
    crossed = np.zeros(len(indents))
    for cell in cells:
        foot = baselines[cell.row] - rise
        from_label = x[(top < foot) & (bottom > foot - _LABEL_HEIGHT)] - indents[:, None]
        crossed += ((from_label > -0.4) & (from_label < _LETTER_WIDTH * len(cell.lead))).any(axis=1)
    return float(indents[crossed.argmin()])


def _numbers(values: Floats, decimals: int) -> NDArray[np.uint8]:
    """Numbers from 0 to 999 as rows of ASCII with a space after each, and NUL for needless zeros.

    Formatting them one by one would take longer than all the rest of a report.
    """
    whole = np.rint(values * 10**decimals).astype(np.uint32)
    table = np.full((len(values), decimals + 5), ord(" "), np.uint8)
    table[:, 3] = ord(".")
    for column in (*range(decimals + 3, 3, -1), 2, 1, 0):
        rest = whole // 10
        digit = whole - rest * 10 + ord("0")
        table[:, column] = digit if column >= 2 else np.where(whole, digit, 0)
        whole = rest
    needless = np.full(len(values), True)
    for column in range(decimals + 3, 4, -1):
        needless &= table[:, column] == ord("0")
        table[needless, column] = 0
    return table
