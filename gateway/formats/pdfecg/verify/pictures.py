"""Checks the pictures of a source's text on one of the gateway's reports.

No program can tell whether a picture says what the data says. So a picture must be one that the aECG lists,
and must stand where nobody takes it for checked content: in a frame, last on a page without traces.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pikepdf import Stream

from gateway.formats.pdfecg.layers import POINTS_PER_MM
from gateway.formats.pdfecg.pictures import FRAME_GAP, PIXEL_FORMATS, ListedPicture, Picture
from gateway.formats.pdfecg.verify.finding import Finding, judge
from gateway.formats.pdfecg.verify.objects import number, stream_bytes
from gateway.formats.pdfecg.verify.paint import (
    LEAST_CONTRAST,
    WHITE,
    BoundingBox,
    Kind,
    Paint,
    PaintedPage,
    contrast,
)
from gateway.formats.pdfecg.verify.state import corners
from gateway.formats.pdfecg.verify.words import PageText
from gateway.formats.pdfecg.wording import SOURCE_TEXT

# Any other key, such as a mask or a decoding table, could change what the pixels show.
_IMAGE_KEYS = {
    "/Type",
    "/Subtype",
    "/Width",
    "/Height",
    "/ColorSpace",
    "/BitsPerComponent",
    "/Filter",
    "/Length",
}
_MODES = {form: mode for mode, form in PIXEL_FORMATS.items()}
_ROUNDING = 0.02  # Points.
_FRAME_WIDTHS = (0.5, 1.25)
"""Points: visible, yet no wider than a rule of the grid may be."""
_PAGE_NUMBER = re.compile(r"Page \d+ of \d+")


class SourcePictures:
    def __init__(
        self, pages: Sequence[PaintedPage], texts: Sequence[PageText], has_traces: Sequence[bool],
        listed: Sequence[ListedPicture],
    ) -> None:  # fmt: skip
        self._listed, self._faults = listed, list[str]()
        self._placed: set[Paint] = set()
        self.pictures: list[Picture] = []
        """Those that are in their place and are the listed ones."""
        for page, text, is_sheet in zip(pages, texts, has_traces, strict=True):
            self._faults += self._check_page(page, text, is_sheet or page.number == 1)
        if len(self.pictures) < len(listed) and not self._faults:
            self._faults.append("A picture of the source's text that the aECG lists is missing.")

    def findings(self) -> list[Finding]:
        """None for a report without pictures."""
        success = (
            "The pictures of the source's text are those that the aECG lists, and stand apart in frames. "
            "What they show, a patient's name included, is not checked against the data."
        )
        return [judge("pictures", self._faults, success)] if self._listed or self._faults else []

    def without(self, page: PaintedPage) -> PaintedPage:
        """The page for the other checks, to which any picture is suspect."""
        return replace(page, paints=[paint for paint in page.paints if paint not in self._placed])

    def _check_page(self, page: PaintedPage, text: PageText, is_sheet: bool) -> Iterator[str]:
        paints = [paint for paint in page.paints if paint.kind is Kind.PICTURE]
        if SOURCE_TEXT in text.blocks and not paints:
            yield f"Page {page.number} announces a picture of the source's text, but has none."
        if len(paints) + len(self.pictures) > len(self._listed):
            yield f"Page {page.number} has a picture that the aECG does not list."
            return
        for paint in paints:
            frame = _frame(page, paint)
            if is_sheet or frame is None or not _is_under_heading(frame.box, text):
                yield f"A picture on page {page.number} is not alone in a frame under its heading."
                return
            self._placed |= {paint, frame}
            picture = _as_listed(paint, self._listed[len(self.pictures)])
            if picture is None:
                yield f"A picture on page {page.number} is not shown as the aECG lists it."
                return
            self.pictures.append(picture)


def _frame(page: PaintedPage, picture: Paint) -> Paint | None:
    """The frame around a picture, if nothing else is painted there."""
    box = picture.box.grown(FRAME_GAP * POINTS_PER_MM)
    near = [paint for paint in page.paints if paint is not picture and paint.box.meets(box.grown(1))]
    if len(near) != 1:
        return None
    frame = near[0]
    is_plain = (
        frame.kind is Kind.STROKE
        and not frame.oddities
        and _FRAME_WIDTHS[0] <= frame.width <= _FRAME_WIDTHS[1]
    )
    return (
        frame if is_plain and contrast(frame.colour, WHITE) >= LEAST_CONTRAST and _fills(frame, box) else None
    )


def _fills(paint: Paint, box: BoundingBox) -> bool:
    """Whether it is this very rectangle, upright and in full view."""
    outline = np.reshape(corners(*box), (-1, 2))
    is_box = len(paint.paths) == 1 and paint.paths[0].shape == outline.shape
    return (
        is_box
        and np.allclose(paint.paths[0], outline, 0, _ROUNDING)
        and not paint.veiled
        and paint.clip.holds(box)
    )


def _is_under_heading(box: BoundingBox, text: PageText) -> bool:
    if SOURCE_TEXT not in text.blocks or not text.values("ID:"):
        return False
    heading = text.blocks[SOURCE_TEXT][0]
    below = (phrase.text for phrase in text.phrases if phrase.y < heading.y)
    return box.top < heading.y and all(map(_PAGE_NUMBER.fullmatch, below))


def _as_listed(paint: Paint, listed: ListedPicture) -> Picture | None:
    image, box = paint.image, paint.box
    if not isinstance(image, Stream) or not set(image.keys()) <= _IMAGE_KEYS or paint.oddities:
        return None
    space, bits = str(image.get("/ColorSpace")), int(number(image.get("/BitsPerComponent"), 0))
    size = np.multiply((listed.width, listed.height), POINTS_PER_MM)
    if (
        (space, bits) not in _MODES
        or not _fills(paint, box)
        or not np.allclose((box.width, box.height), size, 0, _ROUNDING)
    ):
        return None
    columns, rows = (int(number(image.get(key), 0)) for key in ("/Width", "/Height"))
    picture = Picture(stream_bytes(image), _MODES[space, bits], columns, rows, listed.width, listed.height)
    return picture if picture.is_whole and picture.digest == listed.digest else None
