"""The sentence by which a gateway's output names its input, so that it is known when it comes back."""

import re

from gateway.ecg.record import Provenance, Recovery

PRODUCT = "ecg-gateway"
OWN_CODES = "2.25.268077218116830269104553820821268550500"
"""The OID of our own codes, for what no standard has one for."""

PICTURES = {Recovery.VECTOR: "a PDF printout", Recovery.SCAN: "a scanned picture"}
"""What a signal was recovered from, as a report tells a physician."""

_SOURCES = {
    Recovery.DIGITAL: "digital samples",
    Recovery.VECTOR: "the drawing in a vector PDF",
    Recovery.SCAN: PICTURES[Recovery.SCAN],
}
_STAMP = re.compile(
    rf"Converted by {PRODUCT} from ({'|'.join(_SOURCES.values())})\.(?: Input SHA-256: ([0-9a-f]{{64}})\.)?"
)


def stamp(provenance: Provenance) -> str:
    digest = f" Input SHA-256: {provenance.digest}." if provenance.digest else ""
    return f"Converted by {PRODUCT} from {_SOURCES[provenance.recovery]}.{digest}"


def read_stamp(text: str | None) -> Provenance | None:
    """`recovery` and `made_from`, or None where the text holds no stamp."""
    found = _STAMP.search(text or "")
    if not found:
        return None
    recovery = next(recovery for recovery, words in _SOURCES.items() if words == found[1])
    return Provenance(recovery, made_from=found[2])
