"""The pages after the traces: what the header has no room for, other text, and the source's own text."""

from collections.abc import Mapping, Sequence

from gateway.ecg.options import Paper
from gateway.ecg.record import Ecg
from gateway.formats.pdfecg.canvas import (
    BODY_SIZE,
    FOOTER,
    GREY,
    LEADING,
    PAPERS,
    PRINTED_WIDTH,
    Canvas,
    rectangle,
)
from gateway.formats.pdfecg.header import BODY_Y, draw_title, mark_as_ocr
from gateway.formats.pdfecg.pictures import FRAME_GAP, Picture, page_pictures
from gateway.formats.pdfecg.text.embedding import Fonts
from gateway.formats.pdfecg.text.fitting import wrap
from gateway.formats.pdfecg.wording import INTERPRETATION, OTHER_TEXT, SOURCE_TEXT

_FIRST_HEADING = BODY_Y + 5
_HEADING_SIZE = 9.5
_SECTION_GAP, _PICTURE_GAP = 9.0, 2.0


class TextPages:
    def __init__(self, ecg: Ecg, texts: Mapping[str, Sequence[str]], paper: Paper, fonts: Fonts) -> None:
        self._ecg, self._paper, self._fonts = ecg, paper, fonts
        self._bottom = PAPERS[paper][1] - FOOTER
        self._y = self._bottom
        self._heading: str | None = None
        self.canvases: list[Canvas] = []
        self.starts: dict[str, int] = {}
        """The index of the page on which each heading first stands."""
        for heading, own in texts.items():
            for line in (line for text in own for line in wrap(text, PRINTED_WIDTH, BODY_SIZE)):
                canvas = self._advance(heading, LEADING)
                canvas.text(canvas.left, self._y, line, BODY_SIZE)
        highest = self._bottom - _FIRST_HEADING - _PICTURE_GAP - 2 * FRAME_GAP
        for source in ecg.text_pictures:
            for picture in page_pictures(source, PRINTED_WIDTH - 2 * FRAME_GAP, highest):
                self._add_picture(picture)

    def _add_picture(self, picture: Picture) -> None:
        width, height = picture.width + 2 * FRAME_GAP, picture.height + 2 * FRAME_GAP
        canvas = self._advance(SOURCE_TEXT, _PICTURE_GAP + height)
        canvas.picture(canvas.left + FRAME_GAP, self._y - height + FRAME_GAP, picture)
        canvas.stroke([rectangle(canvas.left, self._y - height, canvas.left + width, self._y)], 0.8, GREY)

    def _advance(self, heading: str, height: float) -> Canvas:
        """Moves down by `height` under `heading`, which is repeated on a new page."""
        gap = 0 if heading == self._heading else _SECTION_GAP
        if self._y + gap + height > self._bottom:
            self.canvases.append(Canvas(self._paper, self._fonts))
            draw_title(self.canvases[-1], self._ecg)
            self._begin(heading, _FIRST_HEADING)
        elif gap:
            self._begin(heading, self._y + gap)
        self._y += height
        return self.canvases[-1]

    def _begin(self, heading: str, y: float) -> None:
        canvas, self._heading, self._y = self.canvases[-1], heading, y
        self.starts.setdefault(heading, len(self.canvases) - 1)
        width = canvas.text(canvas.left, y, heading, _HEADING_SIZE, bold=True)
        if self._ecg.text_by_ocr and heading in (INTERPRETATION, OTHER_TEXT):
            mark_as_ocr(canvas, canvas.left + width, y)
