"""Where each row's signal begins and ends: without pulses, and without fragments from the margins."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gateway.ecg.trace import Floats, spans
from gateway.printout.scan.layout.columns import ColumnSpacing
from gateway.printout.scan.layout.pulses import PixelPulse
from gateway.printout.scan.runtime import Flags
from gateway.printout.scan.tracing.ink import PX_PER_MM
from gateway.printout.scan.tracing.tracks import Track

_MARGIN_PX = 14 * PX_PER_MM
"""What a row has beyond its pulse, or beyond the other rows, is a fragment if it is shorter than this."""
_FRAGMENT_PX = 5 * PX_PER_MM
_PEN_PX = 2
_FOOT_PX = 4 * PX_PER_MM

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
_SHORTEST_ROW_PX = 12 * PX_PER_MM
_CERTAIN_PULSE = 0.7
"""The confidence from which a pulse needs no row beside it."""
_FARTHEST_BASELINE_PX = 12 * PX_PER_MM
"""From a row's level to the foot of its own pulse."""
_IN_LINE_PX = 2 * PX_PER_MM
"""Within this, two pulses stand above each other, or a straight row is level with a pulse's foot."""
_STRAIGHT_PX, _STRAIGHT_PERCENTILE = 0.6, 93
"""A row that keeps this near its trend, in this percentage of its columns, may be a ruled line."""
_NEXT_ROW_TOLERANCE, _LEAST_ROW_DISTANCE = 0.12, 0.4
"""In row spacings: a straight row is a lead if it lies one spacing from a row, or well between two."""
_ROW_LENGTH_TOLERANCE = 0.02
"""The share by which such a lead may differ in length from the longest row with waves."""
_UNBROKEN_SHARE = 0.95
"""Of the columns of another row's pulse and its foot, in which a row of signal has ink."""
_RAISED_SHARE = 0.6
"""A row that stands this share of a pulse high, over this share of its width, has followed one."""
_LEAST_THROUGH = 0.7
"""The share of a pulse's width in which the trace goes on below its top, from which it is no pulse."""
_MOST_IN_MARGIN = 0.5
"""The share of a row that may lie beyond the grid, or on its outermost lines, without raising doubt."""
_FRAME_PX, _STRAYING_PX = PX_PER_MM, 2.5 * PX_PER_MM
"""Within this of the rows' end, a likely error of this size is taken for a frame's."""
_FEWEST_FRAMED_ROWS, _FRAMED_SHARE = 3, 0.7
"""Of a page with a frame: its rows, and the share of them that stray in one column."""
_BEAT_PX, _LOWEST_BEAT_PX, _LONGEST_BEAT_PX = round(3 * PX_PER_MM), 1.5 * PX_PER_MM, 60 * PX_PER_MM
"""From a peak to either side of it, its least height, and the most paper that one beat takes."""


def credible_pulses(tracks: list[Track], pulses: list[PixelPulse]) -> list[PixelPulse]:
    """The pulses that stand by a row or are beyond doubt. Beside a line of them, a lone one is a mistake."""
    pulses = [
        pulse
        for pulse in pulses
        if (pulse.confidence > _CERTAIN_PULSE or any(_owns(track, pulse) for track in tracks))
        and not any(_goes_on_under(track, pulse) for track in tracks)
    ]
    in_line = [
        pulse for pulse in pulses if sum(abs(other.right - pulse.right) < _IN_LINE_PX for other in pulses) > 1
    ]
    return in_line or pulses


def without_edges(tracks: list[Track], pulses: list[PixelPulse], margin: Flags | None) -> list[Track]:
    """The grid's frame and the paper's edge lie in the margin. A lead that does has a pulse, or beats."""
    if margin is None:
        return tracks

    def in_margin(track: Track) -> bool:
        columns = np.flatnonzero(track.inked)
        rows = np.rint(track.height[columns]).astype(int).clip(0, len(margin) - 1)
        return not len(columns) or bool(margin[rows, columns].mean() > _MOST_IN_MARGIN)

    on_grid = [track for track in tracks if not in_margin(track)]
    if not on_grid:
        return tracks
    first, last = min(track.ends[0] for track in on_grid), max(track.ends[1] for track in on_grid)

    def is_lead(track: Track) -> bool:
        if any(_owns(track, pulse) for pulse in pulses):
            return True
        is_within = (
            track.inked.any() and first - _FRAGMENT_PX < track.ends[0] < track.ends[1] < last + _FRAGMENT_PX
        )
        return bool(is_within and _has_beats(track.height[track.inked]))

    return [track for track in tracks if track in on_grid or is_lead(track)]


