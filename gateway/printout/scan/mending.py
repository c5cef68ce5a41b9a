"""Fills gaps in a followed row from level strokes and faint ends, which guide the tracing network."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gateway.ecg.trace import Floats, spans
from gateway.printout.scan.darkness import Darkness
from gateway.printout.scan.ink import PX_PER_MM, Ink
from gateway.printout.scan.runtime import Map
from gateway.printout.scan.tracks import Track

_LEVEL_SLACK = 3
_FAINT_DWELL, _CLEAR_DWELL = 0.05, 0.12
_SHORT_GAP = 4 * PX_PER_MM
_OVERHANG = 2


def mended(tracks: list[Track], ink: Ink, darkness: Darkness, borders: Floats) -> list[Track]:
    return [_through_faint_ink(_with_level_stretches(track, darkness), ink, borders) for track in tracks]


def _with_level_stretches(track: Track, darkness: Darkness) -> Track:
    """Fills each gap through which a dark line runs straight on."""
    height, mass = track.height.copy(), track.mass.copy()
    for first, stop in spans(~track.inked):
        if first == 0 or stop == len(height) or abs(height[first - 1] - height[stop]) > _LEVEL_SLACK:
            continue
        rows = np.rint(np.linspace(height[first - 1], height[stop], stop - first)) + np.arange(-3, 4)[:, None]
        dark = darkness.values[rows.astype(int).clip(0, len(darkness.values) - 1), np.arange(first, stop)]
        if dark.max(axis=0).min() > 0.7 * darkness.of_trace:
            weights = dark.astype(float) ** 2 + 1e-9
            height[first:stop], mass[first:stop] = (rows * weights).sum(axis=0) / weights.sum(axis=0), 1
    return replace(track, height=height, mass=mass)


def _through_faint_ink(track: Track, ink: Ink, borders: Floats) -> Track:
    """Follows faint dwell into gaps, which open where labels, separators and handwriting crowd a trace."""
    height = track.height.copy()
    cuts = np.floor(borders + 1).astype(int).clip(0, len(height)) if len(borders) else (0, len(height))
    for first, stop in pairwise(cuts):
        for way in (1, -1):
            own, dwell = height[first:stop][::way], ink.dwell[:, first:stop][:, ::way]
            gaps = spans(np.isnan(own))
            if len(borders) and len(gaps) and gaps[0, 0] <= _OVERHANG:
                own[: gaps[0, 0]] = np.nan  # The neighbouring lead's last column or two.
            for start, end in spans(np.isnan(own)):
                if end < len(own) and (start or len(borders)):
                    least = _FAINT_DWELL if end - start <= _SHORT_GAP else _CLEAR_DWELL
                    _walk_back(own[start : end + 1], dwell[:, start : end + 1], least)
    return replace(track, height=height)


def _walk_back(height: Floats, dwell: Map, least: float) -> None:
    """From the last column, which is known, for as long as there is dwell nearby."""
    for column in range(len(height) - 2, -1, -1):
        top = max(0, round(height[column + 1]) - 4)
        weights = dwell[top : top + 9, column] ** 2
        if weights.sum() < least**2:
            return
        height[column] = top + weights @ np.arange(len(weights)) / weights.sum()
