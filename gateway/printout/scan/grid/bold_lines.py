"""Finds where the lattice has taken a fine line for the bold one.

To the fine lines a jump of 0.7 mm looks like one of -0.3 mm, and they outweigh weak bold lines.
So the five lines of a cell are compared with each other, and not with the typical cell.
"""

import cv2
import numpy as np

from gateway.printout.scan.grid import harmonics
from gateway.printout.scan.grid.harmonics import Waves
from gateway.printout.scan.grid.pitch import CELL_MM
from gateway.printout.scan.runtime import Flags, Map

_LINES = round(CELL_MM)
_SHIFTS = (np.arange(_LINES, dtype=np.float32) - _LINES // 2) / _LINES

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
_ALONG_LINE = 3.0
"""Cells over which a line's tone is pooled."""
_LEAD = 0.9
"""Over the next darkest line, as a share of its own lead over the mean. A bold line has 1.25, moiré 0.7."""
_FAINTEST = 0.5
"""Of the usual bold line's lead."""
_LEAST_CLEAR_SHARE = 0.75
"""Of the cells. With fewer the grid has no bold lines, or is several panels, each with its own."""
_FEWEST_LINES = 5
"""Side by side that agree. A trace may pass for one bold line."""


def skipped_lines(waves: Waves, ruled: Flags) -> Map:
    """By row, column and direction: how far on the bold line lies, in cells."""
    return np.dstack([_upright(waves[:, :, 0], ruled), _upright(waves[:, :, 1].swapaxes(0, 1), ruled.T).T])


def _upright(waves: Waves, ruled: Flags) -> Map:
    steps = harmonics.UNSHIFTED + np.rint(_SHIFTS * len(harmonics.SHIFTS)).astype(int)
    tones = np.ascontiguousarray(harmonics.profile(waves)[..., steps] * ruled[..., None])
    tones = np.asarray(cv2.GaussianBlur(tones, (1, 0), _ALONG_LINE))
    second, first = np.moveaxis(np.sort(tones, axis=2)[..., -2:], 2, 0) - tones.mean(axis=2)
    is_clear = ruled & (first - second > _LEAD * first) & (first > _FAINTEST * np.median(first[ruled]))
    darkest = tones.argmax(axis=2)
    agreeing, run = np.zeros_like(ruled), np.ones((1, _FEWEST_LINES), np.uint8)
    for line in range(_LINES):
        own = (is_clear & (darkest == line)).astype(np.uint8)
        agreeing |= cv2.morphologyEx(own, cv2.MORPH_OPEN, run) > 0
    shifts = _SHIFTS[darkest] * agreeing
    if agreeing[ruled].mean() < _LEAST_CLEAR_SHARE or not shifts.any():
        return np.zeros(ruled.shape, np.float32)
    return _as_nearest(shifts, agreeing)


def _as_nearest(values: Map, known: Flags) -> Map:
    _, nearest = cv2.distanceTransformWithLabels(
        (~known).astype(np.uint8), cv2.DIST_L1, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    return np.asarray(values[known][np.asarray(nearest, np.intp) - 1], np.float32)
