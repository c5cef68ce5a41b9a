"""What the tracing network sees of a row: cells one pixel wide and a millimetre high."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gateway.ecg.trace import Floats
from gateway.printout.scan.runtime import Flags, Integers, Map
from gateway.printout.scan.tracing.ink import Ink

CELL = 8
"""Pixels in a cell."""
LAYERS = 5
CHANNELS = LAYERS * CELL + 8
POINTS_PER_COLUMN = 3
"""The network gives this many heights for each pixel column."""

_BASELINE_STEP, _BASELINE_REACH = 6, 10


@dataclass(frozen=True, eq=False)
class Guide:
    """Where the rows of a page run as followed so far, in pixels by row and column."""

    heights: Map
    """NaN where a row was not found."""
    baselines: Map

    def within(self, top: int, columns: Integers) -> "Guide":
        return Guide(self.heights[:, columns] - top, self.baselines[:, columns] - top)


def guide_along(heights: Floats) -> Guide:
    return Guide(heights.astype(np.float32), np.array([baseline(row) for row in heights], np.float32))


def baseline(height: Floats) -> Floats:
    """The running median over 0.6 s: a wave that was followed wrongly does not move it."""
    inked = np.flatnonzero(np.isfinite(height))
    places = np.arange(0, len(height), _BASELINE_STEP)
    coarse = np.pad(np.interp(places, inked, height[inked]), _BASELINE_REACH, "reflect")
    medians = np.median(sliding_window_view(coarse, 2 * _BASELINE_REACH + 1), axis=1)
    return np.asarray(np.interp(np.arange(len(height)), places, medians), np.float64)


def ink_layers(ink: Ink, area: tuple[slice, slice]) -> Map:
    other = np.maximum(ink.text[area], ink.pulse[area])
    dwell = np.minimum(ink.dwell[area], 1.5) * np.float32(2)
    return np.stack([ink.least_dark[area], ink.most_dark[area], ink.stroke[area], dwell, other])


def to_cells(layers: Map, guide: Guide, row: int, own: Flags) -> Map:
    """Channels x cells x columns. `own` marks the columns of the lead to be traced."""
    count, columns = layers.shape[1] // CELL, layers.shape[2]
    cells = np.empty((CHANNELS, count, columns), np.float32)
    cells[: LAYERS * CELL].reshape(LAYERS, CELL, count, columns)[:] = layers.reshape(
        LAYERS, count, CELL, columns
    ).swapaxes(1, 2)
    y = (np.arange(count, dtype=np.float32)[:, None] + np.float32(0.5)) * CELL - np.float32(0.5)
    off_track, off_baseline = y - guide.heights[:, None], y - guide.baselines[:, None]
    on_track = np.fmax(1 - np.abs(off_track) / CELL, 0)
    on_baseline = np.maximum(1 - np.abs(off_baseline) / (2 * CELL), 0)
    cells[LAYERS * CELL :] = np.broadcast_arrays(
        np.nan_to_num(np.tanh(off_track[row] / CELL)) * own,
        on_track[row] * own,
        (off_baseline[row] / 80).clip(-4, 4),
        on_baseline[row],
        on_track.sum(axis=0) - on_track[row],
        on_baseline.sum(axis=0) - on_baseline[row],
        own,
        np.float32(1),
    )
    return cells
