"""From one picture to an upright `Page` of curves, pulses and words."""

from dataclasses import dataclass
from itertools import repeat

import numpy as np

from gateway.ecg.effort import announce_slow_work
from gateway.ecg.options import ReadOptions
from gateway.ecg.trace import Floats
from gateway.printout.page import Page, Pulse, Word
from gateway.printout.printed_scale import PrintedScale, page_text, read_printed_scale
from gateway.printout.scan.grid.scale import PageScale, by_axes, by_length, on_paper
from gateway.printout.scan.grid.straighten import FlatSheet
from gateway.printout.scan.layout.columns import ColumnSpacing, find_column_spacing, on_sample, one_column
from gateway.printout.scan.layout.extents import fitted, pulse_columns, without_frame
from gateway.printout.scan.layout.orientation import OrientedPage, find_orientation
from gateway.printout.scan.layout.pulses import PixelPulse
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

# No script fits these limits: they were chosen by judgement, with simulated and corpus pictures in view.
_MOST_SCATTER_PX = 2.5
"""How far the pulses of a well straightened page may stand out of line."""
_MOST_LOOSE_SHARE = 0.04
"""The share of a row that may lie on bent paper whose grid was lost, or where the grid remains off."""
_MOST_LOOSE_BETWEEN = 0.15
"""The same, of any line between two rows."""
_SAME_COLUMN_PX, _SAME_WIDTH_PX = 3 * PX_PER_MM, PX_PER_MM
"""Only pulses this alike in place and in width are expected to stand in line."""

_FEWEST_PULSES = 3
"""Any two stand in line."""
_LEAST_SLANT_PX = 0.7


@dataclass(frozen=True, eq=False)
class PageAnalysis:
    sheet: FlatSheet
    tracks: list[Track]
    error_features: list[Floats]
    column_spacing: ColumnSpacing | None
    slant: float
    """Paper that runs askew through the printer starts each row a little later than the one above."""
    pulses: list[Pulse]
    words: list[Word]
    scale: PageScale
    upright: bool
    """Something on the page, or an option, shows which way is up."""
    undistorted: bool
    """The straightening holds under every trace."""

    def page(self) -> Page:
        height, width = (size / PX_PER_MM for size in self.sheet.inside.shape)
        curves = map(
            to_curve, self.tracks, repeat(self.column_spacing), _row_offsets(self.tracks, self.slant)
        )
        return Page(width, height, tuple(curves), tuple(self.pulses), tuple(self.words), self.scale.grid)

    def row_offset(self, level: float) -> float:
        """How many pixels further right than the others the row at this height was printed."""
        return self.slant * (level - float(np.mean([track.level for track in self.tracks])))


def analyse_page(pixels: Pixels, options: ReadOptions) -> PageAnalysis | None:
    """None where the picture has no traces."""
    announce_slow_work()
    if (oriented := find_orientation(pixels, options)) is None:
        return None
    sheet, ink = oriented.sheet, oriented.ink
    spacing = None if options.chart else _column_spacing(oriented)
    tracks = fitted(oriented.tracks, oriented.untrimmed, spacing) if spacing else oriented.tracks
    darkness = measure_darkness(sheet.pixels, ink, tracks)
    borders = spacing.borders if spacing else np.empty(0)
    slant, scatter = _slant(oriented.pulses)
    cuts = list(map(lead_cuts, tracks, repeat(spacing), _row_offsets(tracks, slant)))
    tracks = refined(ink, tracks, cuts, pulse_columns(tracks, oriented.pulses))
    if not tracks:
        return None
    tracks = with_spikes(without_frame(tracks), ink, darkness, borders)
    error_features = find_error_features(sheet, ink, darkness, tracks, borders)
    text = read_words(oriented)
    whole = [pulse for pulse in oriented.pulses if pulse.whole]
    pulses = [_in_millimetres(pulse) for pulse in whole or oriented.pulses]
    scale = _scale(oriented, spacing, pulses, text, options)
    undistorted = scatter < _MOST_SCATTER_PX and _grid_holds(sheet, tracks)
    return PageAnalysis(
        sheet, tracks, error_features, spacing, slant, pulses, text, scale, oriented.sure, undistorted
    )


def _grid_holds(sheet: FlatSheet, tracks: list[Track]) -> bool:
    """Under each row; and between the rows, where a tear would shift one against the next."""
    under = max(sheet.loose[round(track.level), track.inked].mean() for track in tracks)
    levels = [round(track.level) for track in tracks]
    columns = np.any([track.inked for track in tracks], axis=0)
    between = sheet.loose[min(levels) : max(levels) + 1, columns].mean(axis=1).max()
    return bool(under < _MOST_LOOSE_SHARE and between < _MOST_LOOSE_BETWEEN)


def _row_offsets(tracks: list[Track], slant: float) -> list[float]:
    middle = float(np.mean([track.level for track in tracks]))
    return [slant * (track.level - middle) for track in tracks]


def _column_spacing(oriented: OrientedPage) -> ColumnSpacing | None:
    spacing = find_column_spacing(oriented.tracks, oriented.ink, oriented.labels, oriented.sheet.has_grid)
    if not oriented.sheet.has_grid:
        return spacing
    spacing = spacing or one_column(oriented.tracks, [pulse.left for pulse in oriented.pulses])
    return spacing and on_sample(spacing, oriented.sheet)


def _scale(
    oriented: OrientedPage,
    spacing: ColumnSpacing | None,
    pulses: list[Pulse],
    text: list[Word],
    options: ReadOptions,
) -> PageScale:
    longest = max(track.ends[1] - track.ends[0] + 1 for track in oriented.tracks)
    length = (spacing.width * spacing.count if spacing else longest) / PX_PER_MM
    unstated = not pulses and not options.chart and read_printed_scale(page_text(text)) == PrintedScale()
    if unstated and (scale := by_axes(words.read_axes(oriented.sheet.pixels, oriented.ink), length)):
        return scale
    return (
        on_paper(oriented.sheet.stretch, length, pulses)
        if oriented.sheet.has_grid
        else by_length(length, spacing, pulses, options)
    )


def _slant(pulses: list[PixelPulse]) -> tuple[float, float]:
    """The slope of the line in which the pulses stand, where it is clear; and how far they stray from it."""
    first = min((pulse.right for pulse in pulses), default=0)
    pulses = [pulse for pulse in pulses if pulse.right < first + _SAME_COLUMN_PX]
    usual = np.median([pulse.right - pulse.left for pulse in pulses] or [0])
    pulses = [
        pulse for pulse in pulses if not pulse.whole or abs(pulse.right - pulse.left - usual) < _SAME_WIDTH_PX
    ]
    if len(pulses) < _FEWEST_PULSES:
        return 0, 0
    whole = all(pulse.whole for pulse in pulses)
    x, y = np.array(
        [((pulse.left + pulse.right) / 2 if whole else pulse.right, pulse.top) for pulse in pulses]
    ).T
    slope, offset = np.polyfit(y, x, 1)
    scatter = float(np.abs(x - slope * y - offset).max())
    return float(slope) if abs(slope) * np.ptp(y) > max(_LEAST_SLANT_PX, 3 * scatter) else 0, scatter


def _in_millimetres(pulse: PixelPulse) -> Pulse:
    second = pulse.second_top and (pulse.baseline - pulse.second_top) / PX_PER_MM
    sizes = (pulse.left + 0.5, pulse.right - pulse.left, pulse.baseline + 0.5, pulse.baseline - pulse.top)
    left, width, baseline, height = (float(size) / PX_PER_MM for size in sizes)
    return Pulse(left, width if pulse.whole else 0, baseline, height, second)
