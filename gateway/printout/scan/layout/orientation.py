"""Finds which way up a picture is, and the rows, pulses and labels that it then shows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from gateway.ecg.leads import canonical_lead
from gateway.ecg.options import ReadOptions
from gateway.ecg.units import MM_PER_INCH
from gateway.printout.page import Word
from gateway.printout.scan.grid import straighten
from gateway.printout.scan.grid.straighten import FlatSheet
from gateway.printout.scan.layout.extents import credible_pulses, trimmed, without_edges
from gateway.printout.scan.layout.pulses import PixelPulse, find_pulses
from gateway.printout.scan.layout.time_direction import forwardness
from gateway.printout.scan.runtime import Pixels
from gateway.printout.scan.text import words
from gateway.printout.scan.text.boxes import Box, find_boxes
from gateway.printout.scan.tracing.flatline import with_flatlines
from gateway.printout.scan.tracing.ink import PX_PER_MM, Ink, find_ink
from gateway.printout.scan.tracing.tracks import Track, find_tracks

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
_LEAST_EXPLAINED, _WELL_EXPLAINED = 0.25, 0.65
"""Shares of the trace ink that rows account for: on any ECG, and where no other view need be tried."""
_CLOSEST_ROWS_PX = 7.5 * PX_PER_MM
"""Closer rows are not an ECG's at this scale."""
_SURE_LABEL = 0.9
"""The confidence from which a lead label shows which way is up."""
_SURELY_UPRIGHT = 6
"""Sure labels and pulses, from which the page is not also tried upside down."""
_HALF_PULSE = 0.25
"""What a pulse with one leg counts for. Upside down, each foot of a whole pulse looks like one."""
_LEAST_MARGIN, _CLEAR_MARGIN = 0.5, 2
"""Labels and pulses more than the other way up has: enough unless the beats object, and enough anyway."""
_CLEAR_DIRECTION = 0.5
"""The `forwardness`, of at most 1, from which the beats show which way is up."""
_MANY_CROSSINGS = 2.5
"""Traces through a narrow band, from which the page is first tried as it lies."""
_LABEL_REACH_PX = 22 * PX_PER_MM
"""How far above the first row, or below the last, a lead label may stand."""

_PROBE_WIDTH_PX = 144


@dataclass(frozen=True, eq=False)
class OrientedPage:
    """A page one way up."""

    sheet: FlatSheet
    ink: Ink
    untrimmed: list[Track]
    tracks: list[Track]
    pulses: list[PixelPulse]
    labels: list[Word]
    unread: list[Box]
    sure: bool = True
    """Something on the page, or an option, shows which way is up."""

    @property
    def uprightness(self) -> float:
        """Pulses point up, and most labels make no sense upside down."""
        sure = {
            word.text for word in self.labels if "V" in word.text and (word.confidence or 0) > _SURE_LABEL
        }
        return sum(canonical_lead(text) is not None for text in sure) + sum(
            pulse.confidence * (1 if pulse.whole else _HALF_PULSE) for pulse in self.pulses
        )

    @property
    def score(self) -> float:
        return self.explained + self.uprightness / _SURELY_UPRIGHT

    @property
    def is_convincing(self) -> bool:
        """Several rows on a small sheet are more likely a whole page at the wrong scale."""
        cramped = len(self.tracks) > 1 and max(self.sheet.inside.shape) < straighten.LARGEST_DETAIL_PX
        return self.uprightness >= _SURELY_UPRIGHT or (self.explained > _WELL_EXPLAINED and not cramped)

    @property
    def explained(self) -> float:
        """The share of the page's trace ink that the rows account for."""
        levels = [track.level for track in self.tracks]
        if len(levels) > 1 and np.median(np.diff(levels)) < _CLOSEST_ROWS_PX:
            return 0
        followed = sum(float(track.mass[track.inked].sum()) for track in self.tracks)
        return followed / (float(self.ink.dwell[self.ink.stroke > 0.5].sum()) + 1)


