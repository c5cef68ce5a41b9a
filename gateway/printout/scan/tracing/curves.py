"""A track as a finely sampled curve, with its tiny gaps bridged."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gateway.ecg.trace import Floats, spans
from gateway.printout.page import Curve
from gateway.printout.scan.layout.columns import ColumnSpacing
from gateway.printout.scan.runtime import Integers
from gateway.printout.scan.tracing.cells import POINTS_PER_COLUMN
from gateway.printout.scan.tracing.ink import PX_PER_MM
from gateway.printout.scan.tracing.tracks import Track

LONGEST_BRIDGE_PX = 4
"""Half a millimetre, or 20 ms at 25 mm/s; chosen by judgement. A longer gap stays absent."""
_HIDDEN_END = int(10 * PX_PER_MM)
"""How much of a row's end a label may have hidden from the first following."""
_OVERHANG = 4 * PX_PER_MM
"""A row that runs on further than this beyond its last column is kept whole."""
_UNSURE_END, _SURE = 20, 2
"""Pixels of likely error."""
_TAPS = np.arange(-2, 4)[:, None]


def lead_cuts(track: Track, spacing: ColumnSpacing | None, offset: float) -> Integers:
    """The first column of each lead in a row, and the column after the last.

    `offset` is how many pixels further right this row was printed than the others.
    """
    first, last = track.ends
    if spacing is None:
        return np.array([first, last + 1])
    cuts: Integers = np.floor(spacing.borders + offset + 1).astype(int).clip(0, len(track.height))
    reach = first - _HIDDEN_END, last + 1 + _HIDDEN_END
    cuts[-1] = min(cuts[-1], reach[1]) if last < cuts[-1] + _OVERHANG else last + 1
    cuts[0] = max(cuts[0], reach[0])
    cuts[[0, -1]] = min(cuts[:2]), max(cuts[-2:])
    return cuts


def to_curve(track: Track, spacing: ColumnSpacing | None, offset: float) -> Curve:
    """Each column of the page is drawn on its own, so that no lead is blended into the next."""
    width = len(track.height)
    # The points start from the first border itself, which is time zero, and not from a pixel near it.
    origin = spacing.origin if spacing else 0
    steps = np.arange(np.floor(-origin) * POINTS_PER_COLUMN, (width - origin) * POINTS_PER_COLUMN)
    x = origin + steps / POINTS_PER_COLUMN
    borders = spacing.borders[1:-1] - 1e-6 if spacing else np.empty(0)
    cuts = lead_cuts(track, spacing, offset)
    y, fine = np.full(len(x), np.nan), _without_neighbours(track, cuts[1:-1]).fine
    # Likewise the last point is the last border, unless the row runs on beyond it.
    end = spacing.borders[-1] + 0.5 if spacing and cuts[-1] - offset < spacing.borders[-1] + 2 else width
    for number, (first, stop) in enumerate(pairwise(cuts.tolist())):
        own = (np.searchsorted(borders, x) == number) & (steps >= 0) & (x < end)
        own &= (x > first - offset - (1.5 if spacing else 0.5)) & (
            x < stop - offset + (0.5 if spacing else -0.5)
        )
        if stop > first:
            places = (x[own] + offset - first + 0.5) * POINTS_PER_COLUMN - 0.5
            y[own] = _between(_bridged(fine[first * POINTS_PER_COLUMN : stop * POINTS_PER_COLUMN]), places)
    return Curve((np.column_stack([x, y]) + 0.5) / PX_PER_MM, borders=tuple((borders + 0.5) / PX_PER_MM))


def _without_neighbours(track: Track, cuts: Integers) -> Track:
    """A border is good to about a pixel, so the column beside it may hold the other lead's ink."""
    height = track.height.copy()
    for cut in cuts[(cuts > 3) & (cuts < len(height) - 3)].tolist():
        for column, inward in ((cut - 1, -1), (cut, 1)):
            if (
                track.error_variance[column] > _UNSURE_END**2
                and track.error_variance[column + inward] < _SURE**2
            ):
                height[column] = np.nan
            for beyond in (column + inward, column + 2 * inward):
                if np.isnan(height[beyond]):
                    height[column:beyond:inward] = np.nan
    return replace(track, height=height)


def _between(values: Floats, places: Floats) -> Floats:
    """Lanczos interpolation, which keeps peaks; linear beside a gap."""
    near = np.floor(places).astype(int) + _TAPS
    weights = np.sinc(near - places) * np.sinc((near - places) / 3)
    smooth = (values[near.clip(0, len(values) - 1)] * weights).sum(axis=0) / weights.sum(axis=0)
    return np.where(np.isnan(smooth), np.interp(places, np.arange(len(values)), values), smooth)


def _bridged(fine: Floats) -> Floats:
    for first, stop in spans(np.isnan(fine)):
        if stop - first <= LONGEST_BRIDGE_PX * POINTS_PER_COLUMN and first > 0 and stop < len(fine):
            fine[first - 1 : stop + 1] = np.linspace(fine[first - 1], fine[stop], stop - first + 2)
    return fine
