"""Follows the grid outward from a seed, cell by cell, through perspective and folds.

The paper is a plane in perspective, plus a smooth bend. Each round straightens the picture by the model
so far, measures how far the lines in each cell are from where they belong, and fits the model again.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from gateway.ecg.trace import Floats
from gateway.printout.scan.grid.pitch import CELL_MM, Seed
from gateway.printout.scan.runtime import Flags, Map

_SAMPLES = 16
"""Along one side of a cell."""
_HARMONICS = np.arange(1, 6)
_SHIFT_STEPS = 50
_LEEWAY = np.arange(-4, 5)
"""Steps by which a cell may differ from its neighbours: under half a millimetre, so no line is skipped."""
_REACHES = (3, 5, 8, 13, 19, 26, 34, 43)
_FURTHER_ROUNDS = 8
"""Past a sharp fold the grid is found again a cell or two a round."""
_MOST_CELLS = 14_000
_STEADY_MM = 0.12
_FLAT_MM, _FLAT_PX = 0.1, 0.55
"""A bend below either may be no more than the jitter of lines drawn on whole pixels."""
_SQUARE_RADIANS = 3e-4
"""Paper never lies this straight on a scanner."""

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
_LEAST_CORRELATIONS = (0.8, 0.55)
"""With the typical cell. Clear cells are followed first, so that the way leads around a blot."""
_FEWEST_CELLS, _FEWEST_CELLS_ACROSS = 9, 2
"""In which the grid must be seen: in all, and in each direction."""
_BENT_MM = 0.5
"""Paper that leaves its plane by more than this is not trusted where its grid was lost."""


@dataclass(frozen=True, eq=False)
class Lattice:
    plane: Floats
    """The homography from cells, counted from the top left of `ruled`, to pixels."""
    bend: Map
    """Rows x columns x 2: how far each cell's centre lies from its place on the plane, in cells."""
    ruled: Flags
    """The cells in which the grid was seen."""

    @property
    def loose(self) -> Flags:
        """The cells of bent paper that are too far from any seen grid to be placed well."""
        near = cv2.dilate(self.ruled.astype(np.uint8), np.ones((3, 3), np.uint8))
        return np.asarray((near == 0) & (np.abs(self.bend).max() * CELL_MM > _BENT_MM))

    def pixels(self, cells: Map) -> Map:
        return np.asarray(cv2.perspectiveTransform(cells, self.plane), np.float32)

    def sampling(self, per_cell: int) -> Map:
        """The pixel that each point of the straightened picture comes from."""
        rows, columns = self.ruled.shape
        # Exact places on a coarse mesh, a step beyond each edge, and straight lines between them.
        finer = 4
        bend = cv2.resize(self.bend, None, fx=finer, fy=finer, interpolation=cv2.INTER_LINEAR)
        bend = np.pad(cv2.GaussianBlur(bend, (0, 0), 1), ((1, 1), (1, 1), (0, 0)), mode="edge")
        cells = (_centres(rows * finer + 2, columns * finer + 2) - 1) / finer + bend
        places = self.pixels(cells.astype(np.float32))
        step = per_cell // finer
        dense = cv2.resize(places, None, fx=step, fy=step, interpolation=cv2.INTER_LINEAR)
        return np.asarray(dense[step:-step, step:-step], np.float32)


def follow_grid(lines: Map, seed: Seed) -> Lattice | None:
    if (blur := 0.45 * seed.period / _SAMPLES) > 0.5:
        lines = np.asarray(cv2.GaussianBlur(lines, (0, 0), blur), np.float32)
    lattice = _around(seed, _REACHES[0] + 1)
    reaches = _reaches(lines.shape, seed)
    for number, reach in enumerate(reaches + reaches[-1:] * _FURTHER_ROUNDS):
        known = lattice.ruled.sum()
        lattice = _reframed(lattice, lines.shape, seed, reach)
        shifts, ruled = _grow(_correlation(lines, lattice), lattice.ruled)
        if (fitted := _fit(lattice, shifts, ruled, in_perspective=number > 0)) is None:
            return None
        lattice = fitted
        if number >= len(reaches) and ruled.sum() < 1.004 * known:
            break
    return _flattened(lattice, seed.period)


