"""Sorts a page's curves into rows, and gives each row its labels and pulses."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from gateway.ecg.errors import RefusedError
from gateway.ecg.fast_stats import differences
from gateway.ecg.trace import Floats
from gateway.printout.lead_labels import Label
from gateway.printout.page import Curve, Page, Pulse

# Thresholds with no origin of their own were chosen by judgement, and are tested on generated pages.
_OVERLAP_MM = 2.0
"""Neighbours in a row may overlap by this much."""
MOST_CURVES = 1000
"""A page with more is refused, which bounds the work."""
TOO_MANY_CURVES = f"A page has more than {MOST_CURVES:,} separate traces, which no ECG has."
_SAME_POINT_MM = 0.002
_LONE_ROW_SPACING_MM = 40.0
_LABEL_MARGIN_MM = 30.0
"""How far left of the traces a label may stand. To their right it is half as far."""
_SAME_LABEL_PLACE_MM = 10
"""A row takes only one label within this distance."""
_LABEL_COLUMN_MM = 3
"""Labels this close in x stand in one column."""
_LABEL_COLUMN_ROWS = 1.5
"""In row spacings: a label this close to another in its column should have a trace too."""
_LABEL_REACH_ROWS = 0.45
"""In row spacings: how far a label may stand from the usual place in its row."""
_FEWEST_TABLE_LINES, _TABLE_LINE_ROWS = 3, 0.6
"""A table has more lines than this, and they are closer than this many row spacings."""
_COLUMN_REACH = 1.6
"""In half row spacings: how far each piece of a whole column may lie from the row that it continues."""
_PIECE_REACH = 1.2
"""The same for a single piece."""
_EVEN_SHARES = np.linspace(0, 1, 201)
_PEN_LIFT_STEPS = 1.6
"""A gap of more than this many point spacings between two strokes was not printed."""


class LeftToRight:
    points: Floats

    @property
    def left(self) -> float:
        return float(self.points[0, 0])

    @property
    def right(self) -> float:
        return float(self.points[-1, 0])


@dataclass(frozen=True, eq=False)
class _Piece(LeftToRight):
    curve: Curve
    points: Floats
    level: float


@dataclass(eq=False)
class Row(LeftToRight):
    points: Floats
    """Every piece from left to right, with a NaN y between two that do not meet."""
    breaks: list[int]
    """Indices of the points that follow a gap or begin a stroke."""
    level: float
    """The median y."""
    curves: list[tuple[int, Curve]]
    """Each piece, after the index of its first point."""
    labels: list[Label] = field(default_factory=list)
    pulses: list[Pulse] = field(default_factory=list)

    @property
    def borders(self) -> tuple[float, ...]:
        return self.curves[0][1].borders


def middle(values: Floats) -> float:
    """A median that is one of the values, and several times as quick as `np.median` on short input."""
    parted = values.copy()
    parted.partition(len(values) // 2)
    return float(parted[len(values) // 2])


def find_rows(page: Page) -> list[Row]:
    """From top to bottom."""
    if len(page.curves) > MOST_CURVES:
        raise RefusedError(TOO_MANY_CURVES)
    pieces = sorted(filter(None, map(_piece, page.curves)), key=lambda piece: piece.left)
    groups: list[list[_Piece]] = []
    reach = _spacing_of_stacked(pieces) / 2
    while pieces:
        count = sum(piece.left <= pieces[0].left + _OVERLAP_MM for piece in pieces)
        _extend(groups, sorted(pieces[:count], key=lambda piece: piece.level), reach)
        del pieces[:count]
    rows = sorted(map(_row, groups), key=lambda row: row.level)
    for pulse in sorted(page.pulses, key=lambda pulse: pulse.left) if rows else ():
        nearest = min(rows, key=lambda row: abs(row.level - pulse.baseline))
        if abs(nearest.level - pulse.baseline) < row_spacing(rows) / 2:
            nearest.pulses.append(pulse)
    return rows


def row_spacing(rows: Sequence[Row]) -> float:
    if len(rows) < 2:
        return _LONE_ROW_SPACING_MM
    return max(middle(np.diff([row.level for row in rows])), 1.0)


def attach_labels(rows: Sequence[Row], labels: Sequence[Label]) -> list[Label]:
    """Gives each row its labels, and returns those that stand in line with the others but have no row.

    Devices put labels above, below or beside the trace, but always at the same distance.
    """
    left, right = min(row.left for row in rows), max(row.right for row in rows)
    labels = [label for label in labels if left - _LABEL_MARGIN_MM < label.x < right + _LABEL_MARGIN_MM / 2]
    spacing = row_spacing(rows)
    if _is_table([label for label in labels if label.x > right], len(rows), spacing):
        labels = [label for label in labels if label.x <= right]
    if not labels:
        return []
    pulsed = all(row.pulses for row in rows)
    levels = np.array([row.pulses[0].baseline if pulsed else row.level for row in rows])
    distances = (np.array([label.y for label in labels])[:, None] - levels) / spacing
    offsets = np.arange(-0.8, 0.65, 0.05)
    misses = np.abs(distances - offsets[:, None, None]).min(axis=2)
    costs = np.minimum(misses, 0.4).sum(axis=1) + max(0.1, 0.04 * len(labels)) * np.abs(offsets + 0.1)
    off_row = np.abs(distances - offsets[costs.argmin()])
    spare = []
    for label, own in sorted(zip(labels, off_row, strict=True), key=lambda pair: pair[1].min()):
        row = rows[int(own.argmin())]
        if own.min() < _LABEL_REACH_ROWS and all(
            abs(label.x - other.x) > _SAME_LABEL_PLACE_MM for other in row.labels
        ):
            row.labels.append(label)
        else:
            spare.append(label)
    for row in rows:
        row.labels.sort(key=lambda label: label.x)
    placed = [label for row in rows for label in row.labels]
    return [label for label in spare if any(_in_line(label, other, spacing) for other in placed)]


def _is_table(labels: Sequence[Label], row_count: int, spacing: float) -> bool:
    """Whether they are too many and too close for the rows, as in a list of ST levels beside the traces."""
    if len(labels) <= max(row_count, _FEWEST_TABLE_LINES):
        return False
    return middle(np.diff(sorted(label.y for label in labels))) < _TABLE_LINE_ROWS * spacing


def _in_line(label: Label, other: Label, spacing: float) -> bool:
    return abs(label.x - other.x) < _LABEL_COLUMN_MM and abs(label.y - other.y) < _LABEL_COLUMN_ROWS * spacing


def _piece(curve: Curve) -> _Piece | None:
    inked = np.flatnonzero(np.isfinite(curve.points[:, 1]))
    if len(inked) < 2:
        return None
    points = curve.points[inked[0] : inked[-1] + 1]
    x, y = (points if len(inked) == len(points) else curve.points[inked]).T
    # Devices that leave out the points of straight stretches would otherwise weigh the beats most.
    return _Piece(curve, points, middle(np.interp(x[0] + (x[-1] - x[0]) * _EVEN_SHARES, x, y)))


def _spacing_of_stacked(pieces: Sequence[_Piece]) -> float:
    """The usual distance between pieces that lie above one another."""
    if not pieces:
        return _LONE_ROW_SPACING_MM
    left, right, level = np.array([(piece.left, piece.right, piece.level) for piece in pieces]).T
    shared = np.minimum(right, right[:, None]) - np.maximum(left, left[:, None]) > _OVERLAP_MM
    np.fill_diagonal(shared, False)
    nearest = np.where(shared, np.abs(level - level[:, None]), np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    return middle(nearest) if len(nearest) else _LONE_ROW_SPACING_MM


def _extend(groups: list[list[_Piece]], column: list[_Piece], reach: float) -> None:
    """Adds pieces that start at one x to the rows that have ended by then, or as new rows."""
    ended = [group for group in groups if group[-1].right <= column[0].left + _OVERLAP_MM]
    ended.sort(key=_level)
    if len(ended) == len(column) > 1:
        pairs = list(zip(ended, column, strict=True))
        if all(abs(_level(group) - piece.level) < _COLUMN_REACH * reach for group, piece in pairs):
            for group, piece in pairs:
                group.append(piece)
            return
    for piece in column:
        free = [group for group in groups if group[-1].right <= piece.left + _OVERLAP_MM]
        nearest = min(free, key=lambda group: abs(_level(group) - piece.level), default=None)
        if nearest and abs(_level(nearest) - piece.level) < _PIECE_REACH * reach:
            nearest.append(piece)
        else:
            groups.append([piece])


def _level(group: Sequence[_Piece]) -> float:
    widths = [piece.right - piece.left + 1e-6 for piece in group]
    return sum(piece.level * width for piece, width in zip(group, widths, strict=True)) / sum(widths)


def _row(group: list[_Piece]) -> Row:
    parts = [piece.points for piece in group]
    for index, following in enumerate(group[1:]):
        last = group[index]
        if following.left - last.right > _PEN_LIFT_STEPS * middle(differences(last.points[-50:, 0])):
            parts[index] = np.vstack([last.points, (last.right, np.nan)])
        elif np.abs(following.points[0] - last.points[-1]).max() < _SAME_POINT_MM:
            parts[index] = last.points[:-1]
    firsts = [0, *accumulate(map(len, parts[:-1]))]
    points = np.concatenate(parts)
    missing = np.isnan(points[:, 1])
    breaks = {*firsts[1:], *(np.flatnonzero(missing[:-1] & ~missing[1:]) + 1).tolist()}
    curves = [(first, piece.curve) for first, piece in zip(firsts, group, strict=True)]
    breaks |= {first + joint for first, curve in curves for joint in curve.joints}
    return Row(points, sorted(breaks), _level(group), curves)
