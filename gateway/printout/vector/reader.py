"""Reads an ECG from the lines that a PDF draws, whichever device made it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gateway.ecg import limits
from gateway.ecg.errors import OtherKindError, RefusedError
from gateway.ecg.fast_stats import extent
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.reading import Check, PageView, Reading
from gateway.ecg.record import Recovery
from gateway.mupdf.pages import open_pdf
from gateway.printout.assemble import Placement, assemble
from gateway.printout.lead_labels import find_labels
from gateway.printout.page import Page
from gateway.printout.printed_scale import PrintedScale, page_text, read_printed_scale
from gateway.printout.vector.geometry import MM_PER_POINT, read_geometry
from gateway.printout.vector.upright import Turn

# Both thresholds were chosen by judgement.
_LARGE_PICTURE_SHARE = 0.08
"""Of the page's area. A logo is smaller, and a pasted rhythm strip is not."""
_SCRIBBLE_MM = 100.0
"""So little drawn line on a picture is a signature or a reader's note."""

_PREVIEW_ZOOM = 150 / 72


def read(file: SourceFile, options: ReadOptions) -> Reading:
    pages, turns, pictured, faulty = [], [], [], []
    points = 0
    with open_pdf(file.data) as pdf:
        metadata = pdf.metadata
        for number, source in enumerate(pdf.pages(), 1):
            points += len(source.drawing.strokes.lines)
            if points > limits.PATH_POINTS:
                raise RefusedError(f"The PDF has more than {limits.PATH_POINTS:,} points.")
            page, turn = read_geometry(source)
            pages.append(page)
            turns.append(turn)
            pictured.append(source.picture_share >= _LARGE_PICTURE_SHARE)
            faulty += [str(number)] * source.faulty
    drawn = sum(extent(curve.points[:, 0]) for page in pages for curve in page.curves)
    scribble = any(pictured) and drawn < _SCRIBBLE_MM
    has_options = options.chart or options.lead or options.layout or options.speed or options.gain
    if scribble or not any(page.curves and (has_options or _looks_like_ecg(page)) for page in pages):
        raise _refusal(pages, any(pictured), bool(faulty))
    if any(page.grid for page in pages):
        # Summary pages may show a trend or a thumbnail.
        pages = [page if _looks_like_ecg(page) else replace(page, curves=()) for page in pages]
    assembly = assemble(pages, options, Recovery.VECTOR, metadata)
    checks = assembly.checks
    if faulty:
        detail = (
            f"Page {', '.join(faulty)} has drawing commands that cannot be read: the file may be damaged."
        )
        checks += (Check("file", False, detail),)
    return Reading(assembly.ecg, checks, partial(_views, file.data, turns, assembly.placements))


def _looks_like_ecg(page: Page) -> bool:
    if page.pulses or page.grid or find_labels(page.words):
        return True
    return read_printed_scale(page_text(page.words)) != PrintedScale()


def _refusal(pages: Sequence[Page], pictured: bool, faulty: bool) -> RefusedError:
    if pictured:
        return OtherKindError("The PDF has no drawn ECG traces, only a picture.")
    if faulty:
        return RefusedError("The PDF is damaged: its drawing commands cannot be read.")
    if any(page.curves for page in pages):
        return RefusedError(
            "The PDF's chart is not an ECG: it has no ECG grid, calibration pulse, lead label or speed."
        )
    if any(page.words for page in pages):
        return RefusedError("The PDF has text but no ECG traces.")
    return RefusedError("The PDF has no ECG traces.")


def _views(data: bytes, turns: Sequence[Turn], placements: Sequence[Placement]) -> list[PageView]:
    views = []
    with open_pdf(data) as pdf:
        for index in sorted({placement.page for placement in placements}):
            image, zoom = pdf.render(index, _PREVIEW_ZOOM)
            traces = []
            for placement in (placement for placement in placements if placement.page == index):
                points = placement.points * zoom / MM_PER_POINT
                points[np.isnan(points[:, 1])] = np.nan
                traces.append((placement.lead, points))
            views.append(PageView(np.ascontiguousarray(np.rot90(image, -turns[index].quarters)), traces))
    return views
