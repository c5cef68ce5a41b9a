"""Checks that the traces can be seen, that nothing lies on them, and that nothing else looks like one."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pikepdf import Name

from gateway.ecg.trace import Floats
from gateway.formats.pdfecg.layers import POINTS_PER_MM
from gateway.formats.pdfecg.verify.objects import entry, members, number
from gateway.formats.pdfecg.verify.paint import (
    LEAST_CONTRAST,
    WHITE,
    BoundingBox,
    Kind,
    Paint,
    PaintedPage,
    contrast,
)
from gateway.formats.pdfecg.verify.shapes import is_rule, oblique_count, pulse_height, segments
from gateway.formats.pdfecg.verify.traces import PrintedTrace

_WIDEST_PEN = 2.5  # Points.
_THINNEST_PEN = 0.05
"""Points. A thinner trace hardly shows; chosen by judgement."""
_WIDEST_RULE = 1.25
"""Points. A wider line could hide a trace; our own grid's heavy lines have 0.5."""
_CLOSEST_RULES = 0.7 * POINTS_PER_MM
AT_THE_END = 1.5  # Points from a trace's end, where ticks and pulses meet it.
_LARGEST_LABEL = 20.0
"""Points of height. Larger text among the traces is no label; chosen by judgement."""
_LARGEST_PICTURE = 0.03  # Of the page: a logo or a barcode.
# Far more than ticks, pacemaker marks and frames need, and fewer than a second of signal does.
_WAVE_POINTS, _WAVE_WIDTH = 30, 10 * POINTS_PER_MM
_SLANTS_AMONG_TRACES, _SLANTS_ON_A_PAGE, _MARKS_AMONG_TRACES = 8, 100, 150
"""Counts. More could draw a false wave; chosen by judgement."""
_HARMLESS_ANNOTATIONS = (Name.Link, Name.Popup)


def plot_area(traces: Sequence[PrintedTrace]) -> BoundingBox | None:
    return BoundingBox.around(np.concatenate([trace.points for trace in traces])) if traces else None


def hidden_traces(page: PaintedPage, traces: Sequence[PrintedTrace]) -> Iterator[str]:
    for trace in traces:
        for paint in trace.paints:
            if paint.veiled:
                yield f"{trace.title} is masked, blended or clipped to a shape."
            if not paint.clip.grown(0.01).holds(trace.box):
                yield f"{trace.title} is clipped or leaves the page."
            if contrast(paint.colour, WHITE) < LEAST_CONTRAST or 0 < paint.width < _THINNEST_PEN:
                yield f"{trace.title} is too pale, thin or transparent to see."
            if paint.width > _WIDEST_PEN:
                yield f"{trace.title} is drawn so thick that it hides its own shape."
    if area := plot_area(traces):
        yield from _Overlay(page, traces, area).faults()


def stray_traces(page: PaintedPage, traces: Sequence[PrintedTrace]) -> Iterator[str]:
    area = plot_area(traces)
    slants = slants_among = marks_among = 0
    waves = False
    for paint in other_paints(page, traces):
        among = area is not None and paint.box.meets(area)
        if paint.kind is Kind.PICTURE:
            shown = paint.box.shared_with(page.box)
            if among or shown.width * shown.height > _LARGEST_PICTURE * page.box.width * page.box.height:
                yield f"Page {page.number} has a picture whose content cannot be checked."
        elif paint.kind is not Kind.TEXT:
            paths = [path for path in paint.paths if pulse_height(path) is None]
            waves |= any(len(path) >= _WAVE_POINTS and np.ptp(path[:, 0]) > _WAVE_WIDTH for path in paths)
            slanted = (
                oblique_count(paths) if paint.kind is Kind.STROKE or paint.box.width > _WAVE_WIDTH else 0
            )
            slants += slanted if paint.kind is Kind.STROKE else 0
            if area and among:
                inside = [path for path in paths if BoundingBox.around(path).meets(area)] if slanted else []
                slants_among += oblique_count(
                    [path for path in inside if not BoundingBox.around(path).holds(area)]
                )
                marks_among += _dark_marks(paint, paths, area, traces[0])
    if (
        waves
        or slants > _SLANTS_ON_A_PAGE
        or slants_among > _SLANTS_AMONG_TRACES
        or marks_among > _MARKS_AMONG_TRACES
    ):
        yield f"Page {page.number} has a trace outside the trace layers."


