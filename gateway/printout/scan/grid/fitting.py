"""Fits a lattice to the grid's crossings, and corrects it by the grid that remains after straightening."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gateway.ecg.trace import Floats
from gateway.printout.scan.grid import harmonics
from gateway.printout.scan.grid.bold_lines import skipped_lines
from gateway.printout.scan.grid.crossings import find_crossings
from gateway.printout.scan.grid.harmonics import Waves
from gateway.printout.scan.grid.lattice import Lattice, centres
from gateway.printout.scan.grid.pitch import CELL_MM, Seed
from gateway.printout.scan.grid.raster import grid_jitter
from gateway.printout.scan.grid.smoothing import smoothed
from gateway.printout.scan.runtime import Flags, Map

_SAMPLES = 24
"""Along one side of a cell."""
_HARMONICS = 9
_MARGIN = 2
"""Cells around the crossings that were found, into which their bend is carried on."""
_ROUNDS = 2
_FLAT_MM, _FLAT_PX = 0.1, 0.55
"""A bend below either may be no more than the jitter of lines drawn on whole pixels."""
_MOST_PULL_MM = 0.4
"""A bend of a picture whose lines are straight and square to its pixels: under half a block of JPEG."""
_SQUARE_RADIANS = 3e-4
"""Paper never lies this straight on a scanner."""

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
_FEWEST_CELLS, _FEWEST_CELLS_ACROSS = 9, 2
"""In which the grid must be seen: in all, and in each direction."""
_PERFECT_FIT = 0.95
"""A higher correlation gives a line no more weight."""
_LEAST_FIT = 0.5
"""The correlation with the typical lines, from which a line counts as seen."""
_SHIFT_COST = 12.0
"""The correlation that a squared shift costs, once the lattice is near its place."""
_ALONG_LINE = 3.0
"""Cells over which a line's evidence is pooled, to tell a bold line from the fine line beside it."""
_LEAST_SEEN = 0.4
"""The share of such a stretch in which crossings must have been found."""
_NO_FIT, _CLEAR_FIT = 0.25, 0.65
"""Pooled correlations: under which a line is not where it should be, and from which it is clearly seen."""
_CLEARLY_BETTER = 0.06
"""The pooled correlation by which another place for a line must be better."""
MOST_OFF_MM = 0.3
"""How far a line may remain from its place: 12 ms at 25 mm/s."""
_MOST_STRAIN = 0.3
"""The share by which a cell's side may differ from those around it. Real folds reach 0.15."""


def follow_grid(lines: Map, seed: Seed) -> Lattice | None:
    if (lattice := _through_crossings(lines, seed)) is None:
        return None
    for _ in range(_ROUNDS):
        lattice = _corrected(lattice, _waves(lines, lattice))
    lattice = _flattened(lattice, seed.period)
    return replace(lattice, misplaced=find_misplaced(lines, lattice))


def _through_crossings(lines: Map, seed: Seed) -> Lattice | None:
    crossings = find_crossings(lines, seed)
    left, top, columns, rows = cv2.boundingRect(crossings.found.astype(np.uint8))
    if crossings.found.sum() < _FEWEST_CELLS or min(rows, columns) < _FEWEST_CELLS_ACROSS:
        return None
    area = np.s_[top - _MARGIN : top + rows + _MARGIN, left - _MARGIN : left + columns + _MARGIN]
    ruled, pixels = crossings.found[area], crossings.pixels[area]
    cells = centres(*ruled.shape)
    if (plane := _plane(cells[ruled], pixels[ruled], in_perspective=True)) is None:
        return None
    off = np.where(ruled[..., None], cv2.perspectiveTransform(pixels, np.linalg.inv(plane)) - cells, 0)
    weights = np.dstack([ruled, ruled]).astype(np.float32)
    return Lattice(plane, _bend(off, weights), ruled, np.zeros_like(ruled))


def _bend(off: Map, weights: Map) -> Map:
    off = off - grid_jitter(off, weights)
    return np.dstack([smoothed(off[..., 0], weights[..., 0]), smoothed(off[..., 1].T, weights[..., 1].T).T])