def _has_beats(heights: Floats) -> bool:
    """Peaks that return to where they began, which the steps between two edges do not."""
    before, here, after = heights[: -2 * _BEAT_PX], heights[_BEAT_PX:-_BEAT_PX], heights[2 * _BEAT_PX :]
    peaks = (
        np.abs(here - np.clip(here, np.minimum(before, after), np.maximum(before, after))) > _LOWEST_BEAT_PX
    )
    return len(spans(peaks)) >= max(1, len(heights) / _LONGEST_BEAT_PX)


def trimmed(tracks: list[Track], pulses: list[PixelPulse]) -> list[Track]:
    kept = [_without_fragments(_without_pulses(track, pulses, len(tracks))) for track in tracks]
    rows = [
        (track, flags) for track, flags in zip(tracks, kept, strict=True) if flags.sum() > _SHORTEST_ROW_PX
    ]
    rows = _without_rules(rows, pulses)
    if len(rows) > 2:
        _align([flags for _, flags in rows])
    return [replace(track, height=np.where(flags, track.height, np.nan)) for track, flags in rows]


def fitted(tracks: list[Track], untrimmed: list[Track], spacing: ColumnSpacing) -> list[Track]:
    """The rows with their ends moved to those of the columns, where these are near."""
    first, stop = np.floor(spacing.borders[[0, -1]] + 1).astype(int).clip(0, len(tracks[0].height))
    rows = []
    for track in tracks:
        whole = next(one.height for one in untrimmed if one.level == track.level)
        height, (start, end) = track.height.copy(), track.ends
        if abs(first - start) < _FOOT_PX:
            height[:first], height[first:start] = np.nan, _level_with(whole[first:start], whole[start])
        if abs(stop - end) < _FOOT_PX:
            height[stop:], height[end:stop] = np.nan, _level_with(whole[end:stop], whole[end])
        rows.append(replace(track, height=height))
    return rows


def without_frame(tracks: list[Track]) -> list[Track]:
    """Rows that run into a frame or a table's rule stray along it, all at once. They end before it."""
    if len(tracks) < _FEWEST_FRAMED_ROWS:
        return tracks
    unsure = np.array([track.inked & (track.error_variance > _STRAYING_PX**2) for track in tracks])
    straying = np.flatnonzero(unsure.mean(axis=0) > _FRAMED_SHARE)
    # A rule is as wide as a pen. One unsure column is a wave that the row's end cuts.
    straying = straying[np.isin(straying + 1, straying) | np.isin(straying - 1, straying)]
    first, last = np.median([track.ends for track in tracks], axis=0)
    columns = np.arange(unsure.shape[1])
    kept = (columns > straying[straying < first + _FRAME_PX].max(initial=-1)) & (
        columns < straying[straying > last - _FRAME_PX].min(initial=len(columns))
    )
    # A row that goes on well beyond the others did not meet their frame.
    kept |= (columns < first - _FRAME_PX) | (columns > last + _FRAME_PX)
    return [
        replace(
            track, height=np.where(kept, track.height, np.nan), error_variance=track.error_variance * kept
        )
        for track in tracks
    ]


def pulse_columns(tracks: list[Track], pulses: list[PixelPulse]) -> Flags:
    """Without the leg of a pulse at a row's end: the trace may begin right there."""
    inked = np.any([track.inked for track in tracks], axis=0)
    columns = np.zeros(len(inked), bool)
    for pulse in pulses:
        first, stop = _under(pulse)
        inner = _PEN_PX + 1 if min(inked[:first].sum(), inked[stop:].sum()) < _MARGIN_PX else 0
        columns[first + inner : stop - inner] = True
    return columns


def _under(pulse: PixelPulse) -> tuple[int, int]:
    return max(0, round(pulse.left) - _PEN_PX), round(pulse.right) + _PEN_PX + 1


def _level_with(heights: Floats, height: float) -> Floats:
    """Without what belongs to the pulse's leg."""
    return np.where(np.abs(heights - height) < PX_PER_MM, heights, np.nan)