def find_orientation(pixels: Pixels, options: ReadOptions) -> OrientedPage | None:
    """None where the picture has no traces."""
    if options.rotation:
        pixels = np.ascontiguousarray(np.rot90(pixels, -options.rotation // 90))
    oriented = None
    for sheet in _sheets(pixels, options):
        tried = _find_rows(sheet, find_ink(sheet.pixels))
        if tried.explained > _LEAST_EXPLAINED and (oriented is None or tried.score > oriented.score):
            oriented = tried
        if oriented and oriented.is_convincing:
            break
    if oriented is None:
        return None
    if options.rotation is None and not options.chart and oriented.uprightness < _SURELY_UPRIGHT:
        return _right_way_up(oriented)
    return oriented


def _sheets(pixels: Pixels, options: ReadOptions) -> Iterator[FlatSheet]:
    """Ways to straighten the picture, the likeliest first."""
    for sheet in straighten.sheets(pixels, options.dpi and options.dpi / MM_PER_INCH, options.chart):
        if options.rotation is not None or options.chart:
            yield sheet
        else:
            # Most pages are printed along their longer side.
            order = [0, 1] if sheet.inside.shape[0] < sheet.inside.shape[1] else [1, 0]
            likely = _crossings(np.rot90(sheet.pixels, order[0]))
            if likely < _MANY_CROSSINGS and likely < _crossings(np.rot90(sheet.pixels, order[1])):
                order.reverse()
            yield from map(sheet.turned, order)


def _crossings(pixels: Pixels) -> float:
    """How many traces run through a narrow band down the middle of the page."""
    first = max(0, (pixels.shape[1] * 6 // 7 - _PROBE_WIDTH_PX) // 2)
    ink = find_ink(np.ascontiguousarray(pixels[:, first : first + _PROBE_WIDTH_PX]))
    strokes = cv2.dilate((ink.stroke > 0.3).astype(np.uint8), np.ones((1, 9), np.uint8))
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(strokes)
    # A ruled line runs through too, but has no waves.
    through = (boxes[:, cv2.CC_STAT_WIDTH] > 0.9 * _PROBE_WIDTH_PX) & (boxes[:, cv2.CC_STAT_HEIGHT] > 5)
    through[0] = False
    return float(ink.dwell[through[np.asarray(labels, np.intp)]].sum()) / _PROBE_WIDTH_PX


def _find_rows(sheet: FlatSheet, ink: Ink) -> OrientedPage:
    untrimmed = with_flatlines(find_tracks(ink, sheet.inside), ink)
    pulses = credible_pulses(untrimmed, find_pulses(ink, sheet.inside)) if untrimmed else []
    tracks = trimmed(without_edges(untrimmed, pulses, sheet.margin), pulses)
    if not tracks:
        return OrientedPage(sheet, ink, [], [], [], [], [])
    boxes = find_boxes(ink)
    top, bottom = tracks[0].level - _LABEL_REACH_PX, tracks[-1].level + _LABEL_REACH_PX
    among = [box for box in boxes if words.is_label_sized(box) and top < box.bottom < bottom]
    labels = words.read_labels(sheet.pixels, ink, among)
    return OrientedPage(
        sheet, ink, untrimmed, tracks, pulses, labels, [box for box in boxes if box not in among]
    )


def _right_way_up(oriented: OrientedPage) -> OrientedPage:
    """By labels and pulses, else by the text, else by the beats."""
    other = _find_rows(oriented.sheet.turned(2), oriented.ink.upside_down())
    if not other.tracks:
        return replace(oriented, sure=False)
    margin = oriented.uprightness - other.uprightness
    if abs(margin) < _CLEAR_MARGIN:
        margin += words.legibility(oriented.sheet.pixels, oriented.ink, oriented.unread)
        margin -= words.legibility(other.sheet.pixels, other.ink, other.unread)
    forward = forwardness(oriented.tracks)
    if abs(margin) >= _LEAST_MARGIN and (abs(margin) > _CLEAR_MARGIN or margin * forward > -_CLEAR_DIRECTION):
        return oriented if margin > 0 else other
    return replace(other if forward < -_CLEAR_DIRECTION else oriented, sure=forward > _CLEAR_DIRECTION)
