"""From each row's runs to its height in every column, to a fraction of a pixel."""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from gateway.ecg.trace import Floats, spans
from gateway.printout.scan.runtime import Flags
from gateway.printout.scan.tracing.cells import POINTS_PER_COLUMN
from gateway.printout.scan.tracing.follow import ABSENT, TWO_TRACES, follow_rows
from gateway.printout.scan.tracing.ink import Ink
from gateway.printout.scan.tracing.runs import find_runs, split

_QUIET = 2.0
"""Pixels a column."""
_ON_THE_LINE = 0.12
_LONGEST_HIDDEN = 4
_LONGEST_SWAP = 24
_ORDER_BIAS = 0.4
"""Where two traces touch, the upper row is usually the upper trace."""


@dataclass(frozen=True, eq=False)
class Track:
    """One row of a page, a value a pixel column. Lengths are pixels, and NaN marks an empty column."""

    level: float
    height: Floats
    mass: Floats
    """The dwell that the ink network saw: near 1 on a clear trace."""
    detail: Floats
    """Columns x points: the trace within each column, from `height`. `refine` fills this and the next."""
    error_variance: Floats
    """The expected square of the error."""
    flatline: Flags
    """The height is that of a flat line, which the networks do not follow."""

    @property
    def inked(self) -> Flags:
        return np.isfinite(self.height)

    @property
    def ends(self) -> tuple[int, int]:
        """The first and the last inked column."""
        first, last = np.flatnonzero(self.inked)[[0, -1]].tolist()
        return first, last

    @property
    def fine(self) -> Floats:
        """The heights of all points, `POINTS_PER_COLUMN` to a column."""
        return (self.height[:, None] + self.detail).ravel()

    def with_fine(self, fine: Floats) -> "Track":
        points = fine.reshape(-1, POINTS_PER_COLUMN)
        height = points[:, POINTS_PER_COLUMN // 2]
        return replace(self, height=height, detail=np.nan_to_num(points - height[:, None]))


def find_tracks(ink: Ink, inside: Flags) -> list[Track]:
    runs = find_runs(ink, inside)
    paths, levels = follow_rows(runs, len(inside))
    if not len(paths):
        return []
    height, mass = (np.append(field, np.nan)[paths] for field in (runs.centre, runs.mass))
    holders = np.bincount(paths[paths != ABSENT], minlength=len(runs))
    shared = np.append((holders > 1) | (runs.mass > TWO_TRACES + 0.25), False)[paths]
    settled = np.array(
        [_run_straight_on(ink, own, crowded) for own, crowded in zip(height, shared, strict=True)]
    )
    for run in np.unique(paths[shared & ~settled]).tolist():
        column = runs.column[run]
        rows = np.flatnonzero((paths[:, column] == run) & ~settled[:, column])
        taken = height[settled[:, column], column]
        height[rows, column] = split(ink, runs, run, len(rows), taken)
        mass[rows, column] /= holders[run]
    mass[settled] = 1
    open_paths = np.where(settled, ABSENT, paths)
    for upper, (one, other) in enumerate(pairwise(open_paths)):
        tangled = (one == other) | (height[upper] > height[upper + 1])
        _uncross(height[upper], height[upper + 1], tangled & (one != ABSENT) & (other != ABSENT))
    detail, error_variance = np.zeros((runs.width, POINTS_PER_COLUMN)), np.zeros(runs.width)
    flatline = np.zeros(runs.width, bool)
    return [
        Track(*row, detail, error_variance, flatline)
        for row in zip(levels.tolist(), height, mass, strict=True)
    ]


def _run_straight_on(ink: Ink, height: Floats, shared: Flags) -> Flags:
    """Where a quiet trace is crossed by another's tall wave, keeps it on its own line. Tells where it did."""
    settled = np.zeros_like(shared)
    near = np.convolve(shared, np.ones(5), "same")[: len(shared)] > 0
    for first, stop in spans(near):
        ends = (
            height[[first - 2, first - 1, stop, stop + 1]] if first > 1 and stop < len(height) - 1 else None
        )
        if ends is None or not (np.abs(np.diff(ends)) < _QUIET * np.array([1, stop - first, 1])).all():
            continue
        line = np.linspace(ends[1], ends[2], stop - first + 2)[1:-1]
        rows = (line.round().astype(int) + np.arange(-3, 4)[:, None]).clip(0, len(ink.dwell) - 1)
        dwell = ink.dwell[rows, np.arange(first, stop)].astype(np.float64) + 1e-6
        seen = dwell.sum(axis=0) > _ON_THE_LINE
        if seen[2:-2].mean() > 0.35 and (~seen).sum() <= _LONGEST_HIDDEN:
            height[first:stop] = np.where(seen, (rows * dwell**2).sum(axis=0) / (dwell**2).sum(axis=0), line)
            settled[first:stop] = True
    return settled


def _uncross(upper: Floats, lower: Floats, together: Flags) -> None:
    """Where two rows share runs or cross, swaps them over the stretch that makes both smoothest."""
    for first, stop in spans(together):
        if stop - first > _LONGEST_SWAP:
            continue
        around = slice(max(0, first - 2), stop + 2)
        upper[first:stop], lower[first:stop] = np.sort([upper[first:stop], lower[first:stop]], axis=0)
        pair = np.array([upper[around], lower[around]])
        columns = np.arange(pair.shape[1]) + around.start
        edges = np.array([(0, 0), *combinations(range(first, stop + 1), 2)])
        swapped = (columns >= edges[:, :1]) & (columns < edges[:, 1:])
        trials = np.where(swapped[:, None], pair[::-1], pair)
        roughness = np.nansum(np.abs(np.diff(trials, 2)), axis=(1, 2))
        bias = _ORDER_BIAS * np.nansum(swapped * np.abs(pair[0] - pair[1]), axis=1)
        upper[around], lower[around] = trials[np.argmin(roughness + bias)]
