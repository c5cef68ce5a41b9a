"""Where one piece of a strip hands over to the next. Lengths are pixels of the straightened pieces."""

from dataclasses import dataclass

import cv2
import numpy as np

from gateway.ecg.trace import Floats
from gateway.printout.scan.page_analysis import PageAnalysis
from gateway.printout.scan.runtime import Pixels
from gateway.printout.scan.tracing.ink import PX_PER_MM

# No script fits these limits: they were chosen by judgement, and are tested on simulated strips.
_SHORTEST_OVERLAP_PX = 6 * PX_PER_MM
_MARK_TOLERANCE_PX = 1.5 * PX_PER_MM
"""How far the overlap may move a seam from its pen marks."""
_NOISE_VARIANCE = 0.15
"""In squared pixels: by how much two readings of the same ink differ at best."""
_LARGEST_MISFIT = 0.5
"""In squared pixels: the mean difference of matching pieces, once steep strokes are allowed for."""
_OTHER_PLACE_PX, _CLEARLY_BETTER = 2 * PX_PER_MM, 1.6
"""Every shift this far from the best must have this many times its misfit."""
_LEAST_COLOUR = 22
"""In CIELAB units: how far a pen's colour is from grey, and from the grid's."""
_SMALLEST_MARK_AREA, _WIDEST_MARK_PX = 0.8 * PX_PER_MM**2, 8 * PX_PER_MM
"""The area is in pixels."""

_RAGGED_END_PX = 3


@dataclass(frozen=True)
class Seam:
    stop: int
    """The column at which the first piece ends."""
    first: int
    """The same place in the second piece."""
    drop: float
    """How far down the second piece must move."""
    matched: bool
    """The two pieces show the same signal around the seam."""
    how: str = ""
    doubt: str | None = None


def find_seam(before: PageAnalysis, after: PageAnalysis) -> Seam:
    one, other = (np.array([track.height for track in piece.tracks]) for piece in (before, after))
    shifts, misfits = _misfits(one, other)
    ends = [x for x in pen_marks(before.sheet.pixels) if x > one.shape[1] / 2]
    starts = [x for x in pen_marks(after.sheet.pixels) if x < other.shape[1] / 2]
    if ends and starts:
        return _at_marks(one, other, ends[-1], starts[0], shifts, misfits)
    if len(shifts) and misfits.min() < _LARGEST_MISFIT:
        # Regular beats also fit a whole beat off, but less well: the truth must win clearly.
        best = int(misfits.argmin())
        rivals = misfits[np.abs(shifts - shifts[best]) > _OTHER_PLACE_PX]
        sure = (rivals + _NOISE_VARIANCE / 4 > _CLEARLY_BETTER * (misfits[best] + _NOISE_VARIANCE / 4)).all()
        doubt = "overlap, but fit in more than one place: a beat may be lost or doubled. Mark a point on both"
        return _in_overlap(
            one, other, int(shifts[best]), "were joined by their overlap", None if sure else doubt
        )
    stop, first = _inked(one)[-1] + 1, _inked(other)[0]
    doubt = "share no pen mark and no overlap, and were put end to end: signal may be missing between them"
    return Seam(stop, first, _step(one, other, stop, first), matched=False, doubt=doubt)


def pen_marks(pixels: Pixels) -> list[float]:
    """The x of each stroke or dot in a colour that neither paper, grid nor trace has, from left to right."""
    lab = cv2.cvtColor(cv2.GaussianBlur(pixels, (0, 0), 1), cv2.COLOR_RGB2Lab).astype(np.float32)
    colour = lab[..., 1:] - np.median(lab[::3, ::3, 1:], axis=(0, 1))
    # The grid's colours lie along one line from the paper's; a pen is off that line, or far beyond them.
    sample = colour[::3, ::3].reshape(-1, 2)
    sizes = np.linalg.norm(sample, axis=1)
    usual = sample[sizes >= np.percentile(sizes, 80)]
    direction = np.median(usual, axis=0)
    direction /= np.linalg.norm(direction) + 1e-6
    along = np.clip(colour @ direction, 0, 1.3 * np.percentile(usual @ direction, 90))
    foreign = np.linalg.norm(colour - along[..., None] * direction, axis=2) > _LEAST_COLOUR
    foreign &= np.linalg.norm(lab[..., 1:] - 128, axis=2) > _LEAST_COLOUR
    joined = cv2.morphologyEx(foreign.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((9, 3), np.uint8))
    _, _, boxes, centres = cv2.connectedComponentsWithStats(joined)
    marks = (boxes[:, cv2.CC_STAT_AREA] > _SMALLEST_MARK_AREA) & (
        boxes[:, cv2.CC_STAT_WIDTH] < _WIDEST_MARK_PX
    )
    return sorted(centres[1:, 0][marks[1:]].tolist())


