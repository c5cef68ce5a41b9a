"""Whether the traces show heartbeats at all, and at the rate and pace that they should."""

from collections.abc import Iterator

import numpy as np

from gateway.ecg.beats import Beats
from gateway.ecg.decimated import RATE, DecimatedTraces, samples_in
from gateway.ecg.fast_stats import differences, quantile
from gateway.ecg.reading import Check
from gateway.ecg.record import Ecg, Measurement, Recovery
from gateway.ecg.trace import Floats

_RATES = (15.0, 310.0)
_CLEAR_CONTRAST = 2.0
_QRS_REACH = samples_in(0.1)
_SURROUNDINGS = samples_in(0.3)
_MOST_BEATS = 12
_LEAST_QRS_UV = 60.0
_STANDS_OUT = 0.4
"""A QRS complex spans at least this share of the range of the signal around it."""
_COMES_BACK = 0.3
"""It reaches beyond both its ends by at least this share of its span, which a step does not."""
_STEEPER = 3.0
"""It both rises and falls this many times as fast as the trace mostly does."""
_ALIKE = 0.8
"""The correlation between beats of one shape."""

_RATE_TOLERANCE = 0.1
_MANY_INTERVALS = 10
_WIDEST_RATE_TOLERANCES = (0.3, 0.15)
"""With few beats, and with many."""
_LEAST_LEADS_FOR_PACE = 8
_BEFORE, _AFTER = samples_in(0.16), samples_in(0.72)
# Seconds of QRS activity, seconds from there to the peak of the T wave, and beats a minute.
_TOO_SLOW = (0.08, 0.4, 56)
_TOO_FAST = (0.044, 0.15, 100)
_STRETCHED_RATE = 50
_WIDE_QRS, _STRETCHED_QRS = 0.085, 0.19
_EARLIEST_T_PEAK, _STRETCHED_T_PEAK = 0.17, 0.315


