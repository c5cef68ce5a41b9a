"""The words above the ECG paper: patient, measurements, statements and notices."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from gateway.ecg.notices import notices_of
from gateway.ecg.record import Ecg
from gateway.formats.pdfecg import wording
from gateway.formats.pdfecg.canvas import (
    BODY_SIZE,
    GREY,
    LEADING,
    PRINTED_WIDTH,
    RED,
    SMALLEST_TEXT,
    Canvas,
    rectangle,
)
from gateway.formats.pdfecg.text.fitting import fit, text_width, wrap
from gateway.formats.pdfecg.text.shaping import printable

BODY_Y = 20.0
_TITLE_Y, _TITLE_SIZE = 13.0, 13.0
_MEASUREMENTS_X, _STATEMENTS_X = 76.0, 132.0
_DETAIL_INDENT, _MEASUREMENT_INDENT, _GUTTER = 20.0, 26.5, 4.0
_DETAIL_ROOM = _MEASUREMENTS_X - _DETAIL_INDENT - _GUTTER
_STATEMENT_LINES = {BODY_SIZE: 8, 7.5: 14}  # By type size.
_NOTICE_LINES = {BODY_SIZE: 6, 7.5: 14}
_BAND_COLOUR, _BAND_PADDING = (1.0, 0.95, 0.75), 1.6
_URGENT_SIZE, _URGENT_HEIGHT = 12.0, 5.0


class _Field(NamedTuple):
    """A label with a bold value."""

    x: float
    room: float
    size: float
    flush_right: bool = False

    def value_room(self, label: str) -> float:
        return self.room - text_width(label, BODY_SIZE) - 1.5

    def draw(self, canvas: Canvas, y: float, label: str, value: str) -> None:
        room, x = self.value_room(label), canvas.left + self.x
        x += max(room - text_width(value, self.size, True), 0) if self.flush_right else 0
        canvas.text(x, y, label, BODY_SIZE, colour=GREY)
        canvas.text(x + self.room - room, y, value, self.size, bold=True, room=room)


_HALF = _STATEMENTS_X / 2
_TITLE_FIELDS = {
    "Name:": _Field(0, _STATEMENTS_X - _GUTTER, _TITLE_SIZE),
    "Last name:": _Field(0, _HALF - _GUTTER, _TITLE_SIZE),
    "First name:": _Field(_HALF, _HALF - _GUTTER, _TITLE_SIZE),
    "ID:": _Field(_STATEMENTS_X, 62, _TITLE_SIZE),
}
_ACQUIRED = _Field(198, 62, 10.5, flush_right=True)
# Indented, so that it cannot be taken for a statement.
_PHYSICIAN = _Field(_STATEMENTS_X + _GUTTER, PRINTED_WIDTH - _STATEMENTS_X - _GUTTER, BODY_SIZE, True)


class _Block(NamedTuple):
    """The lines under a heading."""

    heading: str
    lines: Sequence[str]
    size: float
    bold: bool
    continued: bool = False

    @property
    def leading(self) -> float:
        return LEADING * self.size / BODY_SIZE

    @property
    def height(self) -> float:
        """From the heading's baseline to the last line's."""
        return (len(self.lines) + self.continued) * self.leading

    def draw(self, canvas: Canvas, x: float, y: float, pages: Mapping[str, int]) -> None:
        canvas.text(x, y, self.heading, BODY_SIZE, colour=GREY)
        for number, line in enumerate(self.lines, 1):
            canvas.text(x, y + number * self.leading, line, self.size, bold=self.bold)
        if self.continued:
            canvas.text(
                x, y + self.height, f"{wording.CONTINUED} {pages[self.heading]}", self.size, bold=True
            )


class ReportHeader:
    """The same on every page with traces. It grows with its text, and the grid gives way."""

    def __init__(self, ecg: Ecg) -> None:
        self._ecg, self._fields, notices = ecg, wording.header_fields(ecg), notices_of(ecg)
        room = PRINTED_WIDTH - _STATEMENTS_X
        self._statements = _fitted(wording.INTERPRETATION, ecg.statements, room, _STATEMENT_LINES, False)
        self._notices = _fitted(
            wording.NOTICES, notices, PRINTED_WIDTH - 2 * _BAND_PADDING, _NOTICE_LINES, True
        )
        further = {
            wording.NOTICES: notices if self._notices.continued else [],
            wording.INTERPRETATION: ecg.statements if self._statements.continued else [],
            wording.LONG_FIELDS: [" ".join(field) for field in self._fields.items() if _is_cut(*field)],
            wording.OTHER_TEXT: ecg.other_text,
        }
        self.further = {heading: texts for heading, texts in further.items() if any(map(printable, texts))}
        """The texts that need further pages, by heading."""
        elsewhere = {*self.further, *([wording.SOURCE_TEXT] if ecg.text_pictures else [])}
        self._pointers = [heading for heading in wording.POINTERS if heading in elsewhere]

    @property
    def bottom(self) -> float:
        return self._band_top + self._band_height + (1.0 if self._band_height else 0)

    def draw(self, canvas: Canvas, pages: Mapping[str, int]) -> None:
        """`pages` gives the page on which each further heading first stands."""
        draw_title(canvas, self._ecg)
        self._draw_details(canvas, pages)
        self._draw_measurements(canvas)
        x = canvas.left + _STATEMENTS_X
        self._statements.draw(canvas, x, BODY_Y, pages)
        if self._ecg.text_by_ocr:
            mark_as_ocr(canvas, x + text_width(wording.INTERPRETATION, BODY_SIZE), BODY_Y)
        if physician := self._fields.get(wording.CONFIRMED_BY):
            _PHYSICIAN.draw(
                canvas, BODY_Y + self._statements.height + LEADING, wording.CONFIRMED_BY, physician
            )
        self._draw_band(canvas, pages)

    @property
    def _band_top(self) -> float:
        details = len(wording.details(self._ecg)) + len(self._pointers)
        measurements = len(wording.stated_rows(self._ecg.measurements)) + self._ecg.text_by_ocr
        statements = self._statements.height + LEADING * (wording.CONFIRMED_BY in self._fields)
        return BODY_Y + max(LEADING * (max(details, measurements) - 1), statements) + 2.0

    @property
    def _band_height(self) -> float:
        notices = self._notices.height and LEADING + self._notices.height
        text = _URGENT_HEIGHT * self._ecg.urgent + notices
        return text and text + _BAND_PADDING

    def _draw_details(self, canvas: Canvas, pages: Mapping[str, int]) -> None:
        rows = [(label, value, False) for label, value in wording.details(self._ecg)]
        for heading in self._pointers:
            label, words = wording.POINTERS[heading]
            rows.append((label, f"{words} {pages[heading]}", True))
        for number, (label, value, bold) in enumerate(rows):
            y = BODY_Y + number * LEADING
            canvas.text(canvas.left, y, label, BODY_SIZE, colour=GREY)
            canvas.text(canvas.left + _DETAIL_INDENT, y, value, BODY_SIZE, bold=bold, room=_DETAIL_ROOM)

    def _draw_measurements(self, canvas: Canvas) -> None:
        x, values, by_ocr = canvas.left + _MEASUREMENTS_X, self._ecg.measurements, self._ecg.text_by_ocr
        rows = [(row.label, wording.measurement_values(row, values)) for row in wording.stated_rows(values)]
        if by_ocr:
            canvas.text(x, BODY_Y, wording.BY_OCR, BODY_SIZE, bold=True, colour=RED)
        nothing = [(wording.MEASUREMENT_ROWS[0].label, wording.UNKNOWN)]
        for number, (label, value) in enumerate(rows or nothing, by_ocr):
            canvas.text(x, BODY_Y + number * LEADING, label, BODY_SIZE, colour=GREY)
            canvas.text(x + _MEASUREMENT_INDENT, BODY_Y + number * LEADING, value, BODY_SIZE)

    def _draw_band(self, canvas: Canvas, pages: Mapping[str, int]) -> None:
        x, y = canvas.left + _BAND_PADDING, self._band_top
        if self._band_height:
            canvas.fill(rectangle(canvas.left, y, canvas.right, y + self._band_height), _BAND_COLOUR)
        if self._ecg.urgent:
            y += _URGENT_HEIGHT
            canvas.text(x, y - 0.3, wording.URGENT, _URGENT_SIZE, bold=True, colour=RED)
        if self._notices.height:
            self._notices.draw(canvas, x, y + LEADING, pages)


def draw_title(canvas: Canvas, ecg: Ecg) -> None:
    """What every page says: whose ECG it is, of when, and whether it is confirmed."""
    for label, value in wording.header_fields(ecg).items():
        if label in _TITLE_FIELDS:
            _TITLE_FIELDS[label].draw(canvas, _TITLE_Y, label, value)
    _ACQUIRED.draw(canvas, _TITLE_Y, "Acquired:", ecg.acquisition.iso_time(" ") or wording.UNKNOWN)
    canvas.stroke([[(canvas.left, _TITLE_Y + 2.6), (canvas.right, _TITLE_Y + 2.6)]], 0.5, GREY)
    status = wording.CONFIRMATION[ecg.confirmed]
    canvas.text(canvas.right, BODY_Y, status, BODY_SIZE, bold=True, flush_right=True)


def mark_as_ocr(canvas: Canvas, heading_end: float, y: float) -> None:
    canvas.text(heading_end + 4, y, wording.BY_OCR, BODY_SIZE, bold=True, colour=RED)


def _fitted(heading: str, texts: Sequence[str], room: float, most: Mapping[float, int], bold: bool) -> _Block:
    """In the largest type that has room for all; or else those that fit, and a pointer to the rest."""
    for size, count in most.items():
        wrapped = [wrap(text, room, size, bold) for text in texts]
        lines = [line for own in wrapped for line in own]
        if len(lines) <= count:
            return _Block(heading, lines, size, bold)
    # Half a statement could say the opposite of the whole.
    shown = max((end for end in accumulate(map(len, wrapped)) if end < count), default=0)
    return _Block(heading, lines[:shown], size, bold, continued=True)


def _is_cut(label: str, value: str) -> bool:
    field = _PHYSICIAN if label == wording.CONFIRMED_BY else _TITLE_FIELDS.get(label)
    room, size = (field.value_room(label), field.size) if field else (_DETAIL_ROOM, BODY_SIZE)
    return fit(value, room, size, SMALLEST_TEXT, bold=field is not None)[0] != printable(value)
