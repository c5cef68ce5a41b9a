"""Finds what was added to one of the gateway's own reports, where every word and mark has a known cause."""

import re
from collections.abc import Iterator, Sequence

from gateway.ecg.leads import STANDARD_LEADS, canonical_lead
from gateway.ecg.record import Ecg
from gateway.ecg.trace import Floats
from gateway.formats.pdfecg import wording
from gateway.formats.pdfecg.layers import POINTS_PER_MM
from gateway.formats.pdfecg.text.fitting import ELLIPSIS
from gateway.formats.pdfecg.verify.details import is_printed_as
from gateway.formats.pdfecg.verify.finding import quoted
from gateway.formats.pdfecg.verify.ink import AT_THE_END, looks_like, other_paints, plot_area
from gateway.formats.pdfecg.verify.paint import (
    LEAST_CONTRAST,
    WHITE,
    BoundingBox,
    Kind,
    Paint,
    PaintedPage,
    contrast,
)
from gateway.formats.pdfecg.verify.shapes import STRAIGHT, is_rule, oblique_count, pulse_height
from gateway.formats.pdfecg.verify.traces import PrintedTrace
from gateway.formats.pdfecg.verify.words import PageText

_NUMBER = r"-?[\d.]+(e[+-]\d+)?"
_POINTERS = "|".join(rf"{label}( {words} \d+)?|{words} \d+" for label, words in wording.POINTERS.values())
_CHECKED_ELSEWHERE = rf"(Name|Last name|First name|ID|Acquired):.*|{_NUMBER} mm/(s|mV)|{_POINTERS}"
_OF_THE_LAYOUT = (
    rf"Layout: \d+x\d+(\+\d+)?( simultaneous| sequential)?|Page \d+ of \d+|from {_NUMBER} s"
    rf"|{_NUMBER} to {_NUMBER} s of {_NUMBER} s|The signal after {_NUMBER} s is only in the attached aECG"
)
_NOT_FROM_THE_DATA = re.compile(f"{_CHECKED_ELSEWHERE}|{_OF_THE_LAYOUT}")
_LABEL = re.compile(r"(Date of birth|Age|Sex|Paced|Confirmed by|Accession|Referred by|Institution): ?")
_SHORTEST_RULE = 100 * POINTS_PER_MM
_LOWEST_GRID = 50 * POINTS_PER_MM  # Under the longest header, with room to spare.
_LARGEST_MARK = 3 * POINTS_PER_MM  # A column's tick, or a pacemaker's triangle.


def added_words(text: PageText, traces: Sequence[PrintedTrace], ecg: Ecg) -> Iterator[str]:
    leads = {trace.data.lead for trace in traces if trace.data}
    known = {*_words_of(ecg), *leads}
    for phrase in (phrase.text for phrase in text.outside_blocks(text.phrases)):
        if phrase in known or canonical_lead(phrase) in leads or _NOT_FROM_THE_DATA.fullmatch(phrase):
            continue
        label = _LABEL.match(phrase)
        value = phrase[label.end() :] if label else phrase
        if value and not any(_shows(value, each) or _shows(phrase, each) for each in known):
            yield f"Page {text.number} says {quoted(phrase)}, which does not follow from the data."


def added_marks(page: PaintedPage, traces: Sequence[PrintedTrace]) -> Iterator[str]:
    area = plot_area(traces)
    for paint in other_paints(page, traces):
        if paint.kind is not Kind.TEXT and not all(
            _is_paper(paint, path, traces, area) for path in paint.paths
        ):
            yield f"Page {page.number} has a drawing that is neither a trace nor part of the paper."


def _words_of(ecg: Ecg) -> Iterator[str]:
    yield from (
        wording.URGENT,
        wording.BY_OCR,
        wording.CONFIRMATION[ecg.confirmed],
        wording.GAIN_REDUCED,
        wording.UNKNOWN,
    )
    yield from (value for _, value in wording.details(ecg))
    yield ecg.confirmed_by or wording.UNKNOWN
    yield from wording.filter_settings(ecg.acquisition.filters)
    yield f"Device: {ecg.acquisition.device}"
    yield from filter(None, (wording.RECOVERED.get(ecg.provenance.recovery), wording.clipping_notice(ecg)))
    yield from (f"{lead}: no signal" for lead in (*STANDARD_LEADS, *ecg.leads))
    for row in wording.MEASUREMENT_ROWS:
        values = wording.measurement_values(row, ecg.measurements)
        yield from (row.label, values, f"{row.label} {values}")


def _shows(printed: str, text: str) -> bool:
    """A crowded footer may leave room for only a few letters."""
    return is_printed_as(printed, text) or (printed.endswith(ELLIPSIS) and text.startswith(printed[:-1]))


def _is_paper(paint: Paint, path: Floats, traces: Sequence[PrintedTrace], area: BoundingBox | None) -> bool:
    box = BoundingBox.around(path)
    thickness, length = sorted((box.width, box.height))
    is_clear = area is None or not box.meets(area)
    if paint.kind is not Kind.STROKE:
        is_band = len(path) <= 6 and not oblique_count([path]) and box.width >= _SHORTEST_RULE
        is_pale = contrast(paint.colour, WHITE) < LEAST_CONTRAST
        return paint.kind is Kind.FILL and is_clear and (length <= _LARGEST_MARK or (is_band and is_pale))
    if thickness > STRAIGHT:
        return is_clear and pulse_height(path) is not None
    if length >= _SHORTEST_RULE or (area and is_rule(box, area) and length >= _LOWEST_GRID):
        return is_clear or not looks_like(paint, traces[0])
    starts = (abs(trace.box.left - box.left) for trace in traces)
    return box.width <= STRAIGHT and length <= _LARGEST_MARK and any(gap < AT_THE_END for gap in starts)
