"""Traces as the sequence sets of an aECG series."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import count

import numpy as np

from gateway.ecg.quantize import Digits, to_digits
from gateway.ecg.trace import Trace, simultaneous_groups, unbroken
from gateway.formats.aecg import codes
from gateway.formats.aecg.elements import Element, add, add_lead_code, add_own_code, add_quantity, time_value

_ON_LATTICE = 1e-6
"""In samples."""


def add_sequence_sets(series: Element, traces: Sequence[Trace], time: datetime | None) -> None:
    """One set for each of `simultaneous_groups(unbroken(traces))`. Without `time`, times are relative."""
    pieces = {trace: unbroken([trace]) for trace in traces}
    longest_first = sorted(traces, key=lambda trace: -trace.seconds)
    digits = {piece: to_digits(piece) for trace in longest_first for piece in pieces[trace]}
    numbers = _trace_numbers(digits)
    groups = simultaneous_groups(piece for trace in traces for piece in pieces[trace])
    # FDA's reader cuts an absolute time to milliseconds, but takes a relative one as it is.
    if time and any((time + timedelta(seconds=group[0].start)).microsecond % 1000 for group in groups):
        time = None
    for group in groups:
        sequence_set = add(series, "component/sequenceSet")
        _add_clock(add(sequence_set, "component/sequence"), group[0], time)
        for trace in group:
            _add_lead(add(sequence_set, "component/sequence"), trace, digits[trace], numbers[trace])


def _trace_numbers(digits: dict[Trace, Digits]) -> dict[Trace, int]:
    """1, but higher for a trace that differs from an earlier one of the same code and time.

    Readers build a table by lead code and time, and FDA's raises on two values for one cell.
    A scan has them: the column and the rhythm strip of a lead never agree to the last digit.
    """
    traces = list(digits)
    lead_codes = np.array([codes.lead_code(trace.lead) for trace in traces])
    firsts = np.array([trace.start for trace in traces])
    lasts = np.array([trace.end - 0.5 / trace.rate for trace in traces])
    numbers: dict[Trace, int] = {}
    for n, trace in enumerate(traces):
        overlaps = np.flatnonzero((firsts[:n] < lasts[n]) & (lasts[:n] > firsts[n]))
        rivals = (traces[other] for other in overlaps if lead_codes[other] == lead_codes[n])
        taken = {numbers[rival] for rival in rivals if not _agree(trace, rival, digits)}
        numbers[trace] = next(number for number in count(1) if number not in taken)
    return numbers


def _agree(one: Trace, other: Trace, digits: dict[Trace, Digits]) -> bool:
    """Whether they hold the same digits wherever both have any."""
    early, late = sorted((one, other), key=lambda trace: trace.start)
    shift = (late.start - early.start) * early.rate
    scales = {(trace.lead, trace.rate, digits[trace].step, digits[trace].origin) for trace in (early, late)}
    if len(scales) > 1 or abs(shift - round(shift)) > _ON_LATTICE:
        return False
    shared = digits[early].values[round(shift) :][: len(late.samples)]
    return np.array_equal(shared, digits[late].values[: len(shared)])


def _add_clock(sequence: Element, trace: Trace, time: datetime | None) -> None:
    code = codes.TIME_ABSOLUTE if time else codes.TIME_RELATIVE
    add(sequence, "code", code=code, codeSystem=codes.ACT_CODES)
    clock = add(sequence, "value", type="GLIST_TS" if time else "GLIST_PQ")
    if time:
        add(clock, "head", value=time_value(time + timedelta(seconds=trace.start)))
    else:
        add_quantity(clock, "head", round(trace.start, 9), "s")
    add_quantity(clock, "increment", 1 / trace.rate, "s")


def _add_lead(sequence: Element, trace: Trace, digits: Digits, number: int) -> None:
    add_lead_code(sequence, trace.lead, number)
    value = add(sequence, "value", type="SLIST_PQ")
    add_quantity(value, "origin", digits.origin, "uV")
    add_quantity(value, "scale", digits.step, "uV")
    add(value, "digits").text = " ".join(map(str, digits.values.tolist()))
    for flag, applies in ((codes.DERIVED, trace.derived), (codes.CLIPPED, trace.clipped)):
        if applies:
            add_own_code(add(sequence, "controlVariable/controlVariable"), flag)
