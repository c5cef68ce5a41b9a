"""From one picture to an upright `Page` of curves, pulses and words."""

from dataclasses import dataclass
from itertools import repeat

import numpy as np

from gateway.ecg.options import ReadOptions
from gateway.ecg.trace import Floats
from gateway.printout.page import Page, Pulse, Word
from gateway.printout.printed_scale import PrintedScale, page_text, read_printed_scale
from gateway.printout.scan.grid.scale import Ruler, by_axes, by_length, on_paper
from gateway.printout.scan.grid.straighten import FlatSheet
from gateway.printout.scan.layout.columns import ColumnSpacing, find_column_spacing, on_sample, one_column
from gateway.printout.scan.layout.extents import fitted, pulse_columns
from gateway.printout.scan.layout.orientation import OrientedPage, find_orientation
from gateway.printout.scan.layout.pulses import Step
from gateway.printout.scan.quality.error_features import find_error_features
from gateway.printout.scan.runtime import Pixels
from gateway.printout.scan.text import words
from gateway.printout.scan.text.page_words import read_words
from gateway.printout.scan.tracing.curves import lead_cuts, to_curve
from gateway.printout.scan.tracing.darkness import measure_darkness
from gateway.printout.scan.tracing.ink import PX_PER_MM
from gateway.printout.scan.tracing.refine import refined
from gateway.printout.scan.tracing.spikes import with_spikes
from gateway.printout.scan.tracing.tracks import Track

_LEAST_SLANT_PX = 0.7
_MOST_SCATTER_PX = 2.5
_MOST_LOOSE = 0.04
"""The share of a row that may lie on bent paper whose grid was lost."""


@dataclass(frozen=True, eq=False)
class PageAnalysis:
    sheet: FlatSheet
    tracks: list[Track]
    symptoms: list[Floats]
    comb: ColumnSpacing | None
    slant: float
    """Paper that runs askew through the printer starts each row a little later than the one above."""
    pulses: list[Pulse]
    words: list[Word]
    scale: Ruler
    upright: bool
    """Something on the page, or an option, shows which way is up."""
    flat: bool
    """The straightening holds under every trace."""

    def page(self) -> Page:
        height, width = (size / PX_PER_MM for size in self.sheet.inside.shape)
        curves = map(to_curve, self.tracks, repeat(self.comb), _lateness(self.tracks, self.slant))
        return Page(width, height, tuple(curves), tuple(self.pulses), tuple(self.words), self.scale.grid)


def analyse_page(pixels: Pixels, options: ReadOptions) -> PageAnalysis | None:
    """None where the picture has no traces."""
    if (side := find_orientation(pixels, options)) is None:
        return None
    sheet, ink = side.sheet, side.ink
    comb = None if options.chart else _comb(side)
    tracks = fitted(side.tracks, side.untrimmed, comb) if comb else side.tracks
    darkness = measure_darkness(sheet.pixels, ink, tracks)
    borders = comb.borders if comb else np.empty(0)
    slant, scatter = _slant(side.steps)
    cuts = list(map(lead_cuts, tracks, repeat(comb), _lateness(tracks, slant)))
    tracks = refined(ink, tracks, cuts, pulse_columns(tracks, side.steps))
    if not tracks:
        return None
    tracks = with_spikes(tracks, ink, darkness, borders)
    symptoms = find_error_features(sheet, ink, darkness.stray(), tracks, borders)
    text = read_words(side)
    pulses = [_pulse(step) for step in [step for step in side.steps if step.whole] or side.steps]
    scale = _scale(side, comb, pulses, text, options)
    loose = max(sheet.loose[round(track.level), track.inked].mean() for track in tracks)
    flat = bool(scatter < _MOST_SCATTER_PX and loose < _MOST_LOOSE)
    return PageAnalysis(sheet, tracks, symptoms, comb, slant, pulses, text, scale, side.sure, flat)


def _lateness(tracks: list[Track], slant: float) -> list[float]:
    middle = float(np.mean([track.level for track in tracks]))
    return [slant * (track.level - middle) for track in tracks]


def _comb(side: OrientedPage) -> ColumnSpacing | None:
    comb = find_column_spacing(side.tracks, side.ink, side.labels, side.sheet.ruled)
    if not side.sheet.ruled:
        return comb
    comb = comb or one_column(side.tracks, [step.left for step in side.steps])
    return comb and on_sample(comb, side.sheet)


def _scale(
    side: OrientedPage,
    comb: ColumnSpacing | None,
    pulses: list[Pulse],
    text: list[Word],
    options: ReadOptions,
) -> Ruler:
    longest = max(int(np.ptp(np.flatnonzero(track.inked))) + 1 for track in side.tracks)
    length = (comb.width * comb.count if comb else longest) / PX_PER_MM
    unstated = not pulses and not options.chart and read_printed_scale(page_text(text)) == PrintedScale()
    if unstated and (scale := by_axes(words.read_axes(side.sheet.pixels, side.ink), length)):
        return scale
    return (
        on_paper(side.sheet.stretch, length) if side.sheet.ruled else by_length(length, comb, pulses, options)
    )


def _slant(steps: list[Step]) -> tuple[float, float]:
    """The slope of the line in which the pulses stand, where it is clear; and how far they stray from it."""
    first = min((step.right for step in steps), default=0)
    steps = [step for step in steps if step.right < first + 3 * PX_PER_MM]
    usual = np.median([step.right - step.left for step in steps] or [0])
    steps = [step for step in steps if not step.whole or abs(step.right - step.left - usual) < PX_PER_MM]
    if len(steps) < 3:
        return 0, 0
    whole = all(step.whole for step in steps)
    x, y = np.array([((step.left + step.right) / 2 if whole else step.right, step.top) for step in steps]).T
    slope, offset = np.polyfit(y, x, 1)
    scatter = float(np.abs(x - slope * y - offset).max())
    return float(slope) if abs(slope) * np.ptp(y) > max(_LEAST_SLANT_PX, 3 * scatter) else 0, scatter


def _pulse(step: Step) -> Pulse:
    second = step.second_top and (step.baseline - step.second_top) / PX_PER_MM
    sizes = (step.left + 0.5, step.right - step.left, step.baseline + 0.5, step.baseline - step.top)
    left, width, baseline, height = (float(size) / PX_PER_MM for size in sizes)
    return Pulse(left, width if step.whole else 0, baseline, height, second)
