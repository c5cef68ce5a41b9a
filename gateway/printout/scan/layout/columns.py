"""Where the columns of a page begin, to the pixel.

A row's ends alone are too rough for that: a pulse's foot lengthens a row, and a crop shortens it. So one
set of evenly spaced borders is fitted to separators, gaps, steps, the labels' spacing and the rows' ends.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from gateway.ecg.leads import canonical_lead
from gateway.ecg.trace import Floats, spans
from gateway.printout.page import Word
from gateway.printout.scan.grid.pitch import CELL_MM
from gateway.printout.scan.grid.straighten import FlatSheet
from gateway.printout.scan.runtime import Flags
from gateway.printout.scan.tracing.ink import PX_PER_MM, Ink
from gateway.printout.scan.tracing.tracks import Track
from gateway.printout.standard_paper import RECORD_MM

_RECORD_PX = RECORD_MM * PX_PER_MM
_CELL_PX = CELL_MM * PX_PER_MM
_SAMPLE_PX = 0.05 * PX_PER_MM
"""2 ms at 25 mm/s."""
_SNAPPED_JITTER = 0.17
_FOOT_PX, _PEN_PX = 4 * PX_PER_MM, 3
_SEPARATOR_REACH_PX = int(11 * PX_PER_MM)
_JUST_BEFORE = np.exp(-0.5 * ((np.arange(-5, 6) + 0.3) / 1.5) ** 2)
"""A border lies before the first column of the new lead."""

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
_UNLABELLED_EVIDENCE = 0.35
"""The `ColumnSpacing.evidence` from which columns are believed without labels."""
_LEAST_LABEL_CONFIDENCE = 0.3
"""Of a label that helps to place the columns."""
_SAME_COLUMN_PX = 5 * PX_PER_MM
"""Labels that begin this near each other belong to one column."""
_NARROWEST_COLUMN_PX, _WIDEST_OF_FOUR_PX = 20 * PX_PER_MM, 100 * PX_PER_MM
_LEAST_LAST_COLUMN = 0.25
"""The share of a column's width from which the rest of a row is one more column."""
_QRS_PX, _WITHIN_A_WAVE = round(3 * PX_PER_MM) + 1, 0.3
"""The length of a QRS complex, and what a step within one counts for: a border seldom cuts it."""
_MOST_ROWS = 10
"""Of a page with columns."""


@dataclass(frozen=True)
class ColumnSpacing:
    """In pixel columns."""

    origin: float
    width: float
    count: int
    evidence: float
    """For the inner borders: from 0, to about 1 where every row shows every one."""

    @property
    def borders(self) -> Floats:
        return self.origin + self.width * np.arange(self.count + 1, dtype=np.float64)


def find_column_spacing(
    tracks: list[Track], ink: Ink, labels: list[Word], true_scale: bool
) -> ColumnSpacing | None:
    """None for a page of one column."""
    if not 2 <= len(tracks) <= _MOST_ROWS:
        return None
    inked = np.flatnonzero(np.any([track.inked for track in tracks], axis=0))
    left, right = inked[0] - 0.5, inked[-1] + 0.5
    evidence = _evidence(tracks, ink)
    label_spacing = _label_spacing(labels)
    if label_spacing:
        count = int(np.ceil((right - left) / label_spacing - _LEAST_LAST_COLUMN))
        return _fit(evidence, left, right, count, label_spacing, true_scale) if count > 1 else None
    fits = (_fit(evidence, left, right, count, None, true_scale) for count in (4, 2))
    return next((spacing for spacing in fits if spacing.evidence > _UNLABELLED_EVIDENCE), None)


