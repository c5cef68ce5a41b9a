"""All the text of an upright page: its lead labels, and everything else line by line."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.printout.lead_labels import find_labels
from gateway.printout.page import Word
from gateway.printout.scan.layout.orientation import OrientedPage
from gateway.printout.scan.text.boxes import Box, find_boxes
from gateway.printout.scan.text.lettering import find_lettering, find_lines
from gateway.printout.scan.text.lines import ILLEGIBLE, read_text
from gateway.printout.scan.tracing.ink import PX_PER_MM

_ROW_REACH = 10 * PX_PER_MM
"""Above and below a row: the height of a calibration pulse."""


def read_words(oriented: OrientedPage) -> list[Word]:
    labels = [word for word in oriented.labels if find_labels([word])]
    short = [box for box in find_boxes(oriented.ink) if box not in oriented.unread]
    others = [box for box in short if not any(_covers(box, word) for word in labels)]
    # A short box that gave no word and stands alone among the traces is a tick or a piece of a wave.
    text = [box for box in others if _is_text(box, oriented)]
    page = find_lettering(oriented.sheet.pixels, oriented.ink)
    lines = find_lines(
        page, oriented.unread + text, [box for box in short if box not in text], oriented.tracks
    )
    words = read_text(page, lines, oriented.tracks[-1].level)
    return labels + [_without_label(word, oriented) for word in words if not is_misread_label(word, labels)]


def is_misread_label(word: Word, labels: Sequence[Word]) -> bool:
    """Such as "Vs" in the place of V5: in the row of one label and the column of another. It is no text."""
    height = word.bottom - word.top
    in_row = {label for label in labels if abs(label.bottom - word.bottom) < height / 2}
    in_column = {label for label in labels if abs(label.left - word.left) < height / 2}
    is_in_place = bool(in_row and in_column) and not in_row & in_column
    return is_in_place and len(word.text) <= len("aVR") and not find_labels([word])


def _covers(box: Box, word: Word) -> bool:
    return box.overlaps(own := Box.of(word)) and box.is_level_with(own)


def _is_text(box: Box, oriented: OrientedPage) -> bool:
    if any(_covers(box, word) for word in oriented.labels):
        return True
    is_among_rows = (
        oriented.tracks[0].level - _ROW_REACH < box.bottom
        and box.top < oriented.tracks[-1].level + _ROW_REACH
    )
    is_in_a_line = any(
        box.is_level_with(line) and box.gap_to(line) < 3 * line.height for line in oriented.unread
    )
    return is_in_a_line or (not is_among_rows and box.length > 0.4)


def _without_label(word: Word, oriented: OrientedPage) -> Word:
    """A stroke that reads as I was weighed as a label before, and must not come back as one."""
    is_known = any(_covers(box, word) for box in oriented.unread)
    if is_known or not find_labels([word]):
        return word
    return replace(word, text=ILLEGIBLE, confidence=0.0)
