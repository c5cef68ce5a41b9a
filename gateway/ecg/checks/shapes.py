"""Compares the shape of a beat between leads, also where they show different beats.

A sum that holds within a column cannot see I and III swapped, nor a whole column at the wrong gain, and
the chest leads have no sum at all. But beats resemble each other, and neighbouring chest leads do too.
Hearts vary, so a check fails only when one simple mistake would explain the shapes far better.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from gateway.ecg.beats import Beats
from gateway.ecg.decimated import DecimatedTrace, moving_mean, samples_in
from gateway.ecg.leads import CHEST_LEADS, FROM_I_AND_II, in_lead_order
from gateway.ecg.reading import Check
from gateway.ecg.record import Recovery
from gateway.ecg.trace import Floats

# Thresholds with no origin of their own were set on the 60 PTB-XL records of docs/checks.md.
# Times are in samples.
_BEFORE, _AFTER = samples_in(0.1), samples_in(0.36)
_LAG = samples_in(0.048)
"""The middle of a QRS complex differs by this much from lead to lead."""
_SCAN_BLUR = samples_in(0.068)
"""The rows of a scan are a little out of step, which a blur hides."""
_MOST_BEATS = 4
_RAMP = np.linspace(-1, 1, _BEFORE + _AFTER)
_LEVEL_AND_SLOPE = np.array([np.ones(len(_RAMP)) / np.sqrt(len(_RAMP)), _RAMP / np.linalg.norm(_RAMP)])
_LEAST_UV = 20.0
"""A lead with less than this (rms) has no shape to compare."""
_INVERTED_V1_PENALTY = 1.3
"""A factor on the corrected misfit: a right bundle branch block inverts V1, and V1 alone."""


@dataclass(frozen=True)
class _Mistake:
    words: str
    leads: tuple[str, ...]
    correction: Floats
    """The matrix that corrects it."""
    penalty: float = 1.0
    """Above 1 where some hearts look like this mistake."""


@dataclass(frozen=True)
class _Limits:
    plausible: float
    """A misfit below this passes. A misfit is the share of the leads' rms that should not be there."""
    corrected_share: float
    """The share of the misfit that a mistake may leave, once corrected."""
    corrected: float
    """And the misfit that it may leave."""


# Set on the same records; those for scans on simulated scans of them.
_LIMB_LIMITS = _Limits(0.09, 0.62, 0.27)
_CHEST_LIMITS = _Limits(0.3, 0.58, 0.5)
_SCANNED_CHEST_LIMITS = _Limits(0.42, 0.52, 0.5)
_USUALLY_UP = {"V1": False, "V6": True}
_BENDS = np.diff(np.eye(len(CHEST_LEADS)), 2, axis=0) / 2
"""How far each chest lead is from the mean of its two neighbours."""


def check_shapes(beats: Beats, recovery: Recovery) -> Iterator[Check]:
    shortest: dict[str, DecimatedTrace] = {}
    for trace in sorted(beats.decimated, key=lambda trace: len(trace.smooth)):
        shortest.setdefault(trace.lead, trace)
    if recovery is Recovery.SCAN:
        shortest = {
            lead: replace(s, spikeless=moving_mean(s.spikeless, _SCAN_BLUR)) for lead, s in shortest.items()
        }
    limb = _columns([shortest[lead] for lead in FROM_I_AND_II if lead in shortest])
    if len(limb) == 2 and min(map(len, limb)) > 1 and (products := _products(limb, beats)) is not None:
        yield _check_limb(limb, products)
    chest = _columns([shortest[lead] for lead in CHEST_LEADS if lead in shortest])
    leads = [trace.lead for column in chest for trace in column]
    if (
        len(leads) == len(CHEST_LEADS)
        and len(chest) <= 2
        and (products := _products(chest, beats)) is not None
    ):
        order = np.argsort(leads)
        limits = _SCANNED_CHEST_LIMITS if recovery is Recovery.SCAN else _CHEST_LIMITS
        usual = [lead for lead, up in _USUALLY_UP.items() if _points_up(shortest[lead], beats) == up]
        yield _check_chest(products[:, order][:, :, order], limits, usual)


def _columns(traces: Sequence[DecimatedTrace]) -> list[list[DecimatedTrace]]:
    columns: list[list[DecimatedTrace]] = []
    for trace in traces:
        same = (c for c in columns if abs(c[0].first - trace.first) < len(trace.smooth) / 4)
        if column := next(same, None):
            column.append(trace)
        else:
            columns.append([trace])
    return columns


def _products(columns: list[list[DecimatedTrace]], beats: Beats) -> Floats | None:
    """Lead by lead, the mean products of beats: a matrix for each pair of beats and each lag."""
    windows = [_windows(column, beats) for column in columns]
    if not all(len(own) for own in windows):
        return None
    length = _BEFORE + _AFTER
    one = _centred(windows[0][..., _LAG : _LAG + length])
    own = one @ one.swapaxes(-1, -2)
    if len(windows) == 1:
        return own / length
    lagged = np.lib.stride_tricks.sliding_window_view(windows[1], length, axis=-1).swapaxes(1, 2)
    other = _centred(lagged).reshape(-1, len(columns[1]), length)
    split, count = len(columns[0]), len(columns[0]) + len(columns[1])
    products = np.empty((len(one), len(other), count, count))
    products[..., :split, :split] = own[:, None]
    products[..., split:, split:] = other @ other.swapaxes(-1, -2)
    products[..., :split, split:] = one[:, None] @ other.swapaxes(-1, -2)
    products[..., split:, :split] = products[..., :split, split:].swapaxes(-1, -2)
    return products.reshape(-1, count, count) / length


