"""Marks printed beside the traces, as annotations."""

import re
from collections.abc import Sequence

import numpy as np

from gateway.ecg.record import Mark, MarkKind
from gateway.printout.page import Page
from gateway.printout.sheet import Placed

_PACED = re.compile(r"\bpac(?:e|ing)|schrittmacher|stimul|marcapas|起搏", re.IGNORECASE)

# Thresholds with no origin of their own were chosen by judgement, and are tested on generated pages.
_SAME_MARK_SECONDS = 0.006
_FARTHEST_MM = 45.0
_SPIKE_UV = 250.0
"""No heart bends a trace this sharply from one sample to the next, at `_SPIKE_RATE_HZ` or more."""
_SPIKE_RATE_HZ = 500


def read_marks(page: Page, placed: Sequence[Placed], text: str) -> list[Mark]:
    """A mark is a pacemaker's if the report speaks of pacing or a spike lies under it."""
    found = []
    for x, y in page.marks:
        under = [one for one in placed if one.strip.left <= x <= one.strip.right]
        nearest = min(under, key=lambda one: abs(one.baseline - y), default=None)
        if nearest and abs(nearest.baseline - y) < _FARTHEST_MM:
            time = nearest.trace.start + (x - nearest.left) / nearest.per_second
            found.append((round(time, 4), any(_has_spike(one, x) for one in under)))
    paced = bool(found and _PACED.search(text))
    marks: list[Mark] = []
    previous = -np.inf
    for time, spike in sorted(found):
        if time - previous > _SAME_MARK_SECONDS:
            kind, name = (MarkKind.PACEMAKER, "Pacemaker") if paced or spike else (MarkKind.NOTE, "Printed")
            marks.append(Mark(kind, f"{name} mark", time))
        previous = time
    return marks


def _has_spike(placed: Placed, x: float) -> bool:
    index = round((x - placed.left) / placed.per_second * placed.trace.rate)
    bends = np.diff(placed.trace.samples[max(0, index - 4) : index + 5], 2)
    return bool((np.abs(bends) > _SPIKE_UV * max(1.0, _SPIKE_RATE_HZ / placed.trace.rate) ** 2).any())
