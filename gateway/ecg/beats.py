"""Finds the heartbeats in a record, and from them its rate.

Every lead that was recorded at a moment has a say in it, so the columns of a printout count as one strip.
"""

from dataclasses import dataclass
from statistics import median
from weakref import WeakKeyDictionary, ref

import numpy as np
from numpy.typing import NDArray

from gateway.ecg.decimated import RATE, DecimatedTraces, decimate, moving_mean, samples_in
from gateway.ecg.record import Ecg
from gateway.ecg.trace import Floats, Trace

_BEND_REACH = samples_in(0.028)
"""A QRS complex bends within this reach far more than a T wave does."""
_QRS_WIDTH = samples_in(0.1)
_REFRACTORY = samples_in(0.19)
_T_WAVE_REACH = samples_in(0.42)
_P_WAVE_REACH = samples_in(0.3)
_SHARP_BEND_REACH = samples_in(0.012)
_PEAKED_T_REACH = samples_in(0.35)
_BLUNTER = 0.7
_WITH_T_WAVE = 0.25
"""The least share of the peaks that must look like T waves, lest they be early beats."""
_LEAST_BEND_UV = 8.0
"""Below this a lead is noise, and is not scaled up to look like beats."""
# Shares of a usual beat's strength.
_STRONG_BEAT = 0.8
_SURE_BEAT = 0.45
_WEAK_BEAT = 0.22
_WAVE_OF_NEIGHBOUR = 0.6
# In usual intervals.
_LONG_PAUSE = 1.6
_STEADY = 0.15


@dataclass(frozen=True, eq=False)
class Beats:
    sketches: list[DecimatedTraces]
    places: NDArray[np.intp]
    """The middle of each QRS complex, in the sketches' samples."""
    intervals: Floats
    """Seconds from beat to beat, wherever no beat can hide between them."""
    contrast: float
    """A usual beat's strength over that of the signal between beats."""

    @property
    def rate(self) -> float | None:
        return 60 / float(self.intervals.mean()) if len(self.intervals) else None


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


