"""Section 7 of SCP-ECG: measurements and pacemaker spikes."""

import struct

from gateway.ecg.record import Ecg, Mark, Measurement
from gateway.formats.common import fields, mdc
from gateway.formats.common.samples import pace_mark, wave_marks
from gateway.formats.scp.sections import Cursor

_NOT_MEASURED = 29999
_FIRST_SPECIAL = 19999
"""From here up, a value says why there is none."""
_AXES = (Measurement.P_AXIS, Measurement.QRS_AXIS, Measurement.T_AXIS)
_RATES = (Measurement.HEART_RATE, Measurement.ATRIAL_RATE, Measurement.QTC)
_BLOCK_BYTES, _SPIKE_INFO_BYTES = 16, 6
_FORMULAS = {1: Measurement.QTC_BAZETT, 2: Measurement.QTC_HODGES}
_NOMINAL_QRS_ONSET = 500


def read_measurements(cursor: Cursor, has_beat: bool) -> tuple[dict[Measurement, float], list[Mark]]:
    if not cursor.left:
        return {}, []
    blocks, spikes, rr, pp = cursor.unpack("BBHH")
    values = {Measurement.RR: _known(rr), Measurement.PP: _known(pp)}
    marks: list[Mark] = []
    if blocks:  # The first is the reference beat's.
        p_on, p_off, qrs_on, qrs_off, t_off, *axes = map(_known, cursor.unpack("5H3h"))
        cursor.take((blocks - 1) * _BLOCK_BYTES)
        values |= {
            Measurement.P_DURATION: _between(p_on or None, p_off),
            Measurement.PR: _between(p_on or None, qrs_on),
            Measurement.QRS: _between(qrs_on, qrs_off),
            Measurement.QT: _between(qrs_on, t_off),
            **dict(zip(_AXES, axes, strict=True)),
        }
        if has_beat:
            marks += wave_marks(*(time or None for time in (p_on, p_off, qrs_on, qrs_off, t_off)))
    marks += [pace_mark(cursor.unpack("Hh")[0] / 1000) for _ in range(spikes)]
    # Version 1 ends here.
    if cursor.left >= spikes * _SPIKE_INFO_BYTES + 2:
        cursor.take(spikes * _SPIKE_INFO_BYTES)
        (beats,) = cursor.unpack("H")
        if cursor.left >= beats + 6:
            cursor.take(beats)
            values |= dict(zip(_RATES, map(_known, cursor.unpack("3H")), strict=True))
            if cursor.left and (formula := _FORMULAS.get(cursor.take(1)[0])):
                values[formula] = values[Measurement.QTC]
    return fields.measured(values), marks


def pack_measurements(ecg: Ecg, has_beat: bool) -> bytes:
    """Empty where there is nothing to tell. Pacemaker spikes stay out: a file with any crashes BioSig."""
    borders, stated = _borders(ecg, has_beat), ecg.measurements.get
    if not (ecg.measurements or any(borders)):
        return b""
    first = (stated(Measurement.RR), stated(Measurement.PP), *borders, *map(stated, _AXES))
    rates = (_stored(stated(name)) for name in _RATES)
    qtc = stated(Measurement.QTC)
    formula = next((code for code, name in _FORMULAS.items() if qtc and stated(name) == qtc), 0)
    return struct.pack("<BB10h", 1, 0, *map(_stored, first)) + struct.pack("<H3hBH", 0, *rates, formula, 0)


def _borders(ecg: Ecg, has_beat: bool) -> list[float | None]:
    """SCP-ECG holds intervals only as the borders of waves on the reference beat, in milliseconds.

    Without a beat any QRS onset will do. On a beat it must be the true one, or there are no intervals.
    """
    names = (Measurement.P_DURATION, Measurement.PR, Measurement.QRS, Measurement.QT)
    p_duration, pr, qrs, qt = map(ecg.measurements.get, names)
    onset: float | None = max(_NOMINAL_QRS_ONSET, (pr or 0) + 1) if pr or qrs or qt else None
    if has_beat:
        marks = (mark for mark in ecg.marks if mark.on_median and mark.code == mdc.QRS_COMPLEX.code)
        zero = min(beat.start for beat in ecg.medians)
        onset = next((round(1000 * (mark.start - zero)) for mark in marks if mark.start is not None), None)
    if onset is None:
        return [None] * 5
    p_onset = onset - pr if pr and pr < onset else None
    p_offset = p_onset + p_duration if p_onset and p_duration else None
    return [p_onset, p_offset, onset, qrs and onset + qrs, qt and onset + qt]


def _known(value: int) -> float | None:
    return float(value) if value < _FIRST_SPECIAL else None


def _stored(value: float | None) -> int:
    return round(value) if value is not None and abs(value) < _FIRST_SPECIAL - 1 else _NOT_MEASURED


def _between(early: float | None, late: float | None) -> float | None:
    return None if early is None or late is None else late - early
