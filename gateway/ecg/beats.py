"""Finds the heartbeats in a record, and from them its rate.

Every lead that was recorded at a moment contributes, so the columns of a printout count as one strip.
"""

from dataclasses import dataclass
from statistics import median
from weakref import WeakKeyDictionary, ref

import numpy as np
from numpy.typing import NDArray

from gateway.ecg.decimated import RATE, DecimatedTrace, decimate, moving_mean, samples_in
from gateway.ecg.record import Ecg
from gateway.ecg.trace import Floats, Trace

# These thresholds were set by trial on synthetic ECGs and the PTB-XL records. Times are in samples.
_BEND_REACH = samples_in(0.028)
"""A QRS complex bends within this reach far more than a T wave does."""
_QRS_WIDTH = samples_in(0.1)
_REFRACTORY = samples_in(0.19)
"""The ventricles cannot beat again this soon."""
_T_WAVE_REACH = samples_in(0.42)
_P_WAVE_REACH = samples_in(0.3)
_SHARP_BEND_REACH = samples_in(0.012)
_PEAKED_T_REACH = samples_in(0.35)
_T_WAVE_SHARPNESS = 0.7
"""A T wave has less than this share of the sharpness of its QRS complex."""
_LEAST_T_WAVE_SHARE = 0.25
"""The least share of the peaks that must look like T waves, or else they are premature beats."""
_LEAST_BEND_UV = 8.0
"""Below this a lead is noise, and is not scaled up to look like beats."""
_LEAST_PEAK_STRENGTH = 0.05
"""Where 1 is about the strength of a lead's own beats."""
_BEAT_QUANTILE = 0.975
_MOST_LEAD_WEIGHT = 100.0
_MOST_BEND_RATIO = 3.0

# Shares of a usual beat's strength.
_STRONG_BEAT = 0.8
_SURE_BEAT = 0.45
_WEAK_BEAT = 0.22
_P_OR_T_WAVE = 0.6

# In usual RR intervals.
_LONG_PAUSE = 1.6
_RR_TOLERANCE = 0.15


@dataclass(frozen=True, eq=False)
class Beats:
    decimated: list[DecimatedTrace]
    fiducials: NDArray[np.intp]
    """The middle of each QRS complex, as an index at the decimated rate."""
    rr_intervals: Floats
    """Seconds from beat to beat, wherever no beat can hide between them."""
    contrast: float
    """A usual beat's strength over that of the signal between beats."""

    @property
    def rate(self) -> float | None:
        return 60 / float(self.rr_intervals.mean()) if len(self.rr_intervals) else None


_found: WeakKeyDictionary[Trace, tuple[list[ref[Trace]], Beats]] = WeakKeyDictionary()
"""By a record's first trace: all its traces, and their beats."""


def heart_rate(ecg: Ecg) -> float | None:
    """The mean ventricular rate in beats a minute, or None without two beats in a row."""
    return find_beats(ecg).rate


def find_beats(ecg: Ecg) -> Beats:
    """The result is kept while the traces live, since the readers, the rate and the checks all need it."""
    if not ecg.traces:
        return _find([])
    traces = list(map(ref, ecg.traces))
    kept = _found.get(ecg.traces[0])
    if kept is None or kept[0] != traces:
        kept = _found[ecg.traces[0]] = traces, _find(decimate(ecg.traces))
    return kept[1]