def annotations(source: Any, page: PaintedPage, traces: Sequence[PrintedTrace]) -> Iterator[str]:
    """A signature's own box may stand clear of traces and text; any other annotation could say anything."""
    taken = [paint.box for paint in page.paints if paint.lettering] + list(filter(None, [plot_area(traces)]))
    for note in members(entry(source, "/Annots")):
        kind = entry(note, "/Subtype")
        box = BoundingBox.around(
            np.reshape([number(each, 0) for each in members(entry(note, "/Rect"))] or [0] * 4, (2, 2))
        )
        if kind in _HARMLESS_ANNOTATIONS and entry(note, "/AP") is None and not _has_wide_border(note):
            continue
        is_signature = kind == Name.Widget and Name.Sig in (entry(note, "/FT"), entry(note, "/Parent", "/FT"))
        if not is_signature and kind != Name.FileAttachment:
            yield f"Page {page.number} has an annotation or form field on top of it."
        elif box.width * box.height > 0 and any(map(box.meets, taken)):
            yield f"An annotation covers part of page {page.number}."


def _has_wide_border(note: Any) -> bool:
    widths = [*members(entry(note, "/Border"))[2:3], entry(note, "/BS", "/W")]
    return any(number(width, 0) > _WIDEST_RULE for width in widths)


def other_paints(page: PaintedPage, traces: Sequence[PrintedTrace]) -> Iterator[Paint]:
    own = {paint for trace in traces for paint in trace.paints}
    return (paint for paint in page.paints if paint not in own)


def looks_like(paint: Paint, trace: PrintedTrace) -> bool:
    return paint.veiled or contrast(paint.colour, trace.paints[0].colour) < LEAST_CONTRAST


def _is_dot(box: BoundingBox) -> bool:
    return max(box.width, box.height) <= _WIDEST_RULE


def _dark_marks(paint: Paint, paths: list[Floats], area: BoundingBox, trace: PrintedTrace) -> int:
    if not looks_like(paint, trace):
        return 0
    boxes = segments(paths) if paint.kind is Kind.STROKE else map(BoundingBox.around, paths)
    return sum(box.meets(area) and not is_rule(box, area) and not _is_dot(box) for box in boxes)


class _Overlay:
    """Finds paint that adds to a trace or hides it, from above or as a ground of its own colour."""

    def __init__(self, page: PaintedPage, traces: Sequence[PrintedTrace], area: BoundingBox) -> None:
        self._page, self._traces, self._area = page, traces, area
        self._ends = np.array([x for trace in traces for x in (trace.box.left, trace.box.right)])
        self._grid_x: set[float] = set()
        self._grid_y: set[float] = set()

    def faults(self) -> Iterator[str]:
        for paint in other_paints(self._page, self._traces):
            if not paint.box.meets(self._area) or _is_label(paint):
                continue
            at_risk = [t for t in self._traces if paint.order > t.paints[0].order or looks_like(paint, t)]
            for box in self._marks(paint) if at_risk else ():
                for trace in (trace for trace in at_risk if trace.touches(box)):
                    yield f"{trace.title} has other paint on it."
        for places in (self._grid_x, self._grid_y):
            if (np.diff(sorted(places)) < _CLOSEST_RULES).sum() > 2:
                yield f"Lines or dots too close for a grid lie on the traces of page {self._page.number}."

    def _marks(self, paint: Paint) -> Iterator[BoundingBox]:
        """The paint's pieces, without those that belong to ECG paper."""
        stroked = paint.kind is Kind.STROKE
        ruling = paint.width <= _WIDEST_RULE and (paint.veiled or contrast(paint.colour, WHITE) > 0.05)
        for box in segments(paint.paths) if stroked else map(BoundingBox.around, paint.paths):
            if not box.grown(paint.width / 2).meets(self._area):
                continue
            if ruling and (
                _is_dot(box) or (min(box.width, box.height) <= _WIDEST_RULE and is_rule(box, self._area))
            ):
                self._grid_x |= {round(box.left, 1)} if box.width <= _WIDEST_RULE else set()
                self._grid_y |= {round(box.bottom, 1)} if box.height <= _WIDEST_RULE else set()
            elif not (stroked and ruling and self._is_tick(box)):
                yield box.grown(paint.width / 2)

    def _is_tick(self, box: BoundingBox) -> bool:
        return box.width < 0.01 and bool(np.abs(self._ends - box.left).min() < AT_THE_END)


def _is_label(paint: Paint) -> bool:
    """Tall beats run through the lead labels of any report."""
    lettering = paint.lettering
    if lettering is None or paint.veiled or contrast(paint.colour, WHITE) < LEAST_CONTRAST:
        return False
    blocks = any("\u2500" <= char <= "\u27bf" or char == "\ufffd" for char in lettering.text)
    return paint.box.height <= _LARGEST_LABEL and paint.width <= _WIDEST_RULE and not blocks
