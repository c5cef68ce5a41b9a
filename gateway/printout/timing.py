"""When each column of a page was recorded: one after another, or all in the same seconds."""

import re
from collections.abc import Sequence

import numpy as np

from gateway.ecg.fast_stats import without_nan
from gateway.ecg.leads import FROM_I_AND_II
from gateway.ecg.reading import Check
from gateway.ecg.record import Recovery
from gateway.ecg.trace import Floats, Trace
from gateway.printout.calibration import RECORD_SECONDS
from gateway.printout.layout import Layout
from gateway.printout.order import triangle_misfit
from gateway.printout.simultaneity import RATE, likeness, mismatch, qrs_activity, share_noise

_SIMULTANEOUS = re.compile(r"simultan|gleichzeitig|同步", re.IGNORECASE)
_SEQUENTIAL = re.compile(r"(?<!AV.)(?<!A-V.)s[eé][qc]uen[tczs]i[ae]l(?!\w* pac)|顺序", re.IGNORECASE)
_OTHER_BEATS = 0.5
"""Columns whose QRS activities correlate less than this show other beats."""
_SAME_BEATS = 0.7
_BETTER_SHIFTED = 0.03
_SAME_SAMPLES_MISFIT = 0.03
_ROUGH_MISFIT = 0.1
_EDGE_SAMPLES = 10
_MOST_BEATS_A_COLUMN = 40
_SHORTEST_BEAT_SECONDS = 0.3
_ONE_SHAPE = 1.3
_QRS_JITTER_SECONDS = 0.012
"""One beat's QRS complex keeps its place among the leads this well from beat to beat."""


def column_starts(
    layout: Layout, traces: Sequence[Trace], text: str, recovery: Recovery
) -> tuple[dict[int, float], list[Check]]:
    """How many seconds earlier each column starts than its place on the page suggests.

    `traces` are the layout's strips, timed by their places.
    """
    columns: dict[int, list[Trace]] = {}
    for strip, trace in zip(layout.strips, traces, strict=True):
        if not strip.rhythm:
            columns.setdefault(strip.column, []).append(trace)
    if len(columns) < 2:
        return {}, []
    starts = {column: min(trace.start for trace in own) for column, own in sorted(columns.items())}
    rhythm = [trace for strip, trace in zip(layout.strips, traces, strict=True) if strip.rhythm]
    words = bool(_SIMULTANEOUS.search(text)), bool(_SEQUENTIAL.search(text))
    said = words[0] if words[0] != words[1] else None
    together = _simultaneous([columns[column] for column in starts], rhythm, said)
    if together:
        first = min(starts.values())
        shifts = {column: start - first for column, start in starts.items()}
        return shifts, [Check("timing", True, "the columns show the same seconds")]
    if together is None and recovery is Recovery.VECTOR:
        detail = (
            "The rhythm is too regular to tell whether the columns show the same seconds or follow one "
            "another; they were taken to follow one another."
        )
        return _spacers(columns, starts), [Check("timing", False, detail)]
    shifts = _spacers(columns, starts) if recovery is Recovery.VECTOR else {}
    return shifts, [Check("timing", True, "the columns follow one another")]


def _spacers(columns: dict[int, list[Trace]], starts: dict[int, float]) -> dict[int, float]:
    """A gap between columns hides samples, unless the columns are whole without it. An overlap hides none."""
    first, last = min(starts), max(starts)
    seconds = max(trace.end - trace.start for trace in columns[first])
    pitch = (starts[last] - starts[first]) / (last - first)

    def is_round(value: float) -> bool:
        return min(abs(value - 1.25 * round(value / 1.25)), abs(value - round(value))) < 0.0045

    gap = pitch - seconds
    overlap = gap < -1.5 / columns[first][0].rate and not is_round(pitch)
    spacer = gap > 0.005 and not is_round(pitch) and (is_round(seconds) or gap > 0.15)
    spacer |= gap > 0.005 and abs(seconds * (last + 1) - RECORD_SECONDS) < 0.004
    if not overlap and not spacer:
        return {}
    return {column: start - starts[first] - (column - first) * seconds for column, start in starts.items()}


