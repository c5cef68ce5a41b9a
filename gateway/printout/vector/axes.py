"""The scale of a vector plot that has numbered axes in place of ECG paper."""

import re
from collections.abc import Sequence

import numpy as np

from gateway.printout.axes import TickRules, find_axes
from gateway.printout.page import Curve, Grid, Word

# These limits were chosen by judgement.
_TICKS = TickRules(
    number=re.compile(r"([-−]?\d{1,5}(?:\.\d{1,3})?)"),
    in_line_mm=0.3,
    step_tolerance=0.02,
    least_agreeing=0.9,  # Panels with axes of their own have no one scale.
    by_ocr=False,
)
_SHORTEST_SECONDS, _LONGEST_SECONDS = 1.0, 120.0
"""Of the widest curve."""
_MOST_MILLIVOLTS_PER_TICK = 20.0
"""An axis with larger steps counts microvolts."""


def grid_from_axes(words: Sequence[Word], curves: Sequence[Curve]) -> Grid | None:
    """The paper on which the plot has the usual speed and gain, if its axes count seconds and volts."""
    if (axes := find_axes(words, _TICKS)) is None:
        return None
    seconds = 1e-3 if any(re.search(r"\bms\b", word.text) for word in words) else 1.0
    millivolts = 1e-3 if axes.voltage.units_per_tick > _MOST_MILLIVOLTS_PER_TICK else 1.0
    duration = max(np.ptp(curve.points[:, 0]) for curve in curves) * axes.time.units_per_mm * seconds
    return axes.grid(seconds, millivolts) if _SHORTEST_SECONDS < duration < _LONGEST_SECONDS else None