def _without_rules(rows: list[tuple[Track, Flags]], pulses: list[PixelPulse]) -> list[tuple[Track, Flags]]:
    """Frames and rules are straight. So is a lead that fell off, but that has its pulse or its place."""
    waving = [track.level for track, flags in rows if not _is_straight(track.height[flags])]
    spacing = float(np.median(np.diff(waving))) if len(waving) > 1 else np.inf

    def is_row(track: Track, flags: Flags) -> bool:
        if track.level in waving or any(abs(track.level - pulse.baseline) < _IN_LINE_PX for pulse in pulses):
            return True
        if not waving:
            return False
        away = float(np.abs(np.array(waving) - track.level).min()) / spacing
        longest = max(other.sum() for own, other in rows if own.level in waving)
        is_next = abs(away - 1) < _NEXT_ROW_TOLERANCE
        is_between = waving[0] < track.level < waving[-1] and away > _LEAST_ROW_DISTANCE
        return (is_next or is_between) and abs(flags.sum() / longest - 1) < _ROW_LENGTH_TOLERANCE

    return [row for row in rows if is_row(*row)]


def _is_straight(heights: Floats) -> bool:
    trend = np.convolve(np.pad(heights, 40, mode="edge"), np.full(81, 1 / 81), "valid")
    return bool(np.percentile(np.abs(heights - trend), _STRAIGHT_PERCENTILE) < _STRAIGHT_PX)


def _owns(track: Track, pulse: PixelPulse) -> bool:
    return abs(track.level - pulse.baseline) < _FARTHEST_BASELINE_PX


def _goes_on_under(track: Track, pulse: PixelPulse) -> bool:
    """A pulse within a row takes the trace's place. A column's bar and a grid line do not."""
    first, stop = _under(pulse)
    if not _owns(track, pulse) or min(track.inked[:first].sum(), track.inked[stop:].sum()) < _MARGIN_PX:
        return False
    return bool(np.mean(track.height[first:stop] > pulse.top + _IN_LINE_PX) > _LEAST_THROUGH)


def _without_pulses(track: Track, pulses: list[PixelPulse], row_count: int) -> Flags:
    """A pulse that was not recognised stands where those of the other rows do."""
    kept = track.inked
    for pulse in pulses:
        first, stop = _under(pulse)
        in_line = sum(abs(other.right - pulse.right) < PX_PER_MM for other in pulses)
        before, after = kept[:first].sum(), kept[stop:].sum()
        if (
            _owns(track, pulse)
            or in_line >= max(2, row_count / 3)
            or (row_count > 2 and min(before, after) < _FRAGMENT_PX and not _runs_through(track, pulse))
        ):
            kept[0 if before < _MARGIN_PX else first : len(kept) if after < _MARGIN_PX else stop] = False
    return kept


def _runs_through(track: Track, pulse: PixelPulse) -> bool:
    """Whether the row has signal where another has its pulse, as the later rows of a wrapped strip do."""
    first, stop = _under(pulse)
    inward = np.s_[first : round(stop + _FOOT_PX)], np.s_[max(0, round(first - _FOOT_PX)) : stop]
    heights = track.height[inward[first > len(track.height) / 2]]
    if np.isfinite(heights).mean() < _UNBROKEN_SHARE:
        return False
    raised = np.nanmax(heights) - track.height[first:stop] > _RAISED_SHARE * (pulse.baseline - pulse.top)
    return bool(raised.mean() < _RAISED_SHARE)


def _without_fragments(kept: Flags) -> Flags:
    """From either end, drops pieces that are short beside the gap that separates them from the rest."""
    for flags in (kept, kept[::-1]):
        pieces = spans(flags)
        for (first, stop), (following, _) in pairwise(pieces):
            if stop - first > min(_MARGIN_PX, 3 * (following - stop)):
                break
            flags[first:stop] = False
    return kept


def _align(rows: list[Flags]) -> None:
    """Rows begin and end together, so what sticks out a little is not signal."""
    for sided in (rows, [flags[::-1] for flags in rows]):
        starts = np.array([flags.argmax() for flags in sided])
        usual = int(np.sort(starts)[len(starts) // 2])
        for flags, start in zip(sided, starts, strict=True):
            if usual - start < _MARGIN_PX:
                flags[:usual] = False
