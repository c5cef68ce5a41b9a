"""Holds what a reader gave against what the generator printed."""

import numpy as np


def differences(ecg, printout, style, limit=2.0):
    """Everything that is wrong, in words. Only a pulse on every row fixes the baseline."""
    faults = []
    if len(ecg.traces) != len(printout.truth):
        faults.append(f"{len(ecg.traces)} traces, not {len(printout.truth)}")
    for lead, start, samples in printout.truth:
        own = [t for t in ecg.traces if t.lead == lead and abs(t.start - start) < 0.5 / style.rate]
        trace = next((t for t in own if len(t.samples) == len(samples) and t.rate == style.rate), None)
        if trace is None:
            found = [(t.start, t.rate, len(t.samples)) for t in ecg.traces if t.lead == lead]
            faults.append(f"{lead} is {found}, not {(start, style.rate, len(samples))}")
            continue
        error = trace.samples - samples
        if style.pulse not in ("left", "right", "joined"):
            error -= np.median(error)
        if not np.abs(error).max() <= limit:
            faults.append(f"{lead} is off by {np.abs(error).max():.1f} uV at sample {np.abs(error).argmax()}")
    return faults