def _waves(lines: Map, lattice: Lattice) -> Waves:
    """Of the straightened picture, by row, column, direction and harmonic."""
    redrawn = cv2.remap(lines, lattice.sampling(_SAMPLES), None, cv2.INTER_LINEAR)
    straight = np.pad(np.asarray(redrawn, np.float32), _SAMPLES // 2)
    places, window = harmonics.window(_SAMPLES)
    basis = window[:, None] * np.exp(-2j * np.pi * np.outer(places, np.arange(1, _HARMONICS + 1)))

    def upright(picture: Map) -> Waves:
        bands = sliding_window_view(picture, len(window), axis=0)[::_SAMPLES] @ window
        return np.asarray(
            sliding_window_view(bands, len(window), axis=1)[:, ::_SAMPLES] @ basis, np.complex64
        )

    return np.stack([upright(straight), upright(straight.T).swapaxes(0, 1)], axis=2)


def _along_lines(waves: Waves, ruled: Flags) -> Map:
    """The correlation with the typical lines, pooled along each line. NaN where little of it was seen."""
    fits = harmonics.correlation(waves, waves[ruled].mean(axis=0)) * ruled[..., None, None]
    pooled = []
    for direction, size in enumerate(((1, 0), (0, 1))):
        total, weight = (
            cv2.GaussianBlur(np.ascontiguousarray(layer, np.float32), size, _ALONG_LINE)
            for layer in (fits[:, :, direction], ruled)
        )
        pooled.append(total / np.where(weight > _LEAST_SEEN, weight, np.nan)[..., None])
    return np.stack(pooled, axis=2)


def _of_two_lines(values: Map) -> Map:
    """The median of each line and those beside it: a trace may pass for one bold line, but not for two."""
    return np.dstack(
        [
            np.median([np.roll(values[..., direction], step, 1 - direction) for step in (-1, 0, 1)], axis=0)
            for direction in range(2)
        ]
    )


def _slips(pooled: Map) -> Map:
    """How far each line is from its place, where a stretch of it clearly fits better elsewhere."""
    shift, best = harmonics.peak(np.nan_to_num(pooled), 0)
    is_clear = (best > pooled[..., harmonics.UNSHIFTED] + _CLEARLY_BETTER) & (best > _CLEAR_FIT)
    return _of_two_lines(shift * is_clear)


def _corrected(lattice: Lattice, waves: Waves) -> Lattice:
    skipped = skipped_lines(waves, lattice.ruled)
    waves = harmonics.moved(waves, skipped)
    typical = waves[lattice.ruled].mean(axis=0)
    slips = _slips(_along_lines(waves, lattice.ruled))
    slips *= (np.abs(slips) > 0.5 / CELL_MM) & ~lattice.margin[..., None]
    shifts, fit = harmonics.peak(harmonics.correlation(harmonics.moved(waves, slips), typical), _SHIFT_COST)
    near = cv2.morphologyEx(lattice.ruled.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8)) > 0
    # What is not the grid, such as a trace, is the noise of a measurement.
    noise = (1 - np.minimum(fit, _PERFECT_FIT) ** 2) / np.maximum(fit, 0.1) ** 2
    usual = np.median(noise[lattice.ruled], axis=0)
    weights = np.minimum(usual / noise, 1.5) * (fit > _LEAST_FIT) * near[..., None]
    off = lattice.bend + skipped + slips + shifts + harmonics.bold_line(typical)
    return replace(lattice, bend=_bend(off, weights.astype(np.float32)))


def find_misplaced(lines: Map, lattice: Lattice) -> Flags:
    """The cells around lines that straightening leaves out of place, or around a line that was skipped."""
    waves = _waves(lines, lattice)
    pooled = _along_lines(waves, lattice.ruled)
    is_lost = _of_two_lines(np.nan_to_num(pooled[..., harmonics.UNSHIFTED], nan=1)) < _NO_FIT
    # On a page that was left flat, JPEG's pull on the lines remains.
    most_off = MOST_OFF_MM if lattice.bend.any() else _MOST_PULL_MM
    off = (is_lost | (np.abs(_slips(pooled)) * CELL_MM > most_off)).any(axis=2)
    off |= skipped_lines(waves, lattice.ruled).any(axis=2)
    for axis in range(2):
        sides = np.diff(lattice.bend, axis=axis, append=np.take(lattice.bend, [-1], axis))
        usual = np.dstack([cv2.medianBlur(part, 5) for part in cv2.split(sides)])
        off |= np.abs(sides - usual).max(axis=2) > _MOST_STRAIN
    return cv2.dilate((off & ~lattice.margin).astype(np.uint8), np.ones((3, 3), np.uint8)) > 0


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
    """Lines drawn on whole pixels jitter, so a screen's picture is left flat."""
    middles = centres(*lattice.ruled.shape)
    cells, seen = middles[lattice.ruled], lattice.pixels(middles + lattice.bend)[lattice.ruled]
    slack = max(_FLAT_MM / CELL_MM * period, _FLAT_PX)
    if (plane := _plane(cells, seen, in_perspective=False)) is not None:
        flat = replace(lattice, plane=plane, bend=np.zeros_like(lattice.bend))
        misses = flat.pixels(cells[None])[0] - seen
        off = np.percentile(np.abs(misses).max(axis=1), 93)
        # JPEG's blocks are a millimetre wide at 200 dpi. Over a faint grid they pull whole lines aside.
        # They do so in both directions, and a feeder only in one.
        is_pulled = (
            np.percentile(np.abs(misses), 93, axis=0).min() > slack
            and off < _MOST_PULL_MM / CELL_MM * period
            and _crookedness(misses, lattice.ruled) < slack
        )
        if (off < slack or is_pulled) and max(abs(plane[0, 1]), abs(plane[1, 0])) < _SQUARE_RADIANS * period:
            return flat
    return lattice


def _crookedness(misses: Map, ruled: Flags) -> float:
    """How far most crossings are from the straight lines through them. `misses` are those of `ruled`."""
    rests = [
        own - (np.bincount(lines, own) / np.bincount(lines).clip(1))[lines]
        for own, lines in zip(misses.T, np.nonzero(ruled)[::-1], strict=True)
    ]
    return float(np.percentile(np.abs(rests).max(axis=0), 93))