def _simultaneous(columns: list[list[Trace]], rhythm: list[Trace], said: bool | None) -> bool | None:
    """Matching samples outrank the page's words, and those the times of the beats. None if nothing tells."""
    activities = [qrs_activity(column) for column in columns]
    alike = [likeness(activities[0], activity) for activity in activities[1:]]
    if max(alike) < _OTHER_BEATS:
        return False
    pitch = columns[1][0].start - columns[0][0].start
    if _repeats_exactly(columns[0][0], pitch):
        return bool(said)
    for told in (_by_samples(columns, rhythm), said):
        if told is not None:
            return told
    shifted = [likeness(activities[0], activity, RATE // 4) for activity in activities[1:]]
    if np.median(alike) < _SAME_BEATS or max(np.subtract(shifted, alike)) > _BETTER_SHIFTED:
        return False
    return _by_beat_times(activities, pitch)


def _repeats_exactly(trace: Trace, pitch: float) -> bool:
    """A simulator's signal may be the same in every column, and then either timing is true."""
    limit = _SAME_SAMPLES_MISFIT * float(np.nanstd(trace.samples))
    periods = [
        pitch / beats for beats in range(2, _MOST_BEATS_A_COLUMN) if pitch / beats > _SHORTEST_BEAT_SECONDS
    ]
    return any(mismatch(trace, trace, trace.start + period) < limit for period in periods)


def _by_samples(columns: list[list[Trace]], rhythm: list[Trace]) -> bool | None:
    for column in columns[1:]:
        for short, long in ((a, b) for a in column for b in rhythm if a.lead == b.lead):
            here, at_start = (mismatch(short, long, start) for start in (short.start, long.start))
            if min(here, at_start) < 0.3 * max(here, at_start):
                return at_start < here
    if (told := _by_limb_leads(columns)) is not None:
        return told
    return all(share_noise(columns[0], column) for column in columns[1:]) or None


def _by_limb_leads(columns: list[list[Trace]]) -> bool | None:
    """Limb leads of the same seconds agree down to their noise; those of other beats do not."""
    groups = [own for column in columns if (own := [t for t in column if t.lead in FROM_I_AND_II])]
    if len(groups) != 2 or len({trace.rate for own in groups for trace in own}) > 1:
        return None
    count = min(len(trace.samples) for own in groups for trace in own) - 2 * _EDGE_SAMPLES
    if count < groups[0][0].rate / 2:
        return None

    def signals(own: list[Trace], shift: int = 0) -> list[tuple[str, Floats]]:
        return [(trace.lead, trace.samples[_EDGE_SAMPLES + shift :][:count]) for trace in own]

    within = max((_limb_misfit(signals(own)) for own in groups if len(own) > 2), default=np.inf)
    if not within < _ROUGH_MISFIT:
        return None
    # Where the pen does not lift between columns, their border may be a sample out.
    for shift in (0, -1, 1):
        if _limb_misfit(signals(groups[0]) + signals(groups[1], shift)) < within + min(within, 0.02) + 0.002:
            return True
    # Interpolated samples lie a little differently in each column.
    exact = all(trace.resolution for own in groups for trace in own)
    across = _limb_misfit(signals(groups[0]) + signals(groups[1]))
    return False if exact or across > _ROUGH_MISFIT + within else None


def _limb_misfit(leads: Sequence[tuple[str, Floats]]) -> float:
    signals = np.array([samples for _, samples in leads])
    signals = without_nan(signals - signals[:, :1]) * np.isfinite(signals).all(axis=0)
    return triangle_misfit([lead for lead, _ in leads], signals - signals.mean(axis=1, keepdims=True))


def _by_beat_times(activities: Sequence[Floats], pitch: float) -> bool | None:
    """The columns' beats line up, which a steady rhythm may also do by chance."""
    first, reach = activities[0], round(0.1 * RATE)
    count = min(map(len, activities))
    peaks = [
        index
        for index in (np.flatnonzero((first[1:-1] > first[:-2]) & (first[1:-1] >= first[2:])) + 1).tolist()
        if first[index] > 0.3 * first.max()
        and first[index] == first[max(0, index - 2 * reach) : index + 2 * reach].max()
    ]
    windows = np.array(
        [np.arange(-reach, reach + 1) + peak for peak in peaks if reach <= peak < count - reach]
    )
    if len(windows) < 2:
        return None
    beats = np.array(
        [(a[windows] ** 2 * windows).sum(1) / ((a[windows] ** 2).sum(1) + 1e-9) for a in activities]
    )
    beats /= RATE
    intervals = np.diff(beats[0])
    jitter = float(np.ptp(beats[1:] - beats[0], axis=1).max())
    # Were the columns consecutive, a whole number of beats would have to fit into each.
    period = float(intervals.mean())
    slip = abs(pitch - period * round(pitch / period))
    uneven = float(np.ptp(intervals))
    if jitter < 1.5 * _QRS_JITTER_SECONDS and (slip > 0.05 + uneven or 4 * jitter + 0.008 < uneven):
        return True
    # Pacing spikes and ectopic beats change shape, and so seem to move.
    sizes = np.array([activity[windows].max(axis=1) for activity in activities])
    one_shape = bool((sizes.max(axis=1) < _ONE_SHAPE * sizes.min(axis=1)).all())
    return False if one_shape and jitter > _QRS_JITTER_SECONDS and slip < 0.05 + uneven else None