def one_column(tracks: list[Track], pulse_lefts: list[float]) -> ColumnSpacing | None:
    """Rows of about ten seconds are exactly that, counted from the end at which no pulse blurs them."""
    firsts, lasts = np.transpose([track.ends for track in tracks])
    # Ink is more often missed at an end than added to it.
    left, right = float(np.percentile(firsts, 25)), float(np.percentile(lasts, 75)) + 0.5
    if not pulse_lefts or abs(right - left - _RECORD_PX) > _FOOT_PX / 2:
        return None
    return ColumnSpacing(right - _RECORD_PX if np.median(pulse_lefts) < left else left, _RECORD_PX, 1, 0)


def on_sample(spacing: ColumnSpacing, sheet: FlatSheet) -> ColumnSpacing:
    """What draws both grid and traces puts its samples in step with the grid, whose place is known better.

    On paper that was ruled beforehand this moves time zero by under a millisecond, which does no harm.
    """
    tone = 255 - np.min(cv2.split(sheet.pixels[::7]), axis=0).mean(axis=0)
    harmonics = 2j * np.pi * np.arange(1, 2 * CELL_MM + 1)[:, None] / _CELL_PX
    waves = np.exp(-harmonics * np.arange(len(tone))) @ ((tone - tone.mean()) * np.hanning(len(tone)))
    near = spacing.origin + np.arange(-_CELL_PX / 2, _CELL_PX / 2, 0.02)
    line = float(near[(waves @ np.exp(harmonics * near)).real.argmax()])
    source_pixel = PX_PER_MM / sheet.source_px_per_mm
    # Plotting tools snap a line to the pixel after its place: half a pixel late on average.
    snapped = line - source_pixel / 2
    if abs(snapped - spacing.origin) < 1 and _jitter(tone, line) > _SNAPPED_JITTER * source_pixel:
        return replace(spacing, origin=snapped)
    return replace(spacing, origin=line + _SAMPLE_PX * round((spacing.origin - line) / _SAMPLE_PX))


def _jitter(tone: Floats, line: float) -> float:
    """By how many pixels the distance between bold lines usually differs from a cell."""
    places = np.arange(line % _CELL_PX + _CELL_PX, len(tone) - _CELL_PX, _CELL_PX)
    around = np.rint(places).astype(int)[:, None] + np.arange(-3, 4)
    weights = (tone[around] - tone[around].min(axis=1, keepdims=True)) ** 2 + 1e-9
    steps = np.diff((weights * around).sum(axis=1) / weights.sum(axis=1))
    return float(np.median(np.abs(steps - _CELL_PX))) if len(steps) else 0


def _label_spacing(labels: list[Word]) -> float | None:
    sure = [
        word
        for word in labels
        if (word.confidence or 0) > _LEAST_LABEL_CONFIDENCE and canonical_lead(word.text)
    ]
    places = np.sort([word.left * PX_PER_MM for word in sure])
    groups = np.split(places, np.flatnonzero(np.diff(places) > _SAME_COLUMN_PX) + 1)
    columns = np.array([np.median(group) for group in groups if len(group) > 1])
    if len(columns) < 2 or (least := np.diff(columns).min()) < _NARROWEST_COLUMN_PX:
        return None
    if least > _WIDEST_OF_FOUR_PX and {"aVR", "aVL", "aVF"} & {
        word.text for word in sure if word.left * PX_PER_MM > columns[0] + 50
    }:
        return None  # The labels of the columns between were not read.
    span = columns[-1] - columns[0]
    return float(span / round(span / least))


