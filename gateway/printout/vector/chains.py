"""Joins stroked segments into chains, however the device split them into paths."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gateway.ecg.trace import Floats
from gateway.mupdf.drawing import Indices, rows_of

# Thresholds with no origin of their own were chosen by judgement, and are tested on generated pages.
TOUCH_MM = 0.002
"""Coordinates this close are the same."""
_RULING_MM = 12.0
"""A lone level or upright line this long is a ruling, and is joined to nothing."""
_MANY_FRAGMENTS = 200
_MOST_LOOSE_CHAINS = 400_000


@dataclass(frozen=True, eq=False)
class Segments:
    """In millimetres. Those of one chain follow one another."""

    lines: Floats
    """Rows of x0, y0, x1, y1."""
    source: Indices
    """Each one's index among the page's strokes."""
    style: Indices
    first: NDArray[np.bool_]
    """It begins a chain."""


def chain_segments(lines: Floats, style: Indices) -> Segments:
    """Leaves out dots, which are chains without length."""
    segments = _chained(lines, style)
    moves = segments.lines[:, 2:] - segments.lines[:, :2]
    slanted = (np.abs(moves[:, 0]) > TOUCH_MM) & (np.abs(moves[:, 1]) > TOUCH_MM)
    if (slanted & segments.first).sum() < max(_MANY_FRAGMENTS, slanted.sum() / 4):
        return segments
    # Segments drawn in either direction join once all point along the axis on which they are equal.
    lengths = np.abs(moves[slanted])
    axis = int((lengths.std(axis=0) / lengths.mean(axis=0)).argmin())
    backwards = lines[:, axis + 2] < lines[:, axis]
    return _chained(np.where(backwards[:, None], lines[:, [2, 3, 0, 1]], lines), style)


def _chained(lines: Floats, style: Indices) -> Segments:
    first = _begins_chain(lines, style)
    alone = first & np.append(first[1:], True)[: len(first)]
    extent = np.abs(lines[:, 2:] - lines[:, :2])
    across, along = np.minimum(*extent.T), np.maximum(*extent.T)
    source = np.flatnonzero(~(alone & (along < TOUCH_MM)))
    lines, style, first = rows_of(lines, source), style[source], first[source]
    first[:1] = True
    ruling = (alone & (across < TOUCH_MM) & (along > _RULING_MM))[source]
    order = _joined_order(lines, style, np.flatnonzero(first), ruling)
    if order is not None:
        lines, style, source = rows_of(lines, order), style[order], source[order]
        first = _begins_chain(lines, style)
    return Segments(lines, source, style, first)


def _begins_chain(lines: Floats, style: Indices) -> NDArray[np.bool_]:
    first = np.ones(len(lines), bool)
    gaps = np.abs(lines[1:, :2] - lines[:-1, 2:])
    first[1:] = (gaps[:, 0] > TOUCH_MM) | (gaps[:, 1] > TOUCH_MM) | (style[1:] != style[:-1])
    return first


def _joined_order(
    lines: Floats, style: Indices, starts: Indices, ruling: NDArray[np.bool_]
) -> Indices | None:
    """Puts each chain after the one that ends where it starts, for devices that draw the leads in turns."""
    stops = np.append(starts[1:], len(lines))[: len(starts)]
    loose = np.flatnonzero(~ruling[starts])
    if not 1 < len(loose) < _MOST_LOOSE_CHAINS:
        return None
    heads = _keys(lines[starts[loose], :2], style[starts[loose]])
    tails = _keys(lines[stops[loose] - 1, 2:], style[starts[loose]])
    waiting: dict[int, list[int]] = {}
    for chain, key in zip(loose[::-1].tolist(), heads[::-1], strict=True):
        waiting.setdefault(key, []).append(chain)
    following = {}
    for chain, key in zip(loose.tolist(), tails, strict=True):
        if waiting.get(key) and waiting[key][-1] != chain:
            following[chain] = waiting[key].pop()
    if not following:
        return None
    chains = _walk(len(starts), following)
    lengths = (stops - starts)[chains]
    order: Indices = np.arange(len(lines)) + np.repeat(
        starts[chains] - (np.cumsum(lengths) - lengths), lengths
    )
    return order


def _keys(points: Floats, style: Indices) -> list[int]:
    cells = np.rint(points.clip(-4000, 4000) / TOUCH_MM).astype(np.int64)
    keys: list[int] = ((style.astype(np.int64) << 46) + (cells[:, 0] << 23) + cells[:, 1]).tolist()
    return keys


def _walk(count: int, following: dict[int, int]) -> list[int]:
    followers = set(following.values())
    done = bytearray(count)
    order = []
    # Closed outlines have no first chain, so they come last.
    for head in [*(chain for chain in range(count) if chain not in followers), *followers]:
        chain: int | None = head
        while chain is not None and not done[chain]:
            done[chain] = True
            order.append(chain)
            chain = following.get(chain)
    return order
