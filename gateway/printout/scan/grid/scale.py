"""The scale of a page: from its grid, from numbered axes, or from its pulses and its ten seconds."""

import re
from dataclasses import dataclass

import numpy as np

from gateway.ecg.options import ReadOptions
from gateway.printout.calibration import RECORD_MM, USUAL_GAIN, USUAL_SPEED
from gateway.printout.page import Grid, Pulse, Word
from gateway.printout.scan.layout.columns import ColumnSpacing

_GAINS = np.array([5, 10, 20])
_PULSE_TOLERANCE = 0.04
_WIDTH_TOLERANCE_MM = 0.05
"""A pulse lasts a multiple of 20 ms."""
_BY_PULSE = "The page has no grid, and its pulse alone gives the time scale only to about 2%."
_BY_LENGTH = (
    "The page has no grid; its rows were taken to last 10 s, which its pulses confirm only to about 2%."
)
_CLEAR_BORDERS = 0.4
_MOST_STRETCH = 0.05
_NUMBER = re.compile(r"[-−–]?(\d+(?:[.,]\d+)?)")
_FEWEST_STEPS = 2
_SECONDS_ACROSS = (0.5, 120)
_MILLIVOLTS_PER_TICK = (0.04, 6)


@dataclass(frozen=True)
class PageScale:
    grid: Grid | None
    """What a millimetre of paper would be on the page. None leaves the scale to the pulses or options."""
    doubt: str | None = None
    from_axes: bool = False
    """The grid stands for 40 ms and 0.1 mV, whatever the page says."""


def on_paper(stretch: float, length: float) -> PageScale:
    """A slanted photo or a resized picture has oblong boxes, but so has a misread grid."""
    if stretch > _MOST_STRETCH and abs(length / RECORD_MM - 1) > 0.015:
        return PageScale(
            Grid(1, 1), "The grid's boxes are not square, and the rows do not confirm its scale."
        )
    return PageScale(Grid(1, 1))


def by_length(
    length: float, spacing: ColumnSpacing | None, pulses: list[Pulse], options: ReadOptions
) -> PageScale:
    """A pulse gives the scale to a per cent or two, which adds up along a row. Ten seconds make it exact."""
    if options.dpi:
        return PageScale(None)
    if options.chart:
        return PageScale(
            None, "The chart has no grid: set its resolution in dpi, so that its scales can be applied."
        )
    unit = length / RECORD_MM
    if not pulses:
        doubt = "The page has neither a grid nor a calibration pulse; its rows were taken to last 10 s."
        return PageScale(Grid(unit, unit), doubt) if spacing else PageScale(None)
    height = float(np.median([pulse.height for pulse in pulses]))
    if np.abs(height / unit / _GAINS - 1).min() > _PULSE_TOLERANCE:
        return PageScale(None, _BY_PULSE)
    # A row's ends may be faint, so only columns with clear borders measure the ten seconds.
    clear_columns = spacing and spacing.count > 2 and spacing.evidence > _CLEAR_BORDERS
    width = float(np.median([pulse.width for pulse in pulses])) / unit
    round_width = width and abs(width - round(2 * width) / 2) < _WIDTH_TOLERANCE_MM
    return PageScale(Grid(unit, unit), None if clear_columns and round_width else _BY_LENGTH)


def by_axes(words: list[Word], length: float) -> PageScale | None:
    """Numbers in a line under the traces, and in a column beside them."""
    ticks = [
        (
            (word.left + word.right) / 2,
            word.right,
            (word.top + word.bottom) / 2,
            float(match[1].replace(",", ".")),
        )
        for word in words
        if (match := _NUMBER.fullmatch(word.text))
    ]
    across = _per_unit([(y, x, value) for x, _, y, value in ticks])
    down = _per_unit([(right, y, value) for _, right, y, value in ticks])
    if not across or not down:
        return None
    text = " ".join(word.text for word in words)
    seconds = (
        1e-3 if re.search(r"\bms(ec)?\b", text) else 1.0 if re.search(r"\b(s|sec\w*)\b", text, re.I) else None
    )
    millivolts = 1e-3 if re.search(r"\b[uµμ]V\b", text) else 1.0 if re.search(r"\bmV\b", text, re.I) else None
    doubt = (
        None
        if seconds and millivolts
        else "The axes do not state their units, which were judged by their numbers."
    )
    seconds = seconds or (1.0 if length * across[0] < _SECONDS_ACROSS[1] else 1e-3)
    millivolts = millivolts or (1.0 if down[1] < _MILLIVOLTS_PER_TICK[1] else 1e-3)
    if not _SECONDS_ACROSS[0] < length * across[0] * seconds < _SECONDS_ACROSS[1]:
        return None
    if not _MILLIVOLTS_PER_TICK[0] < down[1] * millivolts < _MILLIVOLTS_PER_TICK[1]:
        return None
    grid = Grid(1 / (across[0] * seconds * USUAL_SPEED), 1 / (down[0] * millivolts * USUAL_GAIN))
    return PageScale(grid, doubt, from_axes=True)


def _per_unit(ticks: list[tuple[float, float, float]]) -> tuple[float, float] | None:
    """How much the numbers change in a page unit, and from tick to tick.

    A tick is its distance off the axis, its place along it, and its number. OCR drops signs, so none has one.
    """
    lines = [sorted(tick[1:] for tick in ticks if abs(tick[0] - off) < 1.5) for off, _, _ in ticks]
    line = np.array(max(lines, key=len, default=[]))
    if len(line) <= _FEWEST_STEPS:
        return None
    distances, changes = np.abs(np.diff(line, axis=0)).T
    slopes = changes / np.maximum(distances, 1e-6)
    alike = np.abs(slopes - slopes[:, None]) < 0.04 * slopes
    agreeing = alike[alike.sum(axis=1).argmax()]
    if agreeing.sum() < max(_FEWEST_STEPS, len(slopes) / 2):
        return None
    return float(changes[agreeing].sum() / distances[agreeing].sum()), float(changes[agreeing].min())