def shows_heartbeats(beats: Beats) -> bool:
    """Sharp deflections of a recurring shape that return to the baseline, at a rate that a heart can have."""
    if not len(beats.places) or beats.contrast < _CLEAR_CONTRAST:
        return False
    if beats.rate and not _RATES[0] <= beats.rate <= _RATES[1]:
        return False
    needed = max(1, len(beats.sketches) // 3)
    beating = (sketch for sketch in beats.sketches if _beats_in(sketch, beats))
    return all(next(beating, None) for _ in range(needed))


def check_rhythm(ecg: Ecg, beats: Beats, heart_rate: float | None) -> Iterator[Check]:
    stated = ecg.measurements.get(Measurement.HEART_RATE)
    if not stated and (interval := ecg.measurements.get(Measurement.RR)):
        stated = 60_000 / interval
    if stated and heart_rate:
        yield _check_rate(stated, heart_rate, beats, ecg.provenance.recovery)
    elif ecg.provenance.recovery is not Recovery.DIGITAL and (pace := _pace(beats)):
        yield _check_pace(*pace, heart_rate or 0.0)


def look_stretched(beats: Beats, *, strictly: bool) -> bool:
    """Whether the beats may well have been read at half their paper speed. A few real ones look so too.

    `strictly` counts any wide QRS complex, as a tachycardia at half speed mimics a bundle branch block.
    """
    pace = _pace(beats, least_leads=1)
    if pace is None or (beats.rate or 0) < _STRETCHED_RATE:
        return True
    qrs, t_peak = pace
    # At double length, the end of a QRS complex may be taken for the T wave.
    wide = qrs >= (_WIDE_QRS if strictly or t_peak <= _EARLIEST_T_PEAK else _STRETCHED_QRS)
    return wide or t_peak >= _STRETCHED_T_PEAK


def _beats_in(sketch: DecimatedTraces, beats: Beats) -> bool:
    places = beats.places - sketch.first
    places = places[(places >= _QRS_REACH) & (places < len(sketch.smooth) - _QRS_REACH)]
    if not len(places):
        return False
    places = places[:: len(places) // _MOST_BEATS + 1]
    around = sketch.spikeless.take(
        places[:, None] + np.arange(-_SURROUNDINGS, _SURROUNDINGS + 1), mode="clip"
    )
    qrs = around[:, _SURROUNDINGS - _QRS_REACH : _SURROUNDINGS + _QRS_REACH + 1]
    high, low, ends = qrs.max(axis=1), qrs.min(axis=1), qrs[:, [0, -1]]
    beyond_ends = np.maximum(high - ends.max(axis=1), ends.min(axis=1) - low)
    span = high - low
    good = (span >= _LEAST_QRS_UV) & (span >= _STANDS_OUT * np.ptp(around, axis=1))
    good &= beyond_ends >= _COMES_BACK * span
    slopes, usual_slope = (
        np.diff(qrs, axis=1),
        np.sort(np.abs(differences(sketch.spikeless)))[len(sketch.smooth) // 2],
    )
    good &= np.minimum(slopes.max(axis=1), -slopes.min(axis=1)) >= _STEEPER * usual_slope
    if len(places) > 3:
        shapes = np.diff(qrs[:, ::3], axis=1)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-9
        good &= (shapes @ shapes.T - 2 * np.eye(len(places))).max(axis=1) >= _ALIKE
    return bool(good.mean() >= 0.5)


def _check_rate(stated: float, measured: float, beats: Beats, recovery: Recovery) -> Check:
    tolerance = _RATE_TOLERANCE + 1 / stated
    if count := len(beats.intervals):
        # The device may have counted other seconds than those shown, which matters in an irregular rhythm.
        spread = float(beats.intervals.std() / beats.intervals.mean()) if count > 2 else 0.1
        widest = _WIDEST_RATE_TOLERANCES[count >= _MANY_INTERVALS]
        tolerance = min(tolerance + 2 * spread / np.sqrt(count), widest)
    if abs(measured / stated - 1) <= tolerance:
        return Check("heart-rate", True, f"measured {measured:.0f}, stated {stated:.0f}")
    scale = "sampling rate" if recovery is Recovery.DIGITAL else "paper speed"
    detail = f"The traces show {measured:.0f} beats a minute, but the device stated {stated:.0f}"
    return Check("heart-rate", False, f"{detail}: the {scale} may be wrong.")


def _pace(beats: Beats, least_leads: int = _LEAST_LEADS_FOR_PACE) -> tuple[float, float] | None:
    """How long the QRS complex lasts, and how long after it the T wave peaks, in seconds."""
    typical = [beat for sketch in beats.sketches if (beat := _typical_beat(sketch, beats)) is not None]
    if len(typical) < least_leads or not len(beats.intervals):
        return None
    speed = np.linalg.norm(np.diff(typical, axis=1), axis=0)[: 2 * _BEFORE]
    fast = np.flatnonzero(speed >= 0.3 * speed.max())
    first = int(fast[-1]) + samples_in(0.04)
    stop = _BEFORE + min(_AFTER, samples_in(0.65 * quantile(beats.intervals, 0.25)))
    if first >= stop:
        return None
    level = np.array(typical) - np.array(typical)[:, max(0, fast[0] - 3), None]
    peak = first + int(np.linalg.norm(level[:, first:stop], axis=0).argmax())
    return float(fast[-1] - fast[0]) / RATE, (peak - _BEFORE) / RATE


def _typical_beat(sketch: DecimatedTraces, beats: Beats) -> Floats | None:
    places = beats.places - sketch.first
    places = places[(places >= _BEFORE) & (places <= len(sketch.smooth) - _AFTER)][:_MOST_BEATS]
    if not len(places):
        return None
    windows = sketch.spikeless[places[:, None] + np.arange(-_BEFORE, _AFTER)]
    typical: Floats = (windows - windows[:, :1]).mean(axis=0)
    return typical


def _check_pace(qrs: float, t_peak: float, heart_rate: float) -> Check:
    shown = f"QRS about {1000 * qrs:.0f} ms, T peak {1000 * t_peak:.0f} ms after it"
    if qrs >= _TOO_SLOW[0] and t_peak >= _TOO_SLOW[1] and heart_rate < _TOO_SLOW[2]:
        return Check(
            "beat-length", False, f"The beats are unusually long ({shown}): the paper speed may be higher."
        )
    if qrs <= _TOO_FAST[0] and t_peak <= _TOO_FAST[1] and heart_rate > _TOO_FAST[2]:
        return Check(
            "beat-length", False, f"The beats are unusually short ({shown}): the paper speed may be lower."
        )
    return Check("beat-length", True, shown)
