"""Turns an error into a refused reading, and tells a fault of the machine from one of the file."""

import logging

from gateway.ecg.errors import RefusedError
from gateway.ecg.faults import fault_of, machine_cause
from gateway.ecg.reading import Reading

_log = logging.getLogger(__name__)


def refused(error: Exception) -> Reading:
    if not isinstance(error, RefusedError):
        return _unforeseen(error)
    # A reader that catches every error of a library takes the machine's for damage to the file.
    cause = error.__cause__ or error.__context__
    if isinstance(cause, Exception) and machine_cause(cause):
        return _unforeseen(cause)
    return Reading(None, refusal=str(error))


def _unforeseen(error: Exception) -> Reading:
    """One file must not stop the rest, even where it finds a fault of ours."""
    if isinstance(error, MemoryError):
        return Reading(None, refusal="Reading the file needs more memory than the limit allows.")
    _log.debug("reader fault", exc_info=error)
    fault = fault_of(error)
    cause = fault.cause if fault.of_machine else f"unforeseen {fault.name} ({str(error)[:200]})"
    return Reading(None, refusal=f"The file could not be read: {str(cause).removesuffix('.')}.", fault=fault)
