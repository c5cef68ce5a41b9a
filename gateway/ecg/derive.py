"""The limb leads that follow from two others, by Einthoven's and Goldberger's equations."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from gateway.ecg.leads import FROM_I_AND_II, LIMB_LEADS
from gateway.ecg.trace import Trace

_SAME_INSTANT_SAMPLES = 1e-3


def with_limb_leads(traces: Sequence[Trace]) -> tuple[Trace, ...]:
    """Adds the missing limb leads, marked as derived, over the time that two of I, II and III share.

    Nothing is rounded, so an augmented lead has half the step of its sources.
    """
    longest = {trace.lead: trace for trace in sorted(traces, key=lambda trace: trace.seconds)}
    bipolar = [longest[lead] for lead in LIMB_LEADS[:3] if lead in longest]
    pair = next(filter(None, (_shared(one, other) for one, other in combinations(bipolar, 2))), None)
    if pair is None:
        return tuple(traces)
    return (*traces, *(_computed(lead, *pair) for lead in LIMB_LEADS if lead not in longest))


def _shared(one: Trace, other: Trace) -> tuple[Trace, Trace] | None:
    lag = (other.start - one.start) * one.rate
    if one.rate != other.rate or abs(lag - round(lag)) > _SAME_INSTANT_SAMPLES:
        return None
    shift = round(lag)
    first, stop = max(0, shift), min(len(one.samples), shift + len(other.samples))
    return (one.part(first, stop), other.part(first - shift, stop - shift)) if first < stop else None


def _computed(lead: str, one: Trace, other: Trace) -> Trace:
    known = np.array([FROM_I_AND_II[one.lead], FROM_I_AND_II[other.lead]])
    weights = np.linalg.solve(known.T, FROM_I_AND_II[lead]).round(1)
    step = one.resolution if one.resolution == other.resolution else None
    return Trace(
        lead,
        weights[0] * one.samples + weights[1] * other.samples,
        one.rate,
        one.start,
        step and step * float(np.abs(weights).min()),
        derived=True,
        clipped=one.clipped or other.clipped,
    )