def _find(sketches: list[DecimatedTraces]) -> Beats:
    if not sketches:
        return Beats([], np.empty(0, np.intp), np.empty(0), 0.0)
    strength, covered = _qrs_strength(sketches)
    peaks = _peaks(strength)
    if not len(peaks):
        return Beats(sketches, peaks, np.empty(0), 0.0)
    # The heart beats at least every two seconds or so, so that many of the highest peaks are beats.
    surely_beats = np.sort(strength[peaks])[-max(1, round(covered.sum() / RATE / 2)) :]
    usual = float(surely_beats[(len(surely_beats) - 1) // 3])
    between = np.sort(strength[covered])
    background = float(between[len(between) // 4])
    places = _choose(peaks, (strength[peaks] - background) / max(usual - background, 1e-9))
    places = _without_peaked_t_waves(places, sketches)
    return Beats(sketches, places, _intervals(places, sketches, covered), usual / max(background, 1e-9))


def _qrs_strength(sketches: list[DecimatedTraces]) -> tuple[Floats, NDArray[np.bool_]]:
    """How sharply the leads bend at each moment, and whether any was recorded then."""
    total, weights = np.zeros((2, max(sketch.stop for sketch in sketches)))
    reach = _BEND_REACH
    for sketch in sketches:
        values = sketch.spikeless
        bend = np.zeros(len(values))
        bend[reach:-reach] = (values[reach:-reach] - (values[: -2 * reach] + values[2 * reach :]) / 2) ** 2
        ranked = np.sort(bend[::2])
        high, middle = ranked[int(0.975 * len(ranked))] + _LEAST_BEND_UV**2, ranked[len(ranked) // 2]
        # A lead counts by how far its beats stand above its noise.
        weight = min(high / (middle + _LEAST_BEND_UV**2), 100.0)
        total[sketch.first : sketch.stop] += np.minimum(bend / high, 3.0) * (weight * sketch.present)
        weights[sketch.first : sketch.stop] += weight * sketch.present
    energy = moving_mean(moving_mean(total / np.maximum(weights, 1e-9), _QRS_WIDTH), 9)
    return np.sqrt(np.maximum(energy, 0.0)), weights > 0


def _peaks(strength: Floats) -> NDArray[np.intp]:
    """The local maxima with no higher one so near that the heart could not have beaten again."""
    padded = np.concatenate(([0.0], strength, [0.0]))
    maxima = np.flatnonzero((strength > padded[:-2]) & (strength >= padded[2:]) & (strength > 0.05))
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
    is_wave[1:] |= (gaps < _T_WAVE_REACH) & (shares[1:] < _WAVE_OF_NEIGHBOUR * np.minimum(shares[:-1], 1))
    is_wave[:-1] |= (gaps < _P_WAVE_REACH) & (shares[:-1] < _WAVE_OF_NEIGHBOUR * np.minimum(shares[1:], 1))
    is_beat = (shares >= _SURE_BEAT) & ~is_wave
    sure = np.flatnonzero(is_beat)
    if len(sure) < 3:
        return peaks[is_beat]
    intervals = np.diff(peaks[sure])
    usual = np.sort(intervals)[len(intervals) // 2]
    # A middling peak that does not disturb the rhythm is an artefact.
    undisturbed = np.abs((intervals[:-1] + intervals[1:]) / usual - 1) < _STEADY
    is_beat[sure[1:-1][undisturbed & (shares[sure[1:-1]] < _STRONG_BEAT)]] = False
    # In a long pause, a weaker peak is a beat of another shape.
    for index in np.flatnonzero(intervals > _LONG_PAUSE * usual):
        inside = [n for n in range(sure[index] + 1, sure[index + 1]) if not is_wave[n]]
        best = max(inside, key=lambda n: shares[n], default=None)
        if best is not None and shares[best] >= _WEAK_BEAT:
            is_beat[best] = True
    return peaks[is_beat]


def _without_peaked_t_waves(places: NDArray[np.intp], sketches: list[DecimatedTraces]) -> NDArray[np.intp]:
    """A T wave can be as strong as its QRS complex. But it is wider, and follows beat after beat."""
    follows = np.diff(places) < _PEAKED_T_REACH
    if follows.sum() < max(2, _WITH_T_WAVE * len(places)):
        return places
    bends = np.zeros((2, len(places)))
    for sketch in sketches:
        inside = (places >= sketch.first) & (places < sketch.stop)
        middles = places[inside, None] - sketch.first + np.arange(-_QRS_WIDTH // 2, _QRS_WIDTH // 2)
        for total, reach in zip(bends, (_SHARP_BEND_REACH, 2 * _BEND_REACH), strict=True):
            before, at, after = (sketch.spikeless.take(middles + n, mode="clip") for n in (-reach, 0, reach))
            total[inside] += np.abs(at - (before + after) / 2).max(axis=1, initial=0)
    sharpness = bends[0] / (bends[1] + 1e-9)
    is_wave = follows & (sharpness[1:] < _BLUNTER * sharpness[:-1])
    return places if is_wave.sum() < _WITH_T_WAVE * len(places) else places[np.append(True, ~is_wave)]


def _intervals(
    places: NDArray[np.intp], sketches: list[DecimatedTraces], covered: NDArray[np.bool_]
) -> Floats:
    if len(places) < 2:
        return np.empty(0)
    lengths = np.diff(places)
    absent = np.diff(np.cumsum(~covered)[places])
    usable = absent < _QRS_WIDTH
    # Where one column ends and the next begins, a beat may be cut in two or hidden.
    firsts, stops = np.array([(sketch.first, sketch.stop) for sketch in sketches]).T[:, :, None]
    in_one_trace = ((firsts <= places[:-1]) & (places[1:] < stops)).any(axis=0) & (absent == 0)
    if in_one_trace.any():
        shares = lengths / median(lengths[in_one_trace].tolist())
        makes_up_for_early_beat = np.concatenate(([False], shares[:-1] < 1 - _STEADY))
        usable &= in_one_trace | (shares < _LONG_PAUSE) | makes_up_for_early_beat
    return lengths[usable] / RATE
