"""Makes text fit its place. Sizes are in points and widths in millimetres."""

import unicodedata
from bisect import bisect_right

from gateway.formats.pdfecg.layers import POINTS_PER_MM
from gateway.formats.pdfecg.text.shaping import EM, printable, shape

ELLIPSIS = "…"
LONGEST_LINE = 400  # Characters. More never fit, and measuring them would be slow.


def text_width(text: str, size: float, bold: bool = False) -> float:
    return sum(glyph.width for glyph in shape(text, bold)) * size / EM / POINTS_PER_MM


def fit(text: str, room: float, size: float, smallest: float, bold: bool = False) -> tuple[str, float]:
    """The text and its size: made smaller first, and cut with an ellipsis as a last resort."""
    text = printable(text)
    width = text_width(text[:LONGEST_LINE], size, bold)
    if width * smallest <= room * size and len(text) <= LONGEST_LINE:
        return text, size if width <= room else round(size * room / width - 0.05, 1)
    length = _longest_start(text, room - text_width(ELLIPSIS, smallest, bold), smallest, bold)
    return text[:length].rstrip() + ELLIPSIS, smallest


def wrap(text: str, room: float, size: float, bold: bool = False) -> list[str]:
    """Lines, broken at spaces where there are any."""
    rest, lines = printable(text), []
    while len(rest) > LONGEST_LINE or text_width(rest, size, bold) > room:
        length = _longest_start(rest, room, size, bold)
        space = rest.rfind(" ", 0, length + 1)
        length = space if space > length // 2 else length
        lines.append(rest[:length])
        rest = rest[length:].lstrip()
    return [*lines, rest] if rest else lines


def _longest_start(text: str, room: float, size: float, bold: bool) -> int:
    lengths = range(1, min(len(text), LONGEST_LINE) + 1)
    length = bisect_right(lengths, room, key=lambda length: text_width(text[:length], size, bold))
    while 1 < length < len(text) and unicodedata.category(text[length]).startswith("M"):
        length -= 1  # A mark stays with its letter.
    return max(length, 1)