def _reaches(shape: tuple[int, ...], seed: Seed) -> list[int]:
    farthest = np.maximum(seed.centre, shape[::-1] - seed.centre).max()
    whole = max(_REACHES[1], round(1.15 * farthest / seed.period))
    reaches = [reach for reach in _REACHES if reach < whole]
    while reaches[-1] < whole:
        reaches.append(reaches[-1] * 4 // 3)
    return reaches


def _centres(rows: int, columns: int) -> Map:
    return np.dstack(np.meshgrid(np.arange(columns), np.arange(rows))).astype(np.float32) + np.float32(0.5)


def _around(seed: Seed, reach: int) -> Lattice:
    plane = np.eye(3)
    plane[:2] = np.column_stack([seed.sides, seed.centre - seed.sides @ (reach, reach)])
    return Lattice(plane, np.zeros((2 * reach, 2 * reach, 2), np.float32), np.ones((2 * reach,) * 2, bool))


def _reframed(lattice: Lattice, shape: tuple[int, ...], seed: Seed, reach: int) -> Lattice:
    """The same model over the cells that lie in the picture and within reach of the seed."""
    rows, columns = shape
    points = np.array(
        [(*seed.centre, 1), (0, 0, 1), (columns, 0, 1), (0, rows, 1), (columns, rows, 1)], float
    )
    cells = points @ np.linalg.inv(lattice.plane).T
    # A corner beyond the plane's horizon is as far away as anything may be.
    cells = cells[:, :2] / np.maximum(cells[:, 2:] / cells[0, 2], 0.3) / cells[0, 2]
    low = np.floor(np.maximum(cells.min(axis=0), cells[0] - reach)).astype(int)
    high = np.ceil(np.minimum(cells.max(axis=0), cells[0] + reach)).astype(int)
    size = np.maximum(high - low, 1)
    if size.prod() > _MOST_CELLS:
        return lattice
    move = np.array([[1, 0, low[0]], [0, 1, low[1]], [0, 0, 1]], float)
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    bend = cv2.warpAffine(lattice.bend, move[:2], tuple(size), flags=flags, borderMode=cv2.BORDER_REPLICATE)
    ruled = cv2.warpAffine(lattice.ruled.astype(np.uint8), move[:2], tuple(size), flags=flags)
    return Lattice(lattice.plane @ move, np.asarray(bend, np.float32), ruled > 0)


def _correlation(lines: Map, lattice: Lattice) -> Map:
    """By direction, row, column and shift: how much the lines there resemble those of the typical cell."""
    rows, columns = lattice.ruled.shape
    straight = cv2.remap(lines, lattice.sampling(_SAMPLES), None, cv2.INTER_LINEAR)
    upright = cv2.resize(straight, (columns * _SAMPLES, rows), interpolation=cv2.INTER_AREA)
    level = cv2.resize(straight, (columns, rows * _SAMPLES), interpolation=cv2.INTER_AREA)
    profiles = (upright.reshape(rows, columns, -1), level.reshape(rows, -1, columns).transpose(0, 2, 1))
    return np.stack([_match(np.asarray(profile, np.float32), lattice.ruled) for profile in profiles])


def _match(profiles: Map, known: Flags) -> Map:
    waves = np.ascontiguousarray(np.fft.rfft(profiles)[..., _HARMONICS], np.complex64)
    typical = waves[known].mean(axis=0) if known.any() else waves.mean(axis=(0, 1))
    # A cell with more in it than the grid holds a trace, which must not pull the lines towards itself.
    sizes = np.linalg.norm(waves, axis=2, keepdims=True)
    usual = np.percentile(sizes[known], 60) if known.any() else sizes.mean()
    waves *= np.minimum(1, 1.25 * usual / (sizes + 1e-6)) ** 3
    waves = cv2.GaussianBlur(waves.view(np.float32), (0, 0), 0.7).view(np.complex64)
    turns = np.exp(2j * np.pi * np.outer(_HARMONICS, np.arange(_SHIFT_STEPS) / _SHIFT_STEPS))
    norm = np.linalg.norm(typical) + 1e-6
    scale = norm * np.maximum(np.linalg.norm(waves, axis=2), 0.4 * norm)
    return np.asarray(
        (waves @ (turns * typical.conj()[:, None]).astype(np.complex64)).real / scale[..., None], np.float32
    )


def _grow(correlation: Map, known: Flags) -> tuple[Map, Flags]:
    """Each cell's shift, looked for near that of its neighbours; and the cells where one was found."""
    found = np.zeros((*known.shape, 3), np.float32)
    for least in _LEAST_CORRELATIONS:
        trial, expected = known & (found[..., 2] == 0), np.zeros_like(found)
        while trial.any():
            rows, columns = np.nonzero(trial)
            near = expected[trial]
            shifts, fit = _best_shifts(correlation[:, rows, columns], (near[:, :2] / (near[:, 2:] + 1e-9)).T)
            good = fit > least
            found[rows[good], columns[good]] = np.column_stack([*shifts[:, good], np.ones(good.sum())])
            before, expected = expected, np.asarray(cv2.GaussianBlur(found, (5, 5), 1), np.float32)
            trial = (found[..., 2] == 0) & (expected[..., 2] > np.maximum(before[..., 2], 0.12) + 1e-4)
    return found[..., :2] / np.float32(_SHIFT_STEPS), found[..., 2] > 0


def _best_shifts(correlation: Map, expected: Map) -> tuple[Floats, Map]:
    steps = np.rint(expected).astype(int)[..., None] + _LEEWAY
    fits = np.take_along_axis(correlation, steps % _SHIFT_STEPS, 2)
    best = fits.argmax(axis=2)[..., None]
    inner = best.clip(1, len(_LEEWAY) - 2)
    before, peak, after = (np.take_along_axis(fits, inner + step, 2)[..., 0] for step in (-1, 0, 1))
    between = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-6)
    shifts = np.take_along_axis(steps, inner, 2)[..., 0] + between
    return shifts, np.where((best == inner)[..., 0], peak, 0).min(axis=0)