def _windows(column: list[DecimatedTrace], beats: Beats) -> Floats:
    """Beats x leads x samples."""
    first, stop = max(trace.first for trace in column), min(trace.stop for trace in column)
    fiducials = beats.fiducials[
        (beats.fiducials - _BEFORE - _LAG >= first) & (beats.fiducials + _AFTER + _LAG <= stop)
    ]
    indices = fiducials[:: (len(fiducials) - 1) // _MOST_BEATS + 1 or 1, None] + np.arange(
        -_BEFORE - _LAG, _AFTER + _LAG
    )
    return np.array([trace.spikeless[indices - trace.first] for trace in column]).swapaxes(0, 1)


def _centred(windows: Floats) -> Floats:
    """Without level and slope, which a wandering baseline gives."""
    rows = windows.reshape(-1, len(_RAMP))
    centred: Floats = rows - rows @ _LEVEL_AND_SLOPE.T @ _LEVEL_AND_SLOPE
    return centred.reshape(windows.shape)


def _check_limb(columns: list[list[DecimatedTrace]], products: Floats) -> Check:
    leads = [trace.lead for column in columns for trace in column]
    model = np.array([FROM_I_AND_II[lead] for lead in leads], dtype=np.float64)
    unexplained = np.eye(len(leads)) - model @ np.linalg.solve(model.T @ model, model.T)
    failure = "The limb leads do not show the same heartbeat from one column to the next"
    mistakes = _limb_mistakes(leads, len(columns[0]))
    return _check("limb-columns", failure, products, unexplained, mistakes, _LIMB_LIMITS)


def _limb_mistakes(leads: list[str], split: int) -> Iterator[_Mistake]:
    """`split` is the index of the second column's first lead."""
    for pair in combinations(range(len(leads)), 2):
        yield _swap(leads, *pair)
    one, other = ", ".join(leads[:split]), ", ".join(leads[split:])
    for order in permutations(range(split, len(leads))):
        correction = np.eye(len(leads))[[*range(split), *order]]
        yield _Mistake(f"{other} seem to be mixed up", tuple(leads[split:]), correction)
    for factor, words in ((-1, "upside down"), (2, "at half the gain"), (0.5, "at twice the gain")):
        correction = np.diag([1.0] * split + [factor] * (len(leads) - split))
        yield _Mistake(f"beside {one}, leads {other} seem to be {words}", tuple(leads), correction)


def _points_up(trace: DecimatedTrace, beats: Beats) -> bool:
    middles = _windows([trace], beats)[:, 0, _LAG : _LAG + 2 * _BEFORE]
    return bool((middles.max(axis=1) + middles.min(axis=1) - middles[:, 0] - middles[:, -1]).sum() > 0)


def _check_chest(products: Floats, limits: _Limits, usual_ends: list[str]) -> Check:
    """`usual_ends` point as they do in most hearts: they are in place, however they stand out."""
    sizes = np.sqrt(np.einsum("nii->ni", products) + _LEAST_UV**2)
    shapes = products / sizes[:, :, None] / sizes[:, None, :]
    mistakes = (mistake for mistake in _CHEST_MISTAKES if not set(mistake.leads) <= set(usual_ends))
    failure = "The chest leads do not change step by step from V1 to V6"
    return _check("chest-order", failure, shapes, _BENDS.T @ _BENDS, mistakes, limits)


def _swap(leads: Sequence[str], one: int, other: int) -> _Mistake:
    correction = np.eye(len(leads))
    correction[[one, other]] = correction[[other, one]]
    return _Mistake(
        f"{leads[one]} and {leads[other]} seem to be swapped", (leads[one], leads[other]), correction
    )


def _upside_down(lead: str) -> _Mistake:
    correction = np.diag([-1.0 if other == lead else 1.0 for other in CHEST_LEADS])
    return _Mistake(
        f"{lead} seems to be upside down", (lead,), correction, _INVERTED_V1_PENALTY if lead == "V1" else 1.0
    )


_CHEST_MISTAKES = [_swap(CHEST_LEADS, *pair) for pair in combinations(range(len(CHEST_LEADS)), 2)]
_CHEST_MISTAKES += map(_upside_down, CHEST_LEADS)


def _check(
    name: str, failure: str, products: Floats, form: Floats, suspects: Iterable[_Mistake], limits: _Limits
) -> Check:
    """`form` is the quadratic form that gives the part of the leads' power that should not be there."""
    misfit = float(_misfits(products, form, np.eye(len(form))[None])[0])
    if misfit > limits.plausible:
        mistakes = list(suspects)
        corrected = _misfits(products, form, np.array([mistake.correction for mistake in mistakes]))
        corrected *= [mistake.penalty for mistake in mistakes]
        if corrected.min() < min(limits.corrected_share * misfit, limits.corrected):
            mistake = mistakes[int(corrected.argmin())]
            return Check(name, False, f"{failure}: {mistake.words}.", tuple(in_lead_order(mistake.leads)))
    return Check(name, True, f"misfit {misfit:.0%}")


def _misfits(products: Floats, form: Floats, corrections: Floats) -> Floats:
    """For each correction, the misfit of the beats and lag that agree best."""
    flat, turned = products.reshape(len(products), -1).T, corrections.swapaxes(1, 2)
    wrong = (turned @ form @ corrections).reshape(len(corrections), -1) @ flat
    total = (turned @ corrections).reshape(len(corrections), -1) @ flat
    shares: Floats = (wrong / (total + 1e-9)).min(axis=1)
    return np.sqrt(np.maximum(shares, 0.0))
