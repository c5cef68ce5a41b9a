"""Writes a page's drawing operators. Places are in millimetres from the top left corner."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from gateway.ecg.options import Paper
from gateway.formats.pdfecg.layers import POINTS_PER_MM
from gateway.formats.pdfecg.pictures import Picture
from gateway.formats.pdfecg.text.embedding import Fonts
from gateway.formats.pdfecg.text.fitting import fit, text_width

Colour: TypeAlias = tuple[float, float, float]
Line: TypeAlias = Sequence[tuple[float, float]]

BLACK = (0.0, 0.0, 0.0)
GREY = (0.33, 0.33, 0.33)
RED = (0.72, 0.0, 0.0)
PAPERS: dict[Paper, tuple[float, float]] = {"a4": (297.0, 210.0), "letter": (279.4, 215.9)}
PRINTED_WIDTH = 260.0  # 10 mm for the pulse and 10 s of signal; the widest that Letter has room for.
FOOTER = 14.0
BODY_SIZE, SMALLEST_TEXT = 8.5, 6.5  # Points.
LEADING = 3.7


def rectangle(left: float, top: float, right: float, bottom: float) -> Line:
    return [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]


class Canvas:
    def __init__(self, paper: Paper, fonts: Fonts) -> None:
        self.width, self.height = PAPERS[paper]
        self.left = (self.width - PRINTED_WIDTH) / 2
        self.right = self.left + PRINTED_WIDTH
        self.pictures: dict[str, Picture] = {}
        """By their names in the page's resources."""
        self._fonts = fonts
        self._operators: list[bytes] = []

    def height_of(self, y: float) -> float:
        """In points above the page's bottom edge."""
        return (self.height - y) * POINTS_PER_MM

    def text(
        self, x: float, y: float, text: str, size: float, *, bold: bool = False, colour: Colour = BLACK,
        room: float = PRINTED_WIDTH, flush_right: bool = False,
    ) -> float:  # fmt: skip
        """Prints one line in at most `room`, and gives its width."""
        text, size = fit(text, room, size, min(size, SMALLEST_TEXT), bold)
        width = text_width(text, size, bold)
        place = self._place(x - width if flush_right else x, y)
        self._operators.append(
            b"BT %g %g %g rg %s Td %s ET" % (*colour, place, self._fonts.show(text, size, bold))
        )
        return width

    def stroke(self, lines: Iterable[Line], width: float, colour: Colour = BLACK) -> None:
        """One path; `width` is in points."""
        if path := b"\n".join(map(self._path, lines)):
            self._operators.append(b"%g %g %g RG %g w\n%s S" % (*colour, width, path))

    def fill(self, corners: Line, colour: Colour = BLACK) -> None:
        self._operators.append(b"%g %g %g rg %s h f" % (*colour, self._path(corners)))

    def picture(self, x: float, top: float, picture: Picture) -> None:
        name = f"/P{len(self.pictures)}"
        self.pictures[name] = picture
        size = (picture.width * POINTS_PER_MM, picture.height * POINTS_PER_MM)
        place = self._place(x, top + picture.height)
        self._operators.append(b"q %.3f 0 0 %.3f %s cm %s Do Q" % (*size, place, name.encode()))

    def content(self) -> bytes:
        return b"\n".join(self._operators)

    def _path(self, line: Line) -> bytes:
        return b" ".join(
            self._place(*point) + (b" l" if index else b" m") for index, point in enumerate(line)
        )

    def _place(self, x: float, y: float) -> bytes:
        return b"%.3f %.3f" % (x * POINTS_PER_MM, self.height_of(y))