def _find(traces: list[DecimatedTrace]) -> Beats:
    if not traces:
        return Beats([], np.empty(0, np.intp), np.empty(0), 0.0)
    strength, covered = _qrs_strength(traces)
    peaks = _peaks(strength)
    if not len(peaks):
        return Beats(traces, peaks, np.empty(0), 0.0)
    # The heart beats at least every two seconds or so, so that many of the highest peaks are beats.
    surely_beats = np.sort(strength[peaks])[-max(1, round(covered.sum() / RATE / 2)) :]
    usual = float(surely_beats[(len(surely_beats) - 1) // 3])
    between = np.sort(strength[covered])
    background = float(between[len(between) // 4])
    fiducials = _choose(peaks, (strength[peaks] - background) / max(usual - background, 1e-9))
    fiducials = _without_peaked_t_waves(fiducials, traces)
    return Beats(traces, fiducials, _rr_intervals(fiducials, traces, covered), usual / max(background, 1e-9))


def _qrs_strength(traces: list[DecimatedTrace]) -> tuple[Floats, NDArray[np.bool_]]:
    """How sharply the leads bend at each moment, and whether any was recorded then."""
    total, weights = np.zeros((2, max(trace.stop for trace in traces)))
    reach = _BEND_REACH
    for trace in traces:
        values = trace.spikeless
        bend = np.zeros(len(values))
        bend[reach:-reach] = (values[reach:-reach] - (values[: -2 * reach] + values[2 * reach :]) / 2) ** 2
        ranked = np.sort(bend[::2])
        high, middle = ranked[int(_BEAT_QUANTILE * len(ranked))] + _LEAST_BEND_UV**2, ranked[len(ranked) // 2]
        # A lead counts by how far its beats stand above its noise.
        weight = min(high / (middle + _LEAST_BEND_UV**2), _MOST_LEAD_WEIGHT)
        span = slice(trace.first, trace.stop)
        total[span] += np.minimum(bend / high, _MOST_BEND_RATIO) * (weight * trace.present)
        weights[span] += weight * trace.present
    energy = moving_mean(moving_mean(total / np.maximum(weights, 1e-9), _QRS_WIDTH), 9)
    return np.sqrt(np.maximum(energy, 0.0)), weights > 0


def _peaks(strength: Floats) -> NDArray[np.intp]:
    """The local maxima with no higher one so near that the heart could not have beaten again."""
    padded = np.concatenate(([0.0], strength, [0.0]))
    maxima = np.flatnonzero(
        (strength > padded[:-2]) & (strength >= padded[2:]) & (strength > _LEAST_PEAK_STRENGTH)
    )
    free = np.ones(len(strength), dtype=bool)
    kept = []
    for place in maxima[np.argsort(-strength[maxima], kind="stable")].tolist():
        if free[place]:
            kept.append(place)
            free[max(0, place - _REFRACTORY) : place + _REFRACTORY] = False
    return np.array(sorted(kept), dtype=np.intp)


def _choose(peaks: NDArray[np.intp], shares: Floats) -> NDArray[np.intp]:
    """The peaks that are beats, given their strengths as shares of a usual beat's."""
    gaps = np.diff(peaks)
    is_wave = np.zeros(len(peaks), dtype=bool)
    is_wave[1:] |= (gaps < _T_WAVE_REACH) & (shares[1:] < _P_OR_T_WAVE * np.minimum(shares[:-1], 1))
    is_wave[:-1] |= (gaps < _P_WAVE_REACH) & (shares[:-1] < _P_OR_T_WAVE * np.minimum(shares[1:], 1))
    is_beat = (shares >= _SURE_BEAT) & ~is_wave
    sure = np.flatnonzero(is_beat)
    if len(sure) < 3:
        return peaks[is_beat]
    intervals = np.diff(peaks[sure])
    usual = np.sort(intervals)[len(intervals) // 2]
    # A middling peak that does not disturb the rhythm is an artefact.
    undisturbed = np.abs((intervals[:-1] + intervals[1:]) / usual - 1) < _RR_TOLERANCE
    is_beat[sure[1:-1][undisturbed & (shares[sure[1:-1]] < _STRONG_BEAT)]] = False
    # In a long pause, a weaker peak is a beat of another shape.
    for index in np.flatnonzero(intervals > _LONG_PAUSE * usual):
        inside = [n for n in range(sure[index] + 1, sure[index + 1]) if not is_wave[n]]
        best = max(inside, key=lambda n: shares[n], default=None)
        if best is not None and shares[best] >= _WEAK_BEAT:
            is_beat[best] = True
    return peaks[is_beat]


def _without_peaked_t_waves(fiducials: NDArray[np.intp], traces: list[DecimatedTrace]) -> NDArray[np.intp]:
    """A T wave can be as strong as its QRS complex. But it is wider, and follows beat after beat."""
    follows = np.diff(fiducials) < _PEAKED_T_REACH
    if follows.sum() < max(2, _LEAST_T_WAVE_SHARE * len(fiducials)):
        return fiducials
    bends = np.zeros((2, len(fiducials)))
    for trace in traces:
        inside = (fiducials >= trace.first) & (fiducials < trace.stop)
        middles = fiducials[inside, None] - trace.first + np.arange(-_QRS_WIDTH // 2, _QRS_WIDTH // 2)
        for total, reach in zip(bends, (_SHARP_BEND_REACH, 2 * _BEND_REACH), strict=True):
            before, at, after = (trace.spikeless.take(middles + n, mode="clip") for n in (-reach, 0, reach))
            total[inside] += np.abs(at - (before + after) / 2).max(axis=1, initial=0)
    sharpness = bends[0] / (bends[1] + 1e-9)
    is_wave = follows & (sharpness[1:] < _T_WAVE_SHARPNESS * sharpness[:-1])
    too_few = is_wave.sum() < _LEAST_T_WAVE_SHARE * len(fiducials)
    return fiducials if too_few else fiducials[np.append(True, ~is_wave)]


def _rr_intervals(
    fiducials: NDArray[np.intp], traces: list[DecimatedTrace], covered: NDArray[np.bool_]
) -> Floats:
    if len(fiducials) < 2:
        return np.empty(0)
    lengths = np.diff(fiducials)
    absent = np.diff(np.cumsum(~covered)[fiducials])
    usable = absent < _QRS_WIDTH
    # Where one column ends and the next begins, a beat may be cut in two or hidden.
    firsts, stops = np.array([(trace.first, trace.stop) for trace in traces]).T[:, :, None]
    in_one_trace = ((firsts <= fiducials[:-1]) & (fiducials[1:] < stops)).any(axis=0) & (absent == 0)
    if in_one_trace.any():
        shares = lengths / median(lengths[in_one_trace].tolist())
        compensatory_pause = np.concatenate(([False], shares[:-1] < 1 - _RR_TOLERANCE))
        usable &= in_one_trace | (shares < _LONG_PAUSE) | compensatory_pause
    return lengths[usable] / RATE
