"""Signs, column by column, that a track does not fit the ink. Each is in squared pixels of likely error."""

import cv2
import numpy as np

from gateway.ecg.trace import Floats, spans
from gateway.printout.scan.grid.straighten import FlatSheet
from gateway.printout.scan.runtime import Flags
from gateway.printout.scan.tracing.cells import POINTS_PER_COLUMN
from gateway.printout.scan.tracing.ink import PX_PER_MM, Ink
from gateway.printout.scan.tracing.tracks import Track

ERROR_FEATURES = ("blur", "steepness", "uncertainty", "missed", "off_ink", "unexplained", "gap")

# Chosen by judgement. The confidence's weights are fitted with these values: refit them after a change.
_REACH_PX = 12 * PX_PER_MM
"""Ink further than this from every track belongs to none."""
_SURE_STROKE, _BLANK_PAPER = 0.6, 0.15
"""The ink network's probabilities above which a track must cover a pixel, and under which it must not."""
_PEN_PX = 5
_SHORT_GAP_PX = PX_PER_MM
_GENTLE_SLOPE = 3
"""Pixels a column. A steeper stroke may be part of a QRS complex."""
_TALLEST_WAVE_PX = 25 * PX_PER_MM
"""The most that a gap is taken to hide."""

_NEARBY = np.ones((1, 9))


def find_error_features(
    sheet: FlatSheet, ink: Ink, stray: Flags, tracks: list[Track], borders: Floats
) -> list[Floats]:
    """For each track: a row for each of `ERROR_FEATURES`, a column for each pixel column.

    `stray` marks upright pen strokes that the ink network takes for nothing.
    """
    columns = np.arange(ink.stroke.shape[1])
    heights = np.array([np.interp(columns, columns[one.inked], one.height[one.inked]) for one in tracks])
    blank = ~_redrawn(tracks, ink.stroke.shape)
    missed, unexplained = (
        _by_nearest(flags & blank, heights) for flags in (ink.stroke > _SURE_STROKE, stray)
    )
    slopes = np.gradient(heights, axis=1) ** 2
    swings = cv2.dilate(slopes, _NEARBY)
    coarse = np.full(len(columns), (PX_PER_MM / min(sheet.source_px_per_mm, PX_PER_MM)) ** 2)
    # Where no row has ink, the page has room for labels or pulses.
    expected = np.any([track.inked for track in tracks], axis=0) | (len(tracks) < 3)
    within_lead = np.abs(columns[:, None] - borders).min(axis=1, initial=np.inf) > 2
    return [
        np.array(
            [
                coarse,
                slopes[row],
                # A pacing spike is in doubt for a column or two, and is measured apart.
                cv2.morphologyEx(track.error_variance[None], cv2.MORPH_OPEN, np.ones((1, 3)))[0],
                missed[row] ** 2,
                _off_ink(track, ink) ** 2 * (within_lead & ~track.flatline),
                # Stray ink matters where it could be the rest of a QRS complex.
                unexplained[row] ** 2 * (swings[row] > _GENTLE_SLOPE**2),
                _gaps(track, heights[row], swings[row], expected, borders),
            ]
        )
        for row, track in enumerate(tracks)
    ]


def _redrawn(tracks: list[Track], shape: tuple[int, ...]) -> Flags:
    canvas = np.zeros(shape, np.uint8)
    x = np.arange(shape[1] * POINTS_PER_COLUMN) // POINTS_PER_COLUMN
    for fine in (track.fine for track in tracks):
        points = np.column_stack([x, np.nan_to_num(fine).round()]).astype(np.int32)
        cv2.polylines(canvas, [points[first:stop] for first, stop in spans(np.isfinite(fine))], False, 1)
    return np.asarray(cv2.dilate(canvas, np.ones((_PEN_PX + 2, _PEN_PX), np.uint8)) > 0)


def _by_nearest(flags: Flags, heights: Floats) -> Floats:
    """By track and column: how many of the marked pixels lie nearer to it than to any other."""
    y, x = np.divmod(np.flatnonzero(flags), flags.shape[1])
    tops, bottoms = cv2.erode(heights, _NEARBY), cv2.dilate(heights, _NEARBY)
    distance = np.maximum(tops[:, x] - y, y - bottoms[:, x])
    near = distance.min(axis=0) < _REACH_PX
    counts = np.zeros_like(heights)
    np.add.at(counts, (distance.argmin(axis=0)[near], x[near]), 1)
    return counts


def _gaps(track: Track, height: Floats, swing: Floats, expected: Flags, borders: Floats) -> Floats:
    """A gap that a steep stroke runs into hides a tall wave."""
    errors = np.zeros(len(height))
    left, right = borders[[0, -1]] if len(borders) else track.ends
    columns = np.arange(len(height))
    for first, stop in spans(~track.inked & (columns > left) & (columns < right)):
        if stop - first <= _SHORT_GAP_PX and ((borders > first - 2) & (borders < stop + 1)).any():
            continue  # The pen lifts between two leads.
        hidden = np.clip(
            (np.sqrt(swing[first:stop].max()) - _GENTLE_SLOPE) * (stop - first) / 3, 0, _TALLEST_WAVE_PX
        )
        usual = np.var(height) * (stop - first > _SHORT_GAP_PX)
        gap = slice(first, stop)
        errors[gap] = hidden**2 + (usual + (height[gap] - track.level) ** 2) * expected[gap]
    return errors


def _off_ink(track: Track, ink: Ink) -> Floats:
    """By column: how far the track runs over paper on which no stroke or letter was seen."""
    fine = track.fine
    steps = np.nan_to_num(np.diff(fine, append=np.nan))
    y = np.nan_to_num(fine) + steps * np.array([[0.17], [0.5], [0.83]])
    rows, x = y.round().astype(int).clip(0, len(ink.text) - 1), np.arange(len(fine)) // POINTS_PER_COLUMN
    blank = ink.stroke[rows, x] + ink.text[rows, x] + ink.pulse[rows, x] < _BLANK_PAPER
    return np.asarray((blank.mean(axis=0) * np.abs(steps)).reshape(-1, POINTS_PER_COLUMN).sum(axis=1))
