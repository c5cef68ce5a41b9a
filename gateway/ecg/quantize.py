"""Samples as the integers that files store."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gateway.ecg.trace import Trace

INTERPOLATED_STEP_UV = 0.5
"""The step for samples that lie on no lattice. 16 bits then span 32 mV."""
SIGNED_16_BITS = 32767


@dataclass(frozen=True, eq=False)
class Digits:
    """microvolts = origin + step * values. Absent samples are 0 in `values` and False in `present`."""

    values: NDArray[np.int64]
    present: NDArray[np.bool_]
    step: float
    origin: float
    coarsened: bool
    """The trace's range did not fit the limit at its own resolution."""


def to_digits(trace: Trace, limit: int | None = None) -> Digits:
    """Integers within +-`limit` that give the samples back exactly, wherever the limit allows that."""
    present = np.isfinite(trace.samples)
    known = trace.samples
    if has_gaps := not present.all():
        known = trace.samples[present] if present.any() else np.zeros(1)
    step = trace.resolution or INTERPOLATED_STEP_UV
    origin = 0.0
    if trace.resolution:
        origin = round(float(known[0] - step * np.rint(known[0] / step)), 9) + 0.0
    low, high, coarsened = float(known.min()), float(known.max()), False
    if limit is not None and max(high - origin, origin - low) / step > limit + 0.25:
        while (high - low) / step > 2 * limit - 1:
            step, coarsened = step * 2, True
        origin = round(origin + step * round(((low + high) / 2 - origin) / step), 9)
    filled = np.where(present, trace.samples, origin) if has_gaps else trace.samples
    values = np.rint((filled - origin) / step).astype(np.int64)
    return Digits(values, present, step, origin, coarsened)
