"""Which way up a page is. Its /Rotate entry does not say: some devices draw sideways without one."""

from dataclasses import dataclass

import numpy as np

from gateway.ecg.trace import Floats
from gateway.mupdf.text import Text
from gateway.printout.vector.chains import Segments

# Thresholds with no origin of their own were chosen by judgement, and are tested on generated pages.
_FEWEST_SEGMENTS = 30
_SHORT_MM = 5.0
"""A chain with that many segments shorter than this shows which way time runs."""
_ALONG_AXIS_COSINE = 0.9
"""A word reads along an axis if the cosine between them is larger."""
_TIME_AXES = np.array([(1.0, 0.0), (0.0, -1.0), (-1.0, 0.0), (0.0, 1.0)])
"""Where time runs on a page that needs 0 to 3 clockwise quarter turns."""


@dataclass(frozen=True)
class Turn:
    quarters: int
    """Clockwise."""
    width: float
    """Of the page before the turn."""
    height: float

    @property
    def size(self) -> tuple[float, float]:
        return (self.height, self.width) if self.quarters % 2 else (self.width, self.height)

    def points(self, rows: Floats) -> Floats:
        """Turns rows of one or more pairs of x and y."""
        if not self.quarters:
            return rows
        x, y = rows[:, 0::2], rows[:, 1::2]
        turned = np.empty_like(rows)
        if self.quarters == 1:
            turned[:, 0::2], turned[:, 1::2] = self.height - y, x
        elif self.quarters == 2:
            turned[:, 0::2], turned[:, 1::2] = self.width - x, self.height - y
        else:
            turned[:, 0::2], turned[:, 1::2] = y, self.width - x
        return turned

    def boxes(self, rows: Floats) -> Floats:
        turned = self.points(rows)
        return np.hstack([np.minimum(turned[:, :2], turned[:, 2:]), np.maximum(turned[:, :2], turned[:, 2:])])


def quarter_turns(segments: Segments, text: Text, rotation: int) -> int:
    """A trace never turns back along the time axis, and text reads along it."""
    letters = np.array([len(word) for word in text.words], dtype=float)
    reading = letters @ (text.directions @ _TIME_AXES.T > _ALONG_AXIS_COSINE)
    moves = segments.lines[:, 2:] - segments.lines[:, :2]
    chain = np.cumsum(segments.first) - 1
    short = np.abs(moves[:, 0]) + np.abs(moves[:, 1]) < _SHORT_MM
    long = np.bincount(chain, short) >= _FEWEST_SEGMENTS
    if not long.any():
        return int(reading.argmax()) if reading.any() else rotation // 90 % 4
    net = [np.bincount(chain, np.sign(moves[:, axis]) * short)[long] for axis in (0, 1)]
    axis = int(np.abs(net[1]).sum() > np.abs(net[0]).sum())
    forward, backward = ((0, 2), (3, 1))[axis]
    if reading[forward] != reading[backward]:
        return forward if reading[forward] > reading[backward] else backward
    return forward if net[axis].sum() > 0 else backward