def _inked(heights: Floats) -> list[int]:
    columns: list[int] = np.flatnonzero(np.isfinite(heights).any(axis=0)).tolist()
    return columns


def _misfits(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The shifts of the second piece at which it overlaps the first, and how badly each fits."""
    first, last = _inked(one)[0], _inked(one)[-1]
    start = _inked(other)[0]
    shifts = np.arange(first - start + 1, last - start - int(_SHORTEST_OVERLAP_PX))
    found = np.full(len(shifts), np.inf)
    slack = 1 + np.nan_to_num(np.gradient(one, axis=1)) ** 2
    for index, shift in enumerate(shifts.tolist()):
        low, high = start + shift + _RAGGED_END_PX, min(last - _RAGGED_END_PX, other.shape[1] + shift)
        difference = one[:, low:high] - other[:, low - shift : high - shift]
        both = np.isfinite(difference)
        if both.any(axis=0).sum() >= _SHORTEST_OVERLAP_PX - 2 * _RAGGED_END_PX:
            weights = both / slack[:, low:high]
            difference = np.where(both, difference, 0)
            difference -= (difference * weights).sum(axis=1, keepdims=True) / (
                weights.sum(axis=1, keepdims=True) + 1e-9
            )
            # A short overlap fits by chance more easily.
            found[index] = (np.minimum(difference**2 * weights, 9).sum() + 4) / both.sum()
    return shifts.astype(np.float64), found


def _at_marks(one: Floats, other: Floats, end: float, start: float, shifts: Floats, misfits: Floats) -> Seam:
    """Where the pieces overlap, the signal makes the marks exact, or shows that they are not a pair."""
    near = (np.abs(shifts - (end - start)) <= _MARK_TOLERANCE_PX) & np.isfinite(misfits)
    how = "were joined at their pen marks"
    if near.any() and misfits[near].min() < _LARGEST_MISFIT:
        off = misfits[near] * (1 + (shifts[near] - (end - start)) ** 2 / _MARK_TOLERANCE_PX**2)
        return _in_overlap(one, other, int(shifts[near][off.argmin()]), how, None)
    stop, first = round(end), round(start)
    doubt = "show different signals around their pen marks: they may be out of order" if near.any() else None
    return Seam(stop, first, _step(one, other, stop, first), False, how, doubt)


def _in_overlap(one: Floats, other: Floats, shift: int, how: str, doubt: str | None) -> Seam:
    """Hands over where the traces are quiet, near the middle of the overlap."""
    columns = np.arange(_inked(other)[0] + shift, min(_inked(one)[-1], _inked(other)[-1] + shift) + 1)
    difference = one[:, columns] - other[:, columns - shift]
    drop = float(np.nanmedian(difference))
    roughness = np.nan_to_num(
        np.abs(np.gradient(one[:, columns], axis=1)) + np.abs(difference - drop), nan=9
    ).sum(axis=0)
    cost = np.convolve(roughness, np.ones(5), "same") + 20 * np.linspace(-1, 1, len(columns)) ** 2
    stop = int(columns[cost.argmin()])
    return Seam(stop, stop - shift, drop, True, how, doubt)


def _step(one: Floats, other: Floats, stop: int, first: int) -> float:
    """The drop that lets the traces run on without a step."""
    ends = [
        (a[:stop][np.isfinite(a[:stop])][-3:], b[first:][np.isfinite(b[first:])][:3])
        for a, b in zip(one, other, strict=True)
    ]
    return float(
        np.median([end.mean() - start.mean() for end, start in ends if len(end) and len(start)] or [0])
    )
