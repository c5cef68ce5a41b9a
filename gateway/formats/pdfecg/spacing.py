"""Spaces the rows of a sheet so that no trace crosses another, on more pages if need be. In millimetres."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gateway.ecg.errors import WriteError
from gateway.ecg.leads import FROM_I_AND_II
from gateway.formats.pdfecg.layers import LayoutScale
from gateway.formats.pdfecg.layout import MOST_SHEETS
from gateway.formats.pdfecg.printed_layout import Shape
from gateway.formats.pdfecg.sheet import Cell, ReportSheet

SPEED = 25.0
WIDEST_PITCH = 45
_GAINS = (10.0, 5.0, 2.5, 1.0, 0.5, 0.1)
_TIGHTEST_PITCH = 11  # Keeps the calibration pulses apart.
_PITCH_ON_HEAVY_LINES = 20  # Rows this far apart lie on the grid's heavy lines.
_CLEARANCE, _EDGE = 1.0, 0.5  # Between two traces, and from a trace to the grid's edge.
_SLICE = 0.5  # The width in which two rows are compared.
_LEAST_ABOVE, _LEAST_BELOW = 7.0, 4.0  # For a label, and for a column's tick.
_LARGEST_DRIFT = 2.5  # A lead whose level is further from its row is moved back onto it.


class SpacedSheet(NamedTuple):
    """The traces of one page."""

    sheet: ReportSheet
    baselines: Sequence[int]
    """Of its rows, below the grid's top."""


def space_out(sheets: Sequence[ReportSheet], height: int) -> tuple[list[SpacedSheet], LayoutScale]:
    """At the standard gain, unless a single row is higher than the grid: nothing is ever clipped."""
    for gain in _GAINS:
        pages: list[SpacedSheet] = []
        for sheet in sheets:
            rows = _Rows(sheet, gain, height)
            if not all(rows.fit(range(row, row + 1)) for row in range(sheet.rows)):
                break
            parts = (SpacedSheet(sheet.part(part), rows.baselines(part)) for part in rows.split())
            pages += [each for each in parts if each.sheet.stretches]
            if sheet is sheets[-1] or len(pages) >= MOST_SHEETS:
                return pages, LayoutScale(SPEED, gain)
    raise WriteError(f"the signal is too large for the paper, even at {_GAINS[-1]} mm/mV")


def drift(cell: Cell, gain: float) -> int:
    """Whole millimetres by which the lead's level lies above its zero line, where that matters."""
    level = cell.level * gain / 1000
    return round(level) if abs(level) > _LARGEST_DRIFT else 0


class _Rows:
    def __init__(self, sheet: ReportSheet, gain: float, height: int) -> None:
        self._sheet, self._height = sheet, height
        # How far each row reaches up and down in each slice of the paper.
        up, down = np.full((2, sheet.rows, math.ceil(sheet.width * SPEED / _SLICE) + 3), -np.inf)
        for cell in sheet.cells:
            level = drift(cell, gain)
            for stretch in cell.stretches:
                times = stretch.start + np.arange(len(stretch.samples)) / stretch.source.trace.rate
                x, y = (
                    (cell.left + times - cell.start) * SPEED / _SLICE,
                    stretch.samples * gain / 1000 - level,
                )
                edges = np.arange(math.ceil(x[0]), x[-1])  # Sparse samples would skip slices.
                slices, y = np.append(x, edges).astype(np.intp), np.append(y, np.interp(edges, x, y))
                np.maximum.at(up[cell.row], slices + 1, y)
                np.maximum.at(down[cell.row], slices + 1, -y)
        self._above = np.maximum(up.max(axis=1), max(gain, _LEAST_ABOVE)) + _EDGE
        self._below = np.maximum(down.max(axis=1), _LEAST_BELOW) + _EDGE
        near = np.maximum.reduce([up[:, :-2], up[:, 1:-1], up[:, 2:]])
        self._apart = (down[:, None, 1:-1] + near).max(axis=2) + _CLEARANCE
        """The least distance from each row to each one below it."""

    def fit(self, rows: range) -> bool:
        return bool(self._place(rows, self._least_gaps(rows), 0))

    def split(self) -> list[range]:
        """The fewest pages, broken above the rhythm strips, below the limb leads or evenly if that fits."""
        count, filled = self._sheet.rows, [0]
        if self.fit(range(count)):
            return [range(count)]
        for row in range(1, count):
            if not self.fit(range(filled[-1], row + 1)):
                filled.append(row)
        shape = Shape.parse(self._sheet.layout)
        limb_rows = len({cell.row for cell in self._sheet.cells if cell.lead in FROM_I_AND_II})
        first_rows = shape.rows if shape and shape.strips else limb_rows
        natural = [0, first_rows] if 0 < first_rows < count else []
        equal = [math.ceil(count * page / len(filled)) for page in range(len(filled))]
        options = (
            [range(*ends) for ends in pairwise([*firsts, count])]
            for firsts in (natural, equal, filled)
            if len(firsts) == len(filled)
        )
        return next(parts for parts in options if all(map(self.fit, parts)))

    def baselines(self, rows: range) -> list[int]:
        """As evenly spaced as their beats allow. The rows must `fit`."""
        least = self._least_gaps(rows)
        even = min(self._height // len(rows), WIDEST_PITCH)
        pitches = (each for each in range(even, -1, -1) if each < _PITCH_ON_HEAVY_LINES or each % 5 == 0)
        return next(filter(None, (self._place(rows, least, pitch) for pitch in pitches)))

    def _least_gaps(self, rows: range) -> list[int]:
        places = [0]
        for row in rows[1:]:
            clear = (self._apart[rows.start : row, row] + places).max()
            places.append(math.ceil(max(clear, places[-1] + _TIGHTEST_PITCH)))
        return [lower - upper for upper, lower in pairwise(places)]

    def _place(self, rows: range, least: Sequence[int], pitch: int) -> list[int]:
        """Baselines at least `pitch` apart that keep every beat on the grid; or none."""
        unit = 5 if pitch >= _PITCH_ON_HEAVY_LINES else 1
        steps = np.cumsum([0, *(math.ceil(max(gap, pitch) / unit) * unit for gap in least)])
        highest = (self._above[rows.start : rows.stop] - steps).max()
        lowest = (self._height - self._below[rows.start : rows.stop] - steps).min()
        tops = [top for top in range(0, self._height, unit) if highest <= top <= lowest]
        centred = (self._height - steps[-1]) / 2 + 0.08 * pitch
        return [int(y) for y in steps + min(tops, key=lambda top: abs(top - centred))] if tops else []