def _fit(lattice: Lattice, shifts: Map, ruled: Flags, in_perspective: bool) -> Lattice | None:
    centres = _centres(*ruled.shape)
    if (
        ruled.sum() < _FEWEST_CELLS
        or min(ruled.any(axis=0).sum(), ruled.any(axis=1).sum()) < _FEWEST_CELLS_ACROSS
    ):
        return None
    seen = lattice.pixels(centres + lattice.bend + shifts)
    plane = _plane(centres[ruled], seen[ruled], in_perspective)
    if plane is None:
        return None
    off = cv2.perspectiveTransform(seen, np.linalg.inv(plane)) - centres
    bend = _spread(np.asarray(off, np.float32), ruled, 0.7)
    # Paper bends smoothly or along a fold; a cell that differs from all around it was misled.
    odd = np.abs(off - np.dstack([cv2.medianBlur(part, 5) for part in cv2.split(bend)])).max(axis=2)
    steady = ruled & (odd <= max(_STEADY_MM / CELL_MM, 3 * np.median(odd[ruled])))
    return Lattice(
        plane, _spread(np.asarray(off, np.float32), steady, 0.7) if in_perspective else bend, ruled
    )


def _spread(bend: Map, known: Flags, reach: float) -> Map:
    """Smoothed over `reach` cells, and carried on into the unknown cells, where it fades."""
    weighted = np.dstack([np.where(known[..., None], bend, 0), known]).astype(np.float32)
    blurs = [
        cv2.GaussianBlur(weighted, (0, 0), sigma) * share
        for sigma, share in ((reach, 1), (2, 0.03), (6, 1e-3))
    ]
    smooth = np.asarray(sum(blurs), np.float32)
    return np.asarray(smooth[..., :2] / (smooth[..., 2:] + 1e-6), np.float32)


def _plane(cells: Map, pixels: Map, in_perspective: bool) -> Floats | None:
    plane: Floats | None = np.eye(3)
    if in_perspective:
        every = len(cells) // 600 + 1
        plane = (
            np.asarray(found, float)
            if (found := cv2.findHomography(cells[::every], pixels[::every])[0]) is not None
            else None
        )
    elif plane is not None:
        plane[:2] = np.linalg.lstsq(np.column_stack([cells, np.ones(len(cells))]), pixels)[0].T
    return plane if plane is not None and np.isfinite(plane).all() and np.linalg.det(plane) > 1 else None


def _flattened(lattice: Lattice, period: float) -> Lattice:
    """Lines drawn on whole pixels jitter. A screen's picture is left flat, and a slight bend is smoothed."""
    centres = _centres(*lattice.ruled.shape)
    cells, seen = centres[lattice.ruled], lattice.pixels(centres + lattice.bend)[lattice.ruled]
    slack = max(_FLAT_MM / CELL_MM * period, _FLAT_PX)
    if (plane := _plane(cells, seen, in_perspective=False)) is not None:
        flat = Lattice(plane, np.zeros_like(lattice.bend), lattice.ruled)
        off = np.percentile(np.abs(flat.pixels(cells[None])[0] - seen).max(axis=1), 93)
        if off < slack and max(abs(plane[0, 1]), abs(plane[1, 0])) < _SQUARE_RADIANS * period:
            return flat
    if np.percentile(np.abs(lattice.bend[lattice.ruled]), 95) * period < slack:
        return replace(lattice, bend=_spread(lattice.bend, lattice.ruled, 1.6))
    return lattice
