"""The text that a person can read on a page, as phrases and labelled fields."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from gateway.ecg.errors import RefusedError
from gateway.ecg.trace import Floats
from gateway.formats.pdfecg.verify.paint import (
    WHITE,
    BoundingBox,
    Kind,
    Paint,
    PaintedPage,
    PaintedText,
    contrast,
)
from gateway.formats.pdfecg.verify.shapes import segments
from gateway.formats.pdfecg.wording import (
    INTERPRETATION,
    LONG_FIELDS,
    MEASUREMENT_ROWS,
    NOTICES,
    OTHER_TEXT,
    SOURCE_TEXT,
)

_SMALLEST_LEGIBLE = 3.5  # Points.
_LEGIBLE_CONTRAST = 0.3
"""On the scale of `contrast`, from 0 to 1; chosen by judgement."""
_WIDEST_LINE_THROUGH = 1.25
"""Points. Text stays legible under a grid line, but not under a wider one."""
_SPACE, _PHRASE_GAP, _LINE_GAP = 0.17, 1.0, 1.8  # In font sizes.
_MOST_STRINGS = 10_000
_FIELD = re.compile(r"([^\W\d][^:\d]{0,30}):\s*(.*)", re.DOTALL)
_BARE_LABELS = {row.label for row in MEASUREMENT_ROWS}
_HEADINGS_AT_THE_MARGIN = (NOTICES, OTHER_TEXT, LONG_FIELDS, SOURCE_TEXT)


@dataclass(eq=False)
class PageText:
    number: int
    phrases: list[PaintedText] = field(default_factory=list)
    """Every legible phrase, from the top left."""
    fields: list[tuple[str, str]] = field(default_factory=list)
    """Labels in lower case, without colon, and their values."""
    loose: list[PaintedText] = field(default_factory=list)
    """The phrases that are part of neither a field nor a block."""
    blocks: dict[str, list[PaintedText]] = field(default_factory=dict)
    """Each of a report's headings, followed by the lines under it."""
    faults: list[str] = field(default_factory=list)

    def values(self, label: str) -> list[str]:
        return [value for name, value in self.fields if name == label.removesuffix(":").lower()]

    def lines(self, heading: str) -> list[str]:
        return [line.text for line in self.blocks.get(heading, ())[1:]]

    def outside_blocks(self, phrases: Sequence[PaintedText]) -> list[PaintedText]:
        inside = {phrase for block in self.blocks.values() for phrase in block}
        return [phrase for phrase in phrases if phrase not in inside]


def read_text(page: PaintedPage) -> PageText:
    text = PageText(page.number)
    strings = [paint for paint in page.paints if paint.lettering and paint.lettering.text]
    if len(strings) > _MOST_STRINGS:
        raise RefusedError(
            f"A page of the PDF-ECG has more than the limit of {_MOST_STRINGS} pieces of text."
        )
    covers = _Covers(page.paints)
    legible = []
    for paint in strings:
        assert paint.lettering is not None
        if paint.lettering.misleading:
            text.faults.append(
                f"A font on page {page.number} shows other characters than its Unicode map says."
            )
        if covers.is_legible(paint):
            legible.append(paint.lettering)
        elif paint.lettering.text.strip():
            text.faults.append(f"Some text on page {page.number} is hidden or covered.")
    if _overprinted(legible):
        text.faults.append(f"Text is printed over other text on page {page.number}.")
    lines = [list(_phrases(line)) for line in _lines(legible)]
    text.phrases = [phrase for line in lines for phrase in line]
    text.blocks = _blocks(lines)
    outside = set(text.outside_blocks(text.phrases))
    for line in lines:
        _sort_out([phrase for phrase in line if phrase in outside], text)
    return text


