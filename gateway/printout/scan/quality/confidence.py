"""How far each recovered trace can be trusted: its expected error, set against its size."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gateway.ecg.leads import in_lead_order
from gateway.ecg.reading import Check, DoubtPlace
from gateway.ecg.record import Ecg
from gateway.ecg.trace import Floats, Trace
from gateway.printout.assemble import Assembly, Placement
from gateway.printout.scan.page_analysis import PageAnalysis
from gateway.printout.scan.quality.redundancy import Terms, zero_sums
from gateway.printout.scan.quality.row_ends import check_row_ends
from gateway.printout.scan.quality.wave_check import check_waves
from gateway.printout.scan.runtime import Flags, Integers
from gateway.printout.scan.tracing.ink import PX_PER_MM
from gateway.printout.scan.tracing.tracks import Track

USABLE_DB = 10.0
"""A confidence is the chance that a trace's signal-to-noise ratio is above this. Chosen by judgement."""

# Fitted to simulated pictures. `training.calibrate` checks them on real ones too, and fits new ones.
WEIGHTS = np.array([0.007, 0.026, 0.96, 0.31, 0.5, 0.02, 1.7, 0.55])
"""Squared error per unit of each of `ERROR_FEATURES`, and then of the disagreement with other leads."""
MIDDLE_DB, WIDTH_DB = 9.9, 1.8
"""The expected ratio at which the confidence is one half, and how fast it rises."""

