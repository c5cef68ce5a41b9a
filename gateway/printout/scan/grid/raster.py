"""Finds the jitter of grid lines that were drawn on whole pixels before they were printed.

The traces were not moved with them, so straightening must not follow it. It is a sawtooth over the lines.
"""

from dataclasses import dataclass

import numpy as np

from gateway.printout.scan.runtime import Map

_FREQUENCIES = np.arange(0.04, 0.5, 0.002, dtype=np.float32)
"""The part of a pixel by which a cell exceeds a whole number of them. The rest mirror these."""
_PHASES = np.arange(0, 1, 0.04, dtype=np.float32)

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
_FEWEST_LINES, _MOST_LINES = 24, 120
_FEWEST_CROSSINGS = 6
"""On a line that counts."""
_LEAST_CORRELATION, _LEAST_IF_EXPECTED = 0.7, 0.5
"""Of a sawtooth of any frequency, and of one that the lines across these have too."""
_SAME_FREQUENCY = 0.005
_LARGEST_PIXEL = 0.055
"""In cells: a little more than at 100 dpi."""


@dataclass(frozen=True, eq=False)
class Sawtooth:
    frequency: float
    jitter: Map
    """By line, in cells."""


def grid_jitter(places: Map, weights: Map) -> Map:
    """By row, column and direction. Pixels are square, so one direction tells of the other."""
    upright, level = (places[..., 0], weights[..., 0]), (places[..., 1].T, weights[..., 1].T)
    across, down = find_sawtooth(*upright), find_sawtooth(*level)
    if across and not down:
        down = find_sawtooth(*level, across.frequency)
    elif down and not across:
        across = find_sawtooth(*upright, down.frequency)
    jitter = np.zeros(places.shape, np.float32)
    jitter[..., 0] = across.jitter if across else 0
    jitter[..., 1] = down.jitter[:, None] if down else 0
    return jitter


def find_sawtooth(places: Map, weights: Map, expected: float | None = None) -> Sawtooth | None:
    """From the places of the upright lines by row and column. `expected` is a frequency."""
    seen = np.minimum(np.minimum(weights[:, :-2], weights[:, 2:]), weights[:, 1:-1]) > 0
    lines = np.flatnonzero(seen.sum(axis=0) >= _FEWEST_CROSSINGS)
    if not _FEWEST_LINES <= len(lines) <= _MOST_LINES:
        return None
    kinks = np.nanmedian(np.where(seen, np.diff(places, 2), np.nan)[:, lines], axis=0)
    # A fold or a feeder's jump must not outweigh the rest.
    limit = 1.2 * np.percentile(np.abs(kinks), 80)
    kinks = kinks.clip(-limit, limit)
    frequencies = (
        _FREQUENCIES[np.abs(_FREQUENCIES - expected) < _SAME_FREQUENCY] if expected else _FREQUENCIES
    )
    turns = frequencies[:, None, None] * np.arange(places.shape[1], dtype=np.float32) + _PHASES[:, None]
    teeth = (turns - np.floor(turns) - 0.5).reshape(-1, places.shape[1])
    bends = np.diff(teeth, 2)[:, lines]
    products, sizes = bends @ kinks, np.linalg.norm(bends, axis=1) + 1e-3
    best = np.abs(products / sizes).argmax()
    pixel = products[best] / sizes[best] ** 2
    least = _LEAST_IF_EXPECTED if expected else _LEAST_CORRELATION
    if abs(products[best]) <= least * sizes[best] * np.linalg.norm(kinks) or abs(pixel) >= _LARGEST_PIXEL:
        return None
    return Sawtooth(float(frequencies[best // len(_PHASES)]), np.asarray(pixel * teeth[best], np.float32))