class _Covers:
    """The areas of a page that paint fills."""

    def __init__(self, paints: Sequence[Paint]) -> None:
        pieces = [(paint, box) for paint in paints for box in self._areas(paint)]
        self._paints = [paint for paint, _ in pieces]
        self._boxes = np.reshape([box for _, box in pieces], (-1, 4))

    def is_legible(self, text: Paint) -> bool:
        assert text.lettering is not None
        inner = text.box.grown(-0.1 * min(text.box.width, text.box.height))
        if text.veiled or text.lettering.size < _SMALLEST_LEGIBLE or not text.clip.holds(inner):
            return False
        grounds = [WHITE]
        for index in np.flatnonzero(_meeting(self._boxes, inner)):
            paint = self._paints[index]
            if paint.order > text.order or paint.kind is Kind.PICTURE:
                return False
            whole = BoundingBox(*self._boxes[index]).holds(inner)
            grounds = [paint.colour] if whole else [*grounds, paint.colour]
        return all(contrast(text.colour, ground) >= _LEGIBLE_CONTRAST for ground in grounds)

    @staticmethod
    def _areas(paint: Paint) -> Iterator[BoundingBox]:
        if paint.kind is Kind.STROKE and (paint.width > _WIDEST_LINE_THROUGH or paint.colour == WHITE):
            yield from (box.grown(paint.width / 2) for box in segments(paint.paths))
        elif paint.kind in (Kind.FILL, Kind.PICTURE):
            boxes = (BoundingBox.around(path).shared_with(paint.clip) for path in paint.paths)
            thin = 0 if paint.colour == WHITE else _WIDEST_LINE_THROUGH
            yield from (box for box in boxes if min(box.width, box.height) > thin)


def _meeting(boxes: Floats, box: BoundingBox) -> NDArray[np.bool_]:
    across = (boxes[:, 0] < box.right) & (boxes[:, 2] > box.left)
    return across & (boxes[:, 1] < box.top) & (boxes[:, 3] > box.bottom)


def _overprinted(strings: Sequence[PaintedText]) -> bool:
    """Apart from kerning, and from the same words struck twice for bold type."""
    strings = [
        each for each in strings if each.upright and each.text.strip() and each.end - each.x > 0.4 * each.size
    ]
    cores = [
        BoundingBox(s.x + 0.2 * s.size, s.y + 0.1 * s.size, s.end - 0.2 * s.size, s.y + 0.6 * s.size)
        for s in strings
    ]
    boxes = np.reshape(cores, (-1, 4))
    return any(
        strings[index].text != one.text
        for one, core in zip(strings, cores, strict=True)
        for index in np.flatnonzero(_meeting(boxes, core))
    )


def _lines(strings: Sequence[PaintedText]) -> list[list[PaintedText]]:
    lines: list[list[PaintedText]] = []
    for string in sorted((each for each in strings if each.upright), key=lambda each: -each.y):
        if lines and lines[-1][0].y - string.y < 0.25 * string.size:
            lines[-1].append(string)
        else:
            lines.append([string])
    return [sorted(line, key=lambda each: each.x) for line in lines] + [[s] for s in strings if not s.upright]


def _phrases(line: Sequence[PaintedText]) -> Iterator[PaintedText]:
    phrase = last = line[0]
    for string in line[1:]:
        gap = (string.x - phrase.end) / max(string.size, last.size)
        if gap > _PHRASE_GAP:
            yield replace(phrase, text=phrase.text.strip())
            phrase = string
        elif string.text != last.text or string.x - last.x > 0.1 * string.size:
            phrase = replace(
                phrase, text=phrase.text + " " * bool(gap > _SPACE) + string.text, end=string.end
            )
        last = string
    yield replace(phrase, text=phrase.text.strip())


def _blocks(lines: Sequence[Sequence[PaintedText]]) -> dict[str, list[PaintedText]]:
    """From the top down, so that a line of a block is never a heading, whatever it says."""
    blocks: dict[str, list[PaintedText]] = {}
    for line in lines:
        for phrase in line:
            is_heading = phrase.text == INTERPRETATION or (
                phrase is line[0] and phrase.text in _HEADINGS_AT_THE_MARGIN
            )
            if block := next((each for each in blocks.values() if _follows(phrase, each)), None):
                block.append(phrase)
            elif is_heading:
                blocks.setdefault(phrase.text, [phrase])
    return blocks


def _follows(phrase: PaintedText, block: Sequence[PaintedText]) -> bool:
    return abs(phrase.x - block[0].x) < 1 and 0 < block[-1].y - phrase.y < _LINE_GAP * phrase.size


def _sort_out(line: list[PaintedText], text: PageText) -> None:
    parts = [
        replace(phrase, text=part) for phrase in line for part in re.split(r"\s{2,}|\t", phrase.text) if part
    ]
    while parts:
        phrase = parts.pop(0)
        if phrase.text in _BARE_LABELS:
            label, value = phrase.text, ""
        elif found := _FIELD.fullmatch(phrase.text):
            label, value = found.groups()
        else:
            text.loose.append(phrase)
            continue
        text.fields.append((label.strip().lower(), value or (parts.pop(0).text if parts else "")))
