"""The parts of a page that the tracing network must see to trace a row: tall at its beats, low between."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from gateway.ecg.trace import Floats
from gateway.printout.scan.runtime import Flags, Map
from gateway.printout.scan.tracing.cells import CELL
from gateway.printout.scan.tracing.ink import PX_PER_MM, Ink

BLOCK = 8
"""Columns. A window is made of whole blocks, and the network sees one more on either side."""

_MOST_BLOCKS = 64
_FEWEST_CELLS = 6
_CLEARANCE = 12
_FURTHEST = 14 * PX_PER_MM
"""How far beyond a track its lead's ink is looked for."""
_BESIDE, _ACROSS_GAP = np.ones((1, 3)), np.ones((1, 9))
_CALL_COST = 60
"""Starting the network costs as much as this many blocks of cells."""


@dataclass(frozen=True)
class Window:
    first: int
    stop: int
    top: int
    cells: int


def drawn_blocks(ink: Ink) -> Flags:
    """By cell and block: whether a stroke, or ink that may hide one, is in it or next to it."""
    rows, columns = ink.stroke.shape
    drawn = ((ink.stroke > 0.25) | (ink.text > 0.25) | (ink.pulse > 0.25)).view(np.uint8) * np.uint8(255)
    padded = cv2.copyMakeBorder(drawn, 0, -rows % CELL, 0, -columns % BLOCK, cv2.BORDER_CONSTANT)
    blocks = cv2.resize(padded, None, fx=1 / BLOCK, fy=1 / CELL, interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.dilate(blocks, np.ones((3, 1), np.uint8)) > 0)


def find_reach(height: Map, baseline: Map, drawn: Flags) -> Floats:
    """By block: the top and bottom of a row, and of the ink that is joined to it."""
    inked = np.flatnonzero(np.isfinite(height))
    # In a gap the trace may be back at its baseline, or still where it was last seen.
    ways = [
        np.where(np.isnan(height), baseline, height),
        np.interp(np.arange(len(height)), inked, height[inked]),
    ]
    edges = np.arange(0, len(height), BLOCK)
    top, bottom = np.minimum.reduceat(np.min(ways, 0), edges), np.maximum.reduceat(np.max(ways, 0), edges)
    cells = np.arange(len(drawn))[:, None]
    above = np.where(~drawn & (cells < top // CELL), cells + 2, 0).max(axis=0) * CELL
    below = np.where(~drawn & (cells > bottom // CELL), cells - 1, len(drawn)).min(axis=0) * CELL
    reach = np.array([above.clip(top - _FURTHEST, top), below.clip(bottom, bottom + _FURTHEST)])
    broken = np.logical_or.reduceat(np.isnan(height), edges)
    near, far = (
        np.vstack([cv2.erode(reach[:1], span), cv2.dilate(reach[1:], span)])
        for span in (_BESIDE, _ACROSS_GAP)
    )
    return np.asarray(np.where(broken, far, near) + np.array([[-_CLEARANCE], [_CLEARANCE]]), np.float64)


def cover(reach: Floats, first: int, stop: int) -> Iterator[Window]:
    """The cheapest windows for these columns, by dynamic programming."""
    offset = first // BLOCK
    tops, bottoms = reach[:, offset : -(-stop // BLOCK)] / CELL
    # By last block and length: the window's cost.
    back = np.arange(len(tops))[:, None] - np.arange(_MOST_BLOCKS)
    heights = np.maximum.accumulate(bottoms[back.clip(0)], 1) - np.minimum.accumulate(tops[back.clip(0)], 1)
    prices = np.maximum(heights, _FEWEST_CELLS) * (np.arange(_MOST_BLOCKS) + 3) + _CALL_COST
    prices[back < 0] = np.inf
    costs, starts = np.zeros(len(tops) + 1), np.zeros(len(tops) + 1, int)
    for end, (firsts, own) in enumerate(zip(back.clip(0), prices, strict=True), 1):
        trials = costs[firsts] + own
        best = trials.argmin()
        costs[end], starts[end] = trials[best], firsts[best]
    end = len(tops)
    while end:
        start = int(starts[end])
        top, bottom = tops[start:end].min(), bottoms[start:end].max()
        cells = max(_FEWEST_CELLS, int(np.ceil(bottom - top)))
        columns = max(first, (offset + start) * BLOCK), min(stop, (offset + end) * BLOCK)
        yield Window(*columns, round((top + bottom - cells) * CELL / 2), cells)
        end = start
