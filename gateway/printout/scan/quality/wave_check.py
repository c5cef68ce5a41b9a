"""Single waves that may be traced wrongly. One lost R peak hardly lowers a whole lead's confidence."""

from collections.abc import Sequence

import numpy as np

from gateway.ecg.leads import in_lead_order
from gateway.ecg.reading import Check
from gateway.ecg.trace import Floats, Trace, spans
from gateway.printout.scan.quality.error_features import ERROR_FEATURES

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
_SMALLEST_UV, _SMALLEST_SHARE = 300.0, 0.2
"""A wave error matters above this size, and above this share of its lead's span."""
_LIMITS = {"uncertainty": (1, 0.6), "missed": (7, 1.5), "off_ink": (5, 0.7), "gap": (1, 1.0)}
"""For each error feature: over how many columns it is summed, and the limit, in errors that matter."""
_ENDS_PX = 14
"""A wave that a lead's end cuts in two is not read anyway."""

_MOST_NAMED = 4


def check_waves(traces: Sequence[Trace], features: Sequence[Floats]) -> Check:
    """`features` has the error features of each trace by column, in squared microvolts."""
    times: dict[str, set[float]] = {}
    for trace, own in zip(traces, features, strict=True):
        for time in _wave_errors(trace, own):
            times.setdefault(trace.lead, set()).add(round(time, 1))
    if not times:
        return Check("waves", True, "each fits its ink")
    leads = in_lead_order(times)
    places = "; ".join(f"{lead} at {_listed(sorted(times[lead]))}" for lead in leads)
    detail = f"A wave may be traced wrongly in {places}: compare the traces with the picture."
    return Check("waves", False, detail, tuple(leads))


def _listed(times: list[float]) -> str:
    more = len(times) - _MOST_NAMED
    named = ", ".join(f"{time:.1f}" for time in times[:_MOST_NAMED])
    return f"{named} s" + f" and {more} more up to {times[-1]:.1f} s" * (more > 0)


def _wave_errors(trace: Trace, features: Floats) -> list[float]:
    """The times of the waves that may be wrong."""
    inner = np.sqrt(features[:, _ENDS_PX:-_ENDS_PX])
    if inner.shape[1] < _ENDS_PX or not np.isfinite(trace.samples).any():
        return []
    least_error = max(
        _SMALLEST_UV, _SMALLEST_SHARE * float(np.nanmax(trace.samples) - np.nanmin(trace.samples))
    )
    sizes = np.max(
        [
            np.convolve(inner[ERROR_FEATURES.index(name)], np.ones(columns), "same") / limit
            for name, (columns, limit) in _LIMITS.items()
        ],
        axis=0,
    )
    waves = spans(np.convolve(sizes > least_error, np.ones(_ENDS_PX), "same") > 0)
    shares = (waves.mean(axis=1) + _ENDS_PX) / features.shape[1]
    return [trace.start + share * (trace.end - trace.start) for share in shares.tolist()]
