"""Pictures of a scan's own text, so that whoever reads the ECG need not depend on OCR."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import permutations

import cv2
import numpy as np
from numpy.typing import NDArray

from gateway.ecg.patient import Patient
from gateway.ecg.printed_patient import mentions
from gateway.ecg.record import TextPicture
from gateway.printout.header.phrases import SURE_OCR
from gateway.printout.lead_labels import find_labels
from gateway.printout.page import Word
from gateway.printout.scan.page_analysis import PageAnalysis
from gateway.printout.scan.runtime import Pixels
from gateway.printout.scan.text.boxes import Box, in_lines
from gateway.printout.scan.text.lines import ILLEGIBLE
from gateway.printout.scan.text.words import is_label_sized
from gateway.printout.scan.tracing.ink import PX_PER_MM

_ABOVE_ROWS, _BELOW_ROWS = 8 * PX_PER_MM, 5 * PX_PER_MM
"""From the zero line of the first row to the header, and of the last row to the footer."""
_BAND_MARGIN = round(3 * PX_PER_MM)
"""About a line of text, in case one was too faint to be found."""
_BLOCK_GAP = round(8 * PX_PER_MM), round(4 * PX_PER_MM)
"""Across and down: words beside the traces that are nearer than this share a picture."""
_ONE_LINE_APART = 12 * PX_PER_MM
"""Room for a line of 12 points with a paragraph's spacing."""
_MOST_BLOCKS = 8
"""More would be a heap of fragments, so they become one picture."""
_WIDEST_INK = 12
"""Millimetres. What is dark over a greater width is a shadow."""
_PAPER = 0.86
"""Of the paper's brightness. Anything lighter is grain, and would only make the file larger."""
_GREYS = 6
_BLANK = 200
"""Of 255. A row or column with nothing darker is empty."""
_BLANK_KEPT = round(PX_PER_MM)


def cut_text(analysis: PageAnalysis, findings: Sequence[Box], printed: Patient) -> Iterator[TextPicture]:
    """The header, the text beside the traces, and the footer. `printed` is the patient as OCR read it."""
    findings = [*findings, *_lines_between(findings, analysis.words)]
    # All or none: a part of an interpretation can say the opposite of the whole.
    safe = findings if all(_is_anonymous(area, analysis.words, printed) for area in findings) else []
    for region in _regions(analysis):
        grey = _grey(analysis.sheet.pixels[region.area])
        if whole := _picture(grey):
            only_findings = _picture(_only(grey, region, safe))
            yield replace(whole, findings=only_findings and replace(only_findings, may_identify=False))


def _regions(analysis: PageAnalysis) -> list[Box]:
    """Words that were not read count like any other."""
    words = {Box.of(word): word for word in analysis.words if not find_labels([word])}
    top, bottom = analysis.tracks[0].level - _ABOVE_ROWS, analysis.tracks[-1].level + _BELOW_ROWS
    header = [box for box in words if box.bottom < top]
    footer = [box for box in words if box.top > bottom]
    beside = _blocks([box for box in words if box.bottom >= top and box.top <= bottom])
    sure = [box for box, word in words.items() if (word.confidence or 0) >= SURE_OCR]
    # A fragment of a label's size that does not read as anything is a misread label, or a piece of a wave.
    beside = [block for block in beside if not _is_fragment(block) or any(map(block.overlaps, sure))]
    if len(beside) > _MOST_BLOCKS:
        beside = [reduce(Box.joined, beside)]
    return [*_band(header), *(block.grown(_BLANK_KEPT, _BLANK_KEPT) for block in beside), *_band(footer)]


def _is_fragment(block: Box) -> bool:
    return is_label_sized(block) and block.height < 2 * _BAND_MARGIN


def _band(words: list[Box]) -> list[Box]:
    return [reduce(Box.joined, words).grown(_BAND_MARGIN, _BAND_MARGIN)] if words else []


def _blocks(words: list[Box]) -> list[Box]:
    blocks: list[Box] = []
    for word in words:
        block = word
        while near := [other for other in blocks if other.overlaps(block.grown(*_BLOCK_GAP))]:
            blocks = [other for other in blocks if other not in near]
            block = reduce(Box.joined, near, block)
        blocks.append(block)
    return sorted(blocks, key=lambda block: (block.top, block.left))


def _lines_between(findings: Sequence[Box], words: Sequence[Word]) -> list[Box]:
    """A line between two findings belongs to them, whatever it was taken for: it may hold a negation."""
    gaps = [
        Box(max(above.left, below.left), above.bottom, min(above.right, below.right), below.top)
        for above, below in permutations(findings, 2)
        if above.gap_to(below) < 0 < below.top - above.bottom < _ONE_LINE_APART
    ]
    lines = in_lines([Box.of(word) for word in words])
    return [line for line in lines if any(gap.overlaps(line) and gap.is_level_with(line) for gap in gaps)]


def _is_anonymous(area: Box, words: Sequence[Word], printed: Patient) -> bool:
    """Unless the name was found elsewhere, any word that was not read may be it."""
    texts = [word.text for word in words if area.overlaps(Box.of(word))]
    has_name = printed.family or printed.given or printed.ideographic
    return not mentions(" ".join(texts), printed) and (bool(has_name) or ILLEGIBLE not in texts)


def _grey(pixels: Pixels) -> NDArray[np.uint8]:
    """Evenly lit, at full contrast, in a few greys."""
    tone = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY).astype(np.float32)
    rows, columns = tone.shape
    size = max(1, round(columns / PX_PER_MM)), max(1, round(rows / PX_PER_MM))
    coarse = cv2.resize(tone, size, interpolation=cv2.INTER_AREA)
    paper = cv2.morphologyEx(coarse, cv2.MORPH_CLOSE, np.ones((_WIDEST_INK + 1,) * 2, np.uint8))
    light = tone / np.maximum(cv2.resize(paper, (columns, rows)), 1)
    darkest = min(float(np.percentile(light, 0.3)), 0.6)
    steps = np.rint(np.clip((light - darkest) / (_PAPER - darkest), 0, 1) * (_GREYS - 1))
    return np.asarray(steps * (255 / (_GREYS - 1)), np.uint8)


def _only(grey: NDArray[np.uint8], region: Box, areas: Sequence[Box]) -> NDArray[np.uint8]:
    left, top = max(0, region.left), max(0, region.top)
    kept = np.full_like(grey, 255)
    for area in filter(region.overlaps, areas):
        own = Box(area.left - left, area.top - top, area.right - left, area.bottom - top).grown(3, 2).area
        kept[own] = grey[own]
    return kept


def _picture(grey: NDArray[np.uint8]) -> TextPicture | None:
    """Without empty margins, and with empty rows closed up. None if all is empty."""
    inked = grey < _BLANK
    if not inked.any():
        return None
    near_ink = np.convolve(inked.sum(axis=1), np.ones(2 * _BLANK_KEPT + 1))[_BLANK_KEPT:-_BLANK_KEPT]
    columns = np.flatnonzero(inked.any(axis=0))
    grey = grey[near_ink > 0, max(0, columns[0] - _BLANK_KEPT) : columns[-1] + _BLANK_KEPT]
    png = cv2.imencode(".png", grey, [cv2.IMWRITE_PNG_COMPRESSION, 6])[1].tobytes()
    return TextPicture(png, grey.shape[1] / PX_PER_MM, grey.shape[0] / PX_PER_MM)