def _evidence(tracks: list[Track], ink: Ink) -> Floats:
    """By pixel column: the share of rows in which a lead may begin there."""
    signs = []
    for track in tracks:
        level = round(track.level)
        marks = ink.pulse[max(0, level - _SEPARATOR_REACH_PX) : level + _SEPARATOR_REACH_PX].sum(axis=0)
        marks = cv2.GaussianBlur(marks[None], (0, 0), 2)[0]
        sign = (
            np.minimum(marks / 5, 1) * marks / np.maximum(cv2.dilate(marks[None], np.ones((1, 21)))[0], 1e-6)
        )
        sign = np.maximum(sign, np.convolve(_breaks(track), _JUST_BEFORE, "same"))
        signs.append(np.minimum(sign, 1))
    return np.asarray(np.sort(signs, axis=0)[-max(3, len(tracks) * 2 // 3) :].mean(axis=0), np.float64)


def _breaks(track: Track) -> Floats:
    """Where the pen comes down again after a gap, or steps from one level to another."""
    slopes = np.nan_to_num(np.diff(track.height, prepend=np.nan))
    around = np.convolve(np.abs(slopes), [1, 1, 1, 0, 0, 0, 1, 1, 1], "same")
    steps = np.abs(np.convolve(slopes, np.ones(3), "same"))
    breaks: Floats = np.clip((steps - 1.5 * around - 1) / 4, 0, 1) * np.abs(slopes) / np.maximum(steps, 1e-6)
    breaks *= np.where(_returns(slopes, steps), _WITHIN_A_WAVE, 1)
    faint = ~track.inked | (track.mass < 0.45)
    for first, stop in spans(faint):
        if first > 0 and stop < len(faint):
            breaks[stop] = 0.7
    return np.minimum(breaks, 1)


def _returns(slopes: Floats, steps: Floats) -> Flags:
    """Where the pen soon undoes most of a step, as the two flanks of a narrow R wave undo each other."""
    return np.abs(np.convolve(slopes, np.ones(_QRS_PX), "same")) < steps / 2


def _fit(
    evidence: Floats, left: float, right: float, count: int, label_spacing: float | None, true_scale: bool
) -> ColumnSpacing:
    def near(distance: Floats, reach: float) -> Floats:
        return np.asarray(1 / (1 + (distance / reach) ** 2), np.float64)

    whole = (right - left) / count
    cropped = left < 4
    origins = left + np.arange(-0.4 * whole if cropped else -_FOOT_PX, _FOOT_PX, 0.25)[:, None]
    centres = [whole] if label_spacing is None else [whole, label_spacing]
    widths = np.concatenate(
        [centre + np.arange(-16, 16.1, 0.25) for centre in centres] + [[_RECORD_PX / count]]
    )
    places = origins[..., None] + widths[:, None] * np.arange(1, count)
    smooth = cv2.resize(evidence[None], None, fx=4, fy=1, interpolation=cv2.INTER_CUBIC)[0]
    inner = np.interp(places, (np.arange(len(smooth)) - 1.5) / 4, smooth, 0, 0)
    score = (
        inner.sum(axis=2) + 0.35 * near(origins - left, 4) + 0.35 * near(origins + count * widths - right, 4)
    )
    score += true_scale * (0.3 * near(widths * count - _RECORD_PX, 3) + 0.3 * (widths * count == _RECORD_PX))
    score -= 10 * (origins + count * widths < right - 2 * _FOOT_PX) * (label_spacing is None)
    # Labels are not always spaced as the columns are, so a row's own end counts for more where it shows.
    usual_labels = (
        true_scale and label_spacing is not None and abs(label_spacing * count - _RECORD_PX) < 2 * PX_PER_MM
    )
    ends_inside = right < len(evidence) - 2 * PX_PER_MM and not usual_labels
    score += 0.4 * ends_inside * near(origins + count * widths - right, 8)
    if usual_labels and abs(right - left - _RECORD_PX) < _PEN_PX:
        # Rows and labels both measure ten seconds, which outweighs the chance breaks of a faint trace.
        score += widths * count == _RECORD_PX
    if label_spacing:
        score += (0.35 if ends_inside else 0.9) * near(widths - label_spacing, 14)
        # With the row's end cut off, QRS complexes near the borders would otherwise outweigh the labels.
        score += 0.4 * (right >= len(evidence) - 2 * PX_PER_MM) * near(widths - label_spacing, 3)
    origin, width = np.unravel_index(score.argmax(), score.shape)
    return ColumnSpacing(
        float(origins[origin, 0]), float(widths[width]), count, float(inner[origin, width].mean())
    )
