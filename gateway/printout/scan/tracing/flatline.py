"""Flat stretches of a row, as in asystole. The networks take them for a frame or a grid line."""

from dataclasses import replace

import numpy as np

from gateway.ecg.trace import Floats, spans
from gateway.printout.scan.grid.pitch import CELL_MM
from gateway.printout.scan.runtime import Integers, Map
from gateway.printout.scan.tracing.ink import PX_PER_MM, Ink
from gateway.printout.scan.tracing.tracks import Track

_BLOCK = 8
_ACROSS = np.arange(-3, 4)[:, None]
_LIKE_PLACES = int(CELL_MM * PX_PER_MM) * np.array([0, -2, -1, 1, 2])[:, None, None]
"""Whole cells above and below, the grid is the same."""

# Chosen by judgement, and tested on simulated asystole.
_FAINTEST = 0.5
"""Of the row's usual ink."""
_SHORTEST_PX = 4 * _BLOCK
"""A shorter line may be the foot of a pulse."""
_CLEAR_SLOPE = 0.5


def with_flatlines(tracks: list[Track], ink: Ink) -> list[Track]:
    """Carries each row on into its gaps and beyond its ends, for as long as a level line of its pen runs."""
    rows = []
    for track in tracks:
        gaps = spans(~track.inked)
        gaps = gaps[gaps[:, 1] - gaps[:, 0] >= _SHORTEST_PX]
        height = track.height.copy()
        least = _FAINTEST * _usual_ink(track, ink.least_dark) if len(gaps) else np.inf
        for first, stop in gaps.tolist() if least > 0 else []:
            for start, columns in (
                (first - 1, np.arange(first, stop)),
                (stop, np.arange(stop - 1, first - 1, -1)),
            ):
                if 0 <= start < len(height) and track.inked[start] and np.isnan(height[columns[0]]):
                    line = _level_line(ink.least_dark, height[start], columns, least)
                    height[columns[: len(line)]] = line
        rows.append(
            replace(
                track,
                height=height,
                mass=np.where(track.inked, track.mass, 1),
                flatline=np.isfinite(height) & ~track.inked,
            )
        )
    return rows


def _beyond_grid(dark: Map, heights: Floats | float, columns: Integers) -> tuple[Integers, Floats]:
    """By row and column around the heights: the row, and how much darker it is than the grid."""
    rows = np.rint(heights).astype(int) + _ACROSS
    alike = dark[(rows + _LIKE_PLACES).clip(0, len(dark) - 1), columns].astype(np.float64)
    return rows, alike[0] - np.sort(alike[1:], axis=0)[1]


def _usual_ink(track: Track, dark: Map) -> float:
    level = np.flatnonzero(np.abs(np.diff(track.height)) < _CLEAR_SLOPE)
    return (
        float(np.median(_beyond_grid(dark, track.height[level], level)[1].sum(axis=0))) if len(level) else 0
    )


def _level_line(dark: Map, height: float, columns: Integers, least: float) -> Floats:
    """Its heights, from the first of the columns for as far as it runs."""
    heights: list[float] = []
    for block in np.array_split(columns, range(_BLOCK, len(columns), _BLOCK)):
        rows, excess = _beyond_grid(dark, height, block)
        inked = excess.sum(axis=0) > least
        if inked.mean() < 0.5:
            heights += [height] * int(inked.argmin())
            break
        weights = np.median(excess, axis=1).clip(1e-6) ** 2
        height = float(rows[:, 0] @ weights / weights.sum())
        heights += [height] * len(block)
    return np.array(heights if len(heights) >= min(_SHORTEST_PX, len(columns)) else [])
