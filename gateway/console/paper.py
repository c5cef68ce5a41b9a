"""A record on ECG paper, as SVG in millimetres, so that the grid is true at every zoom."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from html import escape

import numpy as np

from gateway.ecg.record import Ecg
from gateway.formats.pdfecg.layout import ROW_SECONDS, Cell, ReportSheet, lay_out
from gateway.store import snapshot
from gateway.store.files import FileStore

_SPEED = 25
_GAIN = 10.0
_LEFT = 15
_WIDTH = _LEFT + round(ROW_SECONDS * _SPEED) + 5
_MOST_SHEETS = 6
_LARGEST_SWING_MM = 80
"""Past it the gain is halved. Rows are as tall as their beats, so nothing is clipped."""
_LEAST_ABOVE_MM, _LEAST_BELOW_MM = 15, 10
_INK, _GREY, _PACED, _DOUBT = "#16202c", "#55606e", "#1559c4", "#c25400"
_GRID = (
    '<defs><pattern id="grid" width="5" height="5" patternUnits="userSpaceOnUse">'
    '<path d="M1 0v5M2 0v5M3 0v5M4 0v5M0 1h5M0 2h5M0 3h5M0 4h5" stroke="#f8dcdb" stroke-width=".1"/>'
    '<path d="M0 0v5M5 0v5M0 0h5M0 5h5" stroke="#eeaaa8" stroke-width=".18"/></pattern></defs>'
    '<rect width="100%" height="100%" fill="#fffdfc"/><rect width="100%" height="100%" fill="url(#grid)"/>'
)


def draw_record(files: FileStore, record: str, layout: str | None, doubtful: Collection[str]) -> bytes:
    return draw(snapshot.decode(files.get(record)), layout, doubtful)


def draw(ecg: Ecg, layout: str | None = None, doubtful: Collection[str] = ()) -> bytes:
    """Raises `WriteError` for a record with nothing to draw."""
    sheets = lay_out(ecg, layout)
    shown = sheets[:_MOST_SHEETS]
    swing = max(max(_reach([cell])) for sheet in shown for cell in sheet.cells)
    gain = _GAIN / 2 ** max(0, math.ceil(math.log2(max(swing, 1) * _GAIN / _LARGEST_SWING_MM)))
    paced = ecg.pacing_times
    parts: list[str] = []
    top = 5
    for sheet in shown:
        for row in range(sheet.rows):
            cells = [cell for cell in sheet.cells if cell.row == row]
            above, below = _reach(cells)
            zero = top + _whole_boxes(max(above * gain, _LEAST_ABOVE_MM))
            parts += _row(cells, zero, gain, paced, doubtful)
            top = zero + _whole_boxes(max(below * gain, _LEAST_BELOW_MM))
        top += 5
        parts.append(_text(_LEFT, top - 1.2, _caption(sheet, gain), 2.8, _GREY))
    if len(sheets) > len(shown):
        top += 5
        note = f"This is only the start: the recording lasts {ecg.duration:.0f} s."
        parts.append(_text(_LEFT, top - 1.2, note, 3.2, _INK))
    size = f'width="{_WIDTH}mm" height="{top}mm" viewBox="0 0 {_WIDTH} {top}"'
    font = 'font-family="Helvetica, Arial, sans-serif" stroke-linejoin="round"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>{_GRID}{"".join(parts)}</svg>'.encode()


def _row(
    cells: Sequence[Cell], zero: int, gain: float, paced: Sequence[float], doubtful: Collection[str]
) -> Iterator[str]:
    yield _line("pulse", f"M3 {zero}h2v{-gain:g}h5v{gain:g}h2")
    for cell in cells:
        left, level = _LEFT + cell.left * _SPEED, cell.level
        label = f"{cell.lead}, from {cell.start:g} s" if cell.timed else cell.lead
        colour = _DOUBT if cell.lead in doubtful else _INK
        yield _text(left + 2.5, zero - 9, label + " ?" * (cell.lead in doubtful), 3.4, colour)
        if cell.left:
            yield _line("divider", f"M{left:g} {zero - 6}v3m0 6v3")
        for stretch in cell.stretches:
            times = stretch.start + np.arange(len(stretch.samples)) / stretch.source.trace.rate
            x, y = left + (times - cell.start) * _SPEED, zero - (stretch.samples - level) * gain / 1000
            yield _line("trace", "M" + " ".join(map("{:.2f},{:.2f}".format, x.tolist(), y.tolist())), colour)
            ticks = (left + (time - cell.start) * _SPEED for time in paced if times[0] <= time <= times[-1])
            yield from (_line("paced", f"M{tick:.2f} {zero + 3}v2.5", _PACED) for tick in ticks)


def _reach(cells: Sequence[Cell]) -> tuple[float, float]:
    """Millivolts above and below the row's line."""
    parts = [each.samples - level for cell in cells for level in [cell.level] for each in cell.stretches]
    values = np.concatenate([[0.0], *parts]) / 1000
    return float(values.max()), float(-values.min())


def _whole_boxes(millimetres: float) -> int:
    return 5 * math.ceil(millimetres / 5)


def _caption(sheet: ReportSheet, gain: float) -> str:
    columns = {True: ["columns simultaneous"], False: ["columns in sequence"], None: []}[sheet.simultaneous]
    scale = f"{gain:g} mm/mV" + ("" if gain == _GAIN else " (REDUCED GAIN)")
    return "  ·  ".join([f"{_SPEED} mm/s", scale, f"from {sheet.start:g} s", *columns])


def _line(kind: str, path: str, colour: str = _INK) -> str:
    return f'<path class="{kind}" d="{path}" fill="none" stroke="{colour}" stroke-width=".26"/>'


def _text(x: float, y: float, text: str, size: float, colour: str) -> str:
    plain = escape(re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text))
    return f'<text x="{x:g}" y="{y:g}" font-size="{size}" font-weight="600" fill="{colour}">{plain}</text>'
