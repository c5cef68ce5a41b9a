"""Tells the parts of ECG paper by their shape."""

from collections.abc import Iterator, Sequence

import numpy as np

from gateway.ecg.trace import Floats
from gateway.formats.pdfecg.layers import POINTS_PER_MM
from gateway.formats.pdfecg.verify.paint import BoundingBox

STRAIGHT = 0.02  # Points by which the ends of a level or upright line may differ.
_WIDEST_PULSE = 25 * POINTS_PER_MM
_SHORTEST_RULE = 20 * POINTS_PER_MM
_THICKEST_RULE = 1.25
"""Points. A thicker line could hide a trace."""


def segments(paths: Sequence[Floats]) -> Iterator[BoundingBox]:
    """The box around each straight piece."""
    for path in paths:
        boxes = np.hstack([np.minimum(path[:-1], path[1:]), np.maximum(path[:-1], path[1:])])
        yield from map(BoundingBox._make, boxes.tolist())


def oblique_count(paths: Sequence[Floats]) -> int:
    return sum(min(box.width, box.height) > STRAIGHT for box in segments(paths))


def is_rule(box: BoundingBox, area: BoundingBox) -> bool:
    """A grid line or frame: level or upright, and as long as `area`."""
    if box.height <= _THICKEST_RULE:
        return box.width >= max(0.95 * area.width, _SHORTEST_RULE)
    return box.width <= _THICKEST_RULE and box.height >= max(0.95 * area.height, _SHORTEST_RULE)


def pulse_height(path: Floats) -> float | None:
    """In points, if the path is a calibration pulse: up, along and down again."""
    if len(path) < 4:
        return None
    x, y = path.T
    low, high = y.min(), y.max()
    up = y > high - STRAIGHT
    if not 0 < x[-1] - x[0] <= _WIDEST_PULSE or (np.diff(x) < -STRAIGHT).any() or up[0] or up[-1]:
        return None
    two_levels = (up | (y < low + STRAIGHT)).all() and np.count_nonzero(np.diff(up)) == 2 and up.sum() > 1
    return float(high - low) if two_levels else None
