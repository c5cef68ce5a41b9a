"""Leads as SampledData. It has no start time of its own, so `E` fills the time before a lead begins."""

from collections.abc import Iterator

from gateway.ecg.leads import LEAD_NUMBERS
from gateway.ecg.quantize import to_digits
from gateway.ecg.record import Ecg
from gateway.ecg.trace import Trace
from gateway.formats.common.channels import joined, recorded, without_copies
from gateway.formats.common.samples import in_order
from gateway.formats.fhir.values import MDC, Json, coding, plain_number, quantity

POTENTIAL = 131328
"""MDC_ECG_ELEC_POTL. A lead's own code is this plus its number."""

# A FHIR string holds 1 MB: this many samples, of a sign, eight digits and a space.
_PART_SAMPLES = 100_000
_LARGEST_DIGIT = 99_999_999


def lead_parts(ecg: Ecg) -> dict[float, list[Json]]:
    """Observation components, by the second at which they begin. Only a long recording has several parts."""
    traces = in_order(joined(without_copies(recorded(ecg), ecg.provenance.recovery)))
    begin = min(0.0, *(trace.start for trace in traces))
    seconds = max(1, (_PART_SAMPLES - 1) // max(trace.rate for trace in traces))
    parts: dict[float, list[Json]] = {}
    for trace in traces:
        for number, sampled in _sampled_data(trace, begin, seconds):
            component = {"code": _code(trace), "valueSampledData": sampled}
            parts.setdefault(begin + number * seconds, []).append(component)
    return dict(sorted(parts.items()))


def _sampled_data(trace: Trace, begin: float, seconds: float) -> Iterator[tuple[int, Json]]:
    digits = to_digits(trace, _LARGEST_DIGIT)
    scale = {
        "origin": quantity(digits.origin, "uV"),
        "period": plain_number(1000 / trace.rate),
        "factor": plain_number(digits.step),
        "dimensions": 1,
    }
    for number in range(int((trace.start - begin) // seconds), int((trace.end - begin) // seconds) + 1):
        first, stop = (round((begin + n * seconds - trace.start) * trace.rate) for n in (number, number + 1))
        own = slice(max(first, 0), stop)
        if digits.present[own].any():
            pairs = zip(digits.values[own].tolist(), digits.present[own].tolist(), strict=True)
            words = ["E"] * max(-first, 0) + [str(value) if present else "E" for value, present in pairs]
            yield number, scale | {"data": " ".join(words)}


def _code(trace: Trace) -> Json:
    number = LEAD_NUMBERS.get(trace.lead, 0)
    return {
        "coding": [coding(MDC, str(POTENTIAL + number))],
        "text": f"Lead {trace.lead}{', computed' if trace.derived else ''}",
    }