LEAST_CONFIDENCE = 0.5
"""Under this a lead is more likely unusable than usable."""
LEAST_PAGE_DB = 13.5
"""The expected ratio of all leads together. Set by trial on the simulated and corpus pictures."""

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
SMALLEST_SIGNAL_UV = 80.0
"""A smaller lead is judged as if it had this RMS size: an error too small to see does no harm."""
_PROVEN_SHARE = 0.8
"""Of a lead's disagreement with others: the least that its squared error can be."""
_LEAST_PEAK_PX, _EDGE_PX = 2 * PX_PER_MM, 4
"""A peak of this height is taken to be cut off if it comes this near the picture's edge."""
_ENDS_PX = 6
"""At either end of a lead, where no such peak is looked for."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """About one trace, in squared microvolts a sample."""

    power: float
    features: Floats
    clipped: bool = False
    by_column: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """The error features of the ink, before they are averaged."""

    @property
    def error(self) -> float:
        # Leads that disagree prove an error, whatever the ink looks like.
        return max(float(WEIGHTS @ self.features), _PROVEN_SHARE * float(self.features[-1]))

    @property
    def confidence(self) -> float:
        return float(1 / (1 + np.exp((MIDDLE_DB - _decibels(self.power, self.error)) / WIDTH_DB)))


def assess_confidence(
    assembly: Assembly, analyses: Sequence[PageAnalysis], is_chart: bool
) -> tuple[Ecg, list[Check]]:
    """The record with a confidence on every trace, and the checks that name the doubtful leads."""
    estimates = estimate_errors(assembly, analyses)
    traces = [
        replace(trace, clipped=trace.clipped or own.clipped)
        for trace, own in zip(assembly.ecg.traces, estimates, strict=True)
    ]
    judged, checks = _judged(traces, estimates, is_chart)
    if not is_chart:
        checks += check_row_ends(assembly.placements, analyses)
    return replace(assembly.ecg, traces=judged), checks


def judge_traces(
    traces: Sequence[Trace], by_column: Sequence[Floats], is_chart: bool = False
) -> tuple[tuple[Trace, ...], list[Check]]:
    """The traces with their confidence, and the checks `confidence` and `waves`.

    `by_column` is each trace's `Estimate.by_column`, so the page itself is not needed.
    """
    return _judged(traces, _estimates(traces, by_column), is_chart)


def _judged(
    traces: Sequence[Trace], estimates: Sequence[Estimate], is_chart: bool
) -> tuple[tuple[Trace, ...], list[Check]]:
    traces = tuple(
        replace(trace, confidence=round(own.confidence, 3))
        for trace, own in zip(traces, estimates, strict=True)
    )
    seconds = np.array([trace.seconds for trace in traces])
    page = _decibels(seconds @ [own.power for own in estimates], seconds @ [own.error for own in estimates])
    least = min(own.confidence for own in estimates)
    # Where the page as a whole falls short, its weakest leads are the ones to look at.
    threshold = LEAST_CONFIDENCE if page >= LEAST_PAGE_DB else max(LEAST_CONFIDENCE, (1 + least) / 2)
    weak = [index for index, own in enumerate(estimates) if own.confidence < threshold]
    doubtful = in_lead_order(traces[index].lead for index in weak)
    if doubtful:
        named = ("" if is_chart else "leads " if len(doubtful) > 1 else "lead ") + ", ".join(doubtful)
        detail = f"The ink of {named} could not be traced reliably: compare the traces with the picture."
    else:
        detail = f"expected signal-to-noise ratio {page:.0f} dB"
    places = tuple(DoubtPlace(traces[index].lead, trace=index) for index in weak)
    checks = [Check("confidence", not doubtful, detail, tuple(doubtful), places=places)]
    if not is_chart:
        checks.append(check_waves(traces, [own.by_column for own in estimates]))
    return traces, checks


def estimate_errors(assembly: Assembly, analyses: Sequence[PageAnalysis]) -> list[Estimate]:
    traces = assembly.ecg.traces
    by_column, clipped = [], []
    for index, trace in enumerate(traces):
        places = [place for place in assembly.placements if place.trace == index]
        seen = [_along(place, analyses[place.page]) for place in places]
        by_column.append(np.hstack([own for own, _ in seen]) * _microvolts_per_pixel(trace, places[0]) ** 2)
        clipped.append(any(cut for _, cut in seen))
    return [
        replace(own, clipped=cut) for own, cut in zip(_estimates(traces, by_column), clipped, strict=True)
    ]


def _estimates(traces: Sequence[Trace], by_column: Sequence[Floats]) -> list[Estimate]:
    return [
        Estimate(
            max(_variance(trace.samples), SMALLEST_SIGNAL_UV**2),
            np.append(own.mean(axis=1), disagreement),
            by_column=own,
        )
        for trace, own, disagreement in zip(traces, by_column, _disagreements(traces), strict=True)
    ]


def _decibels(power: float, error: float) -> float:
    return float(10 * np.log10((power + 1e-9) / (error + 1e-9)))


def _variance(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.var()) if len(known) else 0.0


def _microvolts_per_pixel(trace: Trace, place: Placement) -> float:
    heights = place.points[:, 1] * PX_PER_MM
    return float(np.sqrt(_variance(trace.samples[: len(heights)]) / (_variance(heights) + 1e-12)))


def _along(place: Placement, analysis: PageAnalysis) -> tuple[Floats, bool]:
    """The error features under a trace, and whether the picture's edge cuts it."""
    x, y = (place.points * PX_PER_MM - 0.5).T
    inside = analysis.sheet.inside
    columns = np.rint(x).astype(int).clip(0, inside.shape[1] - 1)
    misses = [np.nan_to_num(np.abs(track.height[columns] - y), nan=50).mean() for track in analysis.tracks]
    row = int(np.argmin(misses))
    track, own = analysis.tracks[row], np.arange(columns[0], columns[-1] + 1)
    cut = _is_cut(track, own[track.inked[own]][_ENDS_PX:-_ENDS_PX], inside)
    if analysis.column_spacing:  # What is missing at a lead's ends counts too.
        borders = np.ceil(analysis.column_spacing.borders).astype(int).clip(0, inside.shape[1])
        first, stop = (borders[np.abs(borders - end).argmin()] for end in own[[0, -1]])
        own = np.arange(min(first, own[0]), max(stop, own[-1] + 1))
    return analysis.error_features[row][:, own], cut


def _is_cut(track: Track, columns: Integers, inside: Flags) -> bool:
    points = track.fine.reshape(len(track.height), -1)[columns]
    for tips, outward in ((points.min(axis=1), -1), (points.max(axis=1), 1)):
        peaks = outward * (tips - track.level) > _LEAST_PEAK_PX
        beyond = np.rint(tips[peaks] + outward * _EDGE_PX).astype(int)
        if ((beyond < 0) | (beyond >= len(inside))).any() or not inside[beyond, columns[peaks]].all():
            return True
    return False


def _disagreements(traces: Sequence[Trace]) -> Floats:
    """Each trace's share of what limb leads fail to cancel, or of its difference from another copy."""
    return np.array(
        [min((_share(trace, terms) for terms in zero_sums(trace, traces)), default=0) for trace in traces],
        np.float64,
    )


def _share(trace: Trace, terms: Terms) -> float:
    """Errors grow with a lead's size, so the residual is shared out by that."""
    values = np.array([sign * one.at(trace.times) for sign, one in terms])
    return _variance(values.sum(axis=0)) * _variance(trace.samples) / (sum(map(_variance, values)) + 1e-9)
