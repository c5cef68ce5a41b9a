"""Calibration pulses, found by shape: a level top on two upright edges, open below."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gateway.ecg.fast_stats import distinct
from gateway.ecg.trace import Floats
from gateway.printout.page import Pulse
from gateway.printout.vector.chains import TOUCH_MM, Segments

# Thresholds with no origin of their own were chosen by judgement, and are tested on generated pages.
_HEIGHT_MM = (1.6, 60.0)
"""The height of a pulse: 1 mV at 2.5 to 40 mm/mV, with room for a scaled page."""
_TOP_MM = (0.45, 16.0)
"""The least and greatest width of a pulse."""
_LEAN_MM = 0.56
"""A sampled pulse takes one sample to rise."""
_LEAST_RISE_MM = 0.8
_CORNER_MM = 0.06
"""Edges whose ends are this close meet."""
_FLOOR_MARGIN_MM = 0.1
"""A level line this close to both edges closes the shape below: it is a box, and no pulse."""
_MOST_EDGES = 3000
_BLOCK = 300
_LEVEL, _UP, _DOWN = 1, 2, 3


@dataclass(frozen=True)
class DrawnPulse:
    pulse: Pulse
    style: int
    start: float
    """x of the bottom of its rising edge."""
    end: float


def find_pulses(segments: Segments) -> list[DrawnPulse]:
    """The segments may come in any order and direction, and may be part of a trace."""
    levels, uprights = _edges(segments)
    found: dict[tuple[float, float], DrawnPulse] = {}
    for style in distinct(uprights[:, 4]).tolist():
        own_uprights, own_levels = uprights[uprights[:, 4] == style], levels[levels[:, 3] == style]
        if len(own_uprights) > _MOST_EDGES or len(own_levels) > 10 * _MOST_EDGES:
            continue
        for top in _tops(own_levels, own_uprights):
            if drawn := _pulse(top, own_levels, own_uprights):
                found.setdefault((round(drawn.start, 1), round(drawn.pulse.baseline, 1)), drawn)
    return list(found.values())


def _edges(segments: Segments) -> tuple[Floats, Floats]:
    """Level edges as left, right, y, style; upright ones as top x, top y, bottom x, bottom y, style."""
    lines = segments.lines
    dx, dy = np.abs(lines[:, 2] - lines[:, 0]), lines[:, 3] - lines[:, 1]
    kind = np.where((dx <= _LEAN_MM) & (np.abs(dy) > _LEAST_RISE_MM), np.where(dy < 0, _UP, _DOWN), 0)
    kind[np.abs(dy) < TOUCH_MM] = _LEVEL
    begins = segments.first.copy()
    begins[1:] |= kind[1:] != kind[:-1]
    starts = np.flatnonzero(begins)
    ends = np.append(starts[1:], len(lines))[: len(starts)] - 1
    starts, ends = starts[kind[starts] > 0], ends[kind[starts] > 0]
    kind, style = kind[starts], segments.style[starts]
    (x0, y0), (x1, y1) = lines[starts, :2].T, lines[ends, 2:].T
    width, height = np.abs(x1 - x0), np.abs(y1 - y0)
    levels = np.column_stack([np.minimum(x0, x1), np.maximum(x0, x1), y0, style])
    uprights = np.where(kind == _UP, (x1, y1, x0, y0, style), (x0, y0, x1, y1, style)).T
    return (
        levels[(kind == _LEVEL) & (width >= _TOP_MM[0]) & (width <= _TOP_MM[1])],
        uprights[
            (kind != _LEVEL) & (width <= _LEAN_MM) & (height >= _HEIGHT_MM[0]) & (height <= _HEIGHT_MM[1])
        ],
    )


def _tops(levels: Floats, uprights: Floats) -> list[list[float]]:
    """The level edges whose left end is the top of an upright one."""
    tops: list[list[float]] = []
    for first in range(0, len(levels), _BLOCK):
        block = levels[first : first + _BLOCK]
        across, down = np.abs(block[:, :1] - uprights[:, 0]), np.abs(block[:, 2:3] - uprights[:, 1])
        tops += block[(np.maximum(across, down) < _CORNER_MM).any(axis=1)].tolist()
    return tops[:_BLOCK]


def _near(rows: Floats, x: float, y: float) -> NDArray[np.bool_]:
    near: NDArray[np.bool_] = (np.abs(rows[:, 0] - x) < _CORNER_MM) & (np.abs(rows[:, 1] - y) < _CORNER_MM)
    return near


def _drop_from(uprights: Floats, x: float, y: float) -> list[float] | None:
    return next(iter(uprights[_near(uprights, x, y)].tolist()), None)


def _pulse(top: list[float], levels: Floats, uprights: Floats) -> DrawnPulse | None:
    left, right, y, style = top
    rise = _drop_from(uprights, left, y)
    if rise is None:
        return None
    start, baseline = rise[2:4]
    fall, second = _drop_from(uprights, right, y), None
    if fall is None or abs(fall[3] - baseline) > _CORNER_MM:
        step = (
            fall[2:4] if fall else next(iter(uprights[_near(uprights[:, 2:], right, y), :2].tolist()), None)
        )
        shelf = levels[_near(levels[:, ::2], *step)] if step else levels[:0]
        fall = _drop_from(uprights, *shelf[0, 1:3]) if len(shelf) else None
        if fall is None or abs(fall[3] - baseline) > _CORNER_MM:
            return None
        second = baseline - fall[1]
    end = fall[2]
    floor = (
        (np.abs(levels[:, 2] - baseline) < _CORNER_MM)
        & (levels[:, 0] < left + _FLOOR_MARGIN_MM)
        & (levels[:, 1] > right - _FLOOR_MARGIN_MM)
    )
    if floor.any():
        return None
    width = (end + fall[0] - start - left) / 2
    return DrawnPulse(Pulse(left, width, baseline, baseline - y, second), int(style), start, end)
