"""Checks what tells a reader how to take the traces: lead labels, printed scale, pulses and grid."""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from gateway.ecg.leads import canonical_lead
from gateway.ecg.trace import Floats
from gateway.formats.pdfecg.layers import POINTS_PER_MM, LayoutScale
from gateway.formats.pdfecg.verify.ink import other_paints, plot_area
from gateway.formats.pdfecg.verify.paint import BoundingBox, Kind, PaintedPage, PaintedText
from gateway.formats.pdfecg.verify.shapes import STRAIGHT, is_rule, pulse_height, segments
from gateway.formats.pdfecg.verify.traces import PrintedTrace
from gateway.formats.pdfecg.verify.words import PageText

# Writers put labels above, beside or below their traces, but all labels of a page alike.
_LABEL_HEIGHTS = [mm * POINTS_PER_MM for mm in sorted(range(-16, 21), key=lambda mm: abs(mm - 5))]
_SAME_ROW = 4.5 * POINTS_PER_MM
_SAME_COLUMN = 5 * POINTS_PER_MM
_PULSE_REACH = 25 * POINTS_PER_MM
_PRINTED_SCALE = re.compile(r"(\d{1,6}(?:[.,]\d{1,6})?)\s?mm\s?/\s?(s|mV)", re.IGNORECASE)
_FREE_TEXT = {
    "name",
    "last name",
    "first name",
    "id",
    "institution",
    "device",
    "accession",
    "referred by",
    "confirmed by",
}
_GRID_PITCHES = (1, 5, 10)
"""Millimetres between the lines of ECG paper."""
_FEWEST_GRID_LINES = 10
_SCALE_TOLERANCE = 0.01
"""Share by which a pulse or the grid may be off: 0.1 mm of a pulse, which no reader sees."""


class _Row(NamedTuple):
    """The traces of one lead that share a zero line."""

    trace: PrintedTrace
    reaches: tuple[float, float]
    """How far to the right its label may stand: up to its middle, or just past the start of a short one."""
    levels: tuple[float, float]
    """Where its label may be anchored: the signal's median, or the zero line."""


def lead_labels(text: PageText, traces: Sequence[PrintedTrace]) -> list[tuple[PaintedText, str]]:
    area = plot_area(traces)
    near = (phrase for phrase in text.loose if area and area.bottom - 50 < phrase.y < area.top + 60)
    return [(phrase, lead) for phrase in near if (lead := canonical_lead(phrase.text))]


def label_faults(labels: Sequence[tuple[PaintedText, str]], traces: Sequence[PrintedTrace]) -> list[str]:
    rows, attempts = _rows(traces), []
    for anchor, height in product((0, 1), _LABEL_HEIGHTS):
        attempts.append(
            [fault for row in rows if (fault := _label_fault(row, row.levels[anchor] + height, labels))]
        )
        if not attempts[-1]:
            break
    return min(attempts, key=len)


def scale_faults(
    page: PaintedPage, text: PageText, traces: Sequence[PrintedTrace], scale: LayoutScale
) -> Iterator[str]:
    printed = [phrase.text for phrase in text.loose] + [
        value for label, value in text.fields if label not in _FREE_TEXT
    ]
    for amount, unit in _PRINTED_SCALE.findall("\n".join(printed)):
        true = scale.speed if unit.lower() == "s" else scale.gain
        if float(amount.replace(",", ".")) != true:
            yield f"Page {page.number} says {amount} mm/{unit}, but the traces are drawn at {true:g}."
    if area := plot_area(traces):
        strokes = [paint for paint in other_paints(page, traces) if paint.kind is Kind.STROKE]
        paths = [path for paint in strokes for path in paint.paths]
        yield from _pulse_faults(page.number, paths, area, scale)
        yield from _grid_faults(page.number, paths, area)


def _rows(traces: Sequence[PrintedTrace]) -> list[_Row]:
    groups: dict[tuple[str, float], list[list[PrintedTrace]]] = {}
    for trace in sorted(traces, key=lambda trace: trace.box.left):
        if trace.data is not None:
            own = groups.setdefault((trace.data.lead, trace.name.offset), [])
            if group := next((each for each in own if each[-1].box.right < trace.box.left + 1), None):
                group.append(trace)
            else:
                own.append([trace])
    rows = []
    for group in (group for own in groups.values() for group in own):
        level = float(np.median(np.concatenate([trace.points[:, 1] for trace in group])))
        left, right = group[0].box.left, group[-1].box.right
        rows.append(_Row(group[0], ((left + right) / 2, left + _SAME_COLUMN), (level, group[0].name.offset)))
    return rows


def _label_fault(row: _Row, height: float, labels: Sequence[tuple[PaintedText, str]]) -> str | None:
    assert row.trace.data is not None
    beside = [(each, lead) for each, lead in labels if abs(each.y - height) <= _SAME_ROW]
    found = [_last_label([pair for pair in beside if pair[0].x <= reach], height) for reach in row.reaches]
    if canonical_lead(row.trace.data.lead) in found:
        return None
    label = found[0] or found[1]
    return f"{row.trace.title} is labelled {label}." if label else f"{row.trace.title} has no label."


def _last_label(labels: Sequence[tuple[PaintedText, str]], height: float) -> str | None:
    """The lead that the rightmost of a row's labels names."""
    rightmost = max((each.x for each, _ in labels), default=0.0)
    column = [(each, lead) for each, lead in labels if each.x > rightmost - _SAME_COLUMN]
    return min(column, key=lambda pair: abs(pair[0].y - height))[1] if column else None


def _pulse_faults(page: int, paths: Sequence[Floats], area: BoundingBox, scale: LayoutScale) -> Iterator[str]:
    for path in paths:
        if (height := pulse_height(path)) and BoundingBox.around(path).meets(area.grown(_PULSE_REACH)):
            millivolts = height / scale.points_per_microvolt / 1000
            if abs(millivolts - 1) > _SCALE_TOLERANCE:
                yield f"A calibration pulse on page {page} is {millivolts:.2f} mV high, not 1 mV."


def _grid_faults(page: int, paths: Sequence[Floats], area: BoundingBox) -> Iterator[str]:
    rules = [box for box in segments(paths) if box.meets(area) and is_rule(box, area)]
    upright = {round(box.left, 2) for box in rules if box.width <= STRAIGHT}
    level = {round(box.bottom, 2) for box in rules if box.height <= STRAIGHT}
    for places in (upright, level):
        pitch = (
            np.median(np.diff(sorted(places))) / POINTS_PER_MM if len(places) >= _FEWEST_GRID_LINES else None
        )
        if (
            pitch
            and pitch < 1.1 * max(_GRID_PITCHES)
            and not np.isclose(pitch, _GRID_PITCHES, _SCALE_TOLERANCE).any()
        ):
            yield f"The grid on page {page} has lines {pitch:.2f} mm apart."
